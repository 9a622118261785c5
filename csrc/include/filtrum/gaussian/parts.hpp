// The two halves of a model, as a filter sees them: each gives the linear model of one step.
#pragma once

#include "filtrum/engine/attempt.hpp"
#include "filtrum/engine/moment.hpp"
#include "filtrum/gaussian/equations.hpp"
#include "filtrum/kalman/adapt_process.hpp"

namespace filtrum::detail {

inline Failure failure_of(const StepOutcome& outcome, int lane = 0) {
  return contains(outcome.imprecise, lane) ? Failure::kPrecisionLost : Failure::kCovarianceOverflow;
}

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
};

template <class S>
class Observer : public Part {
 public:
  /// Whether the observation depends on where it is made, so that iterating can improve it.
  [[nodiscard]] virtual bool is_curved() const { return false; }
  virtual Observation<S> observe(const S* x, const S* P, const Moment<S>& moment, const S* z,
                                 Faults& faults) = 0;

  const S* adapted_R = nullptr;  ///< If set, it stands in for the model's.
  const S* own_R = nullptr;      ///< If set, it stands in for both.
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
