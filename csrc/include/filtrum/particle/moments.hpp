// Weights and moments of particles. Each state is a row, a whole number of packs long; a particle
// of no weight counts for nothing, even if it is not finite.
#pragma once

#include "filtrum/engine/space.hpp"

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
  Index length;
  const double* weights;
  double total;

  [[nodiscard]] FILTRUM_INLINE Pack weight(Index i) const { return Pack::load(weights + i); }

  /// What `function` makes of the pack of states from `i`, and zero for those of no weight.
  template <class Function>
  [[nodiscard]] FILTRUM_INLINE Pack of(Index i, Function function) const {
    const Entries states{[first = rows + i, stride = length](Index entry)
                             FILTRUM_LAMBDA { return Pack::load(first + (entry * stride)); }};
    return select(0.0 < weight(i), function(states), 0.0);
  }
};

template <class StateSpace>
[[gnu::noinline]] void weighted_mean(const StateSpace& space, const Sample sample, double* mean) {
  const auto average = [&](auto function) FILTRUM_LAMBDA {
    const auto term = [&](Index i)
                          FILTRUM_LAMBDA { return sample.weight(i) * sample.of(i, function); };
    return sum_of_packs(sample.length, term) / sample.total;
  };
  space.mean(average, mean);
}

/// The weighted sum of the squares of the errors from `mean`, over `divisor`.
class Scatter {
 public:
  explicit Scatter(Index errors) : offsets_(errors, kStrip), weighted_(kStrip) {}

  template <class StateSpace>
  [[gnu::noinline]] void find(const StateSpace space, const Sample sample, const double* mean,
                              double divisor, double* P) {
    const Index n = space.errors();
    std::fill_n(P, n * n, 0.0);
    for (Index first = 0; first < sample.length; first += kStrip) {
      const Index length = std::min(kStrip, sample.length - first);
      for (Index r = 0; r < n; ++r) {
        double* own = row_of(offsets_, r);
        double* weighted = weighted_.data();
        const auto error = [&](const auto& x) FILTRUM_LAMBDA { return space.minus(x, mean, r); };
        for (Index i = 0; i < length; i += kPackWidth) {
          const Pack offset = sample.of(first + i, error);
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
