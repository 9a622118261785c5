// The covariance equations in standard form, on P itself.
//
// They subtract nearly equal numbers when a prior is vague, a sensor precise or P close to
// singular. So each returns, per lane, whether its result can be trusted; covariance.hpp repeats
// a step that cannot in square-root form. Every test compares a state with itself, so none depends
// on units, and a NaN or an overflow fails them all.
#pragma once

#include "filtrum/kalman/model.hpp"
#include "filtrum/linalg/ldl.hpp"

namespace filtrum::detail {

/// The most by which a step may magnify relative rounding error.
inline constexpr double kTrustedLoss = 1e6;

template <class S, int N>
struct StandardWorkspace {
  Square<S, N> product;
  Square<S, N> predicted;
  Square<S, N> factor;
  Vector<S, N> row;
  Vector<Real<S>, N> variances;
  Vector<Real<S>, N> scale;
  Vector<Real<S>, N> inverse_pivot;

  explicit StandardWorkspace(Index n)
      : product(zeros<S, N, N>(n, n)),
        predicted(product),
        factor(product),
        row(zeros<S, N, 1>(n)),
        variances(zeros<Real<S>, N, 1>(n)),
        scale(variances),
        inverse_pivot(variances) {}
};

/// predicted = F P F^H + Q, leaving F P in `FP` and in `terms[i]` the size of what was summed
/// into predicted(i,i).
template <class S, int N>
FILTRUM_INLINE void propagate(const Transition<S, N>& transition, const Square<S, N>& P,
                              Square<S, N>& FP, Square<S, N>& predicted, Real<S>* terms,
                              StandardWorkspace<S, N>& work) {
  const Index n = P.rows();
  multiply(transition.F, P, FP);
  multiply_hermitian(FP, transition.F_adjoint, transition.Q, predicted);
  auto&& variances = scratch(work.variances);
  for (Index i = 0; i < n; ++i) variances[i] = diagonal(P, i);
  for (Index i = 0; i < n; ++i)
    terms[i] = dot<N>(n, row_of(transition.F_abs2, i), variances.data());
}

template <class S, int N>
FILTRUM_INLINE Mask<S> predict_covariance(const Transition<S, N>& transition, const Square<S, N>& P,
                                          Square<S, N>& predicted, StandardWorkspace<S, N>& work) {
  using R = Real<S>;
  auto&& FP = scratch(work.product);
  auto&& terms = scratch(work.scale);
  propagate(transition, P, FP, predicted, terms.data(), work);
  R total = 0.0;
  Mask<S> trusted = every_lane<S>();
  for (Index i = 0; i < P.rows(); ++i) {
    trusted = trusted && terms[i] <= diagonal(predicted, i) * kTrustedLoss;
    total += diagonal(predicted, i);
  }
  return trusted && total < R(kInfinity);
}

/// Takes the components of `z` that are present, one at a time. Only their presence matters.
template <class S, int N>
FILTRUM_INLINE Mask<S> update_covariance(const Sensor<S, N>& sensor, const S* z, Square<S, N>& P,
                                         Gains<S> gains, StandardWorkspace<S, N>& work) {
  using R = Real<S>;
  const Index n = P.rows();
  Mask<S> trusted = every_lane<S>();
  for (Index j = 0; j < sensor.H.rows(); ++j) {
    const Mask<S> observed = is_observed(z[j]);
    if (!any(observed)) {
      set_no_gain<N>(gains, j, n, 1.0);
      continue;
    }
    const S* h = row_of(sensor.H, j);
    auto&& hP = scratch(work.row);
    multiply_row(h, P, hP.data());
    R hPh = real_part(hP[0] * conjugate(h[0]));
    R terms = abs2(h[0]) * diagonal(P, 0);
    for (Index i = 1; i < n; ++i) {
      hPh += real_part(hP[i] * conjugate(h[i]));
      terms += abs2(h[i]) * diagonal(P, i);
    }
    const R noise = sensor.variance[j];
    const R variance = hPh + noise;
    const R precision = select(observed, R(1.0) / variance, R(0.0));
    const auto sound = terms <= smaller(noise, hPh) * kTrustedLoss && R(kTiny) < variance &&
                       variance < R(kInfinity);
    trusted = trusted && (sound || !observed);

    S* K = gains.K + (j * n);
    for (Index i = 0; i < n; ++i) K[i] = conjugate(hP[i]) * precision;
    subtract_outer(K, hP.data(), P);
    gains.precision[j] = precision;
    gains.variance[j] = select(observed, variance, R(1.0));
  }
  if constexpr (N == Dynamic && kLanes<S> == 1) mirror_lower(P);
  return trusted;
}

/// Whether rounding the entries of `P` leaves its thinnest direction intact.
template <class S, int N>
[[gnu::noinline]] Mask<S> is_well_conditioned(const Square<S, N>& P,
                                              StandardWorkspace<S, N>& work) {
  for (Index i = 0; i < P.rows(); ++i) work.scale[i] = diagonal(P, i);
  return factor_ldl(P, work.scale.data(), work.factor, work.inverse_pivot.data()) <=
         Real<S>(kTrustedLoss);
}

/// The step of Rauch, Tung and Striebel (1965) from the filtered `P`:
///   G = P F^H predicted^-1,   smoothed = P + G (smoothed_next - predicted) G^H.
template <class S, int N>
FILTRUM_INLINE Mask<S> smooth_covariance(const Transition<S, N>& transition, const Square<S, N>& P,
                                         const Square<S, N>& smoothed_next, Square<S, N>& G_adjoint,
                                         Square<S, N>& smoothed, StandardWorkspace<S, N>& work) {
  const Index n = P.rows();
  auto&& predicted = scratch(work.predicted);
  auto&& scale = scratch(work.scale);
  auto&& L = scratch(work.factor);
  auto&& inverse_pivot = scratch(work.inverse_pivot);
  auto&& product = scratch(work.product);
  propagate(transition, P, G_adjoint, predicted, scale.data(), work);
  for (Index i = 0; i < n; ++i) scale[i] = larger(scale[i], diagonal(predicted, i));
  const Real<S> growth = factor_ldl(predicted, scale.data(), L, inverse_pivot.data());
  solve_ldl(L, inverse_pivot.data(), G_adjoint);

  auto& change = predicted;
  for (Index i = 0; i < n * n; ++i)
    change.data()[i] = smoothed_next.data()[i] - predicted.data()[i];
  multiply(change, G_adjoint, product);
  multiply_hermitian<Left::kAdjoint>(G_adjoint, product, P, smoothed);

  // The solve and the subtraction each magnify error, so their product is what is bounded.
  constexpr double kTrustedProduct = 10 * kTrustedLoss;
  Mask<S> trusted = growth <= Real<S>(kTrustedLoss);
  for (Index i = 0; i < n; ++i) {
    trusted = trusted && growth * diagonal(P, i) <= diagonal(smoothed, i) * kTrustedProduct;
  }
  return trusted;
}

}  // namespace filtrum::detail
