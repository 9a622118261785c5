// A Gaussian in information form: Y = P^-1 and y = Y x. What independent readings say then adds up.
//
// It is stored as y followed by the lower triangle of Y, by rows.
#pragma once

#include "filtrum/kalman/mean.hpp"
#include "filtrum/kalman/standard.hpp"
#include "filtrum/linalg/solve.hpp"

namespace filtrum::detail {

constexpr Index information_size(Index n) { return n + (n * (n + 1) / 2); }

/// Where entry (i, j) of Y is stored, for j <= i.
constexpr Index packed_at(Index n, Index i, Index j) { return information_size(i) - i + n + j; }

template <class E>
FILTRUM_INLINE E information_entry(const E* information, Index n, Index i, Index j) {
  return j <= i ? information[packed_at(n, i, j)] : conjugate(information[packed_at(n, j, i)]);
}

template <class E, int N>
FILTRUM_INLINE void unpack_matrix(const E* information, Square<E, N>& Y) {
  const Index n = Y.size();
  repeat<N>(0, n, [&](Index i) FILTRUM_LAMBDA {
    for_each_chunk<N, E>(n, [&](auto chunk, Index j) FILTRUM_LAMBDA {
      chunk.store(Y[i] + j, chunk.gather([&](Index k) FILTRUM_LAMBDA {
        return information_entry(information, n, i, j + k);
      }));
    });
  });
}

/// Returns the growth of relative rounding error, as `factor_ldl` does, but infinity for any
/// matrix that is not positive definite. A null `terms` stands for the diagonal.
template <class E, int N>
FILTRUM_INLINE double invert_definite(const Square<E, N>& A, const double* terms,
                                      Square<E, N>& inverse, StandardWorkspace<E>& work) {
  const Index n = A.size();
  Scratch<double, N> sizes(work.variances.data());
  repeat<N>(0, n, [&](Index i) FILTRUM_LAMBDA {
    sizes.data()[i] = std::max({terms ? terms[i] : 0.0, diagonal(A, i), kTiny});
  });
  SquareScratch<E, N> U_room(work.factor.data());
  Square<E, N> U(U_room.data(), n);
  Scratch<double, N> inverse_pivot(work.inverse_pivot.data());
  const double growth = factor_ldl(A, sizes.data(), U, inverse_pivot.data());

  SquareScratch<E, N> room(inverse.data());
  Square<E, N> X(room.data(), n);
  repeat<N>(0, n, [&](Index i) FILTRUM_LAMBDA {
    for_each_chunk<N, E>(n, [&](auto chunk, Index j) FILTRUM_LAMBDA {
      chunk.store(X[i] + j,
                  chunk.gather([&](Index k) FILTRUM_LAMBDA { return E(j + k == i ? 1.0 : 0.0); }));
    });
  });
  solve_ldl(U, inverse_pivot.data(), X);
  if constexpr (N == Dynamic) mirror_lower(n, X.data());
  finish_hermitian(X, inverse);
  return growth;
}

/// The arguments and the result are like those of `invert_definite`.
template <class E, int N>
FILTRUM_INLINE double to_information(const E* x, const Square<E, N>& P, const double* terms,
                                     E* __restrict information, StandardWorkspace<E>& work) {
  const Index n = P.size();
  SquareScratch<E, N> room(work.product.data());
  Square<E, N> Y(room.data(), n);
  const double growth = invert_definite(P, terms, Y, work);
  repeat<N>(0, n, [&](Index i) FILTRUM_LAMBDA {
    information[i] = dot<N>(n, Y[i], x);
    repeat<N>(0, i + 1, [&](Index j) FILTRUM_LAMBDA { information[packed_at(n, i, j)] = Y[i][j]; });
  });
  return growth;
}

/// The mean is found as a step from `near`, so that the error of P scales that step, not the mean.
template <class E, int N>
FILTRUM_INLINE double to_moments(const E* information, const E* near, E* __restrict x,
                                 Square<E, N>& P, StandardWorkspace<E>& work) {
  const Index n = P.size();
  SquareScratch<E, N> room(work.product.data());
  Square<E, N> Y(room.data(), n);
  unpack_matrix(information, Y);
  const double growth = invert_definite(Y, nullptr, P, work);
  Scratch<E, N> surprise(work.row.data());
  repeat<N>(0, n, [&](Index i) FILTRUM_LAMBDA {
    surprise.data()[i] = information[i] - dot<N>(n, Y[i], near);
  });
  repeat<N>(0, n,
            [&](Index i) FILTRUM_LAMBDA { x[i] = near[i] + dot<N>(n, P[i], surprise.data()); });
  return growth;
}

/// Adds H^H R^-1 z and H^H R^-1 H for the components present. Returns false if one has no noise.
template <class E>
bool add_reading(const Sensor<E>& sensor, const E* z, E* __restrict information) {
  const Index n = sensor.H.cols();
  for (Index j = 0; j < sensor.H.rows(); ++j) {
    if (!is_observed(z[j])) continue;
    if (sensor.variance[j] < kTiny) return false;
    const E* h = row_of(sensor.H, j);
    const E reading = unmixed_reading(sensor, j, z);
    const double precision = 1 / sensor.variance[j];
    for (Index i = 0; i < n; ++i) {
      const E weight = conjugate(h[i]) * precision;
      information[i] += weight * reading;
      E* row = information + packed_at(n, i, 0);
      for (Index k = 0; k <= i; ++k) row[k] += weight * h[k];
    }
  }
  return true;
}

/// Makes it the information of a state that is larger by `shift` in component `state`.
inline void shift_information(double* information, Index n, Index state, double shift) {
  for (Index i = 0; i < n; ++i)
    information[i] += shift * information_entry(information, n, i, state);
}

/// The prediction x' = F x + offset + w with no inverse of Y, which may be singular:
///
///   M = F^-H Y F^-1        (Y', y') = (1 + M Q)^-1 (M, F^-H y + M offset)
template <class E>
class InformationPredictor {
 public:
  explicit InformationPredictor(Index n) : A_(n, n), M_(n, n), both_(n, n + 1) {}

  /// Returns false if F is singular.
  [[gnu::noinline]] bool predict(const Transition<E>& transition, const E* offset, const E* now,
                                 E* next) {
    const Index n = M_.rows();
    for (Index i = 0; i < n; ++i) {
      for (Index j = 0; j < n; ++j) both_(i, j) = information_entry(now, n, i, j);
      both_(i, n) = now[i];
    }
    if (!divide(transition, both_)) return false;
    adjoint(both_, M_);
    divide(transition, M_);
    multiply(M_, transition.Q, A_);
    for (Index i = 0; i < n; ++i) {
      A_(i, i) += 1;
      copy<Dynamic>(n, row_of(M_, i), row_of(both_, i));
      both_(i, n) += dot<Dynamic>(n, row_of(M_, i), offset);
    }
    if (!solve_in_place(A_, both_)) return false;
    for (Index i = 0; i < n; ++i) {
      next[i] = both_(i, n);
      for (Index j = 0; j <= i; ++j) {
        next[packed_at(n, i, j)] = (both_(i, j) + conjugate(both_(j, i))) * 0.5;
      }
    }
    return true;
  }

 private:
  bool divide(const Transition<E>& transition, Matrix<E>& B) {
    std::copy_n(transition.F_adjoint.data(), A_.size(), A_.data());
    return solve_in_place(A_, B);
  }

  Matrix<E> A_;
  Matrix<E> M_;
  Matrix<E> both_;
};

}  // namespace filtrum::detail
