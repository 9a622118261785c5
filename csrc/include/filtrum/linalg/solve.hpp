// Linear systems of run-time size, by elimination with row pivoting.
//
// Eigen's LU brings its general product and triangular solvers with it, which cost more to compile
// on each instruction set than everything that uses this.
#pragma once

#include "filtrum/linalg/product.hpp"

namespace filtrum::detail {

/// B <- A^-1 B, destroying `A`. Returns false if `A` is singular or not finite.
template <class E>
[[gnu::noinline]] bool solve_in_place(Matrix<E>& A, Matrix<E>& B) {
  const Index n = A.rows();
  const Index width = B.cols();
  for (Index k = 0; k < n; ++k) {
    Index pivot = k;
    for (Index i = k + 1; i < n; ++i) {
      if (abs1(row_of(A, i)[k]) > abs1(row_of(A, pivot)[k])) pivot = i;
    }
    E* lead = row_of(A, k);
    if (pivot != k) {
      std::swap_ranges(lead + k, lead + n, row_of(A, pivot) + k);
      std::swap_ranges(row_of(B, k), row_of(B, k + 1), row_of(B, pivot));
    }
    const bool usable = abs1(lead[k]) > kTiny && abs1(lead[k]) < kInfinity;
    if (!usable) return false;
    const E inverse = 1.0 / lead[k];
    for (Index j = k + 1; j < n; ++j) lead[j] *= inverse;
    for (Index j = 0; j < width; ++j) row_of(B, k)[j] *= inverse;
    for (Index i = k + 1; i < n; ++i) {
      E* row = row_of(A, i);
      subtract_multiple<Dynamic>(n - k - 1, row[k], lead + k + 1, row + k + 1);
      subtract_multiple<Dynamic>(width, row[k], row_of(B, k), row_of(B, i));
    }
  }
  for (Index i = n - 2; i >= 0; --i) {
    for (Index k = i + 1; k < n; ++k) {
      subtract_multiple<Dynamic>(width, row_of(A, i)[k], row_of(B, k), row_of(B, i));
    }
  }
  return true;
}

}  // namespace filtrum::detail
