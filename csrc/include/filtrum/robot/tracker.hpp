// Follows a reference that is measured with noise: an adaptive filter of constant acceleration on
// each of x, y and the heading gives its pose and rates to the controller.
#pragma once

#include "filtrum/kalman/adapt.hpp"
#include "filtrum/kalman/discretise.hpp"
#include "filtrum/kalman/mean.hpp"
#include "filtrum/kalman/standard.hpp"
#include "filtrum/robot/control.hpp"

namespace filtrum::detail {

template <class S>
struct AxisFilter {
  std::array<S, 3> x;
  std::array<S, 9> P;
  S R;
  std::array<S, kHeldPerComponent> learnt;  ///< The count is first.
};

/// All zeros before the first step.
template <class S>
struct TrackerState {
  std::array<AxisFilter<S>, 3> axes;
  Twist<S> integral;
};

template <class S>
struct Command {
  Twist<S> speeds;
  Wheels<S> torques;
};

/// It holds no state of its own, and allocates on construction only.
template <class S>
class Tracker {
 public:
  [[gnu::noinline]] explicit Tracker(const TrackerSettings& settings)
      : settings_(settings), transitions_(3, Transition<S>(3, 0)) {
    Dynamics<double> rates(3, 0);
    rates.F = zeros<Matrix<double>>(3, 3);
    rates.Q = rates.F;
    rates.F(0, 1) = rates.F(1, 2) = rates.Q(2, 2) = 1;
    discretiser_.set_model(rates);
    sensor_.H.data()[0] = 1.0;
  }

  /// `dt` is the time since the last step. A null `rates` leaves them to the filters. After the
  /// first step, a NaN in `measured` is a gap.
  [[gnu::noinline]] Command<S> step(TrackerState<S>& state, const Pose<S>& measured,
                                    const Rates<S>* rates, const RobotState<S>& robot, double dt) {
    const bool is_first = all(state.axes[0].learnt[0] == S(0.0));
    if (dt != dt_) set_step(dt);
    const std::array<S, 3> readings{measured.x, measured.y, measured.heading};
    for (std::size_t axis = 0; axis < 3; ++axis) {
      AxisFilter<S>& filter = state.axes[axis];
      if (is_first || !settings_.filters) {
        const S r = settings_.r[axis];
        const S position = select(is_observed(readings[axis]), readings[axis], filter.x[0]);
        filter = {
            {position, 0.0, 0.0}, {r, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.1}, r, {1.0, r, 0.0}};
      } else {
        follow(axis, readings[axis], filter);
      }
    }
    state.axes[2].x[0] = wrap_angle(state.axes[2].x[0]);
    const Rates<S> wanted =
        backstep(settings_, pose_in(state), rates ? *rates : rates_in(state), robot);
    return {wanted.speeds, drive_to(settings_, wanted, robot.speeds, dt, state.integral)};
  }

  FILTRUM_INLINE static Pose<S> pose_in(const TrackerState<S>& state) {
    return {state.axes[0].x[0], state.axes[1].x[0], state.axes[2].x[0]};
  }

 private:
  FILTRUM_INLINE static Rates<S> rates_in(const TrackerState<S>& state) {
    const auto& x = state.axes[0].x;
    const auto& y = state.axes[1].x;
    const auto [heading, w, dw] = state.axes[2].x;
    const S c = cosine(heading);
    const S s = sine(heading);
    return {{(x[1] * c) + (y[1] * s), w},
            {(x[2] * c) + (y[2] * s) + (w * ((y[1] * c) - (x[1] * s))), dw}};
  }

  [[gnu::noinline]] void set_step(double dt) {
    discretiser_.discretise(dt_ = dt, unit_);
    for (std::size_t axis = 0; axis < 3; ++axis) {
      Transition<S>& transition = transitions_[axis];
      for (Index i = 0; i < 9; ++i) {
        transition.F.data()[i] = unit_.F.data()[i];
        transition.Q.data()[i] = unit_.Q.data()[i] * settings_.q[axis];
      }
      transition.derive();
    }
  }

  [[gnu::noinline]] void follow(std::size_t axis, S z, AxisFilter<S>& filter) {
    const Transition<S>& transition = transitions_[axis];
    std::array<S, 3> x;     // NOLINT(*-member-init)
    std::array<S, 9> room;  // NOLINT(*-member-init)
    Square<S, 3> kept(filter.P.data(), 3);
    Square<S, 3> P(room.data(), 3);
    predict_mean<3>(transition, static_cast<const S*>(nullptr), filter.x.data(), x.data());
    predict_covariance(transition, kept, P, work_);
    if (axis == 2) z = x[0] + wrap_angle(z - x[0]);

    // A reading that is never taken as finer than this needs no square-root form.
    sensor_.variance.data()[0] = larger(filter.R, P[0][0] * (1 / kTrustedLoss));
    const Gains<S> gains = gains_[0];
    update_covariance(sensor_, &z, P, gains, work_);
    finish_hermitian(P, kept);
    S innovation = 0.0;
    update_mean<3>(sensor_, gains, &z, x.data(),
                   [&](Index, S e) FILTRUM_LAMBDA { innovation = e; });
    filter.x = x;
    if (settings_.forgetting == 0) return;
    const S least = settings_.r[axis] * kLeastShare;
    learn_reading_noise<1, S>({&sensor_, nullptr, gains, &innovation}, settings_.forgetting, true,
                              &least, &filter.R, filter.learnt.data(), nullptr);
  }

  TrackerSettings settings_;
  Discretiser<double> discretiser_{3, 0};
  Dynamics<double> unit_{3, 0};  // One step, for a jerk of unit density.
  double dt_ = -1;
  std::vector<Transition<S>> transitions_;
  Sensor<S> sensor_{1, 3, false};
  GainTable<S> gains_{1, 1, 3};
  StandardWorkspace<S> work_{3};
};

}  // namespace filtrum::detail
