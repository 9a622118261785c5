// Products on any scalar type. None allocates, and no output may overlap an input.
//
// There are three ways through. Packs and small complex matrices go an entry at a time, and do only
// one triangle of a Hermitian result. Real matrices of fixed size go a row at a time. Matrices of
// run-time size go to tiled_product.hpp.
#pragma once

#include "filtrum/linalg/tiled_product.hpp"

namespace filtrum::detail {

/// The sum of `term(k)` for k below `count`, which is at least 1. Two chains halve the latency.
template <int N, class Term>
FILTRUM_INLINE auto sum_of(Index count, Term term) {
  const Index n = extent<N>(count);
  auto even = term(0);
  if (n < 4) {
    for (Index k = 1; k < n; ++k) even += term(k);
    return even;
  }
  auto odd = term(1);
  for (Index k = 2; k + 1 < n; k += 2) {
    even += term(k);
    odd += term(k + 1);
  }
  if (n % 2 != 0) even += term(n - 1);
  return even + odd;
}

/// The sum of a[i] b[i], without conjugation. `a` may be a plain number where `b` is a pack.
template <int N, class A, class B>
FILTRUM_INLINE B dot(Index count, const A* a, const B* b) {
  if constexpr (N != Dynamic) {
    return sum_of<N>(count, [&](Index i) FILTRUM_LAMBDA { return a[i] * b[i]; });
  } else {
    return sum_of_chunks<N, B>(count, [&](auto chunk, Index i) FILTRUM_LAMBDA {
      return Chunk<A, decltype(chunk)::kWidth>::load(a + i) * chunk.load(b + i);
    });
  }
}

/// y -= factor x.
template <int N, class S>
FILTRUM_INLINE void subtract_multiple(Index count, S factor, const S* __restrict x,
                                      S* __restrict y) {
  for_each_chunk<N, S>(count, [&](auto chunk, Index i) FILTRUM_LAMBDA {
    chunk.store(y + i, chunk.load(y + i) - (factor * chunk.load(x + i)));
  });
}

/// y += factor x, with x conjugated if asked. `x` may hold plain numbers where `y` holds packs.
template <int N, bool kConjugate = false, class S, class M>
FILTRUM_INLINE void add_multiple(Index count, M factor, const S* __restrict x, M* __restrict y) {
  for_each_chunk<N, M>(count, [&](auto chunk, Index i) FILTRUM_LAMBDA {
    const auto value = Chunk<S, decltype(chunk)::kWidth>::load(x + i);
    chunk.store(y + i, chunk.load(y + i) + ((kConjugate ? conjugate(value) : value) * factor));
  });
}

/// out = factor x, conjugated if asked. `out` may be `x`.
template <int N, bool kConjugate = false, class S>
FILTRUM_INLINE void scale(Index count, Real<S> factor, const S* x, S* out) {
  for_each_chunk<N, S>(count, [&](auto chunk, Index i) FILTRUM_LAMBDA {
    const auto value = chunk.load(x + i);
    chunk.store(out + i, (kConjugate ? conjugate(value) : value) * factor);
  });
}

template <class S, int N>
FILTRUM_INLINE Real<S> diagonal(const Square<S, N>& P, Index i) {
  return real_part(P[i][i]);
}

template <class S>
FILTRUM_INLINE Real<S> diagonal(const Matrix<S>& P, Index i) {
  return real_part(row_of(P, i)[i]);
}

/// The entries of the diagonal from `i` on that fill `chunk`.
template <class C, class S, int N>
FILTRUM_INLINE auto diagonal(C chunk, const Square<S, N>& P, Index i) {
  return chunk.gather([&](Index k) FILTRUM_LAMBDA { return diagonal(P, i + k); });
}

/// out = A^H.
template <class S, int N>
FILTRUM_INLINE void adjoint(const Square<S, N>& A, Square<S, N>& out) {
  for (Index i = 0; i < out.size(); ++i) {
    for_each_chunk<N, S>(out.size(), [&](auto chunk, Index j) FILTRUM_LAMBDA {
      chunk.store(out[i] + j, chunk.gather([&](Index k) FILTRUM_LAMBDA {
        return conjugate(A[j + k][i]);
      }));
    });
  }
}

/// Makes `P` exactly Hermitian from its lower triangle.
template <class S, int N>
FILTRUM_INLINE void mirror_lower(Square<S, N>& P) {
  const Index n = P.size();
  S* p = P.data();
  if constexpr (N == Dynamic && kIsChunked<S>) {
    mirror_tiled(n, p);
  } else {
    for (Index i = 0; i < n; ++i) {
      for (Index j = 0; j < i; ++j) p[(j * n) + i] = conjugate(p[(i * n) + j]);
      if constexpr (kIsComplex<S>) p[(i * n) + i] = S(real_part(p[(i * n) + i]));
    }
  }
}

/// Whether a Hermitian product is computed whole, and so may be asymmetric by rounding.
template <class S, int N>
inline constexpr bool kWholeRows = N != Dynamic && kIsChunked<S>;

/// Call after the last of a series of Hermitian operations.
template <class S, int N>
FILTRUM_INLINE void finish_hermitian(Square<S, N>& P) {
  if constexpr (kIsChunked<S>) mirror_lower(P);
}

enum class Left : std::uint8_t { kPlain, kAdjoint, kHermitian };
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
    multiply_tiled<S>({rows, depth, cols, A, row_stride, col_stride, kAdjoint, B, addend, out},
                      kFill == Fill::kLower);
  } else {
    constexpr bool kTriangle = kFill == Fill::kLower && !kWholeRows<S, N>;
    for (Index i = 0; i < rows; ++i) {
      const auto left = [&](Index k) FILTRUM_LAMBDA {
        // Reading one triangle spares the wait for the other to be mirrored.
        if (kLeft == Left::kHermitian && kWholeRows<S, N> && k > i) return A[(k * depth) + i];
        const S a = A[(i * row_stride) + (k * col_stride)];
        return kAdjoint ? conjugate(a) : a;
      };
      for_each_chunk<kTriangle ? Dynamic : N, S>(
          kTriangle ? i + 1 : cols, [&](auto chunk, Index j) FILTRUM_LAMBDA {
            auto sum = left(0) * chunk.load(B + j);
            if constexpr (kAdd) sum += chunk.load(addend + (i * cols) + j);
            for (Index k = 1; k < depth; ++k) sum += left(k) * chunk.load(B + (k * cols) + j);
            chunk.store(out + (i * cols) + j, sum);
          });
    }
  }
}

