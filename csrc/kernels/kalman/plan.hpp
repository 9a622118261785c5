// Sorts series into jobs: those that can share a covariance recursion, and the rest into packs.
//
// Which code a series runs on depends on the data alone, never on the number of threads, so its
// result does not either.
#pragma once

#include <vector>

#include "engine/workers.hpp"
#include "kalman/method.hpp"

namespace filtrum::kernels::kalman {

enum class Mode : std::uint8_t {
  kSingle,  ///< One series.
  kLanes,   ///< Up to a pack of series, each with its own covariance.
  kShared,  ///< Any number of series that follow the first one's covariance.
};

struct Job {
  Mode mode;
  const Index* series;  ///< Ascending.
  Index count;
};

struct Plan {
  std::vector<Index> series;
  std::vector<Job> jobs;
};

/// Series are planned this many at a time, which bounds the memory that planning takes.
inline constexpr Index kSeriesPerPlan = 16384;

bool have_same_gaps(const Problem& problem, Team& team);

/// Plans `count` series from `first`.
void make_plan(const Kalman& method, Index first, Index count, Team& team, Plan& plan);

}  // namespace filtrum::kernels::kalman
