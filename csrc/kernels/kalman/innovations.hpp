// The details of a run that are in the readings' own coordinates.
#pragma once

#include "filtrum/kalman/factors.hpp"
#include "kalman/method.hpp"
#include "kalman/model_reader.hpp"

namespace filtrum::kernels::kalman {

template <class E>
class InnovationCovariance {
 public:
  InnovationCovariance(Index states, Index readings)
      : P_(states, states), product_(readings, states), S_(readings, readings) {}

  /// Writes H P H^H + R to a lane of `out`, from `factors` if given and from `P` if not.
  template <class S>
  [[gnu::noinline]] void write(const Matrix<E>& H, const Matrix<E>& R, const S* P,
                               const Factors<E>* factors, S* out, int lane) {
    if (factors) {
      from_factors(H, R, *factors);
    } else {
      extract_lane(P, lane, P_.size(), P_.data());
      from_covariance(H, R);
    }
    insert_lane(S_.data(), S_.size(), out, lane);
  }

 private:
  void project(const Matrix<E>& H, const Matrix<E>& A, double tolerance) {
    for (Index j = 0; j < H.rows(); ++j) {
      combine_rows(row_of(H, j), top_rows(A, A.rows()), A.cols(), tolerance, row_of(product_, j));
    }
  }

  void from_factors(const Matrix<E>& H, const Matrix<E>& R, const Factors<E>& factors) {
    project(H, factors.C, kRoundingResidue);
    gram(top_rows(product_, product_.rows()), product_.cols(), S_.data());
    S_ += R;
    if (!factors.diffuse) return;
    project(H, factors.D, kDiffuseResidue);
    mark_infinite(product_, S_.data());
  }

  void from_covariance(const Matrix<E>& H, const Matrix<E>& R) {
    multiply(H, P_, product_);
    for (Index i = 0; i < S_.rows(); ++i) {
      for (Index j = 0; j <= i; ++j) {
        S_(i, j) = R(i, j);
        for (Index k = 0; k < P_.rows(); ++k) S_(i, j) += product_(i, k) * conjugate(H(j, k));
      }
    }
    mirror_lower(S_.rows(), S_.data());
  }

  Matrix<E> P_;
  Matrix<E> product_;
  Matrix<E> S_;
};

/// Fills `predicted_reading` and `innovation` for one series from its `predicted_mean`.
template <class E>
void write_innovations(const Kalman& method, Index series, Block block, SensorReader<E>& model) {
  const Problem& problem = method.problem;
  const Index n = problem.states;
  const Index m = problem.readings;
  const Index first = (series * problem.steps) + block.first;
  const E* x = method.predicted_mean.at<const E>(first);
  E* predicted = method.predicted_reading.at<E>(first);
  E* innovation = method.innovation.at<E>(first);
  read_readings(problem, &series, block, as_doubles(innovation));
  for (Index t = 0; t < block.count; ++t) {
    model.seek(series, block.first + t);
    for (Index j = 0; j < m; ++j) {
      predicted[(t * m) + j] = dot<Dynamic>(n, row_of(model.H(), j), x + (t * n));
      innovation[(t * m) + j] -= predicted[(t * m) + j];
    }
  }
}

}  // namespace filtrum::kernels::kalman
