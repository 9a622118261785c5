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
  if constexpr (N < 4) {
    repeat<N>(1, n, [&](Index k) FILTRUM_LAMBDA { even += term(k); });
    return even;
  } else {
    auto odd = term(1);
    repeat<N>(2, n, [&](Index k) FILTRUM_LAMBDA { (k % 2 == 0 ? even : odd) += term(k); });
    return even + odd;
  }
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
  if constexpr (N == Dynamic && std::is_same_v<S, Complex>) {
    const auto* from = reinterpret_cast<const double*>(x);
    auto* to = reinterpret_cast<double*>(y);
    Index i = 0;
    for (; i + kPackWidth <= 2 * count; i += kPackWidth) {
      const Pack part = Pack::load(from + i);
      (Pack::load(to + i) - (factor.real() * part) - (factor.imag() * times_i(part))).store(to + i);
    }
    for (i /= 2; i < count; ++i) y[i] -= factor * x[i];
  } else {
    for_each_chunk<N, S>(count, [&](auto chunk, Index i) FILTRUM_LAMBDA {
      chunk.store(y + i, chunk.load(y + i) - (factor * chunk.load(x + i)));
    });
  }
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
  repeat<N>(0, out.size(), [&](Index i) FILTRUM_LAMBDA {
    for_each_chunk<N, S>(out.size(), [&](auto chunk, Index j) FILTRUM_LAMBDA {
      chunk.store(out[i] + j,
                  chunk.gather([&](Index k) FILTRUM_LAMBDA { return conjugate(A[j + k][i]); }));
    });
  });
}

template <class E>
[[gnu::noinline]] void adjoint(const Matrix<E>& A, Matrix<E>& out) {
  for (Index i = 0; i < out.rows(); ++i) {
    for (Index j = 0; j < out.cols(); ++j) row_of(out, i)[j] = conjugate(row_of(A, j)[i]);
  }
}

/// Entry (i, j) of a Hermitian matrix, read from its lower triangle.
template <class S>
FILTRUM_INLINE S from_lower(const S* P, Index n, Index i, Index j) {
  const S entry = P[(std::max(i, j) * n) + std::min(i, j)];
  if (i == j) return S(real_part(entry));
  return j < i ? entry : conjugate(entry);
}

/// Makes `P` exactly Hermitian from its lower triangle.
template <class S>
[[gnu::noinline]] void mirror_lower(Index n, S* P) {
  if constexpr (kIsChunked<S>) {
    mirror_tiled(n, P);
  } else {
    for (Index i = 0; i < n; ++i) {
      for (Index j = 0; j < i; ++j) P[(j * n) + i] = conjugate(P[(i * n) + j]);
      P[(i * n) + i] = from_lower(P, n, i, i);
    }
  }
}

/// Whether a Hermitian result is computed whole, and so may be asymmetric by rounding.
template <class S, int N>
inline constexpr bool kWholeRows = N != Dynamic && kIsChunked<S>;

/// At fixed sizes, Hermitian operations leave the upper triangle inexact or unwritten. Call this
/// after the last of them. At run-time sizes `from` and `to` must be one matrix.
template <class S, int N>
FILTRUM_INLINE void finish_hermitian(const Square<S, N>& from, Square<S, N>& to) {
  if constexpr (N == Dynamic) return;
  repeat<N>(0, N, [&](Index i) FILTRUM_LAMBDA {
    for_each_chunk<N, S>(N, [&](auto chunk, Index j) FILTRUM_LAMBDA {
      chunk.store(to[i] + j, chunk.gather([&](Index k) FILTRUM_LAMBDA {
        return from_lower(from.data(), N, i, j + k);
      }));
    });
  });
}

enum class Operand : std::uint8_t { kPlain, kAdjoint, kHermitian };
enum class Fill : std::uint8_t { kAll, kLower };

