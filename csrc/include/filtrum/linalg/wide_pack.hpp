// Two packs used as one scalar. The equations of the mean are a short chain of dependent
// operations, and one pack at a time leaves the processor waiting on it.
#pragma once

#include "filtrum/linalg/pack.hpp"

namespace filtrum::detail {

struct WideMask {
  PackMask low;
  PackMask high;
};

struct WidePack {
  Pack low;
  Pack high;

  WidePack() = default;
  FILTRUM_INLINE WidePack(Pack first, Pack second) : low(first), high(second) {}
  FILTRUM_INLINE WidePack(double value) : low(value), high(value) {}
};

template <>
struct ScalarTraits<WidePack> {
  using Real = WidePack;
  using Element = double;
  static constexpr int lanes = 2 * kPackWidth;
};

FILTRUM_INLINE WideMask operator&&(WideMask a, WideMask b) {
  return {a.low && b.low, a.high && b.high};
}
FILTRUM_INLINE WideMask operator||(WideMask a, WideMask b) {
  return {a.low || b.low, a.high || b.high};
}
FILTRUM_INLINE WideMask operator!(WideMask a) { return {!a.low, !a.high}; }
FILTRUM_INLINE bool lane_of(WideMask a, int lane) {
  return lane_of(lane < kPackWidth ? a.low : a.high, lane % kPackWidth);
}

FILTRUM_INLINE WidePack operator+(WidePack a, WidePack b) {
  return {a.low + b.low, a.high + b.high};
}
FILTRUM_INLINE WidePack operator-(WidePack a, WidePack b) {
  return {a.low - b.low, a.high - b.high};
}
FILTRUM_INLINE WidePack operator*(WidePack a, WidePack b) {
  return {a.low * b.low, a.high * b.high};
}
FILTRUM_INLINE void operator+=(WidePack& a, WidePack b) { a = a + b; }
FILTRUM_INLINE WideMask operator<(WidePack a, WidePack b) {
  return {a.low < b.low, a.high < b.high};
}
FILTRUM_INLINE WideMask operator==(WidePack a, WidePack b) {
  return {a.low == b.low, a.high == b.high};
}

FILTRUM_INLINE WidePack conjugate(WidePack x) { return x; }
FILTRUM_INLINE WidePack real_part(WidePack x) { return x; }
FILTRUM_INLINE WidePack abs1(WidePack x) { return {abs1(x.low), abs1(x.high)}; }
FILTRUM_INLINE WideMask is_observed(WidePack z) {
  return {is_observed(z.low), is_observed(z.high)};
}
FILTRUM_INLINE WidePack select(WideMask mask, WidePack a, WidePack b) {
  return {select(mask.low, a.low, b.low), select(mask.high, a.high, b.high)};
}

}  // namespace filtrum::detail
