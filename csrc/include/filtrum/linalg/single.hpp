// A float that the equations take as they would a pack of one lane. Their constants then become
// floats when compiled, and whatever they do a lane at a time is done in double precision.
#pragma once

#include <algorithm>

#include "filtrum/linalg/scalar.hpp"

namespace filtrum::detail {

struct Single {
  float value;

  Single() = default;
  FILTRUM_INLINE constexpr Single(float given) : value(given) {}
  /// What is positive stays so, and so `kTiny` keeps its meaning.
  FILTRUM_INLINE constexpr Single(double given)
      : value(given > 0 ? std::max(static_cast<float>(given), 4 * std::numeric_limits<float>::min())
                        : static_cast<float>(given)) {}

  FILTRUM_INLINE friend Single operator+(Single a, Single b) { return a.value + b.value; }
  FILTRUM_INLINE friend Single operator-(Single a, Single b) { return a.value - b.value; }
  FILTRUM_INLINE friend Single operator*(Single a, Single b) { return a.value * b.value; }
  FILTRUM_INLINE friend Single operator/(Single a, Single b) { return a.value / b.value; }
  FILTRUM_INLINE friend Single operator-(Single a) { return -a.value; }
  FILTRUM_INLINE friend void operator+=(Single& a, Single b) { a.value += b.value; }
  FILTRUM_INLINE friend void operator-=(Single& a, Single b) { a.value -= b.value; }
  FILTRUM_INLINE friend bool operator<(Single a, Single b) { return a.value < b.value; }
  FILTRUM_INLINE friend bool operator<=(Single a, Single b) { return a.value <= b.value; }
  FILTRUM_INLINE friend bool operator==(Single a, Single b) { return a.value == b.value; }

  FILTRUM_INLINE friend Single conjugate(Single x) { return x; }
  FILTRUM_INLINE friend Single real_part(Single x) { return x; }
  FILTRUM_INLINE friend Single abs2(Single x) { return x * x; }
  FILTRUM_INLINE friend Single abs1(Single x) { return std::abs(x.value); }
  FILTRUM_INLINE friend Single square_root(Single x) { return std::sqrt(x.value); }
  FILTRUM_INLINE friend bool is_observed(Single z) { return !std::isnan(z.value); }
  FILTRUM_INLINE friend Single select(bool mask, Single a, Single b) { return mask ? a : b; }
  FILTRUM_INLINE friend double lane_of(Single x, int /*lane*/) { return double{x.value}; }
  FILTRUM_INLINE friend void set_lane(Single& x, int /*lane*/, double given) { x = given; }
};

template <>
struct ScalarTraits<Single> {
  using Real = Single;
  using Element = double;
  static constexpr int lanes = 1;
};

template <class S>
inline constexpr bool kIsSingle = std::is_same_v<S, Single>;

/// One of two constants, by the precision of `S`.
template <class S>
constexpr double by_precision(double for_double, double for_single) {
  return kIsSingle<S> ? for_single : for_double;
}

/// Sums over a whole run outgrow a float.
template <class R>
FILTRUM_INLINE auto as_total(R value) {
  if constexpr (kIsSingle<R>) {
    return lane_of(value, 0);
  } else {
    return value;
  }
}

template <class S>
using Total = decltype(as_total(std::declval<Real<S>>()));

}  // namespace filtrum::detail
