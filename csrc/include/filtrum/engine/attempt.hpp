// A step is taken whole, or not at all.
#pragma once

#include <array>

#include "filtrum/engine/failure.hpp"
#include "filtrum/linalg/chunk.hpp"

namespace filtrum::detail {

/// The first thing to go wrong in each lane.
struct Faults {
  LaneSet lanes = 0;
  std::array<Failure, kPackWidth> causes{};

  [[gnu::cold]] void note(int lane, Failure cause) {
    if (contains(lanes, lane)) return;
    lanes |= 1U << lane;
    causes[static_cast<std::size_t>(lane)] = cause;
  }

  template <class S>
  FILTRUM_INLINE void require(Mask<S> sound, Failure cause) {
    for (int lane = 0; !all(sound) && lane < kLanes<S>; ++lane) {
      if (!lane_of(sound, lane)) note(lane, cause);
    }
  }
};

/// Calls `body(faults)`, and keeps what it did to `step` only if nothing went wrong or was thrown.
template <class Step, class Body>
FILTRUM_INLINE Failure attempt(Step& step, Body body) {
  struct Guard {
    Step* unsettled;
    FILTRUM_INLINE ~Guard() {
      if (unsettled) unsettled->revert();
    }
  } guard{&step};
  Faults faults;
  body(faults);
  step.finish(faults);
  if (faults.lanes != 0) return faults.causes[0];
  step.commit();
  guard.unsettled = nullptr;
  return Failure::kNone;
}

}  // namespace filtrum::detail
