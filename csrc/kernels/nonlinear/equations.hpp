// The equations of one step, behind an interface that hides the size of the state. Only these are
// compiled per size; everything that calls them is compiled once per scalar type.
#pragma once

#include <memory>

#include "filtrum/nonlinear/pseudo_reading.hpp"
#include "filtrum/nonlinear/unscented.hpp"
#include "filtrum/stepping/parts.hpp"
#include "kalman/sizes.hpp"
#include "nonlinear/entries.hpp"
#include "program/machine.hpp"

namespace filtrum::kernels::nonlinear {

using program::Context;
using program::Function;
using program::Machine;

/// What `restate_reading` works on.
template <class S>
struct Restatement {
  Linearisation<S> near;
  const S* noise;
  const bool* is_angle;
  Sensor<S>* sensor;
  S* pseudo;
};

/// Those that serve only nonlinear models do nothing for a complex `S`.
template <class S>
class Equations : public LinearEquations<S> {
 public:
  using LinearEquations<S>::LinearEquations;

  /// Smooths `x` and `P` in place, and returns whether the result can be trusted.
  virtual Mask<S> smooth(const Transition<S>& transition, const S* predicted, const S* later_x,
                         const S* later_P, S* x, S* P) = 0;

  /// Runs `tangent` at `x` if it is given, copies `value` to `next`, and completes `changed` if
  /// that is given. Returns whether both are finite.
  virtual Mask<S> move(Machine<S>* tangent, const S* x, const Context<S>& context, const S* value,
                       Transition<S>* changed, S* next) = 0;
  virtual void draw(UnscentedScaling scaling, const bool* is_angle, const S* x, const S* P,
                    SigmaBasis<S>& basis, Machine<S>& points) = 0;
  /// Fits the machine's results, and sets `total` to `noise` plus what the fit leaves unexplained.
  virtual void fit(const SigmaBasis<S>& basis, Machine<S>& points, const bool* is_angle, S* value,
                   Matrix<S>& slope, Curvature<S>& curvature, const S* noise, S* total) = 0;
  /// Runs `tangent` at `x` if it is given, and then `restate_reading`.
  virtual Mask<S> restate(Machine<S>* tangent, const S* x, const Context<S>& context,
                          const Restatement<S>& parts, const S* z) = 0;
};

template <class S>
std::unique_ptr<Equations<S>> make_equations(const Problem& problem);

}  // namespace filtrum::kernels::nonlinear
