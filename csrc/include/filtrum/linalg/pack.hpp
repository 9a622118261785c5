// SIMD packs: one number from each of several independent series, used as a single scalar.
#pragma once

#include "filtrum/linalg/scalar.hpp"

// Equal to the target's vector registers. Override it to run one width's logic on other hardware.
#ifndef FILTRUM_PACK_WIDTH
#ifdef __AVX512F__
#define FILTRUM_PACK_WIDTH 8
#elif defined(__AVX__)
#define FILTRUM_PACK_WIDTH 4
#else
#define FILTRUM_PACK_WIDTH 2
#endif
#endif

namespace filtrum::detail {

inline constexpr int kPackWidth = FILTRUM_PACK_WIDTH;

using Doubles [[gnu::vector_size(8 * kPackWidth)]] = double;
using Bits [[gnu::vector_size(8 * kPackWidth)]] = std::uint64_t;

struct PackMask {
  decltype(Doubles{} < Doubles{}) lanes;
};

struct Pack {
  Doubles lanes;

  Pack() = default;
  FILTRUM_INLINE Pack(Doubles values) : lanes(values) {}
  FILTRUM_INLINE Pack(double value) : lanes(value - Doubles{}) {}

  FILTRUM_INLINE static Pack load(const double* from) {
    Doubles values;
    std::memcpy(&values, from, sizeof values);
    return values;
  }
  FILTRUM_INLINE void store(double* to) const { std::memcpy(to, &lanes, sizeof lanes); }
};

/// Real and imaginary parts lie in separate packs, so products need no shuffles.
struct ComplexPack {
  Pack re;
  Pack im;

