// Which state sizes get code of their own. Every entry costs build time on each instruction set.
#pragma once

#include <type_traits>

#include "filtrum/linalg/matrix.hpp"

namespace filtrum::kernels::kalman {

using namespace filtrum::detail;

/// Calls `make(Size<N>)` with the size compiled for `states` and scalar `E`, or with `Dynamic`.
template <class E, class Make>
auto with_size(Index states, Make make) {
  if (states == 1) return make(Size<1>());
  if (states == 2) return make(Size<2>());
  if constexpr (!kIsComplex<E>) {
    if (states == 3) return make(Size<3>());
    if (states == 4) return make(Size<4>());
    if (states == 6) return make(Size<6>());
  }
  return make(Size<Dynamic>());
}

/// What holds the means of series that share a covariance. A complex pack is two registers already.
template <class E>
using Followers = std::conditional_t<kIsComplex<E>, ComplexPack, WidePack>;

inline constexpr int kMostLanes = kLanes<WidePack>;

inline Index follower_lanes(bool is_complex) {
  return is_complex ? kLanes<Followers<Complex>> : kLanes<Followers<double>>;
}

/// Above this size the rows of one series fill the registers, and the cache, better than lanes do.
inline constexpr Index kLargestStateInLanes = 12;

}  // namespace filtrum::kernels::kalman
