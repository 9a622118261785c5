// The parts of a nonlinear model.
#pragma once

#include "filtrum/stepping/restating_observer.hpp"
#include "kalman/own_sensors.hpp"
#include "nonlinear/lineariser.hpp"
#include "nonlinear/noise.hpp"

namespace filtrum::kernels::nonlinear {

template <class S>
class FunctionMotion final : public Motion<S> {
 public:
  [[gnu::noinline]] FunctionMotion(const Problem& problem, Functions functions,
                                   Equations<S>& equations)
      : equations_(equations),
        state_angles_(problem.state_angles),
        transition_(problem.states, 0),
        value_(problem.states),
        lineariser_(problem, *functions.f, equations, value_.data(), transition_.F),
        noise_(problem, functions.Q) {}

  void select(const Index* series) override { noise_.select(series); }

  const Transition<S>& predict(const S* x, const S* P, const Moment<S>& moment, S* predicted,
                               Faults& faults) override {
    const Index n = transition_.F.rows();
    const bool noise_changed = noise_.seek(x, moment, faults);
    Machine<S>* tangent = lineariser_.tangent();
    if (!tangent || noise_changed || !is_sound_ || this->learner) {
      const S* Q = noise_.matrix().data();
      if (this->learner) Q = this->learner->adapted(Q);
      is_sound_ = false;  // A callback may raise.
      copy<Dynamic>(n * n, tangent ? Q : lineariser_.fit(x, P, moment.context, Q),
                    transition_.Q.data());
    }
    Transition<S>* changed = is_sound_ && lineariser_.has_fixed_slope() ? nullptr : &transition_;
    const Mask<S> finite =
        equations_.move(tangent, x, moment.context, value_.data(), changed, predicted);
    faults.require<S>(finite, Failure::kMotionNotFinite);
    is_sound_ = all(finite);
    wrap_angles(state_angles_, n, predicted);
    return transition_;
  }

 private:
  Equations<S>& equations_;
  const bool* state_angles_;
  Transition<S> transition_;
  Vector<S> value_;
  Lineariser<S> lineariser_;
  ProcessNoise<S> noise_;
  bool is_sound_ = false;  // Whether `transition_` is whole, and has passed its checks.
};

template <class S>
class FunctionObserver final : public RestatingObserver<S> {
  using Base = RestatingObserver<S>;
  using Base::m_, Base::pseudo_, Base::sensor_;

 public:
  [[gnu::noinline]] FunctionObserver(const Problem& problem, const Function& h,
                                     Equations<S>& equations)
      : Base(h.outputs, problem.states, equations),
        sized_(equations),
        h_(h),
        parts_{{m_, problem.states}, nullptr, h.is_angle, &sensor_, nullptr},
        lineariser_(problem, h, equations, parts_.near.value.data(), parts_.near.slope),
        stored_noise_(problem.R, m_ == problem.readings ? m_ : 0),
        is_model_correlated_(problem.method.adapts_R ? !problem.method.diagonal
                                                     : problem.correlated) {
    parts_.pseudo = pseudo_.data();
  }

  /// Stands in for the model's R until it is null again.
  void use_noise(const S* R) { own_noise_ = R; }

  void select(const Index* series) override { stored_noise_.select(series); }
  [[nodiscard]] bool is_curved() const override { return !h_.is_affine; }

  Observation<S> observe(const S* x, const S* P, const Moment<S>& moment, const S* z,
                         Faults& faults) override {
    bool correlated = is_model_correlated_;
    const S* R = own_noise_ ? own_noise_ : this->adapted_R;
    const bool is_adapted = R && !own_noise_;
    if (!R) {
      stored_noise_.seek(moment.step);
      R = stored_noise_.matrix().data();
    } else if constexpr (kLanes<S> == 1) {
      if (own_noise_) correlated = is_correlated(own_noise_, m_);
    }
    Machine<S>* tangent = lineariser_.tangent();
    parts_.noise = tangent ? R : lineariser_.fit(x, P, moment.context, R);
    const Mask<S> finite = sized_.restate(tangent, x, moment.context, parts_, z);
    faults.require<S>(finite, Failure::kSensorNotFinite);
    if (m_ > 1 && (correlated || lineariser_.is_regression())) {
      return this->decorrelated(parts_.noise, is_adapted, finite, x, moment, z);
    }
    return {&sensor_, pseudo_.data(), is_adapted};
  }

  void describe(const S* /*x*/, const Moment<S>& /*moment*/, const S* z, int lane,
                WholeSensor<double>& whole) override {
    whole.assign(parts_.near, parts_.noise, h_.is_angle, z, lane);
  }

 private:
  Equations<S>& sized_;
  const Function& h_;
  Restatement<S> parts_;  // Of the last observation.
  Lineariser<S> lineariser_;
  StoredNoise<S> stored_noise_;
  bool is_model_correlated_;
  const S* own_noise_ = nullptr;
};

}  // namespace filtrum::kernels::nonlinear
