// SIMD packs: one number from each of several independent series, used as a single scalar.
#pragma once

#include <algorithm>

#ifdef __SSE2__
#include <immintrin.h>
#endif

#include "filtrum/linalg/single.hpp"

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

/// Clang lowers the alignment of a typedef, but not of an alias.
template <int Width>
struct Registers;
template <>
struct Registers<2> {
  using Doubles [[gnu::vector_size(16)]] = double;
  typedef double Unaligned __attribute__((vector_size(16), aligned(8)));  // NOLINT(*-using)
  using Bits [[gnu::vector_size(16)]] = std::uint64_t;
};
template <>
struct Registers<4> {
  using Doubles [[gnu::vector_size(32)]] = double;
  typedef double Unaligned __attribute__((vector_size(32), aligned(8)));  // NOLINT(*-using)
  using Bits [[gnu::vector_size(32)]] = std::uint64_t;
};
template <>
struct Registers<8> {
  using Doubles [[gnu::vector_size(64)]] = double;
  typedef double Unaligned __attribute__((vector_size(64), aligned(8)));  // NOLINT(*-using)
  using Bits [[gnu::vector_size(64)]] = std::uint64_t;
};

template <int Width>
using Doubles = typename Registers<Width>::Doubles;

template <int Width>
struct BasicMask {
  decltype(Doubles<Width>{} < Doubles<Width>{}) lanes;

  FILTRUM_INLINE friend BasicMask operator&&(BasicMask a, BasicMask b) {
    return {a.lanes & b.lanes};
  }
  FILTRUM_INLINE friend BasicMask operator||(BasicMask a, BasicMask b) {
    return {a.lanes | b.lanes};
  }
  FILTRUM_INLINE friend BasicMask operator!(BasicMask a) { return {~a.lanes}; }
  FILTRUM_INLINE friend bool lane_of(BasicMask a, int lane) { return a.lanes[lane] != 0; }
  FILTRUM_INLINE friend bool any(BasicMask a) { return a.bits() != 0; }
  FILTRUM_INLINE friend bool all(BasicMask a) { return a.bits() == (1 << Width) - 1; }

  [[nodiscard]] FILTRUM_INLINE int bits() const {
#ifdef __SSE2__
    if constexpr (Width == 2) return _mm_movemask_pd(reinterpret_cast<__m128d>(lanes));
#endif
#ifdef __AVX__
    if constexpr (Width == 4) return _mm256_movemask_pd(reinterpret_cast<__m256d>(lanes));
#endif
#ifdef __AVX512DQ__
    if constexpr (Width == 8) return _mm512_movepi64_mask(reinterpret_cast<__m512i>(lanes));
#endif
    int set = 0;
    for (int lane = 0; lane < Width; ++lane) set |= (lanes[lane] != 0 ? 1 : 0) << lane;
    return set;
  }
};

template <int Width>
struct BasicPack {
  using Self = BasicPack;
  using Test = BasicMask<Width>;

  Doubles<Width> lanes;

  BasicPack() = default;
  FILTRUM_INLINE BasicPack(Doubles<Width> values) : lanes(values) {}
  FILTRUM_INLINE BasicPack(double value) : lanes(value - Doubles<Width>{}) {}

  FILTRUM_INLINE static Self load(const double* from) {
    return *reinterpret_cast<const typename Registers<Width>::Unaligned*>(from);
  }
  FILTRUM_INLINE void store(double* to) const {
    *reinterpret_cast<typename Registers<Width>::Unaligned*>(to) = lanes;
  }

