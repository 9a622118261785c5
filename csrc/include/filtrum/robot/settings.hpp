// What describes a robot and its tracker. Plain data, in SI units and radians.
#pragma once

#include <array>
#include <cstdint>

namespace filtrum::detail {

struct Drive {
  double mass;
  double inertia;
  double wheel_radius;
  double track;
  double max_torque;  ///< Of each wheel; it may be infinite.
};

enum class Switching : std::uint8_t { kLayer, kSign, kVariable };

struct TrackerSettings {
  Drive drive;
  std::array<double, 3> gains;
  double alpha;
  double beta;
  Switching switching;
  double layer;
  double epsilon;

  bool filters;             ///< If not, the reference is taken as it is measured.
  std::array<double, 3> q;  ///< For x, y and the heading; likewise the next.
  std::array<double, 3> r;
  double forgetting;  ///< Zero to keep `r` as it is.
};

}  // namespace filtrum::detail
