// What the bindings may ask for a fit and its diagnostics. Plain data only.
#pragma once

#include "kalman/api.hpp"

namespace filtrum::kernels::fit {

/// Series are summed in groups of this many, so that threads cannot change the rounding.
inline constexpr Index kGroup = 16;

/// Each takes in the one before it.
enum class Wanted : std::uint8_t { kLikelihood, kNoise, kMatrices };

/// A row of sums begins with these. The matrices follow: the scores of Q and R; r and N at the
/// start; the scores of F and H; and the sum of E[x x^H]. kalman/score.hpp defines them.
enum Total : std::uint8_t { kLoglik, kOfDiffuseReadings, kNis, kReadings, kTotals };

constexpr Index sums_size(Index n, Index m) { return kTotals + (4 * n * n) + (m * (m + n)) + n; }

struct Api {
  /// `sums` has a row of the problem's numbers for each group. A series that fails makes its
  /// log-likelihood NaN.
  bool (*score)(const kalman::Problem&, Wanted, double* sums, int threads, Monitor);
  double (*chi_square_tail)(double x, Index dof);
  double (*chi_square_quantile)(double probability, Index dof);
};

extern const Api kApi;

}  // namespace filtrum::kernels::fit
