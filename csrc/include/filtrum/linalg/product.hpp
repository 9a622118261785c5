// Products on any scalar type. Fixed sizes unroll; run-time sizes vectorise along rows.
// None allocates, and no output may overlap an input.
#pragma once

#include "filtrum/linalg/tiled_product.hpp"

namespace filtrum::detail {

/// The sum of a[i] b[i], without conjugation. `a` may be a plain number where `b` is a pack.
template <int N, class A, class B>
FILTRUM_INLINE B dot(Index count, const A* a, const B* b) {
  const Index n = extent<N>(count);
  if constexpr (N == Dynamic && std::is_same_v<B, double>) {
    if (n >= 2 * Index{kPackWidth}) {
      Pack partial = 0.0;
      Index i = 0;
      for (; i + kPackWidth <= n; i += kPackWidth) partial += Pack::load(a + i) * Pack::load(b + i);
      double sum = sum_of_lanes(partial);
      for (; i < n; ++i) sum += a[i] * b[i];
      return sum;
    }
  }
  B sum = a[0] * b[0];
  for (Index i = 1; i < n; ++i) sum += a[i] * b[i];
  return sum;
}

/// y -= factor x.
template <int N, class S>
FILTRUM_INLINE void subtract_multiple(Index count, S factor, const S* __restrict x,
                                      S* __restrict y) {
  for (Index i = 0; i < extent<N>(count); ++i) y[i] -= factor * x[i];
}

/// Makes `P` exactly Hermitian from its lower triangle.
template <class S, int N>
FILTRUM_INLINE void mirror_lower(Square<S, N>& P) {
  const Index n = P.rows();
  S* p = P.data();
  for (Index i = 0; i < n; ++i) {
    for (Index j = 0; j < i; ++j) p[(j * n) + i] = conjugate(p[(i * n) + j]);
    if constexpr (kIsComplex<S>) p[(i * n) + i] = S(real_part(p[(i * n) + i]));
  }
}

template <class S, int N>
FILTRUM_INLINE Real<S> diagonal(const Square<S, N>& P, Index i) {
  return real_part(P.data()[i * (P.cols() + 1)]);
}

enum class Left : std::uint8_t { kPlain, kAdjoint };
enum class Fill : std::uint8_t { kAll, kLower };

/// out = addend + A B (or A^H B), of shape rows x cols; depth and cols both equal `N` if fixed.
template <int N, Left kLeft, Fill kFill, bool kAdd, class S>
FILTRUM_INLINE void multiply_rows(Index rows, Index depth, Index cols, const S* __restrict A,
                                  const S* __restrict B, const S* __restrict addend,
                                  S* __restrict out) {
  constexpr bool kAdjoint = kLeft == Left::kAdjoint;
  const Index row_stride = kAdjoint ? 1 : depth;
  const Index col_stride = kAdjoint ? rows : 1;
  if constexpr (N == Dynamic && kLanes<S> == 1) {
    if (cols * (kIsComplex<S> ? 2 : 1) >= kPackWidth) {
      multiply_tiled<S>({rows, depth, cols, A, row_stride, col_stride, kAdjoint, B, addend, out},
                        kFill == Fill::kLower);
      return;
    }
  }
  for (Index i = 0; i < rows; ++i) {
    const auto left = [&](Index k) __attribute__((always_inline)) {
      const S a = A[(i * row_stride) + (k * col_stride)];
      return kAdjoint ? conjugate(a) : a;
    };
    for (Index j = 0; j < (kFill == Fill::kLower ? i + 1 : cols); ++j) {
      S sum = left(0) * B[j];
      if constexpr (kAdd) sum += addend[(i * cols) + j];
      for (Index k = 1; k < depth; ++k) sum += left(k) * B[(k * cols) + j];
      out[(i * cols) + j] = sum;
    }
  }
}

/// out = A B. Either all three are square and fixed, or all have run-time sizes.
template <class S, int N>
FILTRUM_INLINE void multiply(const Square<S, N>& A, const Square<S, N>& B, Square<S, N>& out) {
  multiply_rows<N, Left::kPlain, Fill::kAll, false, S>(A.rows(), A.cols(), B.cols(), A.data(),
                                                       B.data(), nullptr, out.data());
}

/// out = row B.
template <class S, int N>
FILTRUM_INLINE void multiply_row(const S* row, const Square<S, N>& B, S* out) {
  multiply_rows<N, Left::kPlain, Fill::kAll, false, S>(1, B.rows(), B.cols(), row, B.data(),
                                                       nullptr, out);
}

/// out = addend + A B (or A^H B), where the caller knows the result to be Hermitian.
template <Left kLeft = Left::kPlain, class S, int N>
FILTRUM_INLINE void multiply_hermitian(const Square<S, N>& A, const Square<S, N>& B,
                                       const Square<S, N>& addend, Square<S, N>& out) {
  const Index n = A.rows();
  multiply_rows<N, kLeft, Fill::kLower, true>(n, n, n, A.data(), B.data(), addend.data(),
                                              out.data());
  mirror_lower(out);
}

/// P -= column row, where the caller knows the result to be Hermitian. The two triangles may be
/// left differing by rounding: call `mirror_lower` after the last of a series of these.
template <class S, int N>
FILTRUM_INLINE void subtract_outer(const S* column, const S* row, Square<S, N>& P) {
  const Index n = P.rows();
  if constexpr (N == Dynamic && kLanes<S> == 1) {
    for (Index i = 0; i < n; ++i) subtract_multiple<N>(n, column[i], row, row_of(P, i));
  } else {
    for (Index i = 0; i < n; ++i) subtract_multiple<Dynamic>(i + 1, column[i], row, row_of(P, i));
    mirror_lower(P);
  }
}

}  // namespace filtrum::detail
