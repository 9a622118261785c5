// Weights and moments of particles. Each state is a row, a whole number of packs long; a particle
// of no weight counts for nothing, even if it is not finite.
#pragma once

#include "filtrum/nonlinear/angle.hpp"

namespace filtrum::detail {

struct WeightTotals {
  double peak = 0;  ///< The largest logarithm, which the weights are relative to.
  double sum = 0;
  double squares = 0;

  [[nodiscard]] double log_sum() const { return peak + std::log(sum); }
  [[nodiscard]] double effective_size() const { return sum * sum / squares; }
  /// Whether one particle has all the weight.
  [[nodiscard]] bool has_collapsed() const { return effective_size() < 1.01; }
};

/// The sum over a row of `term(i)`, in four chains.
template <class Term>
FILTRUM_INLINE double sum_of_packs(Index length, Term term) {
  constexpr Index kStride = Index{4} * kPackWidth;
  std::array<Pack, 4> sums{0.0, 0.0, 0.0, 0.0};
  Index i = 0;
  for (; i + kStride <= length; i += kStride) {
    repeat<4>(0, 4,
              [&](Index k) FILTRUM_LAMBDA { item_of(sums, k) += term(i + (k * kPackWidth)); });
  }
  for (; i < length; i += kPackWidth) sums[0] += term(i);
  return sum_of_lanes((sums[0] + sums[1]) + (sums[2] + sums[3]));
}

/// The largest of the packs that it is shown; NaN if any number was.
class Largest {
 public:
  FILTRUM_INLINE void show(Pack value) {
    most_ = larger(value, most_);
    are_numbers_ = are_numbers_ && is_observed(value);
  }

  [[nodiscard]] FILTRUM_INLINE double value() const {
    double largest = -kInfinity;
    for (int lane = 0; lane < kPackWidth; ++lane) largest = std::max(largest, lane_of(most_, lane));
    return all(are_numbers_) ? largest : std::numeric_limits<double>::quiet_NaN();
  }

 private:
  Pack most_ = -kInfinity;
  PackMask are_numbers_ = every_lane<Pack>();
};

inline WeightTotals totals_of(const double* weights, Index length) {
  Pack squares = 0.0;
  const double sum = sum_of_packs(length, [&](Index i) FILTRUM_LAMBDA {
    squares += abs2(Pack::load(weights + i));
    return Pack::load(weights + i);
  });
  return {0, sum, sum_of_lanes(squares)};
}

/// weights = exp(logs - peak), where `peak` is the largest of `logs` and is finite.
[[gnu::noinline]] inline WeightTotals to_weights(const double* logs, Index length, double peak,
                                                 double* weights) {
  // Anything smaller is of no account, and its square would be a slow denormal.
  constexpr double kNegligible = -300;
  const auto weight = [=](Index i) FILTRUM_LAMBDA {
    const Pack relative = Pack::load(logs + i) - peak;
    return select(relative < kNegligible, 0.0, ordinary_exponential(relative));
  };
  // Two at a time, since each is a long chain of operations.
  Pack sum = 0.0;
  Pack squares = 0.0;
  for (Index i = 0; i < length; i += Index{2} * kPackWidth) {
    const bool is_pair = i + kPackWidth < length;
    const Pack first = weight(i);
    const Pack second = is_pair ? weight(i + kPackWidth) : 0.0;
    first.store(weights + i);
    if (is_pair) second.store(weights + i + kPackWidth);
    sum += first + second;
    squares += abs2(first) + abs2(second);
  }
  return {peak, sum_of_lanes(sum), sum_of_lanes(squares)};
}

/// Rows of particles, with their weights.
struct Sample {
  const double* rows;
  Index states;
  Index length;
  const double* weights;
  double total;
  const bool* is_angle;  ///< Null if no state is.

  [[nodiscard]] bool wraps(Index state) const { return is_angle && is_angle[state]; }
  [[nodiscard]] FILTRUM_INLINE Pack weight(Index i) const { return Pack::load(weights + i); }

  [[nodiscard]] FILTRUM_INLINE Pack offset(Index state, Index i, double centre, bool wrap) const {
    const Pack gap = Pack::load(rows + (state * length) + i) - centre;
    return select(0.0 < weight(i), wrap ? wrap_angle(gap) : gap, 0.0);
  }
};

/// The mean of an angle is taken about the direction of its resultant.
[[gnu::noinline]] inline void weighted_mean(const Sample& sample, double* mean) {
  for (Index state = 0; state < sample.states; ++state) {
    const auto average = [&](auto function) FILTRUM_LAMBDA {
      return sum_of_packs(sample.length,
                          [&](Index i) FILTRUM_LAMBDA { return sample.weight(i) * function(i); }) /
             sample.total;
    };
    const auto value = [&](Index i) FILTRUM_LAMBDA { return sample.offset(state, i, 0, false); };
    if (!sample.wraps(state)) {
      mean[state] = average(value);
      continue;
    }
    const double centre = std::atan2(average([&](Index i) { return sine(value(i)); }),
                                     average([&](Index i) { return cosine(value(i)); }));
    mean[state] = wrap_angle(
        centre + average([&](Index i) { return sample.offset(state, i, centre, true); }));
  }
}

/// The weighted sum of squares about `mean`, over `divisor`.
class Scatter {
 public:
  explicit Scatter(Index states) : offsets_(states, kStrip), weighted_(kStrip) {}

  [[gnu::noinline]] void find(const Sample& sample, const double* mean, double divisor, double* P) {
    const Index n = sample.states;
    std::fill_n(P, n * n, 0.0);
    for (Index first = 0; first < sample.length; first += kStrip) {
      const Index length = std::min(kStrip, sample.length - first);
      for (Index r = 0; r < n; ++r) {
        double* own = row_of(offsets_, r);
        double* weighted = weighted_.data();
        const bool wrap = sample.wraps(r);
        for (Index i = 0; i < length; i += kPackWidth) {
          const Pack offset = sample.offset(r, first + i, mean[r], wrap);
          offset.store(own + i);
          (offset * sample.weight(first + i)).store(weighted + i);
        }
        for (Index s = 0; s <= r; ++s) {
          const double* other = row_of(offsets_, s);
          P[(r * n) + s] += sum_of_packs(length, [=](Index i) FILTRUM_LAMBDA {
            return Pack::load(weighted + i) * Pack::load(other + i);
          });
        }
      }
    }
    for (Index r = 0; r < n; ++r) {
      for (Index s = 0; s <= r; ++s) P[(s * n) + r] = P[(r * n) + s] /= divisor;
    }
  }

 private:
  static constexpr Index kStrip = 256;  // A strip of every row stays in the first-level cache.

  Matrix<double> offsets_;
  Vector<double> weighted_;
};

}  // namespace filtrum::detail