/// out = A B.
template <Left kLeft = Left::kPlain, class S, int N>
FILTRUM_INLINE void multiply(const Square<S, N>& A, const Square<S, N>& B, Square<S, N>& out) {
  const Index n = A.size();
  multiply_rows<N, kLeft, Fill::kAll, false, S>(n, n, n, A.data(), B.data(), nullptr, out.data());
}

/// out = A B, for any shapes that fit.
template <class E>
void multiply(const Matrix<E>& A, const Matrix<E>& B, Matrix<E>& out) {
  multiply_rows<Dynamic, Left::kPlain, Fill::kAll, false, E>(A.rows(), A.cols(), B.cols(), A.data(),
                                                             B.data(), nullptr, out.data());
}

/// out = row B.
template <class S, int N>
FILTRUM_INLINE void multiply_row(const S* row, const Square<S, N>& B, S* __restrict out) {
  const Index n = B.size();
  if constexpr (N == Dynamic) {
    multiply_rows<N, Left::kPlain, Fill::kAll, false, S>(1, n, n, row, B.data(), nullptr, out);
  } else {
    for_each_chunk<N, S>(n, [&](auto chunk, Index j) FILTRUM_LAMBDA {
      chunk.store(out + j, sum_of<N>(n, [&](Index k) FILTRUM_LAMBDA {
                    return row[k] * chunk.load(B[k] + j);
                  }));
    });
  }
}

/// out = addend + A B (or A^H B), where the caller knows the result to be Hermitian.
template <Left kLeft = Left::kPlain, class S, int N>
FILTRUM_INLINE void multiply_hermitian(const Square<S, N>& A, const Square<S, N>& B,
                                       const Square<S, N>& addend, Square<S, N>& out) {
  const Index n = A.size();
  multiply_rows<N, kLeft, Fill::kLower, true>(n, n, n, A.data(), B.data(), addend.data(),
                                              out.data());
  if constexpr (!kWholeRows<S, N>) mirror_lower(out);
}

/// P -= column row, where the column is a real multiple of row^H.
template <class S, int N>
FILTRUM_INLINE void subtract_outer(const S* column, const S* row, Square<S, N>& P) {
  const Index n = P.size();
  if constexpr (kIsChunked<S>) {
    // The transpose is the same matrix, and needs no entry picked out of the later vector.
    for_each_chunk<N, S>(n, [&](auto chunk, Index j) FILTRUM_LAMBDA {
      const auto part = chunk.load(column + j);
      for (Index i = 0; i < n; ++i) chunk.store(P[i] + j, chunk.load(P[i] + j) - (row[i] * part));
    });
  } else {
    for (Index i = 0; i < n; ++i) subtract_multiple<Dynamic>(i + 1, column[i], row, P[i]);
    mirror_lower(P);
  }
}

}  // namespace filtrum::detail
