// P = L D L^H without pivoting or branches, so that it runs in SIMD lanes.
// It reports how many digits it lost, and callers use it only when that is few.
#pragma once

#include "filtrum/linalg/product.hpp"

namespace filtrum::detail {

/// Leaves L^H above the diagonal of `U`; a state with no variance gets an inverse pivot of 0.
///
/// Returns the largest terms[i] / D[i], which bounds the growth of relative rounding error, or
/// infinity if `P` is not positive definite. `terms[i]` is the size of what was summed into P(i,i).
template <class S, int N>
FILTRUM_INLINE Real<S> factor_ldl(const Square<S, N>& P, const Real<S>* terms, Square<S, N>& U,
                                  Real<S>* inverse_pivot) {
  using R = Real<S>;
  constexpr int kRun = kWholeRows<S, N> ? N : Dynamic;
  const Index n = P.size();
  copy(P, U);
  R growth = 1.0;
  for (Index j = 0; j < n; ++j) {
    const R pivot = diagonal(U, j);
    const auto usable = R(kTiny) < pivot && pivot < R(kInfinity);
    const R inverse = inverse_pivot[j] = select(usable, R(1.0) / pivot, R(0.0));
    const R otherwise = select(terms[j] == R(0.0), R(0.0), R(kInfinity));
    growth = larger(select(usable, terms[j] * inverse, otherwise), growth);
    S* pivot_row = U[j];
    for (Index i = j + 1; i < n; ++i) {
      const Index from = kWholeRows<S, N> ? 0 : i;
      subtract_multiple<kRun>(n - from, conjugate(pivot_row[i]) * inverse, pivot_row + from,
                              U[i] + from);
    }
    const Index from = kWholeRows<S, N> ? 0 : j + 1;
    scale<kRun>(n - from, inverse, pivot_row + from, pivot_row + from);
  }
  return growth;
}

/// X <- P^-1 X, from the output of `factor_ldl`.
template <class S, int N>
FILTRUM_INLINE void solve_ldl(const Square<S, N>& U, const Real<S>* inverse_pivot,
                              Square<S, N>& X) {
  const Index n = U.size();
  for_each_chunk<N, S>(n, [&](auto chunk, Index j) FILTRUM_LAMBDA {
    for (Index i = 1; i < n; ++i) {
      auto value = chunk.load(X[i] + j);
      for (Index k = 0; k < i; ++k) {
        value -= conjugate(U[k][i]) * chunk.load(X[k] + j);
      }
      chunk.store(X[i] + j, value);
    }
    for (Index i = n - 1; i >= 0; --i) {
      auto value = chunk.load(X[i] + j) * inverse_pivot[i];
      for (Index k = n - 1; k > i; --k) value -= U[i][k] * chunk.load(X[k] + j);
      chunk.store(X[i] + j, value);
    }
  });
}

}  // namespace filtrum::detail
