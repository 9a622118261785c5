// The exact filter of a Pearson diffusion, up to a degree: the density is p(z) sum y_k phi_k(z).
// Time damps each y_k at its own rate, and a reading multiplies the values at the Gauss nodes.
#pragma once

#include "filtrum/linalg/elementary.hpp"
#include "filtrum/pearson/recurrence.hpp"

namespace filtrum::detail {

/// `value` = `gain` (z - b_0) + noise of `variance`. It is missing if `value` is NaN.
struct SpectralReading {
  double value;
  double gain;
  double variance;
  double before;  ///< The time from the last step to the reading.
  double after;   ///< And from there to the end of this step.
};

/// In the user's units.
struct GivenReading {
  double z, gain, noise, length;
};

/// An increment is taken as a sample in the middle of its step.
inline SpectralReading standard_reading(const Signal& signal, bool is_increment, double offset,
                                        GivenReading given) {
  const double span = is_increment ? given.length : 1;
  const double time = given.length * signal.rate;
  const double after = is_increment ? time / 2 : 0;
  return {given.z - (span * (offset + (given.gain * signal.mean))),
          span * given.gain * signal.scale, span * given.noise, time - after, after};
}

/// In the user's units.
inline void report(const Signal& signal, Spread spread, double& mean, double& var) {
  mean = signal.mean + (signal.scale * spread.shift);
  var = abs2(signal.scale) * spread.variance;
}

enum class Health : std::uint8_t {
  kSound,
  kDoubtful,  ///< The highest degrees matter, so those left out may too.
  kRounded,   ///< So far in a tail that the coefficients cancel.
  kBroken,    ///< The density has no positive mass or variance.
};

struct SpectralOutcome {
  Spread spread;
  double loglik;
  Health health;
};

inline double log_normal_peak(double variance) { return -std::log(2 * kPi * variance) / 2; }

/// It allocates on construction only.
class Spectral {
 public:
  /// The columns of `U` are the eigenvectors of the recurrence's matrix, with eigenvalues `nodes`.
  [[gnu::noinline]] Spectral(const Family& family, Index size, const double* nodes, const double* U)
      : recurrence_(family, size),
        rows_(zeros<Matrix<double>>(kRows, (size + kPackWidth - 1) / kPackWidth * kPackWidth)),
        U_(zeros<Matrix<double>>(size, rows_.cols())),
        U_transposed_(U_) {
    for (Index i = 0; i < size; ++i) {
      for (Index j = 0; j < size; ++j) U_(i, j) = U_transposed_(j, i) = U[(i * size) + j];
    }
    std::copy_n(nodes, size, row_of(rows_, kNodes));
    std::copy_n(recurrence_.rates.data(), size, row_of(rows_, kRates));
  }

  [[nodiscard]] Index size() const { return recurrence_.size; }

  /// `y[0]` is 1 before and after.
  [[gnu::noinline]] SpectralOutcome advance(const SpectralReading& reading, double* y) {
    damp(reading.before, y);
    double loglik = 0;
    double mass = 1;
    if (is_observed(reading.value)) {
      const double exponent = weigh(reading, y);
      mass = y[0];
      loglik = exponent + log_normal_peak(reading.variance / abs2(mass));
      scale<Dynamic>(size(), 1 / mass, y, y);
    }
    const Health health = health_of(y);
    damp(reading.after, y);
    const Spread spread = recurrence_.spread(y[1], y[2]);
    const bool is_density =
        mass > 0 && spread.variance > 0 && std::isfinite(loglik + spread.variance);
    return {spread, loglik, is_density ? health : Health::kBroken};
  }

  /// Takes the likelihood of later readings back through a step, up to a factor.
  [[gnu::noinline]] Health retreat(const SpectralReading& reading, double* later) {
    damp(reading.after, later);
    if (is_observed(reading.value)) weigh(reading, later);
    scale<Dynamic>(size(), 1 / std::sqrt(dot<Dynamic>(size(), later, later)), later, later);
    const Health health = health_of(later);
    damp(reading.before, later);
    return health;
  }

  /// Of the density p y `later`, which is scaled to make its mass 1.
  [[gnu::noinline]] SpectralOutcome combine(const double* y, double* later) const {
    const Index n = size();
    const double mass = dot<Dynamic>(n, y, later);
    scale<Dynamic>(n, 1 / mass, later, later);
    const double near = recurrence_.spread(y[1], y[2]).shift;
    double first = 0;
    double second = 0;
    for (Index k = 0; k <= n; ++k) {
      const double moved = recurrence_.times_z(y, n, k, -near);
      first += k < n ? moved * later[k] : 0;
      second += moved * recurrence_.times_z(later, n, k, -near);
    }
    const Spread spread{near + first, second - abs2(first)};
    const double size2 = dot<Dynamic>(n, y, y) * dot<Dynamic>(n, later, later);
    const Health health = size2 < abs2(kLargest) ? Health::kSound : Health::kRounded;
    return {spread, 0, mass > 0 && spread.variance > 0 ? health : Health::kBroken};
  }

 private:
  static constexpr double kLargest = 1e10;
  static constexpr Index kNodes = 0;
  static constexpr Index kRates = 1;
  static constexpr Index kDecay = 2;
  static constexpr Index kValues = 3;
  static constexpr Index kExponents = 4;
  static constexpr Index kRows = 5;

