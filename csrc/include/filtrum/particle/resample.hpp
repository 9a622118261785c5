// Choosing the ancestors of the next particles, each in proportion to its weight, in linear time
// (Douc, Cappe and Moulines, 2005).
#pragma once

#include "filtrum/particle/random.hpp"

namespace filtrum::detail {

using Ancestor = std::int32_t;

/// Weights that need not sum to 1.
struct Weights {
  const double* values;
  Index count;
  double total;

  /// Rounding must never hand a place to a particle after this one.
  [[nodiscard]] Index last_alive() const {
    Index last = count - 1;
    while (last > 0 && values[last] <= 0) --last;
    return last;
  }
};

inline Index whole_streams(Index count) {
  return (count + Random::kStreams - 1) / Random::kStreams * Random::kStreams;
}

/// A place among `count` strata as an integer, so that sums are exact and take a cycle each.
struct Strata {
  int fraction_bits;
  double one;

  explicit Strata(Index count)
      : fraction_bits(std::min(__builtin_clzll(static_cast<std::uint64_t>(count)) - 13, 40)),
        one(std::ldexp(1.0, fraction_bits)) {}
  [[nodiscard]] Index whole(Index place) const { return place >> fraction_bits; }
};

/// For one point in each of `count` equal strata, `offset(stratum)` of the way from its end. Each
/// particle marks the first point that is its own, which needs no branch on the weights.
/// `ancestors` has room for one more than `count`, and the weights are whole streams long.
template <class Offset>
FILTRUM_INLINE void resample_strata(Weights weights, Offset offset, Ancestor* ancestors) {
  // Some processors hold every load until earlier stores know their addresses, so loads go first.
  constexpr int kGroup = Random::kStreams;
  const Index count = weights.count;
  const Strata strata(count);
  const Pack scale = static_cast<double>(count) * strata.one / weights.total;
  const Index last = weights.last_alive();
  std::fill_n(ancestors, count, 0);
  Index sum = 0;
  for (Index first = 0; first < last; first += kGroup) {
    std::array<Index, kGroup> marks;  // NOLINT(*-member-init)
    repeat<kGroup / kPackWidth>(0, kGroup, [&](Index k) FILTRUM_LAMBDA {
      const Pack rounded = (Pack::load(weights.values + first + (k * kPackWidth)) * scale) + 0x1p52;
      const auto bits =
          reinterpret_cast<Registers<kPackWidth>::Bits>(rounded.lanes) & kMantissaMask;
      std::memcpy(marks.data() + (k * kPackWidth), &bits, sizeof bits);
    });
    repeat<kGroup>(0, kGroup, [&](Index k) FILTRUM_LAMBDA {
      Index& mark = item_of(marks, k);
      sum += mark;
      mark = std::min(strata.whole(sum + offset(std::min(strata.whole(sum), count))), count);
    });
    const auto write = [&](Index k) FILTRUM_LAMBDA {
      ancestors[item_of(marks, k)] = static_cast<Ancestor>(first + k + 1);
    };
    if (first + kGroup <= last) {
      repeat<kGroup>(0, kGroup, write);
    } else {
      repeat<kGroup>(0, last - first, write);
    }
  }
  Ancestor owner = 0;
#pragma GCC unroll 8
  for (Index k = 0; k < count; ++k) ancestors[k] = owner = std::max(owner, ancestors[k]);
}

[[gnu::noinline]] inline void resample_systematic(Weights weights, Random& random,
                                                  Ancestor* ancestors) {
  const auto offset = static_cast<Index>(random.uniform() * Strata(weights.count).one);
  resample_strata(weights, [offset](Index /*stratum*/) { return offset; }, ancestors);
}

/// `spare` holds `whole_streams(count + 1)` numbers; likewise below.
[[gnu::noinline]] inline void resample_stratified(Weights weights, Random& random, double* spare,
                                                  Ancestor* ancestors) {
  random.uniforms(spare, whole_streams(weights.count + 1));
  const double one = Strata(weights.count).one;
  resample_strata(
      weights, [=](Index stratum) { return static_cast<Index>(spare[stratum] * one); }, ancestors);
}

/// Makes `draws` independent choices. Sums of exponential gaps give their points already in order.
template <class WeightOf>
void resample_independently(WeightOf weight_of, Index last, double total, Index draws,
                            Random& random, double* spare, Ancestor* ancestors) {
  const Index gaps = whole_streams(draws + 1);
  random.uniforms(spare, gaps);
  for (Index k = 0; k < gaps; k += kPackWidth) (-logarithm(Pack::load(spare + k))).store(spare + k);
  for (Index k = 1; k <= draws; ++k) spare[k] += spare[k - 1];
  const double scale = total / spare[draws];
  Index i = 0;
  double sum = weight_of(0);
  for (Index k = 0; k < draws; ++k) {
    while (sum < spare[k] * scale && i < last) sum += weight_of(++i);
    ancestors[k] = static_cast<Ancestor>(i);
  }
}

[[gnu::noinline]] inline void resample_multinomial(Weights weights, Random& random, double* spare,
                                                   Ancestor* ancestors) {
  resample_independently([&](Index i) { return weights.values[i]; }, weights.last_alive(),
                         weights.total, weights.count, random, spare, ancestors);
}

[[gnu::noinline]] inline void resample_residual(Weights weights, Random& random, double* spare,
                                                Ancestor* ancestors) {
  const double scale = static_cast<double>(weights.count) / weights.total;
  const auto copies = [&](Index i) { return static_cast<Index>(weights.values[i] * scale); };
  const auto rest = [&](Index i) {
    return std::max((weights.values[i] * scale) - static_cast<double>(copies(i)), 0.0);
  };
  Index placed = 0;
  double total = 0;
  for (Index i = 0; i < weights.count; ++i) {
    const Index own = std::min(copies(i), weights.count - placed);
    std::fill_n(ancestors + placed, own, static_cast<Ancestor>(i));
    placed += own;
    total += rest(i);
  }
  resample_independently(rest, weights.last_alive(), total, weights.count - placed, random, spare,
                         ancestors + placed);
}

}  // namespace filtrum::detail
