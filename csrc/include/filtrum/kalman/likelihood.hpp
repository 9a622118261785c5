// The log-likelihood of a run of readings, without a logarithm per reading.
#pragma once

#include "filtrum/kalman/model.hpp"

namespace filtrum::detail {

/// The part of the likelihood that does not depend on the values read: the product of the
/// innovation variances, kept as mantissa and exponent so that it cannot overflow.
///
/// A reading of a diffuse state adds the coefficient of its infinite variance and no 2 pi, as in
/// Helske (2017). A reading that was certain adds nothing.
template <class R>
struct Normaliser {
  R mantissa = 1.0;
  R exponent = 0.0;
  R readings = 0.0;

  FILTRUM_INLINE void add(R variance, R precision) {
    // Halving keeps the product with a mantissa below 2 finite, and is undone in the exponent.
    mantissa = mantissa * select(R(0.0) < variance, variance * 0.5, R(0.5));
    exponent += extract_exponent(mantissa) + 1.0;
    readings += select(R(0.0) < precision, R(1.0), R(0.0));
  }

  template <class S>
  FILTRUM_INLINE void add(Gains<S> gains, Index components) {
    for (Index j = 0; j < components; ++j)
      add(as_total(gains.variance[j]), as_total(gains.precision[j]));
  }

  /// As `add`, for the many components of a block of steps.
  [[gnu::noinline]] void add_all(const R* variance, const R* precision, Index components) {
    Index j = 0;
    if constexpr (kIsChunked<R>) {
      Normaliser<Pack> wide;
      for (; j + kPackWidth <= components; j += kPackWidth) {
        wide.add(Pack::load(variance + j), Pack::load(precision + j));
      }
      for (int index = 0; index < kPackWidth; ++index) add(lane_of(wide.mantissa, index), 0.0);
      exponent += sum_of_lanes(wide.exponent);
      readings += sum_of_lanes(wide.readings);
    }
    for (; j < components; ++j) add(variance[j], precision[j]);
  }

  [[nodiscard]] Normaliser<double> lane(int index) const {
    return {lane_of(mantissa, index), lane_of(exponent, index), lane_of(readings, index)};
  }
};

/// `nis` is summed over the run. Complex noise is circular.
inline double log_likelihood(const Normaliser<double>& normaliser, double nis, bool is_complex) {
  constexpr double kLog2 = 0.6931471805599453;
  constexpr double kLogPi = 1.1447298858494002;
  const double sum = std::log(normaliser.mantissa) + (normaliser.exponent * kLog2) + nis +
                     (normaliser.readings * (is_complex ? kLogPi : kLogPi + kLog2));
  return 0.0 - (is_complex ? sum : sum / 2);
}

}  // namespace filtrum::detail
