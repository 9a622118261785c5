// The ranging model's filters as one would write them for it alone: fixed sizes, the model and its
// Jacobian inline, and no checks. Each keeps the means, the covariances and the log-likelihood.
#include <Eigen/Cholesky>
#include <Eigen/LU>
#include <cmath>

namespace {

using State = Eigen::Vector4d;
using Cov = Eigen::Matrix4d;
using Reading = Eigen::Vector3d;

struct Model {
  double dt;
  Eigen::Matrix<double, 2, 3> anchors;
  Cov Q;
  Eigen::Matrix3d R;
  State x0;
  Cov P0;

  explicit Model(const double* p)
      : dt(p[0]), anchors(p + 1), Q(p + 7), R(p + 23), x0(p + 32), P0(p + 36) {}
};

struct Prediction {
  Reading z;
  Eigen::Matrix3d S;
  Eigen::Matrix<double, 4, 3> cross;
};

Prediction extended(const Model& model, const State& x, const Cov& P) {
  const Eigen::Matrix<double, 2, 3> offsets = (-model.anchors).colwise() + x.head<2>();
  const Reading z = offsets.colwise().norm();
  const Eigen::Matrix<double, 2, 3> directions = offsets * z.cwiseInverse().asDiagonal();
  const Eigen::Matrix<double, 4, 3> cross = P.leftCols<2>() * directions;
  return {z, (directions.transpose() * cross.topRows<2>()) + model.R, cross};
}

/// With alpha = 1, beta = 2 and kappa = 0.
Prediction unscented(const Model& model, const State& x, const Cov& P) {
  const auto ranges = [&](const State& at) -> Reading {
    return (model.anchors.colwise() - at.head<2>()).colwise().norm();
  };
  const Cov root = 2 * Cov(P.llt().matrixL());
  Eigen::Matrix<double, 3, 8> values;
  for (int j = 0; j < 4; ++j) {
    values.col(j) = ranges(x + root.col(j));
    values.col(4 + j) = ranges(x - root.col(j));
  }
  const Reading z = values.rowwise().mean();
  const Reading centre = ranges(x) - z;
  values.colwise() -= z;
  return {
      z, (values.lazyProduct(values.transpose()) / 8) + (2 * centre * centre.transpose()) + model.R,
      root * (values.leftCols<4>() - values.rightCols<4>()).transpose() / 8};
}

template <Prediction (*kPredict)(const Model&, const State&, const Cov&)>
double filter(const Model& model, long steps, const double* z, double* means, double* covs) {
  Cov F = Cov::Identity();
  F(0, 2) = F(1, 3) = model.dt;
  State x = model.x0;
  Cov P = model.P0;
  double loglik = 0;
  for (long t = 0; t < steps; ++t) {
    if (t > 0) {
      x = F * x;
      P = (F * P * F.transpose()) + model.Q;
    }
    const Prediction expected = kPredict(model, x, P);
    const Reading e = Reading(z + (3 * t)) - expected.z;
    const Eigen::Matrix3d inverse = expected.S.inverse();
    const Eigen::Matrix<double, 4, 3> K = expected.cross * inverse;
    x += K * e;
    const Cov updated = P - (K * expected.cross.transpose());
    P = (updated + updated.transpose()) / 2;
    loglik -=
        (e.dot(inverse * e) + std::log(expected.S.determinant()) + (3 * std::log(2 * M_PI))) / 2;
    State::Map(means + (4 * t)) = x;
    Cov::Map(covs + (16 * t)) = P;
  }
  return loglik;
}

}  // namespace

extern "C" double run(int is_unscented, const double* model, long steps, const double* z,
                      double* means, double* covs) {
  return (is_unscented != 0 ? filter<unscented> : filter<extended>)(Model(model), steps, z, means,
                                                                    covs);
}
