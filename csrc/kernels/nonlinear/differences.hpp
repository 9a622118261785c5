// The Jacobian of a foreign function, by central differences.
//
// Steps begin as a share of each state's deviation, so they do not depend on units or on the
// origin, and shrink until two in a row agree. A function with noise of its own, such as an
// adaptive integrator or one in single precision, disagrees the more as they shrink, and keeps a
// long one.
#pragma once

#include <vector>

#include "engine/reading.hpp"
#include "program/machine.hpp"

namespace filtrum::kernels::nonlinear {

using program::Function;
using program::Machine;

class Differences {
 public:
  explicit Differences(const Function& function)
      : function_(function),
        n_(function.states),
        steps_(n_),
        entries_(static_cast<std::size_t>(function.foreign.call ? function.outputs * n_ : 0)) {}

  /// `points` has 2 n + 1 points, and its context is set.
  [[gnu::noinline]] void linearise(Machine<double>& points, const double* x, const double* P,
                                   double* value, Matrix<double>& slope) {
    constexpr double kShareOfDeviation = 0.02;
    constexpr double kShortestShareOfMean = 1e-13;
    constexpr int kMostRounds = 16;
    for (Index i = 0; i < n_; ++i) {
      const double deviation = std::sqrt(P[i * (n_ + 1)]);
      const double shortest = kShortestShareOfMean * std::abs(x[i]);
      steps_[i] = deviation > 0 ? std::max(kShareOfDeviation * deviation, shortest * kCut) : 0;
    }
    std::fill(entries_.begin(), entries_.end(), Entry{});
    slope.setZero();
    for (int round = 0; round < kMostRounds; ++round) {
      place(points, x);
      points.run();
      bool settled = true;
      for (Index i = 0; i < n_; ++i) {
        if (steps_[i] == 0) continue;
        const bool is_last = steps_[i] < 2 * kShortestShareOfMean * std::abs(x[i]);
        steps_[i] = refine_column(points, i, slope) || is_last ? 0 : steps_[i] / kCut;
        settled &= steps_[i] == 0;
      }
      if (settled) break;
    }
    for (Index k = 0; k < function_.outputs; ++k) value[k] = points.result(k)[2 * n_];
  }

 private:
  static constexpr double kCut = 8;
  static constexpr double kNone = std::numeric_limits<double>::quiet_NaN();

  /// The slopes over the last two steps.
  struct Entry {
    double longer = kNone;
    double shorter = kNone;
    bool is_settled = false;
  };

  void place(Machine<double>& points, const double* x) {
    for (Index i = 0; i < n_; ++i) {
      double* row = points.row(i);
      std::fill_n(row, (2 * n_) + 1, x[i]);
      row[i] += steps_[i];
      row[n_ + i] -= steps_[i];
    }
  }

  /// Returns whether all of the column has settled. A step outside the function's domain gives NaN,
  /// which settles nothing.
  bool refine_column(Machine<double>& points, Index i, Matrix<double>& slope) {
    constexpr double kAgreement = 1e-4;  // Extrapolating then leaves about the square of it.
    constexpr double kRoughAgreement = 0.1;
    constexpr double kRounding = 16 * kEpsilon;
    const double* x = points.row(i);
    const double span = x[i] - x[n_ + i];
    const auto at = [&](Index j) {
      return Entries{[&, j](Index k) { return points.result(k)[j]; }};
    };
    bool settled = true;
    for (Index k = 0; k < function_.outputs; ++k) {
      Entry& entry = entries_[static_cast<std::size_t>((k * n_) + i)];
      if (entry.is_settled) continue;
      const double* y = points.result(k);
      const double size = std::abs(y[2 * n_]);
      const double rise = output_space(function_).minus(at(i), at(n_ + i), k);
      const double now = slope(k, i) = rise / span;
      const double change = std::abs(now - entry.shorter);
      const double change_before = std::abs(entry.shorter - entry.longer);
      // Under a vague prior the slopes are far apart at first, and that is not noise.
      const bool is_noise =
          change > change_before && (change_before < kRoughAgreement * std::abs(entry.longer) ||
                                     std::abs(rise) < kAgreement * size);
      const bool is_rounding = change * span <= kRounding * (size + std::abs(now * x[2 * n_]));
      const bool agrees = change <= kAgreement * std::abs(now);
      if (agrees) slope(k, i) = now + ((now - entry.shorter) / ((kCut * kCut) - 1));
      if (is_rounding) slope(k, i) = entry.shorter;
      if (is_noise) slope(k, i) = entry.longer;
      entry = {entry.shorter, now, agrees || is_rounding || is_noise || !std::isfinite(size)};
      settled &= entry.is_settled;
    }
    return settled;
  }

  const Function& function_;
  Index n_;
  Vector<double> steps_;
  std::vector<Entry> entries_;
};

}  // namespace filtrum::kernels::nonlinear
