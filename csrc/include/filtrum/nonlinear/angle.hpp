// Angles, in radians.
#pragma once

#include "filtrum/linalg/elementary.hpp"

namespace filtrum::detail {

/// The same direction in [-pi, pi]. An angle that is there already is not rounded.
template <class R>
FILTRUM_INLINE R wrap_angle(R angle) {
  const R rounder = by_precision<R>(kRounder, 0x1.8p23);
  const R turns = ((angle * (0.5 / kPi)) + rounder) - rounder;
  return select(abs1(angle) <= R(kPi), angle, angle - (turns * (2 * kPi)));
}

/// Wraps the entries that `is_angle` marks. A null `is_angle` marks none.
template <class S>
FILTRUM_INLINE void wrap_angles(const bool* is_angle, Index count, S* values) {
  if constexpr (!kIsComplex<S>) {
    for (Index i = 0; is_angle && i < count; ++i) {
      if (is_angle[i]) values[i] = wrap_angle(values[i]);
    }
  }
}

}  // namespace filtrum::detail