/// out = addend + A B (or A^H B), of shape rows x cols; depth and cols both equal `N` if fixed.
template <int N, Operand kLeft, Fill kFill, bool kAdd, class S>
FILTRUM_INLINE void multiply_rows(Index rows, Index depth, Index cols, const S* __restrict A,
                                  const S* __restrict B, const S* __restrict addend,
                                  S* __restrict out) {
  constexpr bool kAdjoint = kLeft == Operand::kAdjoint;
  const Index row_stride = kAdjoint ? 1 : depth;
  const Index col_stride = kAdjoint ? rows : 1;
  if constexpr (N == Dynamic && kIsPlain<S>) {
    multiply_tiled<S>({rows, depth, cols, A, row_stride, col_stride, kAdjoint, B, addend, out},
                      kFill == Fill::kLower);
  } else {
    constexpr bool kTriangle = kFill == Fill::kLower && !kWholeRows<S, N>;
    repeat<N>(0, rows, [&](Index i) FILTRUM_LAMBDA {
      const auto left = [&](Index k) FILTRUM_LAMBDA {
        if (kLeft == Operand::kHermitian && N != Dynamic) return from_lower(A, depth, i, k);
        const S a = A[(i * row_stride) + (k * col_stride)];
        return kAdjoint ? conjugate(a) : a;
      };
      for_each_chunk<N, S>(cols, [&](auto chunk, Index j) FILTRUM_LAMBDA {
        if (kTriangle && j > i) return;
        auto sum = left(0) * chunk.load(B + j);
        if constexpr (kAdd) sum += chunk.load(addend + (i * cols) + j);
        repeat<N>(1, depth,
                  [&](Index k) FILTRUM_LAMBDA { sum += left(k) * chunk.load(B + (k * cols) + j); });
        chunk.store(out + (i * cols) + j, sum);
      });
    });
  }
}

/// out = A B.
template <Operand kLeft = Operand::kPlain, class S, int N>
FILTRUM_INLINE void multiply(const Square<S, N>& A, const Square<S, N>& B, Square<S, N>& out) {
  const Index n = A.size();
  multiply_rows<N, kLeft, Fill::kAll, false, S>(n, n, n, A.data(), B.data(), nullptr, out.data());
}

/// out = addend + A B (or A^H B), for any shapes that fit.
template <Operand kLeft = Operand::kPlain, class E>
void multiply(const Matrix<E>& A, const Matrix<E>& B, Matrix<E>& out,
              const Matrix<E>* addend = nullptr) {
  multiply_rows<Dynamic, kLeft, Fill::kAll, true, E>(out.rows(), B.rows(), B.cols(), A.data(),
                                                     B.data(), addend ? addend->data() : nullptr,
                                                     out.data());
}

/// out = row B.
template <Operand kRight = Operand::kPlain, class S, int N>
FILTRUM_INLINE void multiply_row(const S* row, const Square<S, N>& B, S* __restrict out) {
  const Index n = B.size();
  if constexpr (N == Dynamic) {
    multiply_rows<N, Operand::kPlain, Fill::kAll, false, S>(1, n, n, row, B.data(), nullptr, out);
  } else {
    for_each_chunk<N, S>(n, [&](auto chunk, Index j) FILTRUM_LAMBDA {
      chunk.store(out + j, sum_of<N>(n, [&](Index k) FILTRUM_LAMBDA {
                    if constexpr (kRight == Operand::kHermitian && !kIsChunked<S>) {
                      return row[k] * from_lower(B.data(), n, k, j);
                    } else {
                      return row[k] * chunk.load(B[k] + j);
                    }
                  }));
    });
  }
}

/// out = addend + A B (or A^H B), where the caller knows the result to be Hermitian.
template <Operand kLeft = Operand::kPlain, class S, int N>
FILTRUM_INLINE void multiply_hermitian(const Square<S, N>& A, const Square<S, N>& B,
                                       const Square<S, N>& addend, Square<S, N>& out) {
  const Index n = A.size();
  multiply_rows<N, kLeft, Fill::kLower, true>(n, n, n, A.data(), B.data(), addend.data(),
                                              out.data());
  if constexpr (N == Dynamic) mirror_lower(n, out.data());
}

/// P -= column row, where column = weight row^H. `row` may be overwritten.
template <class S, int N>
FILTRUM_INLINE void subtract_outer(const S* column, S* row, Real<S> weight, Square<S, N>& P) {
  const Index n = P.size();
  if constexpr (kIsChunked<S>) {
    if constexpr (!kWholeRows<S, N>) {
      // With the weight shared equally, both triangles round alike and need no mirroring.
      scale<N>(n, std::sqrt(weight), row, row);
      column = row;
    }
    // The transpose is the same matrix, and needs no entry picked out of the later vector.
    for_each_chunk<N, S>(n, [&](auto chunk, Index j) FILTRUM_LAMBDA {
      const auto part = chunk.load(column + j);
      repeat<N>(0, n, [&](Index i) FILTRUM_LAMBDA {
        chunk.store(P[i] + j, chunk.load(P[i] + j) - (row[i] * part));
      });
    });
  } else {
    repeat<N>(0, n, [&](Index i) FILTRUM_LAMBDA {
      repeat<N>(0, i + 1, [&](Index j) FILTRUM_LAMBDA { P[i][j] -= column[i] * row[j]; });
    });
    if constexpr (N == Dynamic) mirror_lower(n, P.data());
  }
}

}  // namespace filtrum::detail
