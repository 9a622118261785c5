// The matrix product for sizes known only at run time.
//
// Eigen's general product repacks its operands, which dominates at the sizes of a state, and
// takes heap memory for large ones, which a real-time step may not. This one keeps a tile of the
// result in registers and reads the operands where they lie. A tile that would overhang an edge is
// moved back to overlap its neighbour, so no padding or remainder loop is needed.
#pragma once

#include <algorithm>

#include "filtrum/linalg/matrix.hpp"

namespace filtrum::detail {

/// out = addend + A B. `out` overlaps no operand; `addend` may be null.
template <class E>
struct ProductOperands {
  Index rows, depth, cols;
  const E* A;
  Index A_row_stride, A_col_stride;
  bool conjugate_A;
  const E* B;
  const E* addend;
  E* out;
};

/// Multiplies interleaved complex numbers by i.
FILTRUM_INLINE Pack times_i(Pack x) {
  Pack turned = x;
  for (int lane = 0; lane < kPackWidth; lane += 2) {
    turned.lanes[lane] = -x.lanes[lane + 1];
    turned.lanes[lane + 1] = x.lanes[lane];
  }
  return turned;
}

template <class Body, int... kIndex>
FILTRUM_INLINE void unrolled(Body body, std::integer_sequence<int, kIndex...>) {
  (body(kIndex), ...);
}

/// A loop that is gone before the compiler decides which arrays can live in registers.
template <int Count, class Body>
FILTRUM_INLINE void unrolled(Body body) {
  unrolled(body, std::make_integer_sequence<int, Count>());
}

/// One tile. Complex rows are read as twice as many doubles, and `first_double` counts in those.
template <int Rows, int Packs, class E>
FILTRUM_INLINE void multiply_tile(const ProductOperands<E>& op, Index first_row,
                                  Index first_double) {
  constexpr int kParts = kIsComplex<E> ? 2 : 1;
  const Index width = op.cols * kParts;
  Index row[Rows];
  Index col[Packs];
  Pack sum[Rows][Packs][kParts];
  unrolled<Packs>([&](int p) FILTRUM_LAMBDA {
    col[p] = std::min(first_double + (Index{p} * kPackWidth), width - kPackWidth);
  });
  unrolled<Rows>([&](int r) FILTRUM_LAMBDA { row[r] = std::min(first_row + r, op.rows - 1); });
  const auto each_entry = [](auto body) FILTRUM_LAMBDA {
    unrolled<Rows * Packs>([&](int i) FILTRUM_LAMBDA { body(i / Packs, i % Packs); });
  };

  const auto* addend = reinterpret_cast<const double*>(op.addend);
  each_entry([&](int r, int p) FILTRUM_LAMBDA {
    sum[r][p][0] = 0.0;
    sum[r][p][kParts - 1] = 0.0;
  });
  if (addend) {
    each_entry([&](int r, int p)
                   FILTRUM_LAMBDA { sum[r][p][0] = Pack::load(addend + (row[r] * width) + col[p]); });
  }
  const auto* B_row = reinterpret_cast<const double*>(op.B);
  const E* A_column = op.A;
  for (Index k = op.depth; k > 0; --k, B_row += width, A_column += op.A_col_stride) {
    each_entry([&](int r, int p) FILTRUM_LAMBDA {
      const auto* a = reinterpret_cast<const double*>(A_column + (row[r] * op.A_row_stride));
      const Pack b = Pack::load(B_row + col[p]);
      sum[r][p][0] += a[0] * b;
      if constexpr (kIsComplex<E>) sum[r][p][1] += a[1] * b;
    });
  }
  each_entry([&](int r, int p) FILTRUM_LAMBDA {
    Pack value = sum[r][p][0];
    if constexpr (kIsComplex<E>) value += times_i(sum[r][p][1]) * (op.conjugate_A ? -1.0 : 1.0);
    value.store(reinterpret_cast<double*>(op.out) + (row[r] * width) + col[p]);
  });
}

/// For rows too short to fill a pack.
template <class E>
void multiply_narrow(const ProductOperands<E>& op) {
  for (Index i = 0; i < op.rows; ++i) {
    for_each_chunk<Dynamic, E>(op.cols, [&](auto chunk, Index j) FILTRUM_LAMBDA {
      typename decltype(chunk)::Value sum{};
      if (op.addend) sum = chunk.load(op.addend + (i * op.cols) + j);
      for (Index k = 0; k < op.depth; ++k) {
        const E a = op.A[(i * op.A_row_stride) + (k * op.A_col_stride)];
        sum += (op.conjugate_A ? conjugate(a) : a) * chunk.load(op.B + (k * op.cols) + j);
      }
      chunk.store(op.out + (i * op.cols) + j, sum);
    });
  }
}

/// With `lower_only`, entries above the diagonal may be left unwritten.
template <class E>
[[gnu::noinline]] void multiply_tiled(const ProductOperands<E> op, bool lower_only) {
  constexpr int kParts = kIsComplex<E> ? 2 : 1;
  constexpr int kRows = 4 / kParts;
  constexpr Index kWidth = kPackWidth;
  const Index width = op.cols * kParts;
  if (width < kWidth) {
    multiply_narrow(op);
    return;
  }
  if (op.rows == 1) {
    for (Index j = 0; j < width; j += 4 * kWidth) multiply_tile<1, 4>(op, 0, j);
    return;
  }
  for (Index j = 0; j < width; j += 2 * kWidth) {
    for (Index i = lower_only ? j / kParts : 0; i < op.rows; i += kRows) {
      if (width - j <= kWidth || (lower_only && (i + kRows) * kParts <= j + kWidth)) {
        multiply_tile<kRows, 1>(op, i, j);
      } else if (i + 1 == op.rows) {
        multiply_tile<1, 2>(op, i, j);
      } else {
        multiply_tile<kRows, 2>(op, i, j);
      }
    }
  }
}

/// to[j][i] = from[i][j] for i and j below 2.
FILTRUM_INLINE void transpose_pair(const double* from0, const double* from1, double* to0,
                                   double* to1) {
  const auto a = BasicPack<2>::load(from0).lanes;
  const auto b = BasicPack<2>::load(from1).lanes;
  BasicPack<2>(Doubles<2>{a[0], b[0]}).store(to0);
  BasicPack<2>(Doubles<2>{a[1], b[1]}).store(to1);
}

/// Copies the lower triangle of a real matrix to the upper.
[[gnu::noinline]] inline void mirror_tiled(Index n, double* P) {
  Index i = 0;
  for (; i + 1 < n; i += 2) {
    const double* row = P + (i * n);
    double* column = P + i;
    for (Index j = 0; j < i; j += 2, column += 2 * n) {
      transpose_pair(row + j, row + n + j, column, column + n);
    }
    column[1] = row[n + i];
  }
  for (Index j = 0; i < n && j < i; ++j) P[(j * n) + i] = P[(i * n) + j];
}

}  // namespace filtrum::detail
