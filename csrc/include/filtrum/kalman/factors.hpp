// A covariance in square-root form, with room for states about which nothing is known.
#pragma once

#include "filtrum/linalg/reflection.hpp"
#include "filtrum/linalg/semidefinite.hpp"

namespace filtrum::detail {

/// What is left of a diffuse direction after cancelling to this share of its terms is rounding.
inline constexpr double kDiffuseResidue = 1e-11;

/// x = mean + C a + D b, where a is standard normal and b has infinite variance.
template <class E>
struct Factors {
  Matrix<E> C;
  Matrix<E> D;
  bool diffuse = false;  ///< If not, D stands for zero whatever it holds.

  explicit Factors(Index n = 0) : C(Matrix<E>::Zero(n, n)), D(Matrix<E>::Zero(n, n)) {}

  /// An infinite diagonal entry of `P` makes that state diffuse.
  void assign(const E* P, SemidefiniteFactoriser<E>& factoriser) {
    const Index n = C.rows();
    factoriser.square_root(P, C);
    D.setZero();
    diffuse = false;
    for (Index i = 0; i < n; ++i) {
      if (real_part(P[i * (n + 1)]) < kInfinity) continue;
      D(i, i) = 1;
      diffuse = true;
    }
  }
};

/// out = A A^H for the first `width` columns of `A`.
template <class E>
[[gnu::noinline]] void gram(Rows<const E> A, Index width, E* __restrict out) {
  const Index n = A.count;
  for (Index i = 0; i < n; ++i) {
    const E* a = A.first + (i * A.stride);
    for (Index j = 0; j < i; ++j) {
      const E* b = A.first + (j * A.stride);
      E sum{};
      for (Index k = 0; k < width; ++k) sum += a[k] * conjugate(b[k]);
      out[(i * n) + j] = sum;
      out[(j * n) + i] = conjugate(sum);
    }
    out[i * (n + 1)] = norm2(a, width);
  }
}

/// Overwrites with a signed infinity each entry of `P` for which D D^H is not zero.
template <class E>
void mark_infinite(const Matrix<E>& D, E* P) {
  const Index n = D.rows();
  for (Index i = 0; i < n; ++i) {
    const double size = std::sqrt(norm2(row_of(D, i), D.cols()));
    for (Index j = 0; j <= i; ++j) {
      E sum{};
      double terms = 0;
      for (Index k = 0; k < D.cols() && size > 0; ++k) {
        const E term = D(i, k) / size * conjugate(D(j, k));
        sum += term;
        terms += abs1(term);
      }
      if (without_residue(sum, terms, kDiffuseResidue) == E{}) continue;
      P[(i * n) + j] = P[(j * n) + i] = std::copysign(kInfinity, real_part(sum));
    }
  }
}

template <class E>
void to_covariance(const Factors<E>& factors, E* P) {
  gram(top_rows(factors.C, factors.C.rows()), factors.C.cols(), P);
  if (factors.diffuse) mark_infinite(factors.D, P);
}

}  // namespace filtrum::detail
