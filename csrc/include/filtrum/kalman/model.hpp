// One step of a linear model, in the form that the equations read:
//
//   x[t] = F x[t-1] + B u[t] + w,  w ~ N(0, Q)        z[t] = H x[t] + v,  v ~ N(0, R)
#pragma once

#include "filtrum/linalg/product.hpp"

namespace filtrum::detail {

template <class S>
struct Transition {
  Matrix<S> F;
  Matrix<S> Q;
  Matrix<S> B;
  Matrix<S> F_adjoint;
  Matrix<Real<S>> F_abs2;  ///< Of each entry of F_adjoint.

  Transition(Index states, Index inputs)
      : F(zeros<Matrix<S>>(states, states)),
        Q(F),
        B(zeros<Matrix<S>>(states, inputs)),
        F_adjoint(F),
        F_abs2(zeros<Matrix<Real<S>>>(states, states)) {}

  /// Call after changing F.
  template <int N = Dynamic>
  FILTRUM_INLINE void derive() {
    const Square<S, N> from = view<N>(F);
    Square<S, N> to(F_adjoint);
    adjoint(from, to);
    const Index n = from.size();
    repeat<N>(0, n, [&](Index i) FILTRUM_LAMBDA {
      for_each_chunk<N, S>(n, [&](auto chunk, Index j) FILTRUM_LAMBDA {
        Chunk<Real<S>, decltype(chunk)::kWidth>::store(F_abs2.data() + (i * n) + j,
                                                       abs2(chunk.load(to[i] + j)));
      });
    });
  }
};

/// Readings recombined to have independent noise, so that they are taken one at a time:
/// component j of `unmix` z reads row j of `H` with noise `variance[j]`.
template <class S>
struct Sensor {
  Matrix<S> H;
  Vector<Real<S>> variance;
  Matrix<S> unmix;  ///< Has determinant 1, so leaves the likelihood alone. Empty if R is diagonal.

  Sensor(Index readings, Index states, bool correlated)
      : H(zeros<Matrix<S>>(readings, states)),
        variance(zeros<Vector<Real<S>>>(readings)),
        unmix(zeros<Matrix<S>>(correlated ? readings : 0, correlated ? readings : 0)) {}

  [[nodiscard]] bool correlated() const { return unmix.rows() != 0; }
};

/// What a covariance update tells the mean update, for each component of a reading.
///
///   component            precision   variance
///   ordinary             1 / S       S, the variance of the innovation
///   missing              0           1
///   of a diffuse state   0           the coefficient of the infinite part of S
///   certain (S = 0)      0           0
template <class S>
struct Gains {
  S* K;  ///< A row per component.
  Real<S>* precision;
  Real<S>* variance;

  /// Those of the step after, in a `GainTable`.
  [[nodiscard]] FILTRUM_INLINE Gains next(Index readings, Index states) const {
    return {K + (readings * states), precision + readings, variance + readings};
  }
};

/// Storage for the gains of several steps.
template <class S>
class GainTable {
 public:
  GainTable(Index steps, Index readings, Index states)
      : K_(steps * readings, states),
        precision_(steps * readings),
        variance_(steps * readings),
        readings_(readings) {}

  Gains<S> operator[](Index step) {
    const Index first = step * readings_;
    return {row_of(K_, first), precision_.data() + first, variance_.data() + first};
  }

 private:
  Matrix<S> K_;
  Vector<Real<S>> precision_;
  Vector<Real<S>> variance_;
  Index readings_;
};

template <class E>
bool fixes_diffuse_state(Gains<E> gains, Index j, Index states) {
  const E* K = gains.K + (j * states);
  return gains.precision[j] == 0 && std::any_of(K, K + states, [](const E& k) { return k != E{}; });
}

/// Records that component `j` leaves the state alone.
template <int N, class S>
FILTRUM_INLINE void set_no_gain(Gains<S> gains, Index j, Index states, double variance) {
  const Index n = extent<N>(states);
  for (Index i = 0; i < n; ++i) gains.K[(j * n) + i] = S{};
  gains.precision[j] = 0.0;
  gains.variance[j] = variance;
}

}  // namespace filtrum::detail
