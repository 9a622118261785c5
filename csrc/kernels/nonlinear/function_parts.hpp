// The parts of a nonlinear model.
#pragma once

#include "filtrum/kalman/mean.hpp"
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
    if (!tangent || noise_changed || !is_sound_) {
      const S* Q = noise_.matrix().data();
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
class FunctionObserver final : public OpenObserver<S> {
 public:
  [[gnu::noinline]] FunctionObserver(const Problem& problem, const Function& h,
                                     Equations<S>& equations)
      : h_(h),
        equations_(equations),
        m_(h.outputs),
        parts_{{m_, problem.states}, nullptr, h.is_angle, &sensor_, nullptr},
        lineariser_(problem, h, equations, parts_.near.value.data(), parts_.near.slope),
        stored_noise_(problem.R, m_ == problem.readings ? m_ : 0),
        is_model_correlated_(problem.correlated),
        sensor_(m_, problem.states, false),
        pseudo_(m_),
        spare_(m_, m_),
        pivoted_(m_, problem.states, true),
        lane_(m_, problem.states) {
    parts_.pseudo = pseudo_.data();
  }

  /// Stands in for the model's R until it is null again.
  void use_noise(const S* R) { own_noise_ = R; }

  void select(const Index* series) override { stored_noise_.select(series); }
  [[nodiscard]] bool is_curved() const override { return !h_.is_affine; }

  Observation<S> observe(const S* x, const S* P, const Moment<S>& moment, const S* z,
                         Faults& faults) override {
    bool correlated = is_model_correlated_;
    if (!own_noise_) {
      stored_noise_.seek(moment.step);
    } else if constexpr (kLanes<S> == 1) {
      correlated = is_correlated(own_noise_, m_);
    }
    const S* R = own_noise_ ? own_noise_ : stored_noise_.matrix().data();
    Machine<S>* tangent = lineariser_.tangent();
    parts_.noise = tangent ? R : lineariser_.fit(x, P, moment.context, R);
    const Mask<S> finite = equations_.restate(tangent, x, moment.context, parts_, z);
    faults.require<S>(finite, Failure::kSensorNotFinite);
    if (m_ > 1 && (correlated || lineariser_.is_regression())) {
      const Mask<S> trusted =
          equations_.decorrelate(parts_.noise, sensor_, pseudo_.data(), spare_.data()) || !finite;
      for (int lane = 0; !all(trusted) && lane < kLanes<S>; ++lane) {
        if (!lane_of(trusted, lane)) decorrelate_with_pivots(x, moment, z, lane);
      }
    }
    return {&sensor_, pseudo_.data()};
  }

  void describe(const S* /*x*/, const Moment<S>& /*moment*/, const S* z, int lane,
                WholeSensor<double>& whole) override {
    extract_lane(parts_.near.slope.data(), lane, whole.H.size(), whole.H.data());
    extract_lane(parts_.noise, lane, m_ * m_, whole.R.data());
    extract_lane(parts_.near.value.data(), lane, m_, whole.predicted.data());
    for (Index j = 0; j < m_; ++j) {
      whole.innovation[j] =
          residual(lane_of(z[j], lane), whole.predicted[j], h_.is_angle && h_.is_angle[j]);
    }
  }

 private:
  [[gnu::cold, gnu::noinline]] void decorrelate_with_pivots(const S* x, const Moment<S>& moment,
                                                            const S* z, int lane) {
    describe(x, moment, z, lane, lane_);
    const Index n = lane_.H.cols();
    double* pseudo = lane_.innovation.data();
    const auto observed = [pseudo](Index j) { return is_observed(pseudo[j]); };
    for (Index j = 0; j < m_; ++j) {
      for (Index i = 0; i < n; ++i) {
        if (!observed(j)) lane_.H(j, i) = 0;
        pseudo[j] += lane_.H(j, i) * lane_of(x[i], lane);
      }
    }
    pivoted_.set_R(lane_.R.data(), observed);
    pivoted_.set_H(lane_.H.data());
    const Sensor<double>& sensor = pivoted_.sensor();
    insert_lane(sensor.H.data(), m_ * n, sensor_.H.data(), lane);
    insert_lane(sensor.variance.data(), m_, sensor_.variance.data(), lane);
    for (Index j = 0; j < m_; ++j) {
      // A repeated exact sensor cancels to nothing, and its residue must not contradict that.
      constexpr double kResidue = 1e-9;
      double terms = 0;
      for (Index k = 0; k < m_; ++k) terms += abs1(sensor.unmix(j, k) * zero_if_missing(pseudo[k]));
      const double unmixed = without_residue(unmixed_reading(sensor, j, pseudo), terms,
                                             sensor.variance[j] > 0 ? 0.0 : kResidue);
      set_lane(pseudo_[j], lane, observed(j) ? unmixed : pseudo[j]);
    }
  }

  const Function& h_;
  Equations<S>& equations_;
  Index m_;
  Restatement<S> parts_;  // Of the last observation.
  Lineariser<S> lineariser_;
  StoredNoise<S> stored_noise_;
  bool is_model_correlated_;
  const S* own_noise_ = nullptr;
  Sensor<S> sensor_;
  Vector<S> pseudo_;
  Matrix<S> spare_;
  Decorrelator<double> pivoted_;
  WholeSensor<double> lane_;
};

}  // namespace filtrum::kernels::nonlinear
