// The equations of the mean. They are the same for every form of the covariance.
//
// The mean's scalar `M` may be a pack while the model's `S` is a plain number: that is how many
// series share one covariance recursion.
#pragma once

#include "filtrum/kalman/model.hpp"
#include "filtrum/linalg/product.hpp"

namespace filtrum::detail {

/// predicted = F x + B u. A null `u` is no input.
template <int N, class S, class M>
FILTRUM_INLINE void predict_mean(const Transition<S>& transition, const M* u, const M* x,
                                 M* __restrict predicted) {
  const Index n = extent<N>(transition.F.rows());
  if constexpr (kIsChunked<M>) {
    multiply_row(x, view<N>(transition.F_adjoint), predicted);
  } else {
    repeat<N>(0, n, [&](Index i) FILTRUM_LAMBDA {
      predicted[i] = dot<N>(n, view<N>(transition.F)[i], x);
    });
  }
  if (u == nullptr) return;
  for (Index k = 0; k < transition.B.cols(); ++k) {
    for_each_chunk<N, M>(n, [&](auto chunk, Index i) FILTRUM_LAMBDA {
      const auto column = Chunk<S, decltype(chunk)::kWidth>::gather(
          [&](Index r) FILTRUM_LAMBDA { return row_of(transition.B, i + r)[k]; });
      chunk.store(predicted + i, chunk.load(predicted + i) + (column * u[k]));
    });
  }
}

template <class M>
FILTRUM_INLINE M zero_if_missing(const M& z) {
  return select(is_observed(z), z, M{});
}

/// Component `j` of the decorrelated reading.
template <class S, class M>
FILTRUM_INLINE M unmixed_reading(const Sensor<S>& sensor, Index j, const M* z) {
  if (!sensor.correlated()) return zero_if_missing(z[j]);
  M reading{};
  const S* weights = row_of(sensor.unmix, j);
  for (Index k = 0; k < sensor.H.rows(); ++k) reading += weights[k] * zero_if_missing(z[k]);
  return reading;
}

/// That component, less its prediction.
template <int N, class S, class M>
FILTRUM_INLINE M innovation(const Sensor<S>& sensor, Index j, const M* z, const M* x) {
  const Index n = extent<N>(sensor.H.cols());
  return unmixed_reading(sensor, j, z) - dot<N>(n, sensor.H.data() + (j * n), x);
}

/// Corrects `x` by each component in turn, calling `observe(j, innovation)` on the way, and
/// returns the normalised innovation squared of the whole reading.
template <int N, int Readings = Dynamic, class S, class M, class Observer>
FILTRUM_INLINE Real<M> update_mean(const Sensor<S>& sensor, Gains<S> gains, const M* z,
                                   M* __restrict x, Observer observe) {
  const Index n = extent<N>(sensor.H.cols());
  Real<M> nis = 0.0;
  repeat<Readings>(0, extent<Readings>(sensor.H.rows()), [&](Index j) FILTRUM_LAMBDA {
    const M e = innovation<N>(sensor, j, z, x);
    add_multiple<N>(n, e, gains.K + (j * n), x);
    nis += real_part(conjugate(e) * (e * gains.precision[j]));
    observe(j, e);
  });
  return nis;
}

template <int N, class S, class M>
FILTRUM_INLINE Real<M> update_mean(const Sensor<S>& sensor, Gains<S> gains, const M* z, M* x) {
  return update_mean<N>(sensor, gains, z, x, [](Index, const M&) {});
}

/// Whether a component that the model predicts with certainty differs from that prediction.
/// `x` is the updated mean; `F`, if not null, is the transition that led to it.
template <class S, class M>
[[gnu::cold]] Mask<M> contradicts(const S* F, const Sensor<S>& sensor, Gains<S> gains, const M* z,
                                  const M* x) {
  using R = Real<M>;
  // Readings may have passed through single precision.
  constexpr double kTolerance = by_precision<S>(1e-6, 1e-4);
  const Index n = sensor.H.cols();
  Mask<M> found = !every_lane<M>();
  for (Index j = 0; j < sensor.H.rows(); ++j) {
    R terms = abs1(zero_if_missing(z[j]));
    for (Index k = 0; k < sensor.unmix.cols(); ++k) {
      terms += abs1(row_of(sensor.unmix, j)[k] * zero_if_missing(z[k]));
    }
    for (Index i = 0; i < n; ++i) {
      // A state that passes through zero still carries the rounding of those that drive it.
      R size = abs1(x[i]);
      for (Index k = 0; F && k < n; ++k) size += abs1(F[(i * n) + k] * x[k]);
      terms += abs1(row_of(sensor.H, j)[i]) * size;
    }
    const auto differs = terms * kTolerance < abs1(innovation<Dynamic>(sensor, j, z, x));
    found = found || (R(gains.variance[j]) == R(0.0) && differs);
  }
  return found;
}

/// The Rauch-Tung-Striebel step: x <- x + G (smoothed_next - predicted).
template <class S, int N, class M>
FILTRUM_INLINE void smooth_mean(const Square<S, N>& G_adjoint, const M* predicted,
                                const M* smoothed_next, M* __restrict x) {
  const Index n = G_adjoint.size();
  repeat<N>(0, n, [&](Index k) FILTRUM_LAMBDA {
    add_multiple<N, true>(n, smoothed_next[k] - predicted[k], G_adjoint[k], x);
  });
}

}  // namespace filtrum::detail
