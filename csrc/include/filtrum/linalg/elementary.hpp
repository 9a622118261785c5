// Elementary functions of a double or a pack, with NumPy's answers at the edges.
//
// The commonest run in SIMD lanes through Eigen. The rest go to the C library a lane at a time.
#pragma once

#include "filtrum/linalg/matrix.hpp"

namespace filtrum::detail {

inline constexpr double kPi = 3.141592653589793;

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

template <class Expression>
FILTRUM_INLINE Pack through_eigen(Pack a, Expression expression) {
  Eigen::Array<double, kPackWidth, 1> values;
  a.store(values.data());
  values = expression(values);
  return Pack::load(values.data());
}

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

[[gnu::noinline]] inline Pack sine(Pack a) {
  return through_eigen(a, [](const auto& values) { return values.sin(); });
}
[[gnu::noinline]] inline Pack cosine(Pack a) {
  return through_eigen(a, [](const auto& values) { return values.cos(); });
}
[[gnu::noinline]] inline Pack exponential(Pack a) {
  return through_eigen(a, [](const auto& values) { return values.exp(); });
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
