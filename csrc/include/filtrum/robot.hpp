// A two-wheeled robot, and the tracker of Cao, Zhao and Wu (2011). SI units and radians.
#pragma once

#include "filtrum/robot/tracker.hpp"
#include "filtrum/status.hpp"

namespace filtrum {

using Pose = detail::Pose<double>;              ///< x, y, heading.
using Twist = detail::Twist<double>;            ///< linear, angular.
using Wheels = detail::Wheels<double>;          ///< right, left.
using RobotState = detail::RobotState<double>;  ///< pose, speeds.
using Command = detail::Command<double>;        ///< speeds, torques.
using detail::Switching;                        ///< kLayer, kSign, kVariable.

struct DiffDrive {
  double mass = 5;
  double inertia = 2;
  double wheel_radius = 0.1;
  double track = 0.5;
  double max_torque = detail::kInfinity;

  /// The state after `dt` with those torques, for simulation.
  [[nodiscard]] RobotState step(const RobotState& state, Wheels torques, double dt) const {
    return detail::move_robot<double>({mass, inertia, wheel_radius, track, max_torque}, state,
                                      torques, {0, 0}, dt);
  }
};

struct TrackerOptions {
  std::array<double, 3> gains{1, 1, 2};
  double alpha = 5;
  double beta = 1.5;
  Switching switching = Switching::kLayer;
  double layer = 0.1;
  double epsilon = 1;
  std::array<double, 3> q{1e-3, 1e-3, 1e-4};
  std::array<double, 3> r{1, 1, 1};
  double forgetting = 0.99;  ///< Zero keeps `r` as it is.
};

/// It allocates on construction only.
class RobotTracker {
 public:
  explicit RobotTracker(const DiffDrive& robot = {}, const TrackerOptions& o = {})
      : tracker_({{robot.mass, robot.inertia, robot.wheel_radius, robot.track, robot.max_torque},
                  o.gains,
                  o.alpha,
                  o.beta,
                  o.switching,
                  o.layer,
                  o.epsilon,
                  true,
                  o.q,
                  o.r,
                  o.forgetting}) {
    const bool is_valid =
        are_above(0, {robot.mass, robot.inertia, robot.wheel_radius, robot.track, o.layer, o.r[0],
                      o.r[1], o.r[2]}) &&
        are_above(-detail::kTiny, {o.gains[0], o.gains[1], o.gains[2], o.alpha, o.beta, o.epsilon,
                                   o.q[0], o.q[1], o.q[2], o.forgetting, 1 - o.forgetting}) &&
        robot.max_torque > 0;
    status_ = is_valid ? Status::kOk : Status::kBadArgument;
  }

  /// Of the construction. Unless it is `kOk`, every step returns it.
  Status status() const { return status_; }

  /// `dt` is the time since the last step. After the first, a NaN in `measured` is a gap.
  Status step(const Pose& measured, const RobotState& robot, double dt) {
    if (status_ != Status::kOk) return status_;
    if (!are_above(-detail::kTiny, {dt})) return Status::kBadArgument;
    detail::TrackerState<double> next = state_;
    const bool is_first = state_.axes[0].learnt[0] == 0;
    if (is_first && std::isnan(measured.x + measured.y + measured.heading)) {
      return Status::kBadArgument;
    }
    const Command found = tracker_.step(next, measured, nullptr, robot, dt);
    const Pose pose = detail::Tracker<double>::pose_in(next);
    if (!are_above(-detail::kInfinity,
                   {found.speeds.linear, found.speeds.angular, found.torques.right,
                    found.torques.left, pose.x, pose.y, pose.heading, robot.pose.x, robot.pose.y,
                    robot.pose.heading, robot.speeds.linear, robot.speeds.angular})) {
      return Status::kNotFinite;
    }
    state_ = next;
    command_ = found;
    return Status::kOk;
  }

  /// Of the last step that succeeded.
  [[nodiscard]] const Command& command() const { return command_; }
  /// The estimate of it.
  [[nodiscard]] Pose reference() const { return detail::Tracker<double>::pose_in(state_); }

  void reset() {
    state_ = {};
    command_ = {};
  }

 private:
  /// And finite.
  static bool are_above(double limit, std::initializer_list<double> values) {
    return std::all_of(values.begin(), values.end(), [limit](double value) {
      return limit < value && value < detail::kInfinity;
    });
  }

  detail::Tracker<double> tracker_;
  detail::TrackerState<double> state_{};
  Command command_{};
  Status status_;
};

}  // namespace filtrum
