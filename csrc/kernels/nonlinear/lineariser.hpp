// Replaces a function by a straight line: its tangent, or its regression over the sigma points.
#pragma once

#include <vector>

#include "nonlinear/differences.hpp"

namespace filtrum::kernels::nonlinear {

template <class S>
class Lineariser {
 public:
  struct Fit {
    const S* noise;  ///< What was given, with whatever the line leaves unexplained.
    bool slope_changed;
  };

  /// `slope` is where every fit goes; entries that cannot change are written once, here.
  [[gnu::noinline]] Lineariser(const Problem& problem, const Function& function,
                               Equations<S>& equations, Matrix<S>& slope)
      : function_(function),
        equations_(equations),
        slope_(slope),
        scaling_{problem.method.alpha, problem.method.beta, problem.method.kappa},
        state_angles_(problem.state_angles),
        // The sigma points of a straight line would only find the line again.
        is_regression_(problem.method.unscented && !function.is_affine),
        is_tangent_(!is_regression_ && !function.foreign.call),
        machine_(function, is_tangent_ ? function.slopes : function.values,
                 is_tangent_ ? 1 : (2 * function.states) + 1),
        basis_(is_regression_ ? function.states : 0),
        differences_(function) {
    const Index outputs = function.outputs;
    if (is_regression_) {
      curvature_ = {Matrix<S>(outputs, function.states), Vector<S>(outputs)};
      total_noise_.resize(outputs, outputs);
    }
    for (Index k = 0; is_tangent_ && k < slope.size(); ++k) {
      slope.data()[k] = *machine_.result(outputs + k);
      if (!machine_.is_constant(outputs + k)) {
        varying_.push_back({machine_.result(outputs + k), slope.data() + k});
      }
    }
  }

  [[nodiscard]] bool is_regression() const { return is_regression_; }

  FILTRUM_INLINE Fit fit(const S* x, const S* P, const Context<S>& context, const S* noise,
                         S* value) {
    if (is_tangent_) return {noise, tangent(x, context, value)};
    machine_.set_context(context);
    if (is_regression_) {
      equations_.draw(scaling_, state_angles_, x, P, basis_, machine_);
      machine_.run();
      equations_.fit(basis_, machine_, function_.is_angle, value, slope_, curvature_, noise,
                     total_noise_.data());
      return {total_noise_.data(), true};
    }
    if constexpr (kLanes<S> == 1) differences_.linearise(machine_, x, P, value, slope_);
    return {noise, true};
  }

 private:
  struct Entry {
    const S* from;
    S* to;
  };

  FILTRUM_INLINE bool tangent(const S* x, const Context<S>& context, S* value) {
    machine_.run_at(x, context);
    for (Index k = 0; k < function_.outputs; ++k) value[k] = *machine_.result(k);
    bool changed = false;
    for (const Entry entry : varying_) {
      if (!changed && all(*entry.from == *entry.to)) continue;
      changed = true;
      *entry.to = *entry.from;
    }
    return changed;
  }

  const Function& function_;
  Equations<S>& equations_;
  Matrix<S>& slope_;
  UnscentedScaling scaling_;
  const bool* state_angles_;
  bool is_regression_;
  bool is_tangent_;
  Machine<S> machine_;
  std::vector<Entry> varying_;
  SigmaBasis<S> basis_;
  Curvature<S> curvature_;
  Matrix<S> total_noise_;
  Differences differences_;
};

}  // namespace filtrum::kernels::nonlinear