  FILTRUM_INLINE friend Self operator+(Self a, Self b) { return a.lanes + b.lanes; }
  FILTRUM_INLINE friend Self operator-(Self a, Self b) { return a.lanes - b.lanes; }
  FILTRUM_INLINE friend Self operator*(Self a, Self b) { return a.lanes * b.lanes; }
  FILTRUM_INLINE friend Self operator/(Self a, Self b) { return a.lanes / b.lanes; }
  FILTRUM_INLINE friend Self operator-(Self a) { return -a.lanes; }
  FILTRUM_INLINE friend void operator+=(Self& a, Self b) { a.lanes += b.lanes; }
  FILTRUM_INLINE friend void operator-=(Self& a, Self b) { a.lanes -= b.lanes; }
  FILTRUM_INLINE friend Test operator<(Self a, Self b) { return {a.lanes < b.lanes}; }
  FILTRUM_INLINE friend Test operator<=(Self a, Self b) { return {a.lanes <= b.lanes}; }
  FILTRUM_INLINE friend Test operator==(Self a, Self b) { return {a.lanes == b.lanes}; }

  FILTRUM_INLINE friend Self conjugate(Self x) { return x; }
  FILTRUM_INLINE friend Self real_part(Self x) { return x; }
  FILTRUM_INLINE friend Self abs2(Self x) { return x * x; }
  FILTRUM_INLINE friend Self abs1(Self x) {
    const auto bits = reinterpret_cast<typename Registers<Width>::Bits>(x.lanes);
    return reinterpret_cast<Doubles<Width>>(bits & (~std::uint64_t{0} >> 1U));
  }
  FILTRUM_INLINE friend Test is_observed(Self z) { return z == z; }  // NOLINT(*-expression)
  FILTRUM_INLINE friend Self select(Test mask, Self a, Self b) {
    return mask.lanes ? a.lanes : b.lanes;
  }
  FILTRUM_INLINE friend double lane_of(const Self& x, int lane) { return x.lanes[lane]; }
  FILTRUM_INLINE friend void set_lane(Self& x, int lane, double value) { x.lanes[lane] = value; }
};

using Pack = BasicPack<kPackWidth>;
using PackMask = BasicMask<kPackWidth>;

/// Real and imaginary parts lie in separate packs, so products need no shuffles.
struct ComplexPack {
  Pack re;
  Pack im;

  ComplexPack() = default;
  FILTRUM_INLINE ComplexPack(Pack real, Pack imag) : re(real), im(imag) {}
  FILTRUM_INLINE ComplexPack(Complex value) : re(value.real()), im(value.imag()) {}
  FILTRUM_INLINE explicit ComplexPack(Pack real) : re(real), im(0.0) {}
};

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

FILTRUM_INLINE double sum_of_lanes(BasicPack<2> x) { return x.lanes[0] + x.lanes[1]; }

template <int Width>
FILTRUM_INLINE double sum_of_lanes(BasicPack<Width> x) {
  using Half = BasicPack<Width / 2>;
  const auto* halves = reinterpret_cast<const double*>(&x.lanes);
  return sum_of_lanes(Half::load(halves) + Half::load(halves + (Width / 2)));
}

FILTRUM_INLINE Pack extract_exponent(Pack& x) {
  // AVX2 cannot convert 64-bit integers, so the exponent is read as the low bits of 2^52.
  constexpr std::uint64_t kBitsOfTwoTo52 = std::uint64_t{1023 + kMantissaBits} << kMantissaBits;
  const auto bits = reinterpret_cast<Registers<kPackWidth>::Bits>(x.lanes);
  x.lanes = reinterpret_cast<Doubles<kPackWidth>>((bits & kMantissaMask) | kBitsOfOne);
  return reinterpret_cast<Doubles<kPackWidth>>((bits >> kMantissaBits) | kBitsOfTwoTo52) -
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

template <class S>
FILTRUM_INLINE S negative_zero() {
  if constexpr (kIsComplex<S>) {
    return {-0.0, -0.0};
  } else {
    return -0.0;
  }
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
  if constexpr (kIsPlain<S>) {
    std::copy_n(from, count, to);
  } else {
    for (std::ptrdiff_t i = 0; i < count; ++i) set_lane(to[i], lane, from[i]);
  }
}

}  // namespace filtrum::detail
