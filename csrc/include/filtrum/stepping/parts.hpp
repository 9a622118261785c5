// The two halves of a model, as a filter sees them: each gives the linear model of one step.
#pragma once

#include "filtrum/kalman/adapt_process.hpp"
#include "filtrum/stepping/equations.hpp"
#include "filtrum/stepping/method.hpp"
#include "filtrum/stepping/moment.hpp"

namespace filtrum::detail {

inline Failure failure_of(const StepOutcome& outcome, int lane = 0) {
  return contains(outcome.imprecise, lane) ? Failure::kPrecisionLost : Failure::kCovarianceOverflow;
}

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

class Part {
 public:
  Part() = default;
  Part(const Part&) = delete;
  Part& operator=(const Part&) = delete;
  virtual ~Part() = default;

  /// Chooses the series of each lane.
  virtual void select(const Index* /*series*/) {}
};

template <class S>
class Motion : public Part {
 public:
  /// Writes the predicted mean.
  virtual const Transition<S>& predict(const S* x, const S* P, const Moment<S>& moment,
                                       S* predicted, Faults& faults) = 0;

  ProcessNoiseLearner<S>* learner = nullptr;  ///< If set, it adapts each Q.
};

/// One lane of a sensor, in the readings' own coordinates.
template <class E>
struct WholeSensor {
  Matrix<E> H;
  Matrix<E> R;
  Vector<E> predicted;
  Vector<E> innovation;

  WholeSensor(Index m, Index n) : H(m, n), R(m, m), predicted(m), innovation(m) {}

  template <class S>
  void assign(const Linearisation<S>& near, const S* noise, const bool* is_angle, const S* z,
              int lane) {
    extract_lane(near.slope.data(), lane, H.size(), H.data());
    extract_lane(noise, lane, R.size(), R.data());
    extract_lane(near.value.data(), lane, predicted.size(), predicted.data());
    for (Index j = 0; j < predicted.size(); ++j) {
      innovation[j] = residual(lane_of(z[j], lane), predicted[j], is_angle && is_angle[j]);
    }
  }
};

template <class S>
class Observer : public Part {
 public:
  /// Whether the observation depends on where it is made, so that iterating can improve it.
  [[nodiscard]] virtual bool is_curved() const { return false; }
  virtual Observation<S> observe(const S* x, const S* P, const Moment<S>& moment, const S* z,
                                 Faults& faults) = 0;

  const S* adapted_R = nullptr;  ///< If set, it stands in for the model's.
};

/// An observer that a recorded run can ask for details.
template <class S>
class OpenObserver : public Observer<S> {
 public:
  /// Of the last observation, given its arguments again.
  virtual void describe(const S* x, const Moment<S>& moment, const S* z, int lane,
                        WholeSensor<Element<S>>& whole) = 0;
};

}  // namespace filtrum::detail
