// Replaces a function by a straight line: its tangent, or its regression over the sigma points.
#pragma once

#include <vector>

#include "nonlinear/differences.hpp"

namespace filtrum::kernels::nonlinear {

template <class S>
class Lineariser {
 public:
  /// Every fit goes to `value` and `slope`.
  [[gnu::noinline]] Lineariser(const Problem& problem, const Function& function,
                               Equations<S>& equations, S* value, Matrix<S>& slope)
      : function_(function),
        equations_(equations),
        value_(value),
        slope_(slope),
        scaling_{problem.method.alpha, problem.method.beta, problem.method.kappa},
        state_angles_(problem.state_angles),
        // The sigma points of a straight line would only find the line again.
        is_regression_(problem.method.unscented && !function.is_affine),
        is_tangent_(!is_regression_ && !function.foreign.call),
        machine_(function, is_tangent_ ? function.slopes : function.values,
                 is_tangent_ ? 1 : (2 * function.states) + 1, destinations()),
        basis_(is_regression_ ? function.states : 0),
        differences_(function),
        has_fixed_slope_(is_tangent_) {
    const Index outputs = function.outputs;
    if (is_regression_) {
      curvature_ = {Matrix<S>(outputs, function.states), Vector<S>(outputs)};
      total_noise_.resize(outputs, outputs);
    }
    for (Index k = 0; has_fixed_slope_ && k < slope.size(); ++k) {
      has_fixed_slope_ = machine_.is_constant(outputs + k);
    }
  }

  [[nodiscard]] bool is_regression() const { return is_regression_; }
  [[nodiscard]] bool has_fixed_slope() const { return has_fixed_slope_; }
  /// The machine, if running it at the mean is all there is to a fit.
  Machine<S>* tangent() { return is_tangent_ ? &machine_ : nullptr; }

  /// Any other fit. Returns `noise` with whatever the line leaves unexplained.
  [[gnu::noinline]] const S* fit(const S* x, const S* P, const Context<S>& context,
                                 const S* noise) {
    machine_.set_context(context);
    if (is_regression_) {
      equations_.draw(scaling_, state_angles_, x, P, basis_, machine_);
      machine_.run();
      equations_.fit(basis_, machine_, function_.is_angle, value_, slope_, curvature_, noise,
                     total_noise_.data());
      return total_noise_.data();
    }
    if constexpr (kLanes<S> == 1) differences_.linearise(machine_, x, P, value_, slope_);
    return noise;
  }

 private:
  [[nodiscard]] std::vector<S*> destinations() const {
    std::vector<S*> places;
    for (Index k = 0; is_tangent_ && k < function_.outputs; ++k) places.push_back(value_ + k);
    for (Index k = 0; is_tangent_ && k < slope_.size(); ++k) places.push_back(slope_.data() + k);
    return places;
  }

  const Function& function_;
  Equations<S>& equations_;
  S* value_;
  Matrix<S>& slope_;
  UnscentedScaling scaling_;
  const bool* state_angles_;
  bool is_regression_;
  bool is_tangent_;
  Machine<S> machine_;
  SigmaBasis<S> basis_;
  Curvature<S> curvature_;
  Matrix<S> total_noise_;
  Differences differences_;
  bool has_fixed_slope_;
};

}  // namespace filtrum::kernels::nonlinear
