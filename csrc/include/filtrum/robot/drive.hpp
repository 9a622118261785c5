// A robot on two driven wheels.
#pragma once

#include "filtrum/engine/space.hpp"
#include "filtrum/robot/settings.hpp"

namespace filtrum::detail {

template <class S>
struct Pose {
  S x, y, heading;
};

/// Along the heading, and about the vertical: speeds, accelerations, or a force and a moment.
template <class S>
struct Twist {
  S linear, angular;
};

template <class S>
struct Wheels {
  S right, left;
};

template <class S>
struct RobotState {
  Pose<S> pose;
  Twist<S> speeds;
};

template <class S>
FILTRUM_INLINE S clamp_size(S value, double most) {
  return larger(smaller(value, S(most)), S(-most));
}

template <class S>
FILTRUM_INLINE Wheels<S> wheel_torques(const Drive& drive, Twist<S> wrench) {
  const S turning = wrench.angular * (2 / drive.track);
  return {(wrench.linear + turning) * (drive.wheel_radius / 2),
          (wrench.linear - turning) * (drive.wheel_radius / 2)};
}

/// The pose moves by the midpoint rule, and each torque is held within the limit.
template <class S>
FILTRUM_INLINE RobotState<S> move_robot(const Drive& drive, const RobotState<S>& now,
                                        Wheels<S> torques, Twist<S> disturbance, double dt) {
  const S right = clamp_size(torques.right, drive.max_torque) * (1 / drive.wheel_radius);
  const S left = clamp_size(torques.left, drive.max_torque) * (1 / drive.wheel_radius);
  const Twist<S> change{
      (((right + left) * (1 / drive.mass)) + disturbance.linear) * dt,
      (((right - left) * (drive.track / 2 / drive.inertia)) + disturbance.angular) * dt};
  const S distance = (now.speeds.linear + (change.linear * 0.5)) * dt;
  const S turn = (now.speeds.angular + (change.angular * 0.5)) * dt;
  const S midway = now.pose.heading + (turn * 0.5);
  return {{now.pose.x + (distance * cosine(midway)), now.pose.y + (distance * sine(midway)),
           wrap_angle(now.pose.heading + turn)},
          {now.speeds.linear + change.linear, now.speeds.angular + change.angular}};
}

}  // namespace filtrum::detail
