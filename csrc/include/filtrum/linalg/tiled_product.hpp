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
  using Whole = Chunk<double, kPackWidth>;
  return Whole::gather([&](Index lane) FILTRUM_LAMBDA { return x.lanes[lane ^ 1]; }) *
         Whole::gather([](Index lane) FILTRUM_LAMBDA { return lane % 2 == 0 ? -1.0 : 1.0; });
}

template <class Body, int... kIndex>
FILTRUM_INLINE void unrolled(Body body, std::integer_sequence<int, kIndex...> /*indices*/) {
  (body(kIndex), ...);
}

/// A loop that is gone before the compiler decides which arrays can live in registers.
template <int Count, class Body>
FILTRUM_INLINE void unrolled(Body body) {
  unrolled(body, std::make_integer_sequence<int, Count>());
}

template <class E>
inline constexpr int kParts = kIsComplex<E> ? 2 : 1;

template <int Rows, int Packs>
struct Tile {
  std::array<Pack, std::size_t{Rows} * Packs> entries;

  FILTRUM_INLINE Pack& operator()(int row, int pack) {
    return *(entries.data() + (row * Packs) + pack);
  }
};

/// One tile. Complex rows are read as twice as many doubles, and `first_double` counts in those.
template <int Rows, int Packs, class E>
[[gnu::noinline]] void multiply_tile(const ProductOperands<E>& op, Index first_row,
                                     Index first_double) {
  const Index width = op.cols * kParts<E>;
  const Index last_offset =
      std::min(Index{Packs - 1} * kPackWidth, width - kPackWidth - first_double);
  const Index corner = (first_row * width) + first_double;
  const auto offset = [&](int p) FILTRUM_LAMBDA {
    return p == Packs - 1 ? last_offset : Index{p} * kPackWidth;
  };
  const auto each_entry = [](auto body) FILTRUM_LAMBDA {
    unrolled<Rows * Packs>([&](int i) FILTRUM_LAMBDA { body(i % Rows, i / Rows); });
  };

  Tile<Rows, Packs> by_real;
  Tile<Rows, Packs> by_imaginary;
  each_entry([&](int r, int p) FILTRUM_LAMBDA { by_real(r, p) = by_imaginary(r, p) = 0.0; });
  if (op.addend) {
    const double* addend = reinterpret_cast<const double*>(op.addend) + corner;
    each_entry([&](int r, int p) FILTRUM_LAMBDA {
      by_real(r, p) = Pack::load(addend + (r * width) + offset(p));
    });
  }
  const double* B = reinterpret_cast<const double*>(op.B) + first_double;
  const E* A = op.A + (first_row * op.A_row_stride);
  for (Index k = op.depth; k > 0; --k, B += width, A += op.A_col_stride) {
    each_entry([&](int r, int p) FILTRUM_LAMBDA {
      const auto* a = reinterpret_cast<const double*>(A + (r * op.A_row_stride));
      const Pack b = Pack::load(B + offset(p));
      by_real(r, p) += a[0] * b;
      if constexpr (kIsComplex<E>) by_imaginary(r, p) += a[1] * b;
    });
  }
  double* out = reinterpret_cast<double*>(op.out) + corner;
  each_entry([&](int r, int p) FILTRUM_LAMBDA {
    if constexpr (kIsComplex<E>) {
      by_real(r, p) += times_i(by_imaginary(r, p)) * (op.conjugate_A ? -1.0 : 1.0);
    }
    by_real(r, p).store(out + (r * width) + offset(p));
  });
}

/// The narrowest tile that covers `doubles` columns, or the widest there is.
template <int Rows, int Packs, class E>
FILTRUM_INLINE void multiply_fitting_tile(const ProductOperands<E>& op, Index first_row,
                                          Index first_double, Index doubles) {
  if constexpr (Packs > 1) {
    if (doubles <= Index{Packs - 1} * kPackWidth) {
      multiply_fitting_tile<Rows, Packs - 1>(op, first_row, first_double, doubles);
      return;
    }
  }
  multiply_tile<Rows, Packs>(op, first_row, first_double);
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
[[gnu::noinline]] void multiply_tiled(const ProductOperands<E>& op, bool lower_only) {
  // Twelve accumulators leave four of AVX2's registers for the operands.
  constexpr int kRows = 3;
  constexpr int kPacks = 4 / kParts<E>;
  const Index width = op.cols * kParts<E>;
  if (width < kPackWidth) {
    multiply_narrow(op);
    return;
  }
  if (op.rows == 1) {
    // A lone row needs wider tiles to keep as many sums in flight.
    for (Index j = 0; j < width; j += Index{2} * kPacks * kPackWidth) {
      multiply_fitting_tile<1, 2 * kPacks>(op, 0, j, width - j);
    }
    return;
  }
  for (Index j = 0; j < width; j += Index{kPacks} * kPackWidth) {
    for (Index i = lower_only ? j / kParts<E> : 0; i < op.rows;) {
      if (op.rows < kRows || i + 1 == op.rows) {
        multiply_fitting_tile<1, kPacks>(op, i++, j, width - j);
        continue;
      }
      const Index first = std::min(i, op.rows - kRows);
      i = first + kRows;
      multiply_fitting_tile<kRows, kPacks>(op, first, j, (lower_only ? i * kParts<E> : width) - j);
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
