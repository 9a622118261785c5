// The two loops of Cao, Zhao and Wu (2011), corrected: backstepping from the pose to speeds, and a
// sliding mode from those to torques.
#pragma once

#include "filtrum/robot/drive.hpp"

namespace filtrum::detail {

/// Speeds and their rates of change.
template <class S>
struct Rates {
  Twist<S> speeds;
  Twist<S> accelerations;
};

template <class S>
FILTRUM_INLINE S sign(S value) {
  return select(S(0.0) < value, S(1.0), select(value < S(0.0), S(-1.0), S(0.0)));
}

/// A speed that is meant to take an error away, and its rate of change.
template <class S>
struct Demand {
  S speed, rate;
};

/// One that decays at `decay` grows only as a square root, beyond what `braking` could take back.
template <class S>
FILTRUM_INLINE Demand<S> within_reach(Demand<S> wanted, S decay, double braking) {
  const Mask<S> is_far = S(braking) < decay * abs1(wanted.speed);
  if (!any(is_far)) return wanted;
  const S knee = braking / decay;
  const S speed = square_root(knee * ((2.0 * abs1(wanted.speed)) - knee));
  return {select(is_far, sign(wanted.speed) * speed, wanted.speed),
          select(is_far, wanted.rate * knee / speed, wanted.rate)};
}

/// The errors are in the robot's frame. Under a torque limit, the large corrections that the paper
/// asks for would overshoot further each time, so each is held to what half the torque can undo.
template <class S>
FILTRUM_INLINE Rates<S> backstep(const TrackerSettings& settings, const Pose<S>& goal,
                                 const Rates<S>& rates, const RobotState<S>& robot) {
  const auto [k1, k2, k3] = settings.gains;
  const Drive& drive = settings.drive;
  const auto [v, w] = rates.speeds;
  const auto [dv, dw] = rates.accelerations;
  const S c = cosine(robot.pose.heading);
  const S s = sine(robot.pose.heading);
  const S ahead = (c * (goal.x - robot.pose.x)) + (s * (goal.y - robot.pose.y));
  S aside = (c * (goal.y - robot.pose.y)) - (s * (goal.x - robot.pose.x));
  const S aligned = cosine(goal.heading - robot.pose.heading);
  const S askew = sine(goal.heading - robot.pose.heading);

  const S ahead_rate = (robot.speeds.angular * aside) - robot.speeds.linear + (v * aligned);
  S aside_rate = (v * askew) - (robot.speeds.angular * ahead);
  const S turn_rate = w - robot.speeds.angular;
  if (drive.max_torque < kInfinity && k2 * k3 > 0) {
    // Further aside than this, no heading would stop the turn.
    aside_rate = select(S(k3 / k2) < abs1(aside), S(0.0), aside_rate);
    aside = clamp_size(aside, k3 / k2);
  }
  const double push = drive.max_torque / drive.wheel_radius;
  const Demand<S> along = within_reach<S>({k1 * ahead, k1 * ahead_rate}, k1, push / drive.mass);
  const Demand<S> turning =
      within_reach<S>({(k2 * v * aside) + (k3 * abs1(v) * askew),
                       (k2 * ((dv * aside) + (v * aside_rate))) +
                           (k3 * ((sign(v) * dv * askew) + (abs1(v) * aligned * turn_rate)))},
                      k3 * abs1(v), push * drive.track / (2 * drive.inertia));
  return {{along.speed + (v * aligned), w + turning.speed},
          {along.rate + (dv * aligned) - (v * askew * turn_rate), dw + turning.rate}};
}

/// The acceleration that takes `error` to the surface error + alpha integral = 0, and keeps it
/// there.
template <class S>
FILTRUM_INLINE S slide(const TrackerSettings& settings, S error, S integral) {
  const S surface = error + (settings.alpha * integral);
  S push = settings.switching == Switching::kLayer ? clamp_size(surface * (1 / settings.layer), 1)
                                                   : sign(surface);
  if (settings.switching == Switching::kVariable) push = push * abs1(error) * settings.epsilon;
  return (settings.alpha * error) + (settings.beta * push);
}

/// Torques beyond the limit are scaled together, and `integral` then grows no further from the
/// surface.
template <class S>
FILTRUM_INLINE Wheels<S> drive_to(const TrackerSettings& settings, const Rates<S>& wanted,
                                  Twist<S> speeds, double dt, Twist<S>& integral) {
  const Drive& drive = settings.drive;
  const Twist<S> error{wanted.speeds.linear - speeds.linear,
                       wanted.speeds.angular - speeds.angular};
  const Twist<S> grown{integral.linear + (error.linear * dt),
                       integral.angular + (error.angular * dt)};
  const Wheels<S> torques = wheel_torques<S>(
      drive,
      {drive.mass * (wanted.accelerations.linear + slide(settings, error.linear, grown.linear)),
       drive.inertia *
           (wanted.accelerations.angular + slide(settings, error.angular, grown.angular))});
  const S most = larger(abs1(torques.right), abs1(torques.left));
  const Mask<S> is_limited = S(drive.max_torque) < most;
  const auto kept = [&](S e, S before, S after) FILTRUM_LAMBDA {
    return select(is_limited && S(0.0) < e * (e + (settings.alpha * after)), before, after);
  };
  integral = {kept(error.linear, integral.linear, grown.linear),
              kept(error.angular, integral.angular, grown.angular)};
  const S share = select(is_limited, drive.max_torque / most, S(1.0));
  return {torques.right * share, torques.left * share};
}

}  // namespace filtrum::detail
