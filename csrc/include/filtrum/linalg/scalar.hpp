// The vocabulary that lets one equation serve real numbers, complex numbers and SIMD packs.
//
// Equations branch with `select`, `any` and `all`, never with `if (a < b)`, because a comparison
// of packs has one answer per lane. pack.hpp overloads every function here.
#pragma once

#include <cmath>
#include <complex>
#include <cstdint>
#include <cstring>
#include <limits>
#include <utility>

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "filtrum marks gaps with NaN and checks for overflow, so it cannot be built with -ffast-math"
#endif

#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)  // It would take an age to build.
#define FILTRUM_INLINE inline
#define FILTRUM_LAMBDA
#else
#define FILTRUM_INLINE [[gnu::always_inline]] inline
#define FILTRUM_LAMBDA __attribute__((always_inline))
#endif

namespace filtrum::detail {

using Complex = std::complex<double>;

inline constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
inline constexpr double kInfinity = std::numeric_limits<double>::infinity();
/// Smaller sizes count as zero: they are about to underflow, and their inverses to overflow.
inline constexpr double kTiny = 4 * std::numeric_limits<double>::min();

template <class S>
struct ScalarTraits {
  using Real = double;
  using Element = S;
  static constexpr int lanes = 1;
};

/// The type of a variance of `S`.
template <class S>
using Real = typename ScalarTraits<S>::Real;
/// The type of one lane of `S`.
template <class S>
using Element = typename ScalarTraits<S>::Element;
/// The result of comparing two `Real<S>`.
template <class S>
using Mask = decltype(std::declval<Real<S>>() < std::declval<Real<S>>());

template <class S>
inline constexpr int kLanes = ScalarTraits<S>::lanes;
/// Whether `S` is its own lane.
template <class S>
inline constexpr bool kIsPlain = std::is_same_v<S, Element<S>>;
template <class S>
inline constexpr bool kIsComplex = !std::is_same_v<S, Real<S>>;

/// A set of lanes, one bit each.
using LaneSet = unsigned;

inline bool contains(LaneSet lanes, int lane) { return ((lanes >> lane) & 1U) != 0; }

FILTRUM_INLINE double conjugate(double x) { return x; }
FILTRUM_INLINE Complex conjugate(Complex x) { return {x.real(), -x.imag()}; }

FILTRUM_INLINE double real_part(double x) { return x; }
FILTRUM_INLINE double real_part(Complex x) { return x.real(); }

FILTRUM_INLINE double abs2(double x) { return x * x; }
FILTRUM_INLINE double abs2(Complex x) { return abs2(x.real()) + abs2(x.imag()); }

/// A magnitude that needs no square root and cannot underflow.
FILTRUM_INLINE double abs1(double x) { return std::abs(x); }
FILTRUM_INLINE double abs1(Complex x) { return std::abs(x.real()) + std::abs(x.imag()); }

FILTRUM_INLINE bool is_observed(double z) { return !std::isnan(z); }
FILTRUM_INLINE bool is_observed(Complex z) { return !std::isunordered(z.real(), z.imag()); }

FILTRUM_INLINE bool any(bool mask) { return mask; }
FILTRUM_INLINE bool all(bool mask) { return mask; }

FILTRUM_INLINE double select(bool mask, double a, double b) { return mask ? a : b; }
FILTRUM_INLINE Complex select(bool mask, Complex a, Complex b) { return mask ? a : b; }

FILTRUM_INLINE bool lane_of(bool x, int /*lane*/) { return x; }
FILTRUM_INLINE double lane_of(double x, int /*lane*/) { return x; }
FILTRUM_INLINE Complex lane_of(Complex x, int /*lane*/) { return x; }

FILTRUM_INLINE void set_lane(double& x, int /*lane*/, double value) { x = value; }
FILTRUM_INLINE void set_lane(Complex& x, int /*lane*/, Complex value) { x = value; }

inline constexpr int kMantissaBits = 52;
inline constexpr double kExponentBias = 1023;
inline constexpr std::uint64_t kMantissaMask = (std::uint64_t{1} << kMantissaBits) - 1;
inline constexpr std::uint64_t kBitsOfOne = std::uint64_t{1023} << kMantissaBits;

/// Scales a positive normal `x` into [1, 2) and returns the power of two taken out.
FILTRUM_INLINE double extract_exponent(double& x) {
  std::uint64_t bits = 0;
  std::memcpy(&bits, &x, sizeof bits);
  const auto biased = static_cast<std::int64_t>(bits >> kMantissaBits);
  bits = (bits & kMantissaMask) | kBitsOfOne;
  std::memcpy(&x, &bits, sizeof bits);
  return static_cast<double>(biased) - kExponentBias;
}

/// Zero in place of what is only the rounding left by cancelling terms of total size `terms`.
template <class E>
FILTRUM_INLINE E without_residue(E value, double terms, double tolerance) {
  return abs1(value) < tolerance * terms ? E{} : value;
}

}  // namespace filtrum::detail
