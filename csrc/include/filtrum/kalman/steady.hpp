// The constant-gain mode: while a filter is at its steady state, its covariance needs no work.
//
// A gap or an unusual step takes it away from there. It then runs the full recursion until it has
// come back, so that the covariance and the likelihood stay true.
#pragma once

#include "filtrum/kalman/covariance.hpp"

namespace filtrum::detail {

template <class S>
class SteadyState {
 public:
  SteadyState(Index states, Index readings)
      : predicted(states), filtered_(states), gains_(1, readings, states) {}

  /// Call after setting `predicted`, with the model's sensor and any reading that has no gaps.
  void derive(CovarianceRecursion<S>& recursion, const Sensor<S>& sensor, const S* whole_reading) {
    const LinearStep<S> update{nullptr, &sensor, whole_reading, gains_[0]};
    outcome_.has_certain_reading =
        recursion.advance_any_size(predicted, update, filtered_).has_certain_reading;
    predicted.steady = Steady::kPredicted;
    filtered_.steady = Steady::kFiltered;
  }

  /// Takes a step of the model's own matrices if it leads from one steady covariance to another.
  [[gnu::noinline]] bool try_advance(const Covariance<S>& now, const LinearStep<S>& step,
                                     Covariance<S>& next) {
    if (now.steady != (step.transition ? Steady::kFiltered : Steady::kPredicted)) return false;
    if (step.sensor) {
      const Index m = step.sensor->H.rows();
      const Gains<S> gains = gains_[0];
      for (Index j = 0; j < m; ++j) {
        if (!all(is_observed(step.z[j]))) return false;
        step.gains.precision[j] = gains.precision[j];
        step.gains.variance[j] = gains.variance[j];
      }
      copy<Dynamic>(m * now.P.rows(), gains.K, step.gains.K);
    }
    const Covariance<S>& target = step.sensor ? filtered_ : predicted;
    if (next.steady != target.steady) next.assign(target);
    return true;
  }

  /// Call on a covariance that came from anywhere else.
  [[gnu::noinline]] void recognise(Covariance<S>& state) const {
    state.steady = Steady::kNo;
    if (is_close(state.P, filtered_.P)) {
      state.assign(filtered_);
    } else if (is_close(state.P, predicted.P)) {
      state.assign(predicted);
    }
  }

  [[nodiscard]] StepOutcome outcome() const { return outcome_; }

  Covariance<S> predicted;

 private:
  static bool is_close(const Matrix<S>& P, const Matrix<S>& steady) {
    constexpr double kTolerance = 1e-12;
    for (Index i = 0; i < P.rows(); ++i) {
      for (Index j = 0; j <= i; ++j) {
        // The ratios keep squares of variances from overflowing.
        const Real<S> gap = abs1(row_of(P, i)[j] - row_of(steady, i)[j]);
        const Real<S> square = (gap / diagonal(steady, i)) * (gap / diagonal(steady, j));
        if (!all(gap == 0.0 || square <= kTolerance * kTolerance)) return false;
      }
    }
    return true;
  }

  Covariance<S> filtered_;
  GainTable<S> gains_;
  StepOutcome outcome_;
};

/// A step of the covariance, in the constant-gain mode if `steady` is not null. A step is `usual`
/// if it has the model's own matrices.
template <int N, class S>
FILTRUM_INLINE StepOutcome advance(CovarianceRecursion<S>& recursion, SteadyState<S>* steady,
                                   bool usual, const Covariance<S>& now, const LinearStep<S>& step,
                                   Covariance<S>& next) {
  if (steady && usual && steady->try_advance(now, LinearStep<S>(step), next)) {
    return step.sensor ? steady->outcome() : StepOutcome{};
  }
  const StepOutcome outcome = recursion.template advance<N>(now, step, next);
  if (steady) steady->recognise(next);
  return outcome;
}

}  // namespace filtrum::detail
