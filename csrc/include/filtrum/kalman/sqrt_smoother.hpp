// The smoother in square-root form.
//
// It carries backwards what all the readings say about the filter's own noise coordinates (a, b),
// through the links of sqrt.hpp. Nothing is inverted and no covariance is subtracted. So it is as
// accurate on a vague prior, where the adjoint smoother of Bryson and Frazier fails, as on a
// singular or decaying covariance, where that of Rauch, Tung and Striebel fails.
#pragma once

#include "filtrum/kalman/sqrt.hpp"

namespace filtrum::detail {

/// The smoothed covariance of the coordinates at one step. Always 2 n coordinates are addressed;
/// those of b are simply absent (zero) after the diffuse phase.
template <class E>
class SmoothedCoordinates {
 public:
  explicit SmoothedCoordinates(Index states)
      : n_(states),
        root_(2 * n_, 4 * n_),
        spare_(2 * n_, 4 * n_),
        unresolved_(n_, n_),
        product_(n_, n_),
        joined_(2 * n_) {}

  /// At the last step, the smoothed state is the filtered one.
  void start() {
    root_.setZero();
    unresolved_.setZero();
    for (Index i = 0; i < n_; ++i) root_(i, i) = unresolved_(i, i) = 1;
    size_ = n_;
  }

  /// Starts from a known smoothed covariance `root root^H` at a step that has only been predicted,
  /// and is well conditioned apart from states that have no variance at all.
  void start(const Factors<E>& predicted, const Matrix<E>& root) {
    start();
    for (Index k = 0; k < n_; ++k) {
      for (Index i = 0; i < n_; ++i) joined_[i] = root(i, k);
      const Index rank = to_coordinates(predicted, joined_.data());
      for (Index i = 0; i < rank; ++i) root_(i, k) = joined_[i];
    }
  }

  /// offset <- C^-1 offset, for C in echelon form. Returns the rank of C.
  static Index to_coordinates(const Factors<E>& predicted, E* offset) {
    const Matrix<E>& C = predicted.C;
    Index rank = 0;
    for (Index i = 0; i < C.rows(); ++i) {
      if (C(i, rank) == E{}) continue;
      for (Index k = 0; k < rank; ++k) offset[i] -= C(i, k) * offset[k];
      offset[rank] = offset[i] / C(i, rank);
      ++rank;
    }
    std::fill(offset + rank, offset + C.rows(), E{});
    return rank;
  }

  void step_back(const Link<E>& link) {
    const Index size = link.carry.rows();
    for (Index i = 0; i < size; ++i) {
      E* row = row_of(spare_, i);
      combine_rows(row_of(link.carry, i), top_rows(root_, size_), size_, kRoundingResidue, row);
      copy<Dynamic>(link.noise.cols(), row_of(link.noise, i), row + size_);
      std::fill(row + size_ + link.noise.cols(), row + spare_.cols(), E{});
    }
    triangularise<E>({spare_.data(), size, spare_.cols()}, size, size_ + link.noise.cols());
    root_.swap(spare_);
    size_ = size;
    if (size == n_) return;
    for (Index i = 0; i < n_; ++i) {
      combine_rows(row_of(link.carry, n_ + i) + n_, top_rows(unresolved_, n_), n_, kDiffuseResidue,
                   row_of(product_, i));
    }
    unresolved_.swap(product_);
  }

  /// The smoothed covariance of the state whose filtered factors are `filtered`.
  void covariance(const Factors<E>& filtered, E* P) {
    for (Index i = 0; i < n_; ++i) {
      copy<Dynamic>(n_, row_of(filtered.C, i), joined_.data());
      copy<Dynamic>(size_ - n_, row_of(filtered.D, i), joined_.data() + n_);
      combine_rows(joined_.data(), top_rows(root_, size_), size_, kRoundingResidue,
                   row_of(spare_, i));
    }
    gram(top_rows(spare_, n_), size_, P);
    if (!filtered.diffuse) return;
    for (Index i = 0; i < n_; ++i) {
      combine_rows(row_of(filtered.D, i), top_rows(unresolved_, n_), n_, kDiffuseResidue,
                   row_of(product_, i));
    }
    mark_infinite(product_, P);
  }

 private:
  Index n_;
  Index size_ = 0;
  Matrix<E> root_;
  Matrix<E> spare_;
  Matrix<E> unresolved_;  // The directions of b that no reading ever fixes.
  Matrix<E> product_;
  Vector<E> joined_;
};

/// The smoothed mean of the coordinates, one step back. Both vectors have 2 n entries.
template <class E>
void step_back_mean(const Link<E>& link, const E* innovations, const E* later, E* earlier) {
  for (Index i = 0; i < link.carry.rows(); ++i) {
    earlier[i] = dot<Dynamic>(link.carry.cols(), row_of(link.carry, i), later) +
                 dot<Dynamic>(link.gain.cols(), row_of(link.gain, i), innovations);
  }
}

/// Turns the filtered mean `x` into the smoothed one.
template <class E>
void add_coordinates(const Factors<E>& filtered, const E* coordinates, E* x) {
  const Index n = filtered.C.rows();
  for (Index i = 0; i < n; ++i) {
    x[i] += dot<Dynamic>(n, row_of(filtered.C, i), coordinates);
    if (filtered.diffuse) x[i] += dot<Dynamic>(n, row_of(filtered.D, i), coordinates + n);
  }
}

}  // namespace filtrum::detail
