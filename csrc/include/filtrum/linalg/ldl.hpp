// P = L D L^H without pivoting or branches, so that it runs in SIMD lanes.
// It reports how many digits it lost, and callers use it only when that is few.
#pragma once

#include "filtrum/linalg/product.hpp"

namespace filtrum::detail {

/// Leaves L below the diagonal of `L`; a state with no variance at all gets an inverse pivot of 0.
/// Returns the largest scale[i] / D[i], which bounds the growth of relative rounding error, or
/// infinity if `P` is not positive definite. `scale[i]` is the size of what was summed into P(i,i).
template <class S, int N>
FILTRUM_INLINE Real<S> factor_ldl(const Square<S, N>& P, const Real<S>* scale, Square<S, N>& L,
                                  Real<S>* inverse_pivot) {
  using R = Real<S>;
  const Index n = P.rows();
  copy(P, L);
  R growth = 1.0;
  for (Index j = 0; j < n; ++j) {
    const R pivot = diagonal(L, j);
    const auto usable = R(kTiny) < pivot && pivot < R(kInfinity);
    inverse_pivot[j] = select(usable, R(1.0) / pivot, R(0.0));
    const R otherwise = select(scale[j] == R(0.0), R(0.0), R(kInfinity));
    growth = larger(select(usable, scale[j] * inverse_pivot[j], otherwise), growth);
    const S* pivot_row = row_of(L, j);
    for (Index i = j + 1; i < n; ++i) {
      S* row = row_of(L, i);
      row[j] = conjugate(pivot_row[i]) * inverse_pivot[j];
      subtract_multiple<Dynamic>(n - i, row[j], pivot_row + i, row + i);
    }
  }
  return growth;
}

/// X <- P^-1 X, from the output of `factor_ldl`.
template <class S, int N>
FILTRUM_INLINE void solve_ldl(const Square<S, N>& L, const Real<S>* inverse_pivot,
                              Square<S, N>& X) {
  const Index n = L.rows();
  for (Index i = 1; i < n; ++i) {
    for (Index k = 0; k < i; ++k) {
      subtract_multiple<N>(n, row_of(L, i)[k], row_of(X, k), row_of(X, i));
    }
  }
  for (Index i = n - 1; i >= 0; --i) {
    S* row = row_of(X, i);
    for (Index j = 0; j < n; ++j) row[j] = row[j] * inverse_pivot[i];
    for (Index k = i + 1; k < n; ++k) {
      subtract_multiple<N>(n, conjugate(row_of(L, k)[i]), row_of(X, k), row);
    }
  }
}

}  // namespace filtrum::detail