  ComplexPack() = default;
  FILTRUM_INLINE ComplexPack(Pack real, Pack imag) : re(real), im(imag) {}
  FILTRUM_INLINE ComplexPack(Complex value) : re(value.real()), im(value.imag()) {}
  FILTRUM_INLINE explicit ComplexPack(Pack real) : re(real), im(0.0) {}
};

/// The pack whose lanes have type `E`.
template <class E>
using PackOf = std::conditional_t<kIsComplex<E>, ComplexPack, Pack>;

template <>
struct ScalarTraits<Pack> {
  using Real = Pack;
  using Element = double;
  static constexpr int lanes = kPackWidth;
};

template <>
struct ScalarTraits<ComplexPack> {
  using Real = Pack;
  using Element = Complex;
  static constexpr int lanes = kPackWidth;
};

FILTRUM_INLINE PackMask operator&&(PackMask a, PackMask b) { return {a.lanes & b.lanes}; }
FILTRUM_INLINE PackMask operator||(PackMask a, PackMask b) { return {a.lanes | b.lanes}; }
FILTRUM_INLINE PackMask operator!(PackMask a) { return {~a.lanes}; }
FILTRUM_INLINE bool lane_of(PackMask a, int lane) { return a.lanes[lane] != 0; }
FILTRUM_INLINE bool any(PackMask a) {
  auto merged = a.lanes[0];
  for (int lane = 1; lane < kPackWidth; ++lane) merged |= a.lanes[lane];
  return merged != 0;
}
FILTRUM_INLINE bool all(PackMask a) { return !any(!a); }

FILTRUM_INLINE Pack operator+(Pack a, Pack b) { return a.lanes + b.lanes; }
FILTRUM_INLINE Pack operator-(Pack a, Pack b) { return a.lanes - b.lanes; }
FILTRUM_INLINE Pack operator*(Pack a, Pack b) { return a.lanes * b.lanes; }
FILTRUM_INLINE Pack operator/(Pack a, Pack b) { return a.lanes / b.lanes; }
FILTRUM_INLINE Pack operator-(Pack a) { return -a.lanes; }
FILTRUM_INLINE void operator+=(Pack& a, Pack b) { a = a + b; }
FILTRUM_INLINE void operator-=(Pack& a, Pack b) { a = a - b; }
FILTRUM_INLINE PackMask operator<(Pack a, Pack b) { return {a.lanes < b.lanes}; }
FILTRUM_INLINE PackMask operator<=(Pack a, Pack b) { return {a.lanes <= b.lanes}; }
FILTRUM_INLINE PackMask operator==(Pack a, Pack b) { return {a.lanes == b.lanes}; }

FILTRUM_INLINE Pack conjugate(Pack x) { return x; }
FILTRUM_INLINE Pack real_part(Pack x) { return x; }
FILTRUM_INLINE Pack abs2(Pack x) { return x * x; }
FILTRUM_INLINE PackMask is_observed(Pack z) { return z == z; }
FILTRUM_INLINE Pack select(PackMask mask, Pack a, Pack b) { return mask.lanes ? a.lanes : b.lanes; }
FILTRUM_INLINE Pack abs1(Pack x) { return select(x < 0.0, -x, x); }
FILTRUM_INLINE double lane_of(const Pack& x, int lane) { return x.lanes[lane]; }
FILTRUM_INLINE void set_lane(Pack& x, int lane, double value) { x.lanes[lane] = value; }

FILTRUM_INLINE double sum_of_lanes(Pack x) {
  double even = x.lanes[0];
  double odd = x.lanes[1];
  for (int lane = 2; lane < kPackWidth; lane += 2) {
    even += x.lanes[lane];
    odd += x.lanes[lane + 1];
  }
  return even + odd;
}

FILTRUM_INLINE Pack extract_exponent(Pack& x) {
  // AVX2 cannot convert 64-bit integers, so the exponent is read as the low bits of 2^52.
  constexpr std::uint64_t kBitsOfTwoTo52 = std::uint64_t{1023 + kMantissaBits} << kMantissaBits;
  const auto bits = reinterpret_cast<Bits>(x.lanes);
  x.lanes = reinterpret_cast<Doubles>((bits & kMantissaMask) | kBitsOfOne);
  return reinterpret_cast<Doubles>((bits >> kMantissaBits) | kBitsOfTwoTo52) -
         (0x1p52 + kExponentBias);
}

FILTRUM_INLINE ComplexPack operator+(const ComplexPack& a, const ComplexPack& b) {
  return {a.re + b.re, a.im + b.im};
}
FILTRUM_INLINE ComplexPack operator-(const ComplexPack& a, const ComplexPack& b) {
  return {a.re - b.re, a.im - b.im};
}
FILTRUM_INLINE ComplexPack operator*(const ComplexPack& a, const ComplexPack& b) {
  return {(a.re * b.re) - (a.im * b.im), (a.re * b.im) + (a.im * b.re)};
}
FILTRUM_INLINE ComplexPack operator*(const ComplexPack& a, Pack b) { return {a.re * b, a.im * b}; }
FILTRUM_INLINE void operator+=(ComplexPack& a, const ComplexPack& b) { a = a + b; }
FILTRUM_INLINE void operator-=(ComplexPack& a, const ComplexPack& b) { a = a - b; }

FILTRUM_INLINE ComplexPack conjugate(const ComplexPack& x) { return {x.re, -x.im}; }
FILTRUM_INLINE Pack real_part(const ComplexPack& x) { return x.re; }
FILTRUM_INLINE Pack abs2(const ComplexPack& x) { return abs2(x.re) + abs2(x.im); }
FILTRUM_INLINE Pack abs1(const ComplexPack& x) { return abs1(x.re) + abs1(x.im); }
FILTRUM_INLINE PackMask is_observed(const ComplexPack& z) {
  return is_observed(z.re) && is_observed(z.im);
}
FILTRUM_INLINE ComplexPack select(PackMask mask, const ComplexPack& a, const ComplexPack& b) {
  return {select(mask, a.re, b.re), select(mask, a.im, b.im)};
}
FILTRUM_INLINE Complex lane_of(const ComplexPack& x, int lane) {
  return {lane_of(x.re, lane), lane_of(x.im, lane)};
}
FILTRUM_INLINE void set_lane(ComplexPack& x, int lane, Complex value) {
  set_lane(x.re, lane, value.real());
  set_lane(x.im, lane, value.imag());
}

template <class S>
FILTRUM_INLINE Mask<S> every_lane() {
  return Real<S>(0.0) < Real<S>(1.0);
}

template <class R>
FILTRUM_INLINE R smaller(R a, R b) {
  return select(a < b, a, b);
}

template <class R>
FILTRUM_INLINE R larger(R a, R b) {
  return select(b < a, a, b);
}

/// Copies one lane of `count` scalars out to plain numbers.
template <class S>
[[gnu::noinline]] void extract_lane(const S* from, int lane, std::ptrdiff_t count, Element<S>* to) {
  for (std::ptrdiff_t i = 0; i < count; ++i) to[i] = lane_of(from[i], lane);
}

/// Copies `count` plain numbers into one lane.
template <class S>
[[gnu::noinline]] void insert_lane(const Element<S>* from, std::ptrdiff_t count, S* to, int lane) {
  for (std::ptrdiff_t i = 0; i < count; ++i) set_lane(to[i], lane, from[i]);
}

}  // namespace filtrum::detail
