// A family's coefficients up to some degree.
#pragma once

#include "filtrum/linalg/product.hpp"
#include "filtrum/pearson/family.hpp"

namespace filtrum::detail {

/// The mean of Z, less that of the stationary density, and its variance.
struct Spread {
  double shift;
  double variance;
};

/// A function is the sum of y_k phi_k for k below `size`. The tables have two more entries.
struct Recurrence {
  Index size;
  Vector<double> a;
  Vector<double> b;  ///< Less b_0.
  Vector<double> rates;

  [[gnu::noinline]] Recurrence(const Family& family, Index count)
      : size(count), a(count + 2), b(count + 2), rates(count + 2) {
    for (Index k = 0; k < count + 2; ++k) {
      a[k] = family.a(k);
      b[k] = family.b(k);
      rates[k] = family.rate(k);
    }
  }

  /// Coefficient k of (z - b_0 + offset) times the function `y`, which has `count` of them.
  template <class S>
  [[nodiscard]] FILTRUM_INLINE S times_z(const S* y, Index count, Index k, double offset) const {
    S sum = k > 0 ? y[k - 1] * Real<S>(a[k]) : S(Real<S>(0.0));
    if (k < count) sum += y[k] * Real<S>(b[k] + offset);
    if (k + 1 < count) sum += y[k + 1] * Real<S>(a[k + 1]);
    return sum;
  }

  /// Of the density p(z) y(z), where y_0 is 1.
  [[nodiscard]] Spread spread(double y1, double y2) const {
    const double shift = a[1] * y1;
    return {shift, (a[1] * (a[1] + (a[2] * y2))) + (shift * (b[1] - shift))};
  }

  /// `first` times each polynomial below `count`, at `offset` from the mean; and their slopes.
  void evaluate(double offset, double first, Index count, double* values, double* slopes) const {
    values[0] = first;
    if (slopes) slopes[0] = 0;
    for (Index k = 0; k + 1 < count; ++k) {
      const auto next = [&](const double* f) {
        return ((offset - b[k]) * f[k]) - (k > 0 ? a[k] * f[k - 1] : 0);
      };
      values[k + 1] = next(values) / a[k + 1];
      if (slopes) slopes[k + 1] = (next(slopes) + values[k]) / a[k + 1];
    }
  }
};

}  // namespace filtrum::detail