  template <class Body>
  FILTRUM_INLINE void for_each_pack(Body body) {
    for (Index i = 0; i < rows_.cols(); i += kPackWidth) {
      body([&](Index row) FILTRUM_LAMBDA { return row_of(rows_, row) + i; });
    }
  }

  /// out = row B. Odd and even rows are summed apart, which halves the chain of additions.
  template <std::size_t kPacks>
  FILTRUM_INLINE static void transform_packs(const double* row, const Matrix<double>& B,
                                             Index first, double* out) {
    std::array<Pack, kPacks> even{};
    std::array<Pack, kPacks> odd{};
    const auto add = [&](std::array<Pack, kPacks>& sums, Index k) FILTRUM_LAMBDA {
      repeat<kPacks>(0, kPacks, [&](Index p) FILTRUM_LAMBDA {
        item_of(sums, p) += row[k] * Pack::load(row_of(B, k) + first + (p * kPackWidth));
      });
    };
    Index k = 0;
    for (; k + 1 < B.rows(); k += 2) {
      add(even, k);
      add(odd, k + 1);
    }
    if (k < B.rows()) add(even, k);
    repeat<kPacks>(0, kPacks, [&](Index p) FILTRUM_LAMBDA {
      (item_of(even, p) + item_of(odd, p)).store(out + first + (p * kPackWidth));
    });
  }

  FILTRUM_INLINE static void transform(const double* row, const Matrix<double>& B, double* out) {
    Index first = 0;
    const auto packs_left = [&] { return (B.cols() - first) / kPackWidth; };
    for (; packs_left() >= 3; first += Index{3} * kPackWidth)
      transform_packs<3>(row, B, first, out);
    if (packs_left() == 2) transform_packs<2>(row, B, first, out);
    if (packs_left() == 1) transform_packs<1>(row, B, first, out);
  }

  [[nodiscard]] Health health_of(const double* y) const {
    constexpr double kHeavyTail = 1e-2;
    const double size2 = dot<Dynamic>(size(), y, y);
    if (size2 > abs2(kLargest)) return Health::kRounded;
    const double tail2 = abs2(y[size() - 1]) + abs2(y[size() - 2]);
    return tail2 <= abs2(kHeavyTail) * size2 ? Health::kSound : Health::kDoubtful;
  }

  FILTRUM_INLINE void damp(double time, double* y) {
    if (time == 0) return;
    if (time != decay_time_) {
      // What has died out is made zero, since arithmetic near underflow is slow.
      constexpr double kGone = 300;
      for_each_pack([&](auto at) FILTRUM_LAMBDA {
        const Pack exponent = Pack::load(at(kRates)) * time;
        select(exponent < kGone, exponential(-smaller(exponent, Pack(kGone))), 0.0)
            .store(at(kDecay));
      });
      row_of(rows_, kDecay)[0] = 1;
      decay_time_ = time;
    }
    for_each_chunk<Dynamic, double>(size(), [&](auto chunk, Index k) FILTRUM_LAMBDA {
      chunk.store(y + k, chunk.load(y + k) * chunk.load(row_of(rows_, kDecay) + k));
    });
  }

  /// Multiplies by the reading's likelihood, over its peak, over the exponential of the result.
  [[gnu::noinline]] double weigh(const SpectralReading& reading, double* y) {
    // At a remote node there is only rounding, which an outlier would blow up.
    constexpr double kRounding = 1e-13;
    constexpr double kNegligible = -300;
    double* values = row_of(rows_, kValues);
    transform(y, U_, values);
    const double least = abs2(kRounding) * dot<Dynamic>(size(), y, y);
    if (reading.variance != variance_) per_deviation_ = 1 / std::sqrt(variance_ = reading.variance);
    const double per_deviation = per_deviation_;
    Pack peaks = -kInfinity;
    for_each_pack([&](auto at) FILTRUM_LAMBDA {
      const Pack miss = (reading.value - (reading.gain * Pack::load(at(kNodes)))) * per_deviation;
      const Pack exponent =
          select(least < abs2(Pack::load(at(kValues))), -0.5 * abs2(miss), -kInfinity);
      exponent.store(at(kExponents));
      peaks = larger(exponent, peaks);
    });
    double peak = -kInfinity;
    for (int lane = 0; lane < kPackWidth; ++lane) peak = std::max(peak, lane_of(peaks, lane));
    for_each_pack([&](auto at) FILTRUM_LAMBDA {
      const Pack exponent = larger(Pack::load(at(kExponents)) - peak, Pack(kNegligible));
      (Pack::load(at(kValues)) * ordinary_exponential(exponent)).store(at(kValues));
    });
    transform(values, U_transposed_, row_of(rows_, kExponents));
    copy<Dynamic>(size(), row_of(rows_, kExponents), y);
    return peak;
  }

  Recurrence recurrence_;
  Matrix<double> rows_;  // Padded with zeros to whole packs, as the next two are.
  Matrix<double> U_;
  Matrix<double> U_transposed_;
  double decay_time_ = 0;
  double variance_ = 1;
  double per_deviation_ = 1;
};

}  // namespace filtrum::detail
