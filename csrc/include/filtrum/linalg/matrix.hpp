// Matrix storage. Everything is row-major, as NumPy's arrays are.
#pragma once

#include <Eigen/Core>
#include <algorithm>

#include "filtrum/linalg/chunk.hpp"

namespace filtrum::detail {

static_assert(Dynamic == Eigen::Dynamic);

template <class S, int Rows = Dynamic, int Cols = Dynamic>
using Matrix =
    Eigen::Matrix<S, Rows, Cols, (Cols == 1 && Rows != 1) ? Eigen::ColMajor : Eigen::RowMajor>;
template <class S, int N = Dynamic>
using Square = Matrix<S, N, N>;
template <class S, int N = Dynamic>
using Vector = Matrix<S, N, 1>;

template <class M>
FILTRUM_INLINE auto* row_of(M& matrix, Index row) {
  return matrix.data() + (row * matrix.cols());
}

template <class S, int Rows, int Cols>
[[gnu::noinline]] Matrix<S, Rows, Cols> zeros(Index rows, Index cols = 1) {
  Matrix<S, Rows, Cols> matrix;
  matrix.resize(rows, cols);
  for (Index i = 0; i < matrix.size(); ++i) matrix.data()[i] = S{};
  return matrix;
}

/// Working storage that never allocates: a fresh local, which can live in registers, if the size
/// is fixed, and otherwise the caller's preallocated `spare`. Bind the result to `auto&&`.
template <class M>
FILTRUM_INLINE decltype(auto) scratch(M& spare) {
  if constexpr (M::SizeAtCompileTime == Dynamic) {
    return (spare);
  } else {
    return M();
  }
}

template <int Cols, class S>
FILTRUM_INLINE void copy_rows(Index rows, Index cols, const S* from, S* to) {
  if constexpr (Cols == Dynamic) {
    std::copy_n(from, rows * cols, to);
  } else {
    for (Index i = 0; i < rows; ++i) copy<Cols>(cols, from + (i * Cols), to + (i * Cols));
  }
}

/// Copies between matrices that already have the same shape.
template <class M>
FILTRUM_INLINE void copy(const M& from, M& to) {
  copy_rows<M::ColsAtCompileTime>(from.rows(), from.cols(), from.data(), to.data());
}

}  // namespace filtrum::detail
