// The equations of one step, behind an interface that hides the size of the state. Only these are
// compiled per size; everything that calls them is compiled once per scalar type.
#pragma once

#include <memory>
#include <optional>

#include "engine/reading.hpp"
#include "filtrum/gaussian/parts.hpp"
#include "filtrum/kalman/steady.hpp"
#include "filtrum/nonlinear/unscented.hpp"
#include "kalman/sizes.hpp"

namespace filtrum::kernels::gaussian {

using namespace kalman;
using Scaling = std::optional<UnscentedScaling>;

template <class S>
class Equations : public LinearEquations<S> {
 public:
  [[gnu::noinline]] Equations(const Problem& problem, Form form)
      : LinearEquations<S>(problem.states, problem.readings, form), problem_(problem) {}
  [[gnu::noinline]] ~Equations() override = default;

  /// Whichever halves the step has, in one pass, for a single series.
  virtual Correction<S> take(const LinearStep<S>& step, const S* u, const Belief<S>& now,
                             Belief<S>& next, S* innovations) = 0;
  /// Smooths `x` and `P` in place, and returns whether the result can be trusted.
  virtual Mask<S> smooth(const Transition<S>& transition, const S* predicted, const S* later_x,
                         const S* later_P, S* x, S* P) = 0;
  /// The parts of a nonlinear model, which is real.
  virtual std::unique_ptr<Motion<S>> motion(Functions functions, const Scaling& scaling) = 0;
  virtual std::unique_ptr<OpenObserver<S>> observer(const program::Function& h,
                                                    const Scaling& scaling, bool correlated) = 0;

  std::unique_ptr<SteadyState<S>> steady;  ///< For `take`, in the constant-gain mode.
  bool is_usual = true;                    ///< Whether its step has the model's own matrices.

 protected:
  const Problem& problem_;
  Matrix<S> smoothing_room_;
};

template <class S>
std::unique_ptr<Equations<S>> make_equations(const Problem& problem, Form form);

}  // namespace filtrum::kernels::gaussian
