// From (H, R) and the components that are present to a `Sensor`.
#pragma once

#include "filtrum/kalman/model.hpp"
#include "filtrum/linalg/reflection.hpp"
#include "filtrum/linalg/semidefinite.hpp"

namespace filtrum::detail {

template <class E>
class Decorrelator {
 public:
  /// Unless `correlated`, only the diagonal of R is ever read.
  Decorrelator(Index readings, Index states, bool correlated)
      : sensor_(readings, states, correlated), factoriser_(correlated ? readings : 0) {}

  /// Uses the block of `R` for which `observed(j)` holds. Follow it with `set_H`.
  template <class Observed>
  void set_R(const E* R, Observed observed) {
    const Index m = sensor_.H.rows();
    if (!sensor_.correlated()) {
      for (Index j = 0; j < m; ++j) sensor_.variance[j] = real_part(R[j * (m + 1)]);
      return;
    }
    Matrix<E>& unmix = sensor_.unmix;
    for (Index i = 0; i < m; ++i) {
      sensor_.variance[i] = 0;
      for (Index j = 0; j < m; ++j) unmix(i, j) = i == j ? 1 : 0;
    }
    factoriser_.factor(R, observed, [&](Index pivot, double d, const E* l) {
      sensor_.variance[pivot] = d;
      for (Index i = 0; i < m; ++i) {
        if (i == pivot || l[i] == E{}) continue;
        subtract_multiple<Dynamic>(m, l[i], row_of(unmix, pivot), row_of(unmix, i));
      }
    });
  }

  void set_H(const E* H) {
    const Index m = sensor_.H.rows();
    const Index n = sensor_.H.cols();
    if (!sensor_.correlated()) {
      copy<Dynamic>(m * n, H, sensor_.H.data());
      return;
    }
    // A repeated sensor cancels to a row of zeros. Its residue must not pass for an exact reading.
    constexpr double kExactResidue = 1e-12;
    for (Index j = 0; j < m; ++j) {
      combine_rows<E>(row_of(sensor_.unmix, j), {H, m, n}, n,
                      sensor_.variance[j] > 0 ? 0.0 : kExactResidue, row_of(sensor_.H, j));
    }
  }

  [[nodiscard]] const Sensor<E>& sensor() const { return sensor_; }

 private:
  Sensor<E> sensor_;
  SemidefiniteFactoriser<E> factoriser_;
};

}  // namespace filtrum::detail
