// Householder reflections of the columns of a covariance factor, which leave A A^H unchanged.
//
// Eigen's reflections always pivot on the first entry. These pivot on the largest, which keeps a
// column of size 1e-10 accurate beside one of size 1e10 (Powell and Reid, 1969). They also clear
// the residue of cancellation, so that what is exactly known stays exactly known.
#pragma once

#include "filtrum/linalg/product.hpp"

namespace filtrum::detail {

inline constexpr double kRoundingResidue = 8 * kEpsilon;

/// A window on the rows of a row-major array.
template <class E>
struct Rows {
  E* first;
  Index count;
  Index stride;
};

/// Finds the unitary map that sends the row vector `lead` to (alpha, 0, ..., 0), applies it to the
/// first `width` entries of each of `rows`, and returns alpha. `lead` is overwritten.
///
/// Each row is worked on alone, so its result does not depend on how many rows there are.
template <class E>
[[gnu::noinline]] E reflect(E* __restrict lead, Index width, Rows<E> rows, double tolerance) {
  Index pivot = 0;
  double largest = abs1(lead[0]);
  for (Index k = 1; k < width; ++k) {
    const double size = abs1(lead[k]);
    pivot = size > largest ? k : pivot;
    largest = size > largest ? size : largest;
  }
  if (largest < kTiny) return E{};

  const E head = lead[pivot];
  const E inverse_head = 1.0 / head;
  double norm2 = 0;
  for (Index k = 0; k < width; ++k) {
    lead[k] = conjugate(lead[k] * inverse_head);
    norm2 += abs2(lead[k]);
  }
  const double norm = std::sqrt(norm2);
  lead[pivot] = 1 + norm;
  const double tau = 1 / (norm * (1 + norm));

  for (Index i = 0; i < rows.count; ++i) {
    E* __restrict row = rows.first + (i * rows.stride);
    E overlap{};
    double terms = 0;
    for (Index k = 0; k < width; ++k) {
      const E term = row[k] * lead[k];
      overlap += term;
      terms += abs1(term);
    }
    const E step = without_residue(overlap, terms, tolerance) * tau;
    for (Index k = 0; k < width; ++k) {
      row[k] = without_residue(row[k] - (step * conjugate(lead[k])), abs1(row[k]), tolerance);
    }
    std::swap(row[0], row[pivot]);
  }
  return -head * norm;
}

/// Brings the first `leading` of `rows` to lower echelon form: each row opens at most one new
/// column. The other rows take the same reflections.
template <class E>
void triangularise(Rows<E> rows, Index leading, Index width) {
  Index column = 0;
  for (Index i = 0; i < leading && column < width; ++i) {
    E* lead = rows.first + (i * rows.stride) + column;
    const Rows<E> below{lead + rows.stride, rows.count - i - 1, rows.stride};
    const E alpha = reflect(lead, width - column, below, kRoundingResidue);
    std::fill_n(lead, width - column, E{});
    lead[0] = alpha;
    if (alpha != E{}) ++column;
  }
}

/// out = left A, for the first `width` columns of `A`, with the residue of cancellation cleared.
/// Returns whether anything is left.
template <class E>
[[gnu::noinline]] bool combine_rows(const E* left, Rows<const E> A, Index width, double tolerance,
                                    E* __restrict out) {
  bool nonzero = false;
  for (Index j = 0; j < width; ++j) {
    E sum{};
    double terms = 0;
    for (Index k = 0; k < A.count; ++k) {
      const E term = left[k] * A.first[(k * A.stride) + j];
      sum += term;
      terms += abs1(term);
    }
    out[j] = without_residue(sum, terms, tolerance);
    nonzero |= out[j] != E{};
  }
  return nonzero;
}

template <class E>
Rows<const E> top_rows(const Matrix<E>& A, Index count) {
  return {A.data(), count, A.cols()};
}

template <class E>
double norm2(const E* row, Index width) {
  double sum = 0;
  for (Index k = 0; k < width; ++k) sum += abs2(row[k]);
  return sum;
}

}  // namespace filtrum::detail
