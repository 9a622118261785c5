// A linearised sensor, z = value + slope (x - point) + noise, restated for the linear equations:
//
//   z - value + slope point = slope x + noise
#pragma once

#include "filtrum/engine/space.hpp"
#include "filtrum/kalman/model.hpp"
#include "filtrum/linalg/product.hpp"

namespace filtrum::detail {

/// Fills `sensor` and `pseudo` as if `noise` were diagonal. A missing component gets zeros and a
/// NaN, whatever the function gave for it. Returns whether the others are finite.
template <int N, class S>
FILTRUM_INLINE Mask<S> restate_reading(const S* value, const S* slopes, const S* point,
                                       const S* noise, Space space, const S* z, Sensor<S>& sensor,
                                       S* __restrict pseudo) {
  const Index m = sensor.H.rows();
  const Index n = extent<N>(sensor.H.cols());
  S total = 0.0;
  for (Index j = 0; j < m; ++j) {
    const Mask<S> observed = is_observed(z[j]);
    const S* slope = slopes + (j * n);
    const S reading = space.minus(z, value, j) + dot<N>(n, slope, point);
    const S variance = select(observed, noise[j * (m + 1)], S(0.0));
    for_each_chunk<N, S>(n, [&](auto chunk, Index i) FILTRUM_LAMBDA {
      const auto row = chunk.gather([&](Index k) FILTRUM_LAMBDA { return slope[i + k]; });
      if constexpr (kIsPlain<S>) {
        chunk.store(sensor.H.data() + (j * n) + i, observed ? row : 0.0);
      } else {
        sensor.H.data()[(j * n) + i] = select(observed, row, 0.0);
      }
    });
    pseudo[j] = reading;
    sensor.variance.data()[j] = variance;
    total += (select(observed, reading, S(0.0)) * 0.0) + (variance * 0.0);
  }
  return is_observed(total);
}

/// Recombines the output of `restate_reading` to have independent noise, by elimination without
/// pivoting. Returns false where `noise` is too near singular for that. `spare` is as large as it.
template <int N, class S>
FILTRUM_INLINE Mask<S> decorrelate_in_order(const S* noise, Sensor<S>& sensor, S* __restrict pseudo,
                                            S* __restrict spare) {
  constexpr double kSmallestPivot = by_precision<S>(1e-6, 1e-3);
  const Index m = sensor.H.rows();
  const Index n = extent<N>(sensor.H.cols());
  S* variance = sensor.variance.data();
  Mask<S> trusted = every_lane<S>();
  // Row i of `spare` holds the multipliers left of its diagonal, and 1 / variance on it.
  for (Index i = 0; i < m; ++i) {
    const Mask<S> observed = is_observed(pseudo[i]);
    S* multipliers = spare + (i * m);
    S left = variance[i];
    for (Index j = 0; j < i; ++j) {
      const S* earlier = spare + (j * m);
      const Mask<S> both = observed && is_observed(pseudo[j]);
      S shared = select(both, noise[(i * m) + j], S(0.0));
      for (Index k = 0; k < j; ++k) shared -= multipliers[k] * variance[k] * earlier[k];
      const S multiplier = multipliers[j] = shared * earlier[j];
      left -= multiplier * shared;
      pseudo[i] -= multiplier * select(both, pseudo[j], S(0.0));
      subtract_multiple<N>(n, multiplier, sensor.H.data() + (j * n), sensor.H.data() + (i * n));
    }
    trusted = trusted && variance[i] * kSmallestPivot <= left;
    variance[i] = left;
    multipliers[i] = select(S(kTiny) < left, 1.0 / left, S(0.0));
  }
  return trusted;
}

/// The matrix that `decorrelate_in_order` applied, from what it left in `spare`.
template <class S>
FILTRUM_INLINE void find_unmix(Index m, const S* spare, S* __restrict unmix) {
  for (Index i = 1; i < m; ++i) {
    for (Index k = 0; k < i; ++k) {
      S entry = -spare[(i * m) + k];
      for (Index j = k + 1; j < i; ++j) entry -= spare[(i * m) + j] * unmix[(j * m) + k];
      unmix[(i * m) + k] = entry;
    }
  }
}

}  // namespace filtrum::detail
