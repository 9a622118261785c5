// Factoring a covariance that may be singular, at any scaling of its variables.
#pragma once

#include "filtrum/linalg/product.hpp"

namespace filtrum::detail {

/// Writes a positive semidefinite matrix as a sum of terms d l l^H, by pivoted elimination.
///
/// Pivots are judged by the share of their own original variance that is left, so neither the
/// order nor the rank depends on units.
template <class E>
class SemidefiniteFactoriser {
 public:
  explicit SemidefiniteFactoriser(Index size)
      : remainder_(size, size), inverse_variance_(size), column_(size), pivot_row_(size) {}

  /// Calls `term(pivot, d, l)` once per unit of rank; l[pivot] is 1, and l is 0 at earlier pivots.
  /// Variables for which `included(i)` is false are treated as absent.
  template <class Included, class Term>
  void factor(const E* matrix, Included included, Term term) {
    const Index n = remainder_.rows();
    copy<Dynamic>(n * n, matrix, remainder_.data());
    for (Index i = 0; i < n; ++i) {
      const double variance = diagonal(remainder_, i);
      inverse_variance_[i] = included(i) && variance > kTiny ? 1 / variance : 0.0;
    }
    for (Index pivot = next_pivot(); pivot >= 0; pivot = next_pivot()) {
      const double d = diagonal(remainder_, pivot);
      inverse_variance_[pivot] = 0;
      for (Index i = 0; i < n; ++i) {
        pivot_row_[i] = inverse_variance_[i] > 0 ? remainder_(pivot, i) : E{};
        column_[i] = conjugate(pivot_row_[i]) / d;
      }
      for (Index i = 0; i < n; ++i) {
        if (column_[i] == E{}) continue;
        subtract_multiple<Dynamic>(n, column_[i], pivot_row_.data(), row_of(remainder_, i));
      }
      column_[pivot] = 1;
      term(pivot, d, column_.data());
    }
  }

  /// root root^H = matrix. Returns the rank; later columns are zero.
  /// Variables of infinite variance are left out.
  Index square_root(const E* matrix, Matrix<E>& root) {
    Index rank = 0;
    root.setZero();
    factor(
        matrix, [](Index) { return true; },
        [&](Index, double d, const E* l) {
          const double deviation = std::sqrt(d);
          for (Index i = 0; i < root.rows(); ++i) root(i, rank) = l[i] * deviation;
          ++rank;
        });
    return rank;
  }

 private:
  [[nodiscard]] Index next_pivot() const {
    const Index n = remainder_.rows();
    const auto share = [&](Index i) {
      return inverse_variance_[i] > 0 ? diagonal(remainder_, i) * inverse_variance_[i] : 0.0;
    };
    double largest = 0;
    for (Index i = 0; i < n; ++i) largest = std::max(largest, share(i));
    if (largest <= 8 * static_cast<double>(n) * kEpsilon) return -1;
    // The first good pivot, not the best: ties would otherwise be broken by rounding, and
    // instruction sets would disagree on the factor.
    constexpr double kGoodEnough = 0.37;
    Index pivot = 0;
    while (share(pivot) < kGoodEnough * largest) ++pivot;
    return pivot;
  }

  Matrix<E> remainder_;
  Vector<double> inverse_variance_;  // Zero for variables that are absent or already eliminated.
  Vector<E> column_;
  Vector<E> pivot_row_;
};

}  // namespace filtrum::detail
