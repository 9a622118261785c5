// The Jacobian of a foreign function, by central differences.
//
// Steps are a share of each state's deviation, so they do not depend on units or on the origin.
// A step is shortened while the function bends over it. Under a vague prior it is also shortened
// until two lengths agree, since an odd function, such as sin at 0, shows no bend at any length.
#pragma once

#include "nonlinear/equations.hpp"

namespace filtrum::kernels::nonlinear {

class Differences {
 public:
  explicit Differences(const Function& function)
      : function_(function), n_(function.states), steps_(n_), column_(function.outputs) {}

  /// `points` has 2 n + 1 points, and its context is set.
  [[gnu::noinline]] void linearise(Machine<double>& points, const double* x, const double* P,
                                   double* value, Matrix<double>& slope) {
    constexpr double kShareOfDeviation = 1e-4;
    constexpr int kMostRounds = 8;
    for (Index i = 0; i < n_; ++i) {
      steps_[i] = kShareOfDeviation * std::sqrt(P[i * (n_ + 1)]);
      for (Index k = 0; k < function_.outputs; ++k) slope(k, i) = 0;
    }
    bool settled = false;
    for (int round = 0; round < kMostRounds && !settled; ++round) {
      place(points, x);
      points.run();
      settled = true;
      for (Index i = 0; i < n_; ++i) {
        if (steps_[i] > 0) steps_[i] *= fit_column(points, i, round > 0, slope);
        settled &= steps_[i] == 0;
      }
    }
    for (Index k = 0; k < function_.outputs; ++k) value[k] = points.result(k)[2 * n_];
  }

 private:
  static double shortest_step(double x) { return 1e-12 * std::abs(x); }

  void place(Machine<double>& points, const double* x) {
    for (Index i = 0; i < n_; ++i) {
      double* row = points.row(i);
      std::fill_n(row, (2 * n_) + 1, x[i]);
      if (steps_[i] > 0) steps_[i] = std::max(steps_[i], shortest_step(x[i]));
      row[i] += steps_[i];
      row[n_ + i] -= steps_[i];
    }
  }

  /// Returns what to multiply the step by, or zero if the column is settled.
  double fit_column(Machine<double>& points, Index i, bool is_repeat, Matrix<double>& slope) {
    // The error of a slope is about the square of the bend relative to the rise.
    constexpr double kMostBend = 1e-4;
    constexpr double kAgreement = kMostBend * kMostBend;
    constexpr double kRounding = 16 * kEpsilon;
    constexpr double kCut = 1e-2;
    constexpr double kLongShare = 1e-3;  // Of the mean.
    const double* x = points.row(i);
    const double centre = x[2 * n_];
    const double span = x[i] - x[n_ + i];
    bool bends = false;
    bool agrees = is_repeat;
    for (Index k = 0; k < function_.outputs; ++k) {
      const double* y = points.result(k);
      const bool is_angle = function_.is_angle && function_.is_angle[k];
      const double above = residual(y[i], y[2 * n_], is_angle);
      const double below = residual(y[n_ + i], y[2 * n_], is_angle);
      const double rise = above - below;
      column_[k] = rise / span;
      if (!std::isfinite(y[2 * n_])) continue;  // A component that does not exist.
      const double rounding = kRounding * (std::abs(y[2 * n_]) + std::abs(column_[k] * centre));
      // A step that leaves the function's domain gives NaN, which fails both tests.
      bends |= !std::islessequal(std::abs(above + below), (kMostBend * std::abs(rise)) + rounding);
      agrees &= std::abs(rise - (slope(k, i) * span)) <= (kAgreement * std::abs(rise)) + rounding;
    }
    if (agrees) return 0;  // The longer step has less rounding.
    for (Index k = 0; k < function_.outputs; ++k) slope(k, i) = column_[k];
    const bool is_vague = std::abs(centre) * kLongShare < steps_[i];
    return (bends || is_vague) && steps_[i] > shortest_step(centre) ? kCut : 0;
  }

  const Function& function_;
  Index n_;
  Vector<double> steps_;
  Vector<double> column_;
};

}  // namespace filtrum::kernels::nonlinear
