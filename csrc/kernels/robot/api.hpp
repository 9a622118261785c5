// What the bindings may ask of the robot's kernels. Plain data and pure interfaces only.
#pragma once

#include <memory>

#include "engine/array.hpp"
#include "filtrum/engine/interface.hpp"
#include "filtrum/robot/settings.hpp"

namespace filtrum::kernels::robot {

using detail::Drive;
using detail::TrackerSettings;

/// The doubles in a tracker's state.
inline constexpr Index kHeld = 50;
/// Those of one step of a run: the robot's state (5), the command (4), and the reference as
/// measured (3) and as estimated (3), with the variances learnt for it (3).
inline constexpr Index kRecorded = 18;

class LiveTracker : public detail::Interface {
 public:
  /// Returns false, and leaves `held` alone, if the result is not finite. `rates` may be null.
  virtual bool step(double* held, const double* measured, const double* rates, const double* state,
                    double dt, double* command) = 0;
};

struct ClosedLoop {
  TrackerSettings tracker;
  Drive plant;
  Index runs;
  Index steps;
  const double* lengths;             ///< (steps + 1): the time before each step, and one more.
  const double* reference;           ///< (steps, 3).
  const double* rates;               ///< (steps, 4), or null.
  const double* start;               ///< (runs, 5).
  std::array<double, 5> deviations;  ///< Of the measured pose, then of the two disturbances.
  std::array<double, 2> bias;
  std::uint64_t seed;
  double* out;  ///< (runs, steps, kRecorded).
};

struct Api {
  std::unique_ptr<LiveTracker> (*make_tracker)(const TrackerSettings&);
  bool (*simulate)(const ClosedLoop&, int threads, Monitor);
  /// Each row is a state, two torques and two disturbances, and the state moves in place.
  void (*move)(const Drive&, double dt, Index count, double* rows);
  /// Each row is a force and a moment, and becomes two torques.
  void (*to_torques)(const Drive&, Index count, double* rows);
};

extern const Api kApi;

}  // namespace filtrum::kernels::robot
