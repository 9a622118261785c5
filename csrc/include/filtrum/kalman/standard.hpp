// The covariance equations in standard form, on P itself.
//
// They subtract nearly equal numbers when a prior is vague, a sensor precise or P close to
// singular. So each returns, per lane, whether its result can be trusted; covariance.hpp repeats
// a step that cannot in square-root form. Every test compares a state with itself, so none depends
// on units, and a NaN or an overflow fails them all.
#pragma once

#include "filtrum/kalman/model.hpp"
#include "filtrum/linalg/elementary.hpp"
#include "filtrum/linalg/ldl.hpp"

namespace filtrum::detail {

/// The most by which a step may magnify relative rounding error.
inline constexpr double kTrustedLoss = 1e6;
template <class S>
inline constexpr double kTrustedLossOf = by_precision<S>(kTrustedLoss, 1e3);

/// Used only where the size is not fixed.
template <class S>
struct StandardWorkspace {
  Matrix<S> product;
  Matrix<S> predicted;
  Matrix<S> factor;
  Vector<S> row;
  Vector<Real<S>> variances;
  Vector<Real<S>> terms;
  Vector<Real<S>> inverse_pivot;

  explicit StandardWorkspace(Index n)
      : product(n, n),
        predicted(n, n),
        factor(n, n),
        row(n),
        variances(n),
        terms(n),
        inverse_pivot(n) {}
};

/// predicted = F P F^H + Q, leaving P F^H in `cross` and in `terms[i]` the size of what was summed
/// into predicted(i,i).
template <class S, int N>
FILTRUM_INLINE void propagate(const Transition<S>& transition, const Square<S, N>& P,
                              Square<S, N>& cross, Square<S, N>& predicted, Real<S>* terms,
                              StandardWorkspace<S>& work) {
  multiply<Operand::kHermitian>(P, view<N>(transition.F_adjoint), cross);
  multiply_hermitian(view<N>(transition.F), cross, view<N>(transition.Q), predicted);
  Scratch<Real<S>, N> variances(work.variances.data());
  repeat<N>(0, P.size(), [&](Index i) FILTRUM_LAMBDA { variances.data()[i] = diagonal(P, i); });
  multiply_row(variances.data(), view<N>(transition.F_abs2), terms);
}

/// Follow this, or the update after it, with `finish_hermitian`.
template <class S, int N>
FILTRUM_INLINE Mask<S> predict_covariance(const Transition<S>& transition, const Square<S, N>& P,
                                          Square<S, N>& predicted, StandardWorkspace<S>& work) {
  SquareScratch<S, N> cross_room(work.product.data());
  Square<S, N> cross(cross_room.data(), P.size());
  Scratch<Real<S>, N> terms(work.terms.data());
  propagate(transition, P, cross, predicted, terms.data(), work);
  return every_chunk<N, Real<S>>(P.size(), [&](auto chunk, Index i) FILTRUM_LAMBDA {
    const auto variance = diagonal(chunk, predicted, i);
    return chunk.load(terms.data() + i) <= variance * kTrustedLossOf<S> && variance < kInfinity;
  });
}

/// Takes the components of `z` that are present, one at a time. Only their presence matters.
template <int M = Dynamic, class S, int N>
FILTRUM_INLINE Mask<S> update_covariance(const Sensor<S>& sensor, const S* z, Square<S, N>& P,
                                         Gains<S> gains, StandardWorkspace<S>& work) {
  using R = Real<S>;
  const Index n = P.size();
  Mask<S> trusted = every_lane<S>();
  // Rounding is set by the variances as they were before any component of this reading.
  Scratch<R, N> before(work.variances.data());
  for_each_chunk<N, R>(n, [&](auto chunk, Index i) FILTRUM_LAMBDA {
    chunk.store(before.data() + i, diagonal(chunk, P, i));
  });
  const S* H = sensor.H.data();
  const R* noises = sensor.variance.data();
  repeat<M>(0, extent<M>(sensor.H.rows()), [&](Index j) FILTRUM_LAMBDA {
    const S* h = H + (j * n);
    const Mask<S> observed = is_observed(z[j]);
    if (!any(observed)) {
      set_no_gain<N>(gains, j, n, 1.0);
      return;
    }
    Scratch<S, N> hP(work.row.data());
    multiply_row<Operand::kHermitian>(h, P, hP.data());
    const R hPh = real_part(sum_of_chunks<N, S>(n, [&](auto chunk, Index i) FILTRUM_LAMBDA {
      return chunk.load(hP.data() + i) * conjugate(chunk.load(h + i));
    }));
    const R terms = sum_of_chunks<N, R>(n, [&](auto chunk, Index i) FILTRUM_LAMBDA {
      if constexpr (kIsComplex<S>) {
        return chunk.gather([&](Index k) FILTRUM_LAMBDA { return abs2(h[i + k]); }) *
               chunk.load(before.data() + i);
      } else {
        return abs2(chunk.load(h + i)) * chunk.load(before.data() + i);
      }
    });
    const R noise = noises[j];
    const R variance = hPh + noise;
    const R precision = select(observed, R(1.0) / variance, R(0.0));
    const auto sound = terms <= smaller(noise, hPh) * kTrustedLossOf<S> && R(kTiny) < variance &&
                       variance < R(kInfinity);
    trusted = trusted && (sound || !observed);

    S* K = gains.K + (j * n);
    scale<N, true>(n, precision, hP.data(), K);
    subtract_outer(K, hP.data(), precision, P);
    gains.precision[j] = precision;
    gains.variance[j] = select(observed, variance, R(1.0));
  });
  return trusted;
}

/// Whether rounding the entries of `P` leaves its thinnest direction intact.
template <class S>
[[gnu::noinline]] Mask<S> is_well_conditioned(const Matrix<S>& P, StandardWorkspace<S>& work) {
  for (Index i = 0; i < P.rows(); ++i) work.terms.data()[i] = diagonal(P, i);
  Square<S, Dynamic> U(work.factor);
  return factor_ldl(view<Dynamic>(P), work.terms.data(), U, work.inverse_pivot.data()) <=
         Real<S>(kTrustedLossOf<S>);
}

/// The step of Rauch, Tung and Striebel (1965) from the filtered `P`:
///   G = P F^H predicted^-1,   smoothed = P + G (smoothed_next - predicted) G^H.
template <class S, int N>
FILTRUM_INLINE Mask<S> smooth_covariance(const Transition<S>& transition, const Square<S, N>& P,
                                         const Square<S, N>& smoothed_next, Square<S, N>& G_adjoint,
                                         Square<S, N>& smoothed, StandardWorkspace<S>& work) {
  const Index n = P.size();
  SquareScratch<S, N> predicted_room(work.predicted.data());
  Square<S, N> predicted(predicted_room.data(), P.size());
  Scratch<Real<S>, N> terms(work.terms.data());
  SquareScratch<S, N> U_room(work.factor.data());
  Square<S, N> U(U_room.data(), P.size());
  Scratch<Real<S>, N> inverse_pivot(work.inverse_pivot.data());
  SquareScratch<S, N> product_room(work.product.data());
  Square<S, N> product(product_room.data(), P.size());
  propagate(transition, P, product, predicted, terms.data(), work);
  for_each_chunk<N, Real<S>>(n, [&](auto chunk, Index i) FILTRUM_LAMBDA {
    chunk.store(terms.data() + i,
                larger(chunk.load(terms.data() + i), diagonal(chunk, predicted, i)));
  });
  if constexpr (!kWholeRows<S, N>) finish_hermitian(predicted, predicted);
  const Real<S> growth = factor_ldl(predicted, terms.data(), U, inverse_pivot.data());
  adjoint(product, G_adjoint);
  solve_ldl(U, inverse_pivot.data(), G_adjoint);

  Square<S, N>& change = predicted;
  repeat<N>(0, n, [&](Index i) FILTRUM_LAMBDA {
    for_each_chunk<N, S>(n, [&](auto chunk, Index j) FILTRUM_LAMBDA {
      S* at = change[i] + j;
      chunk.store(at, chunk.load(smoothed_next[i] + j) - chunk.load(at));
    });
  });
  multiply(change, G_adjoint, product);
  Square<S, N>& sum = N == Dynamic ? smoothed : change;
  multiply_hermitian<Operand::kAdjoint>(G_adjoint, product, P, sum);
  finish_hermitian(sum, smoothed);

  // The solve and the subtraction each magnify error, so their product is what is bounded.
  constexpr double kTrustedProduct = 10 * kTrustedLoss;
  const Mask<S> kept = every_chunk<N, Real<S>>(n, [&](auto chunk, Index i) FILTRUM_LAMBDA {
    return growth * diagonal(chunk, P, i) <= diagonal(chunk, sum, i) * kTrustedProduct;
  });
  return kept && growth <= Real<S>(kTrustedLoss);
}

}  // namespace filtrum::detail
