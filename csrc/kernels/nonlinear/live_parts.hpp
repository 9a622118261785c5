// What the live filters of nonlinear models share.
#pragma once

#include <vector>

#include "kalman/model_reader.hpp"
#include "nonlinear/equations.hpp"

namespace filtrum::kernels::nonlinear {

/// The parts made for the functions, and sizes of reading, that have been used most recently.
template <class T>
class RecentParts {
 public:
  /// Either function may be null.
  template <class Make>
  FILTRUM_INLINE T& find(const Function* first, const Function* second, Index size, Make make) {
    const Key key{first ? first->identity : 0, second ? second->identity : 0, size};
    for (const auto& [known, part] : parts_) {
      if (known == key) return *part;
    }
    return add(key, make());
  }

 private:
  using Key = std::tuple<std::uint64_t, std::uint64_t, Index>;

  [[gnu::noinline]] T& add(Key key, std::unique_ptr<T> part) {
    constexpr std::size_t kMostKept = 32;
    if (parts_.size() == kMostKept) parts_.erase(parts_.begin());
    return *parts_.emplace_back(key, std::move(part)).second;
  }

  std::vector<std::pair<Key, std::unique_ptr<T>>> parts_;
};

struct LiveClock {
  Index step;
  double dt;
  double time = 0;

  LiveClock(const Problem& problem, LiveTotals totals) : step(totals.step), dt(totals.dt) {
    if (problem.start_time.data) read_step(problem.start_time, 0, 0, &time);
  }

  template <class E>
  [[nodiscard]] Moment<E> moment_of(const LiveStep& request) const {
    return {request.predict ? step + 1 : std::max<Index>(step, 0),
            {request.predict ? request.dt : dt, request.predict ? time + request.dt : time,
             reinterpret_cast<const E*>(request.u), reinterpret_cast<const E*>(request.aux)}};
  }
};

/// Calls `step(faults)`, and keeps what it did to `filter` only if nothing went wrong.
template <class Filter, class E, class Body>
FILTRUM_INLINE Failure attempt(Filter& filter, LiveClock& clock, const Moment<E>& moment,
                               Body step) {
  Faults faults;
  try {
    step(faults);
    filter.finish(faults);
  } catch (const Cancelled&) {
    faults = {1, {Failure::kRaised}};
  } catch (const std::exception&) {
    filter.revert();
    throw;
  }
  if (faults.lanes != 0) {
    filter.revert();
    return faults.causes[0];
  }
  filter.commit();
  clock.step = moment.step;
  clock.dt = moment.context.dt;
  clock.time = moment.context.time;
  return Failure::kNone;
}

}  // namespace filtrum::kernels::nonlinear
