// The equations of one step, behind an interface that hides the size of the state. Only these are
// compiled per size; everything that calls them is compiled once per scalar type.
#pragma once

#include <memory>

#include "filtrum/kalman/covariance.hpp"
#include "filtrum/nonlinear/pseudo_reading.hpp"
#include "filtrum/nonlinear/unscented.hpp"
#include "kalman/sizes.hpp"
#include "nonlinear/entries.hpp"
#include "program/machine.hpp"

namespace filtrum::kernels::nonlinear {

using program::Context;
using program::Function;
using program::Machine;

template <class S>
struct Belief {
  Vector<S> x;
  Covariance<S> covariance;
  explicit Belief(Index n) : x(zeros<Vector<S>>(n)), covariance(n) {}
};

/// A reading as the linear equations take it.
template <class S>
struct Observation {
  const Sensor<S>* sensor;
  const S* z;
  bool has_adapted_noise = false;
  const S* unmix = nullptr;  ///< If so, what took the reading to `z`; null for nothing.
};

template <class S>
struct Correction {
  StepOutcome outcome;
  Real<S> nis;
  Mask<S> is_finite;  ///< The mean.
};

/// What the sigma points showed of a function beside its slope.
template <class S>
struct Curvature {
  Matrix<S> along_axes;
  Vector<S> shift;
};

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
class Equations {
 public:
  Equations(Index states, Index readings, Form form) : recursion(states, readings, form) {}
  Equations(const Equations&) = delete;
  Equations& operator=(const Equations&) = delete;
  virtual ~Equations() = default;

  virtual void predict_mean(const Transition<S>& transition, const S* u, const S* x, S* next) = 0;
  virtual StepOutcome predict(const Transition<S>& transition, const Covariance<S>& now,
                              Covariance<S>& next) = 0;
  virtual Correction<S> update(Observation<S> seen, Gains<S> gains, const Belief<S>& now,
                               Belief<S>& next, S* innovations) = 0;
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
  virtual Mask<S> decorrelate(const S* noise, Sensor<S>& sensor, S* pseudo, S* spare) = 0;

  CovarianceRecursion<S> recursion;
};

template <class S>
std::unique_ptr<Equations<S>> make_equations(const Problem& problem);

}  // namespace filtrum::kernels::nonlinear
