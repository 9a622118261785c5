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
  const Index n = P.size();
  copy(P, U);
  R growth = 1.0;
  repeat<N>(0, n, [&](Index j) FILTRUM_LAMBDA {
    const R pivot = diagonal(U, j);
    const auto usable = R(kTiny) < pivot && pivot < R(kInfinity);
    const R inverse = inverse_pivot[j] = select(usable, R(1.0) / pivot, R(0.0));
    const R otherwise = select(terms[j] == R(0.0), R(0.0), R(kInfinity));
    growth = larger(select(usable, terms[j] * inverse, otherwise), growth);
    S* pivot_row = U[j];
    // Where rows are worked on whole, what lands left of the diagonal is never read.
    const auto along_row = [&](Index from, auto body) FILTRUM_LAMBDA {
      if constexpr (N == Dynamic) {
        for_each_chunk<N, S>(n - from,
                             [&](auto chunk, Index k) FILTRUM_LAMBDA { body(chunk, from + k); });
      } else {
        for_each_chunk<N, S>(n, [&](auto chunk, Index k) FILTRUM_LAMBDA {
          if (k + chunk.kWidth > from) body(chunk, k);
        });
      }
    };
    repeat<N>(j + 1, n, [&](Index i) FILTRUM_LAMBDA {
      const S multiple = conjugate(pivot_row[i]) * inverse;
      along_row(i, [&](auto chunk, Index k) FILTRUM_LAMBDA {
        chunk.store(U[i] + k, chunk.load(U[i] + k) - (multiple * chunk.load(pivot_row + k)));
      });
    });
    along_row(j + 1, [&](auto chunk, Index k) FILTRUM_LAMBDA {
      chunk.store(pivot_row + k, chunk.load(pivot_row + k) * inverse);
    });
  });
  return growth;
}

/// X <- P^-1 X, from the output of `factor_ldl`.
template <class S, int N>
FILTRUM_INLINE void solve_ldl(const Square<S, N>& U, const Real<S>* inverse_pivot,
                              Square<S, N>& X) {
  const Index n = U.size();
  for_each_chunk<N, S>(n, [&](auto chunk, Index j) FILTRUM_LAMBDA {
    repeat<N>(1, n, [&](Index i) FILTRUM_LAMBDA {
      auto value = chunk.load(X[i] + j);
      repeat<N>(0, i, [&](Index k) FILTRUM_LAMBDA {
        value -= conjugate(U[k][i]) * chunk.load(X[k] + j);
      });
      chunk.store(X[i] + j, value);
    });
    repeat<N>(0, n, [&](Index up) FILTRUM_LAMBDA {
      const Index i = n - 1 - up;
      auto value = chunk.load(X[i] + j) * inverse_pivot[i];
      repeat<N>(i + 1, n, [&](Index k) FILTRUM_LAMBDA { value -= U[i][k] * chunk.load(X[k] + j); });
      chunk.store(X[i] + j, value);
    });
  });
}

}  // namespace filtrum::detail
