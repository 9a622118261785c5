// Order statistics of a row of numbers.
#pragma once

#include <algorithm>
#include <functional>
#include <vector>

#include "filtrum/particle/moments.hpp"
#include "filtrum/particle/resample.hpp"

namespace filtrum::detail {

/// Copies to the front of `out` the values that `keep` accepts, without a branch. `out` may be
/// `values`. Loads go in groups, since they may have to wait for the address of each store.
template <class Keep>
FILTRUM_INLINE void compact(const double* values, Index count, Keep keep, double* out) {
  constexpr int kGroup = 8;
  const auto take = [&](double value) FILTRUM_LAMBDA {
    *out = value;
    out += keep(value) ? 1 : 0;
  };
  Index i = 0;
  for (; i + kGroup <= count; i += kGroup) {
    std::array<double, kGroup> group;  // NOLINT(*-member-init)
    repeat<kGroup>(0, kGroup, [&](Index k) FILTRUM_LAMBDA { item_of(group, k) = values[i + k]; });
    repeat<kGroup>(0, kGroup, [&](Index k) FILTRUM_LAMBDA { take(item_of(group, k)); });
  }
  for (; i < count; ++i) take(values[i]);
}

/// Lists where a row of whole streams is above zero, and returns how many. `places` has room for
/// one more than `length`.
inline Index places_of_positive(const double* row, Index length, Ancestor* places) {
  constexpr int kGroup = Random::kStreams;
  Index found = 0;
  for (Index first = 0; first < length; first += kGroup) {
    int bits = 0;
    repeat<kGroup / kPackWidth>(0, kGroup, [&](Index k) FILTRUM_LAMBDA {
      bits |= (0.0 < Pack::load(row + first + (k * kPackWidth))).bits() << (k * kPackWidth);
    });
    repeat<kGroup>(0, kGroup, [&](Index k) FILTRUM_LAMBDA {
      places[found] = static_cast<Ancestor>(first + k);
      found += (bits >> k) & 1;
    });
  }
  return found;
}

[[gnu::noinline]] inline Index count_above(const double* values, Index count, double level) {
  const Index whole = count & -Index{kPackWidth};
  auto above = static_cast<Index>(sum_of_packs(whole, [=](Index i) FILTRUM_LAMBDA {
    return select(level < Pack::load(values + i), Pack(1.0), Pack(0.0));
  }));
  for (Index i = whole; i < count; ++i) above += level < values[i] ? 1 : 0;
  return above;
}

/// The `rank`-th largest of `values`, counted from 1, in linear time. `spare` holds as many.
///
/// It is Hoare's selection. Counting is far cheaper than moving, so each round tries several pivots
/// and then keeps what lies between the nearest two. The library finishes small or unlucky cases.
[[gnu::noinline]] inline double largest_but(const double* values, Index count, Index rank,
                                            double* spare) {
  constexpr Index kSmall = 16;
  constexpr int kPivots = 6;
  for (Index before = 2 * count; count > kSmall && count < before - (before / 8);) {
    before = count;
    double low = -kInfinity;  // The answer is above this, and at most the next.
    double high = kInfinity;
    Index above_low = count_above(values, count, low);
    Index above_high = 0;
    if (above_low < rank) return low;
    for (Index i = 0, tried = 0; i < count && tried < kPivots; ++i) {
      const double pivot = values[i];
      if (pivot <= low || pivot >= high) continue;
      const Index above = count_above(values, count, pivot);
      (above < rank ? high : low) = pivot;
      (above < rank ? above_high : above_low) = above;
      ++tried;
    }
    compact(values, count, [=](double value) { return (low < value) & (value <= high); }, spare);
    values = spare;
    count = above_low - above_high;
    rank -= above_high;
  }
  if (values != spare) std::copy_n(values, count, spare);
  std::nth_element(spare, spare + rank - 1, spare + count, std::greater<>());
  return spare[rank - 1];
}

/// For each of `levels`, the least value with that share of the weight at or below it.
class WeightedQuantiles {
 public:
  template <class Value>
  void sort(Value value_of, Weights weights) {
    points_.clear();
    for (Index i = 0; i < weights.count; ++i) {
      if (weights.values[i] > 0) points_.emplace_back(value_of(i), weights.values[i]);
    }
    std::sort(points_.begin(), points_.end());
    double sum = 0;
    for (auto& point : points_) point.second = sum += point.second;
  }

  [[nodiscard]] double at(double level) const {
    const double wanted = level * points_.back().second;
    return std::partition_point(points_.begin(), points_.end() - 1,
                                [wanted](const auto& point) { return point.second < wanted; })
        ->first;
  }

 private:
  std::vector<std::pair<double, double>> points_;  // Each value, and the weight up to it.
};

}  // namespace filtrum::detail
