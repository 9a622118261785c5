// Elementary functions of a double or a pack, with NumPy's answers at the edges.
//
// Particle filters spend their time in exp, sin and cos, so those are written here: Eigen's pay at
// every call for arguments that are huge, and take two to three times as long. log and atan go
// through Eigen, and the rest to the C library a lane at a time.
#pragma once

#include "filtrum/linalg/matrix.hpp"

namespace filtrum::detail {

inline constexpr double kPi = 3.141592653589793;
/// Adding this rounds to a whole number, which is left in the low bits of the sum.
inline constexpr double kRounder = 0x1.8p52;

FILTRUM_INLINE double each_lane(double (*function)(double), double a) { return function(a); }
FILTRUM_INLINE double each_lane(double (*function)(double, double), double a, double b) {
  return function(a, b);
}

[[gnu::noinline]] inline Pack each_lane(double (*function)(double), Pack a) {
  for (int lane = 0; lane < kPackWidth; ++lane) a.lanes[lane] = function(a.lanes[lane]);
  return a;
}

[[gnu::noinline]] inline Pack each_lane(double (*function)(double, double), Pack a, Pack b) {
  for (int lane = 0; lane < kPackWidth; ++lane) {
    a.lanes[lane] = function(a.lanes[lane], b.lanes[lane]);
  }
  return a;
}

// GCC 12 takes the undefined operands of its own AVX-512 intrinsics for a mistake.
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wuninitialized"
template <class Expression>
FILTRUM_INLINE Pack through_eigen(Pack a, Expression expression) {
  Eigen::Array<double, kPackWidth, 1> values;
  a.store(values.data());
  values = expression(values);
  return Pack::load(values.data());
}
#pragma GCC diagnostic pop

FILTRUM_INLINE double square_root(double a) { return std::sqrt(a); }

/// Correctly rounded, which Eigen's is not on every instruction set.
template <int Width>
FILTRUM_INLINE BasicPack<Width> square_root(BasicPack<Width> a) {
#ifdef __SSE2__
  if constexpr (Width == 2) return Doubles<2>(_mm_sqrt_pd(a.lanes));
#endif
#ifdef __AVX__
  if constexpr (Width == 4) return Doubles<4>(_mm256_sqrt_pd(a.lanes));
#endif
#ifdef __AVX512F__
  if constexpr (Width == 8) return Doubles<8>(_mm512_maskz_sqrt_pd(0xFF, a.lanes));
#endif
  for (int lane = 0; lane < Width; ++lane) a.lanes[lane] = std::sqrt(a.lanes[lane]);
  return a;
}

FILTRUM_INLINE double sine(double a) { return std::sin(a); }
FILTRUM_INLINE double cosine(double a) { return std::cos(a); }
FILTRUM_INLINE double exponential(double a) { return std::exp(a); }
FILTRUM_INLINE double logarithm(double a) { return std::log(a); }
FILTRUM_INLINE double arctangent(double a) { return std::atan(a); }
FILTRUM_INLINE double arctangent(double y, double x) { return std::atan2(y, x); }

/// The sum of c[k] x^k, as its even and odd halves, which halves the latency.
template <std::size_t kTerms>
FILTRUM_INLINE Pack polynomial(const std::array<double, kTerms>& c, Pack x) {
  static_assert(kTerms % 2 == 0);
  const Pack square = x * x;
  Pack even = c[kTerms - 2];
  Pack odd = c[kTerms - 1];
  repeat<kTerms / 2>(1, kTerms / 2, [&](Index k) FILTRUM_LAMBDA {
    even = (even * square) + c[kTerms - 2 - static_cast<std::size_t>(2 * k)];
    odd = (odd * square) + c[kTerms - 1 - static_cast<std::size_t>(2 * k)];
  });
  return even + (x * odd);
}

/// The sine, or the cosine, for |a| below a million. One polynomial serves for every half turn.
template <bool kCosine>
FILTRUM_INLINE Pack ordinary_wave(Pack a) {
  // The first two parts of pi are short enough for their multiples to be exact.
  constexpr std::array kPiParts{0x1.921fb544p+1, 0x1.0b4611a6p-33, 0x1.3198a2e037073p-68};
  // Chebyshev's fit to (sin(r) / r - 1) / r^2, as a function of r^2.
  constexpr std::array kFit{-0.16666666666666666,   0.008333333333333316,   -0.00019841269841254966,
                            2.7557319219160833e-06, -2.505210761669045e-08, 1.6058977292642743e-10,
                            -7.643969663988074e-13, 2.7314368769379893e-15};
  using Bits = Registers<kPackWidth>::Bits;
  const Pack rounded = (kCosine ? (a * (1 / kPi)) + 0.5 : a * (1 / kPi)) + kRounder;
  const Pack half_turns = kCosine ? rounded - kRounder - 0.5 : rounded - kRounder;
  Pack r = a;
  repeat<3>(0, 3, [&](Index k) FILTRUM_LAMBDA { r -= half_turns * item_of(kPiParts, k); });
  const Pack square = r * r;
  const Pack value = r + (r * square * polynomial(kFit, square));
  const Bits sign = reinterpret_cast<Bits>(rounded.lanes) << 63U;
  return reinterpret_cast<Doubles<kPackWidth>>(reinterpret_cast<Bits>(value.lanes) ^ sign);
}

template <bool kCosine>
FILTRUM_INLINE Pack wave(Pack a) {
  const PackMask ordinary = abs1(a) < 1e6;
  const Pack value = ordinary_wave<kCosine>(a);
  if (all(ordinary)) return value;
  return select(ordinary, value, kCosine ? each_lane(std::cos, a) : each_lane(std::sin, a));
}

FILTRUM_INLINE Pack sine(Pack a) { return wave<false>(a); }
FILTRUM_INLINE Pack cosine(Pack a) { return wave<true>(a); }

/// For |a| below 700.
FILTRUM_INLINE Pack ordinary_exponential(Pack a) {
  constexpr double kLog2High = 0x1.62e42fee00000p-1;
  constexpr double kLog2Low = 0x1.a39ef35793c76p-33;
  // Chebyshev's fit to (exp(r) - 1 - r) / r^2.
  constexpr std::array kFit{0.5000000000000001,     0.16666666666666669,    0.041666666666624136,
                            0.008333333333330063,   0.001388888891720967,   0.00019841269863050506,
                            2.4801521302241082e-05, 2.7557268464831627e-06, 2.7620085455018414e-07,
                            2.510038319586702e-08};
  const Pack biased = (a * 1.4426950408889634) + (kRounder + kExponentBias);
  const Pack doublings = biased - (kRounder + kExponentBias);
  const Pack r = (a - (doublings * kLog2High)) - (doublings * kLog2Low);
  const auto bits = reinterpret_cast<Registers<kPackWidth>::Bits>(biased.lanes) << kMantissaBits;
  const Pack power = reinterpret_cast<Doubles<kPackWidth>>(bits);
  return power + (power * (r + (r * r * polynomial(kFit, r))));
}

FILTRUM_INLINE Pack exponential(Pack a) {
  const PackMask ordinary = abs1(a) < 700.0;
  const Pack value = ordinary_exponential(a);
  return all(ordinary) ? value : select(ordinary, value, each_lane(std::exp, a));
}
[[gnu::noinline]] inline Pack logarithm(Pack a) {
  return through_eigen(a, [](const auto& values) { return values.log(); });
}
[[gnu::noinline]] inline Pack arctangent(Pack a) {
  return through_eigen(a, [](const auto& values) { return values.atan(); });
}

inline Pack arctangent(Pack y, Pack x) {
  const Pack ratio = y / x;
  const Pack angle = arctangent(ratio) + select(x < 0.0, select(y < 0.0, -kPi, Pack(kPi)), 0.0);
  // On the axes the answer turns on the signs of zeros.
  const PackMask ordinary = 0.0 < abs1(ratio) && abs1(ratio) < kInfinity;
  return all(ordinary) ? angle : select(ordinary, angle, each_lane(std::atan2, y, x));
}

template <class R>
FILTRUM_INLINE R hypotenuse(R a, R b) {
  const R length = square_root((a * a) + (b * b));
  const auto in_range = R(1e-140) < length && length < R(kInfinity);
  return all(in_range) ? length : select(in_range, length, each_lane(std::hypot, a, b));
}

/// Python's `%`: the result has the sign of `b`.
template <class R>
FILTRUM_INLINE R modulo(R a, R b) {
  const R rest = each_lane(std::fmod, a, b);
  const R zero = 0.0;
  return select((rest < zero && zero < b) || (zero < rest && b < zero), rest + b, rest);
}

/// As `smaller` and `larger`, but a NaN on either side comes through.
template <class R>
FILTRUM_INLINE R minimum(R a, R b) {
  return select(a < b || !is_observed(a), a, b);
}

template <class R>
FILTRUM_INLINE R maximum(R a, R b) {
  return select(b < a || !is_observed(a), a, b);
}

}  // namespace filtrum::detail
