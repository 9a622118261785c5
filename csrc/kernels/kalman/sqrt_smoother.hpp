// Smooths the opening steps of some series, or all of them, in square-root form.
#pragma once

#include "engine/workers.hpp"
#include "kalman/method.hpp"

namespace filtrum::kernels::kalman {

/// The series share one covariance. Steps before `end` are written.
struct SqrtSmoothing {
  const Index* series;
  Index count;
  Index end;
  /// The smoothed covariance at `end`, whose smoothed means are already in the method.
  /// Null if `end` is the length of the series.
  const double* smoothed_at_end;
};

void smooth_with_factors(const Kalman& method, const SqrtSmoothing& task, Pulse& pulse);

/// Where a series' covariances lie in the output, or -1 if another series writes them.
inline Index covariance_slot(const Kalman& method, Index series) {
  return method.is_shared && series != 0 ? -1 : series;
}

/// Blocks of this length balance the memory of the checkpoints against that of one block.
inline Index checkpoint_spacing(Index steps) {
  Index spacing = 1;
  while (spacing * spacing < steps) ++spacing;
  return spacing;
}

}  // namespace filtrum::kernels::kalman
