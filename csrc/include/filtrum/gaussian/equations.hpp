// The linear equations of one step, behind an interface that hides the size of the state.
#pragma once

#include "filtrum/engine/interface.hpp"
#include "filtrum/kalman/covariance.hpp"
#include "filtrum/kalman/mean.hpp"
#include "filtrum/nonlinear/pseudo_reading.hpp"

namespace filtrum::detail {

template <class S>
struct Belief {
  Vector<S> x;
  Covariance<S> covariance;
  Belief(Index mean_size, Index n) : x(zeros<Vector<S>>(mean_size)), covariance(n) {}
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

template <class S>
class LinearEquations : public Interface {
 public:
  static constexpr int kReadings = Dynamic;

  LinearEquations(Index states, Index readings, Form form) : recursion(states, readings, form) {}

  virtual void predict_mean(const Transition<S>& transition, const S* u, const S* x, S* next) = 0;
  virtual StepOutcome predict(const Transition<S>& transition, const Covariance<S>& now,
                              Covariance<S>& next) = 0;
  virtual Correction<S> update(Observation<S> seen, Gains<S> gains, const Belief<S>& now,
                               Belief<S>& next, S* innovations) = 0;
  virtual Mask<S> decorrelate(const S* noise, Sensor<S>& sensor, S* pseudo, S* spare) = 0;

  CovarianceRecursion<S> recursion;
};

/// `M` is the length of every reading, if that is fixed.
template <class S, int N, class Base, int M = Dynamic>
class SizedSteps : public Base {
 public:
  static constexpr int kReadings = M;

  using Base::Base;

  void predict_mean(const Transition<S>& transition, const S* u, const S* x, S* next) override {
    detail::predict_mean<N>(transition, u, x, next);
  }

  StepOutcome predict(const Transition<S>& transition, const Covariance<S>& now,
                      Covariance<S>& next) override {
    return advance(now, {&transition}, next);
  }

  Correction<S> update(Observation<S> seen, Gains<S> gains, const Belief<S>& now, Belief<S>& next,
                       S* innovations) override {
    if (!seen.sensor) __builtin_unreachable();
    return take_sized({nullptr, seen.sensor, seen.z, gains}, nullptr, now, next, innovations);
  }

  /// Whichever halves the step has, in one pass.
  FILTRUM_INLINE Correction<S> take_sized(const LinearStep<S>& step, const S* u,
                                          const Belief<S>& now, Belief<S>& next, S* innovations) {
    const StepOutcome outcome = advance(now.covariance, step, next.covariance);
    return follow(outcome, step, u, now, next, innovations);
  }

  Mask<S> decorrelate(const S* noise, Sensor<S>& sensor, S* pseudo, S* spare) override {
    if constexpr (!kIsComplex<S>) {
      return decorrelate_in_order<N>(noise, sensor, pseudo, spare);
    } else {
      return false;
    }
  }

 protected:
  /// The mean's part of a step whose covariance has been taken.
  FILTRUM_INLINE Correction<S> follow(StepOutcome outcome, const LinearStep<S>& step, const S* u,
                                      const Belief<S>& now, Belief<S>& next, S* innovations) {
    Scratch<S, N> x(next.x.data());
    if (step.transition) {
      detail::predict_mean<N>(*step.transition, u, now.x.data(), x.data());
    } else {
      copy<N>(size(), now.x.data(), x.data());
    }
    const auto note = [innovations](Index j, const S& e) FILTRUM_LAMBDA { innovations[j] = e; };
    const Real<S> nis =
        step.sensor ? update_mean<N, M>(*step.sensor, step.gains, step.z, x.data(), note) : 0.0;
    if constexpr (N != Dynamic) copy<N>(N, x.data(), next.x.data());
    return {outcome, nis, is_finite<N>(size(), x.data())};
  }

  [[nodiscard]] Index size() const { return extent<N>(this->recursion.states()); }

 private:
  FILTRUM_INLINE StepOutcome advance(const Covariance<S>& now, const LinearStep<S>& step,
                                     Covariance<S>& next) {
    if constexpr (N == Dynamic) {
      return this->recursion.advance_any_size(now, step, next);
    } else {
      return this->recursion.template advance<N, M>(now, step, next);
    }
  }
};

}  // namespace filtrum::detail
