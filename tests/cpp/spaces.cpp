// A state that is longer than its error: unit quaternions, through the library's own stepper,
// lineariser and particle moments, against a multiplicative extended Kalman filter.
#include <Eigen/Geometry>
#include <filtrum/filtrum.hpp>

#include "check.hpp"

using namespace filtrum::detail;
using Eigen::Matrix3d;
using Eigen::Quaterniond;
using Eigen::Vector3d;

namespace {

Quaterniond turn_by(const Vector3d& angle) {
  return Quaterniond(Eigen::AngleAxisd(angle.norm(), angle.normalized()));
}

Vector3d angle_of(const Quaterniond& q) {
  const Eigen::AngleAxisd turn(q);
  return turn.angle() * turn.axis();
}

template <class Entries>
Quaterniond quaternion(const Entries& x) {
  return {x[3], x[0], x[1], x[2]};
}

/// Errors are turns in the body's frame.
struct Rotations {
  static constexpr bool is_flat() { return false; }
  static constexpr Index size() { return 4; }
  static constexpr Index errors() { return 3; }
  static constexpr bool is_bounded() { return false; }
  static constexpr double reach(Index) { return kHuge; }

  template <class State, class Step>
  static double plus(const State& x, const Step& step, Index i) {
    return (quaternion(x) * turn_by({step[0], step[1], step[2]})).coeffs()[i];
  }

  template <class To, class From>
  static auto minus(const To& to, const From& from, Index k) {
    auto error = to[0];
    for (int lane = 0; lane < kLanes<decltype(error)>; ++lane) {
      const Quaterniond own = quaternion(Entries{[&](Index i) { return lane_of(to[i], lane); }});
      set_lane(error, lane, angle_of(quaternion(from).conjugate() * own)[k]);
    }
    return error;
  }

  template <class Average>
  static void mean(Average average, double* out) {
    for (Index i = 0; i < 4; ++i) out[i] = average([i](const auto& x) { return x[i]; });
    normalise(out);
  }

  static void normalise(double* x) { Eigen::Map<Eigen::Vector4d>(x).normalize(); }
};

/// A function of a quaternion, which is linearised over sigma points.
template <int kOutputs>
struct OfRotation {
  Eigen::Matrix<double, kOutputs, 1> (*model)(const Quaterniond&);
  Eigen::Matrix<double, 4 + kOutputs, 7, Eigen::RowMajor> points{};

  template <int N, class Line>
  const double* fit(Line& line, const double* x, const double* P, const Context<double>&,
                    const double* noise) {
    return line.template regress<N>(*this, x, P, noise);
  }
  static constexpr bool has_fixed_slope() { return false; }
  static constexpr bool is_curved() { return true; }
  static constexpr Index stride() { return 7; }
  double* row(Index i) { return &points(i, 0); }
  double* result(Index k) { return row(4 + k); }
  void run() {
    for (Index j = 0; j < 7; ++j) {
      points.col(j).template tail<kOutputs>() = model(quaternion(points.col(j)));
    }
  }
};

struct Steady {
  Matrix3d covariance;
  void select(const Index*) {}
  bool seek(const double*, const Moment<double>&, Faults&) { return false; }
  const double* data() const { return covariance.data(); }
};

const Vector3d kSpin(0.3, -0.2, 0.5);
const Vector3d kUp(0, 0.6, 0.8);

Eigen::Vector4d spun(const Quaterniond& q) { return (q * turn_by(kSpin)).coeffs(); }
Vector3d seen(const Quaterniond& q) { return q.conjugate() * kUp; }

void a_filter_of_rotations(Index iterations) {
  constexpr double kDeviation = 1e-4;  // So small that every linearisation agrees.
  const Matrix3d noise = Matrix3d::Identity() * kDeviation * kDeviation;
  const UnscentedScaling scaling{1, 2, 0};
  GaussianSettings settings;
  settings.iterations = iterations;
  using Equations = FixedEquations<double, 3, 3>;
  Stepper<double, Equations, Rotations> stepper({}, 3, settings,
                                                std::make_unique<Equations>(3, 3, Form::kStandard));
  const auto steady = [&] { return Steady{noise}; };
  LinearisedMotion<double, 3, OfRotation<4>, Steady, Rotations> motion(
      {}, &scaling, [](auto&) { return OfRotation<4>{spun}; }, steady);
  LinearisedObserver<double, 3, OfRotation<3>, Steady, Rotations> observer(
      {}, Space(3), &scaling, false, stepper.equations(), [](auto&) { return OfRotation<3>{seen}; },
      steady);

  Quaterniond truth = turn_by({1, 2, -1});
  Quaterniond expected = truth;
  Matrix3d P = 4 * noise;
  Belief<double>& first = stepper.restart();
  first.x.tail<4>() = truth.coeffs();
  first.covariance.P = P;
  stepper.equations().recursion.adopt(first.covariance, 0);

  Noise draw;
  const auto jitter = [&]() -> Vector3d { return kDeviation * Vector3d{draw(), draw(), draw()}; };
  for (int step = 0; step < 50; ++step) {
    truth = truth * turn_by(kSpin) * turn_by(jitter());
    const Vector3d z = seen(truth) + jitter();
    CHECK(Failure::kNone == attempt(stepper, [&](Faults& faults) {
            stepper.predict(motion, {}, faults);
            stepper.update(observer, {}, z.data(), 3, faults);
          }));

    const Matrix3d F = turn_by(-kSpin).toRotationMatrix();
    expected *= turn_by(kSpin);
    P = F * P * F.transpose() + noise;
    const Vector3d up = seen(expected);
    const Matrix3d H = -Matrix3d::Identity().colwise().cross(up);
    const Matrix3d K = P * H.transpose() * (H * P * H.transpose() + noise).inverse();
    expected *= turn_by(K * (z - up));
    P -= K * H * P;

    const Belief<double>& belief = stepper.belief();
    const Quaterniond found = quaternion(state_in(Rotations{}, belief.x.data()));
    CHECK(std::abs(found.norm() - 1) < 1e-14);
    CHECK(angle_of(expected.conjugate() * found).norm() < 0.02 * kDeviation);
    CHECK(is_close(belief.covariance.P, P, 0.02));
  }
}

void the_moments_of_rotations() {
  constexpr Index kCount = 16;
  const Quaterniond centre = turn_by({2, 0, 2});
  Eigen::Matrix<double, 4, kCount, Eigen::RowMajor> rows;
  const Eigen::Matrix<double, kCount, 1> weights = decltype(weights)::Ones();
  Matrix3d expected = Matrix3d::Zero();
  Noise draw;
  for (Index j = 0; j < kCount; j += 2) {
    const Vector3d error = 0.3 * Vector3d{draw(), draw(), draw()};
    rows.col(j) = (centre * turn_by(error)).coeffs();
    rows.col(j + 1) = (centre * turn_by(-error)).coeffs();
    expected += 2 * error * error.transpose() / kCount;
  }
  const Sample sample{rows.data(), kCount, weights.data(), kCount};
  Eigen::Vector4d mean;
  Matrix3d P;
  weighted_mean(Rotations{}, sample, mean.data());
  Scatter(3).find(Rotations{}, sample, mean.data(), kCount, P.data());
  CHECK(is_close(mean, centre.coeffs(), 1e-14) && is_close(P, expected, 1e-13));
}

}  // namespace

void test_spaces() {
  a_filter_of_rotations(1);
  a_filter_of_rotations(3);
  the_moments_of_rotations();
}
