// Matrix storage, and views of it. Everything is row-major, as NumPy's arrays are.
//
// Storage has run-time sizes, so what owns it is compiled once per scalar type. Only the equations
// are compiled per size: they look at the storage through views whose size is a constant.
#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <array>

#include "filtrum/linalg/chunk.hpp"

namespace filtrum::detail {

template <class S>
using Matrix = Eigen::Matrix<S, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
template <class S>
using Vector = Eigen::Matrix<S, Eigen::Dynamic, 1>;

template <class M>
FILTRUM_INLINE auto* row_of(M& matrix, Index row) {
  return matrix.data() + (row * matrix.cols());
}

/// Eigen's own `Zero` needs more of a scalar type than packs offer.
template <class M>
[[gnu::noinline]] M zeros(Index rows, Index cols = 1) {
  M matrix;
  matrix.resize(rows, cols);
  std::fill_n(matrix.data(), matrix.size(), typename M::Scalar{});
  return matrix;
}

/// A square matrix of size `N` that someone else owns. Copying it copies the pointer.
template <class S, int N>
class Square {
 public:
  FILTRUM_INLINE Square(S* data, Index size) : data_(data), size_(size) {}
  FILTRUM_INLINE Square(Matrix<S>& matrix) : Square(matrix.data(), matrix.rows()) {}

  [[nodiscard]] FILTRUM_INLINE Index size() const { return extent<N>(size_); }
  FILTRUM_INLINE S* data() { return data_; }
  [[nodiscard]] FILTRUM_INLINE const S* data() const { return data_; }
  FILTRUM_INLINE S* operator[](Index row) { return data_ + (row * size()); }
  FILTRUM_INLINE const S* operator[](Index row) const { return data_ + (row * size()); }

 private:
  S* data_;
  Index size_;
};

/// For reading only: the result is a temporary, so it binds to `const Square&` alone.
template <int N, class S>
FILTRUM_INLINE Square<S, N> view(const Matrix<S>& matrix) {
  return {const_cast<S*>(matrix.data()), matrix.rows()};
}

/// Room for `Count` numbers that never allocates: a local, which can live in registers, if the
/// count is fixed, and otherwise the caller's preallocated `spare`.
template <class S, int Count>
class Scratch {
 public:
  FILTRUM_INLINE explicit Scratch(S* spare) : spare_(spare) {}
  FILTRUM_INLINE S* data() { return Count == Dynamic ? spare_ : local_.data(); }

 private:
  S* spare_;
  std::array<S, std::max(Count, 1)> local_;
};

template <class S, int N>
using SquareScratch = Scratch<S, N == Dynamic ? Dynamic : N * N>;

template <class S, int N>
FILTRUM_INLINE void copy(const Square<S, N>& from, Square<S, N>& to) {
  if constexpr (N == Dynamic) {
    std::copy_n(from.data(), from.size() * from.size(), to.data());
  } else {
    repeat<N>(0, N, [&](Index i) FILTRUM_LAMBDA { copy<N>(N, from[i], to[i]); });
  }
}

template <int N>
using Size = std::integral_constant<int, N>;

}  // namespace filtrum::detail
