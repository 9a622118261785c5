// The discrete algebraic Riccati equation, in the form of optimal control:
//
//   X = Q + A^H X A - (A^H X B + S) K,      K = (R + B^H X B)^-1 (B^H X A + S^H)
//
// Its stabilising solution is the one for which A - B K has all its poles inside the unit circle.
#pragma once

#include <vector>

#include "filtrum/linalg/solve.hpp"

namespace filtrum::detail {

template <class E>
struct RiccatiEquation {
  Matrix<E> A, B, Q, R, S;

  RiccatiEquation(Index states, Index inputs)
      : A(states, states),
        B(states, inputs),
        Q(states, states),
        R(inputs, inputs),
        S(zeros<Matrix<E>>(states, inputs)) {}
};

/// What follows from a candidate X: its gain, its closed loop, and how far it is from a solution.
template <class E>
class RiccatiResidual {
  // Near the unit circle the residual's rounding is magnified most, so it gets extra digits.
  using Extended = std::conditional_t<kIsComplex<E>, std::complex<long double>, long double>;

 public:
  RiccatiResidual(Index n, Index m)
      : gain(m, n),
        closed_loop(n, n),
        value(n, n),
        size(n),
        XB_(n, m),
        weight_(m, m),
        spare_weight_(m, m),
        columns_(static_cast<std::size_t>(n * (n + m))),
        weighted_(columns_.size()),
        deviation_(n + m) {}

  /// Returns false if R + B^H X B is singular.
  bool evaluate(const RiccatiEquation<E>& eq, const Matrix<E>& X) {
    multiply(X, eq.B, XB_);
    multiply<Operand::kAdjoint>(eq.B, XB_, weight_, &eq.R);
    multiply<Operand::kAdjoint>(XB_, eq.A, gain);
    for (Index j = 0; j < gain.rows(); ++j) {
      for (Index i = 0; i < gain.cols(); ++i) gain(j, i) += conjugate(eq.S(i, j));
    }
    if (!divide_by_weight(gain)) return false;
    sum_residual(eq, X);
    measure_terms(eq, X);
    return true;
  }

  /// rows <- (R + B^H X B)^-1 rows.
  bool divide_by_weight(Matrix<E>& rows) {
    spare_weight_ = weight_;
    return solve_in_place(spare_weight_, rows);
  }

  /// The largest entry of a Hermitian `change`, relative to the terms of the equation.
  [[nodiscard]] double relative(const Matrix<E>& change) const {
    double largest = 0;
    for (Index i = 0; i < change.rows(); ++i) {
      for (Index j = 0; j <= i; ++j) {
        const double entry = abs1(change(i, j));
        if (!(entry < kInfinity)) return kInfinity;
        if (entry > kTiny) largest = std::max(largest, entry / size[i] / size[j]);
      }
    }
    return largest;
  }

  Matrix<E> gain;
  Matrix<E> closed_loop;
  Matrix<E> value;
  Vector<double> size;  ///< Entry (i, j) of the equation sums terms of about size[i] size[j].

 private:
  static Extended widen(E x) { return x; }
  static Extended wide_conjugate(Extended x) {
    if constexpr (kIsComplex<E>) return std::conj(x);
    return x;
  }

  /// With L = A - B K, the residual is Q - X + L^H X L + K^H R K - S K - K^H S^H. In this form an
  /// error in K enters squared, so K itself needs no extra digits.
  void sum_residual(const RiccatiEquation<E>& eq, const Matrix<E>& X) {
    const Index n = X.rows();
    const Index m = gain.rows();
    for (Index j = 0; j < n; ++j) {
      Extended* column = columns_.data() + (j * (n + m));
      Extended* weighted = weighted_.data() + (j * (n + m));
      for (Index k = 0; k < m; ++k) column[n + k] = gain(k, j);
      for (Index i = 0; i < n; ++i) {
        column[i] = widen(eq.A(i, j)) - wide_dot(m, row_of(eq.B, i), column + n);
        closed_loop(i, j) = static_cast<E>(column[i]);
      }
      for (Index i = 0; i < n; ++i) weighted[i] = wide_dot(n, row_of(X, i), column);
      for (Index k = 0; k < m; ++k) {
        weighted[n + k] = wide_dot(m, row_of(eq.R, k), column + n) - wide_conjugate(eq.S(j, k));
      }
    }
    for (Index i = 0; i < n; ++i) {
      const Extended* left = columns_.data() + (i * (n + m));
      for (Index j = 0; j <= i; ++j) {
        const Extended* right = weighted_.data() + (j * (n + m));
        Extended sum = widen(eq.Q(i, j)) - widen(X(i, j)) -
                       wide_dot(m, row_of(eq.S, i), columns_.data() + (j * (n + m)) + n);
        for (Index k = 0; k < n + m; ++k) sum += wide_conjugate(left[k]) * right[k];
        value(i, j) = static_cast<E>(sum);
      }
    }
    mirror_lower(n, value.data());
  }

  static Extended wide_dot(Index count, const E* a, const Extended* b) {
    Extended sum{};
    for (Index k = 0; k < count; ++k) sum += widen(a[k]) * b[k];
    return sum;
  }

  void measure_terms(const RiccatiEquation<E>& eq, const Matrix<E>& X) {
    const Index n = X.rows();
    const Index m = gain.rows();
    for (Index i = 0; i < n; ++i) deviation_[i] = std::sqrt(abs1(X(i, i)));
    for (Index k = 0; k < m; ++k) {
      double& input = deviation_[n + k] = std::sqrt(abs1(eq.R(k, k)));
      for (Index i = 0; i < n; ++i) input += abs1(eq.B(i, k)) * deviation_[i];
    }
    for (Index j = 0; j < n; ++j) {
      size[j] = deviation_[j] + std::sqrt(abs1(eq.Q(j, j)));
      for (Index i = 0; i < n; ++i) size[j] += abs1(eq.A(i, j)) * deviation_[i];
      for (Index k = 0; k < m; ++k) size[j] += abs1(gain(k, j)) * deviation_[n + k];
    }
  }

  Matrix<E> XB_;
  Matrix<E> weight_;
  Matrix<E> spare_weight_;
  std::vector<Extended> columns_;   // Of [L; K], a column to a row.
  std::vector<Extended> weighted_;  // Of [X L; R K - S^H].
  Vector<double> deviation_;
};

}  // namespace filtrum::detail
