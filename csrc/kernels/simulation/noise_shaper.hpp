#pragma once

#include "engine/reading.hpp"
#include "filtrum/linalg/semidefinite.hpp"

namespace filtrum::kernels::simulation {

/// Turns unit noise into noise of a given covariance. Infinite variances add none.
template <class E>
class NoiseShaper {
 public:
  explicit NoiseShaper(Index size)
      : covariance_(Matrix<E>::Zero(size, size)),
        root_(covariance_),
        unit_(size),
        factoriser_(size) {}

  /// values <- centre + root values.
  void shape(const Matrix<E>& covariance, const E* centre, E* values) {
    const Index size = unit_.size();
    if (!std::equal(covariance.data(), covariance.data() + (size * size), covariance_.data())) {
      covariance_ = covariance;
      factoriser_.square_root(covariance.data(), root_);
    }
    std::copy_n(values, size, unit_.data());
    for (Index i = 0; i < size; ++i) {
      values[i] = centre[i] + dot<Dynamic>(size, row_of(root_, i), unit_.data());
    }
  }

 private:
  Matrix<E> covariance_;
  Matrix<E> root_;
  Vector<E> unit_;
  SemidefiniteFactoriser<E> factoriser_;
};

}  // namespace filtrum::kernels::simulation
