// Recognises matrices that are valid beyond doubt, so that a short call need not visit Python.
// False means only "let Python decide". Entries take `parts` doubles each.
#pragma once

#include <algorithm>
#include <cmath>
#include <complex>
#include <vector>

#include "topics.hpp"

namespace filtrum::bindings {

inline bool all_finite(const double* values, Index count) {
  return std::all_of(values, values + count, [](double x) { return std::isfinite(x); });
}

inline std::complex<double> entry_at(const double* values, Index index, Index parts) {
  return {values[index * parts], parts == 2 ? values[(index * parts) + 1] : 0.0};
}

inline bool is_plainly_hermitian(const double* values, Index size, Index parts) {
  const auto at = [&](Index i, Index j) { return entry_at(values, (i * size) + j, parts); };
  const auto root = [&](Index i) { return std::sqrt(std::abs(at(i, i).real())); };
  for (Index i = 0; i < size; ++i) {
    for (Index j = 0; j <= i; ++j) {
      const std::complex<double> gap = at(i, j) - std::conj(at(j, i));
      if (gap == 0.0) continue;
      if (std::abs(gap.real()) + std::abs(gap.imag()) > 1e-12 * root(i) * root(j)) return false;
    }
  }
  return true;
}

/// Whether elimination meets no negative pivot, and a zero one only with nothing beside it.
inline bool is_plainly_covariance(const double* values, Index size, Index parts,
                                  std::vector<std::complex<double>>& scratch) {
  if (!all_finite(values, size * size * parts) || !is_plainly_hermitian(values, size, parts)) {
    return false;
  }
  scratch.resize(static_cast<std::size_t>(size * size));
  std::complex<double>* A = scratch.data();
  for (Index i = 0; i < size * size; ++i) A[i] = entry_at(values, i, parts);
  for (Index k = 0; k < size; ++k) {
    const double pivot = A[k * (size + 1)].real();
    if (!std::isgreaterequal(pivot, 0.0)) return false;
    for (Index i = k + 1; i < size; ++i) {
      if (A[(i * size) + k] == 0.0) continue;
      if (pivot == 0) return false;
      const std::complex<double> multiple = A[(i * size) + k] / pivot;
      for (Index j = k + 1; j <= i; ++j)
        A[(i * size) + j] -= multiple * std::conj(A[(j * size) + k]);
    }
  }
  return true;
}

}  // namespace filtrum::bindings
