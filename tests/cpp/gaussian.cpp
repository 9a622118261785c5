// The fixed-size filters against textbook ones, in double and in float.
#include <Eigen/Dense>
#include <filtrum/kalman.hpp>
#include <filtrum/nonlinear.hpp>

#include "check.hpp"

using filtrum::Matrix;
using filtrum::Status;
using filtrum::Vector;

namespace {

template <class T>
constexpr double kTolerance = std::is_same_v<T, float> ? 3e-4 : 1e-11;

struct Textbook {
  Vector<4> x{3, 4, 0.1, 0};
  Matrix<4, 4> P = Matrix<4, 4>::Identity();
  double loglik = 0;

  void predict(const Matrix<4, 4>& F, const Matrix<4, 4>& Q) {
    x = F * x;
    P = (F * P * F.transpose()) + Q;
  }

  template <int K>
  void correct(const Vector<K>& e, const Matrix<4, K>& cross, const Matrix<K, K>& S) {
    x += cross * S.inverse() * e;
    P -= cross * S.inverse() * cross.transpose();
    P = ((P + P.transpose()) / 2).eval();
    loglik -= (e.dot(S.inverse() * e) + std::log((2 * M_PI * S).determinant())) / 2;
  }

  template <int K>
  void update(const Vector<K>& e, const Matrix<K, 4>& H, const Matrix<K, K>& R) {
    correct<K>(e, P * H.transpose(), (H * P * H.transpose()) + R);
  }

  /// With alpha 1, beta 2 and kappa 0.
  template <class H>
  void update_unscented(const Vector<2>& z, const H& h, const Matrix<2, 2>& R) {
    const Matrix<4, 4> root = (4 * P).llt().matrixL();
    Matrix<4, 8> offsets;
    offsets << root, -root;
    Matrix<2, 8> seen;
    for (int k = 0; k < 8; ++k) seen.col(k) = h(Vector<4>(x + offsets.col(k)));
    const Vector<2> mean = seen.rowwise().mean();
    const Vector<2> centre = h(x) - mean;
    seen.colwise() -= mean;
    correct<2>(z - mean, offsets * seen.transpose() / 8,
               (seen * seen.transpose() / 8) + (2 * centre * centre.transpose()) + R);
  }

  template <class Filter>
  [[nodiscard]] bool matches(const Filter& kf, double tolerance) const {
    return is_close(kf.x(), x, tolerance) && is_close(kf.P(), P, tolerance) &&
           std::abs(kf.loglik() - loglik) <= tolerance * (10 + std::abs(loglik));
  }
};

const Matrix<4, 4> kF{{1, 0, 0.1, 0}, {0, 1, 0, 0.1}, {0, 0, 0.95, 0}, {0, 0, 0, 0.95}};
const Matrix<2, 4> kH{{1, 0, 0, 0}, {0.3, 1, 0, 0}};
const Matrix<4, 4> kQ = Vector<4>(0, 0, 0.01, 0.02).asDiagonal();

Matrix<2, 2> noise_of(double covariance) {
  return Matrix<2, 2>{{0.5, covariance}, {covariance, 1}};
}

template <class T>
filtrum::Tuning<4, 2, T> tuning(const Matrix<2, 2>& R = noise_of(0)) {
  filtrum::Tuning<4, 2, T> all;
  all.x0 = {3, 4, 0.1, 0};
  all.Q = kQ.cast<T>();
  all.R = R.cast<T>();
  return all;
}

template <class T>
auto linear(const filtrum::Tuning<4, 2, T>& given, const filtrum::Options& options = {}) {
  return filtrum::KalmanFilter<4, 2, T>(kF.cast<T>(), kH.cast<T>(), given, options);
}

template <class T>
void linear_against_the_textbook(double covariance, bool square_root) {
  const Matrix<2, 2> R = noise_of(covariance);
  filtrum::Options options;
  options.square_root = square_root;
  auto kf = linear(tuning<T>(R), options);
  Textbook expected;
  Noise noise;
  const NoAllocation watch;
  for (int step = 0; step < 60; ++step) {
    const Vector<2> z(3 + noise(), step % 7 == 3 ? kGap : 5 + noise());
    const Vector<4> shift(0, 0, 0.1 * noise(), 0);
    expected.predict(kF, kQ);
    expected.x += shift;
    if (std::isnan(z[1])) {
      expected.update<1>(z.head<1>() - (kH.row(0) * expected.x), kH.row(0), R.block<1, 1>(0, 0));
    } else {
      expected.update<2>(z - (kH * expected.x), kH, R);
    }
    if (step % 2 == 0) {
      CHECK_OK(kf.step(z.cast<T>(), shift.cast<T>()));
    } else {
      CHECK_OK(kf.predict(shift.cast<T>()));
      CHECK_OK(kf.update(z.cast<T>()));
    }
    if (step % 5 == 0) {
      const Matrix<1, 4> speed(0, 0, 1, 0);
      CHECK_OK(kf.update(0.25, speed.cast<T>(), 2));
      expected.update<1>(Vector<1>(0.25 - expected.x[2]), speed, Matrix<1, 1>(2));
    }
    CHECK(expected.matches(kf, kTolerance<T>));
  }
}

/// With no process noise and no prior, the filter is a least-squares line.
template <class T>
void a_diffuse_start_and_exact_steps() {
  filtrum::Tuning<2, 1, T> unknown;
  unknown.P0 = kHuge;
  filtrum::KalmanFilter<2, 1, T> kf(Matrix<2, 2, T>::Identity(), Matrix<1, 2, T>(1, 0), unknown);
  const Matrix<2, 2> A{{0, 1}, {0, 0}};
  filtrum::Discretiser<2, 0, T> still(A, 0);
  filtrum::Discretiser<2, 1> driven(A, Vector<2>(0, 3), Vector<2>(0, 1));
  const NoAllocation watch;
  for (const auto& [dt, z] : {std::pair(0.0, 1.0), {1.0, 2.0}, {2.0, 6.0}}) {
    CHECK_OK(kf.set_motion(still(dt).F, still(dt).Q));
    CHECK_OK(kf.step(z));
  }
  CHECK(is_close(kf.x(), Vector<2>(41.0 / 7, 12.0 / 7), kTolerance<T>));
  CHECK(kf.set_motion(still(-1).F, 0) == Status::kBadArgument);
  CHECK(is_close(driven(2).Q, Matrix<2, 2>{{8, 6}, {6, 6}}, 1e-15));
  CHECK(is_close(driven(2).B, Vector<2>(2, 2), 1e-15));
}

const auto kRangeAndBearing = [](const auto& x) {
  using std::atan2;
  return filtrum::vector(x.template head<2>().norm(), atan2(x[1], x[0]));
};

template <class T>
void nonlinear_against_the_textbook() {
  const Matrix<2, 2> R = Vector<2>(0.1, 0.01).asDiagonal();
  auto given = tuning<T>(R);
  given.measurement_angles = {false, true};
  filtrum::ExtendedKalmanFilter<4, 2, T> ekf(given);
  filtrum::UnscentedKalmanFilter<4, 2, T> ukf(given);
  const Matrix<4, 4, T> F = kF.cast<T>();
  const auto coast = [&](const auto& x) { return (F * x).eval(); };
  Textbook extended;
  Textbook unscented;
  Noise noise;
  const NoAllocation watch;
  for (int step = 0; step < 40; ++step) {
    const Vector<2> z(5 + (0.3 * noise()), 1 + (0.1 * noise()));
    const Vector<2, T> turned = Vector<2>(z[0], z[1] + (2 * M_PI * (step % 3))).cast<T>();
    extended.predict(kF, kQ);
    const double x = extended.x[0];
    const double y = extended.x[1];
    const double r = std::hypot(x, y);
    const Matrix<2, 4> H{{x / r, y / r, 0, 0}, {-y / r / r, x / r / r, 0, 0}};
    extended.update<2>(z - kRangeAndBearing(extended.x), H, R);
    CHECK_OK(ekf.step(turned, coast, kRangeAndBearing));
    CHECK(extended.matches(ekf, kTolerance<T>));

    unscented.predict(kF, kQ);
    unscented.update_unscented(z, kRangeAndBearing, R);
    CHECK_OK(step % 2 == 0 ? ukf.predict(F) : ukf.predict(coast, kQ.cast<T>()));
    CHECK_OK(ukf.update(turned, kRangeAndBearing));
    CHECK_OK(ukf.update(0.5, [](const Vector<4, T>& state) { return state[3]; }, 4));
    unscented.update<1>(Vector<1>(0.5 - unscented.x[3]), {0, 0, 0, 1}, Matrix<1, 1>(4));
    CHECK(unscented.matches(ukf, 10 * kTolerance<T>));
  }
}

/// From a prior of variance 1 and a reading of variance 1, P is 1 / (1 + slope^2).
void derivatives_against_differences() {
  const auto h = [](const auto& state) {
    using std::abs, std::acos, std::asin, std::atan, std::cos, std::exp, std::hypot, std::log,
        std::pow, std::sin, std::sqrt, std::tan, std::tanh;
    const auto x = state[0];
    auto sum = (sin(x) * cos(x) / exp(x)) - log(x) + sqrt(x) + tan(x) + tanh(x) + abs(-x);
    sum += asin(x) - (2 * acos(x)) + atan(x) + hypot(x, 2.0) + pow(x, 3) + pow(2.0, x);
    return x > 0 ? sum : x;
  };
  filtrum::Tuning<1, 1> given;
  given.x0 = 0.4;
  filtrum::ExtendedKalmanFilter<1, 1> ekf(given);
  CHECK_OK(ekf.update(0, h));
  const double slope = (h(Vector<1>(0.4 + 1e-6)) - h(Vector<1>(0.4 - 1e-6))) / 2e-6;
  CHECK(is_close(ekf.P(), Vector<1>(1 / (1 + (slope * slope))), 1e-8));
}

template <class T>
void outliers_and_adaptation(double student_dof) {
  filtrum::Options options;
  options.gate = 0.9973;
  options.student_dof = student_dof;
  options.adapt = filtrum::SageHusa{0.995, true, true, false};
  auto kf = linear(tuning<T>(), options);
  Noise noise;
  Vector<4> truth(3, 4, 0, 0);
  const NoAllocation watch;
  for (int step = 0; step < 4000; ++step) {
    truth = (kF * truth) + Vector<4>(0, 0, 0.1 * noise(), 0.14 * noise());
    if (step == 1000) truth[0] += 300;  // It must find its way back.
    const bool is_wild = step % 100 == 50;
    const Vector<2> z = (kH * truth) + Vector<2>(2 * noise(), is_wild ? 1e4 : noise());
    CHECK_OK(kf.step({z[0], step % 9 == 0 && !is_wild ? kGap : z[1]}));
    if (is_wild) CHECK(kf.weight() == 0);
  }
  CHECK(std::abs(double{kf.R()(0, 0)} - 4) < 1.3);
  CHECK((kf.x().template cast<double>() - truth).norm() < 3);
  CHECK_OK(kf.reset());
  CHECK(kf.R() == tuning<T>().R && kf.loglik() == 0);
}

template <class T>
void errors_change_nothing() {
  auto kf = linear(tuning<T>());
  filtrum::UnscentedKalmanFilter<4, 2, T> ukf(tuning<T>());
  const Matrix<4, 4, T> F = kF.cast<T>();
  const Matrix<2, 4, T> H = kH.cast<T>();
  {
    const NoAllocation watch;
    CHECK(kf.step({kHuge, 0}) == Status::kNotFinite);
    CHECK(kf.update({kHuge, 0}) == Status::kNotFinite);
    CHECK(kf.update({1, 1}, H, noise_of(2).cast<T>()) == Status::kBadCovariance);
    CHECK(kf.set_motion(F, -1) == Status::kBadCovariance);
    CHECK(kf.reset({kGap, 0, 0, 0}, 1) == Status::kBadArgument);
    const auto undefined = [](const Vector<4, T>& x) {
      return (-x.template head<2>()).cwiseSqrt().eval();
    };
    CHECK(ukf.step({1, 1}, F, undefined) == Status::kModelNotFinite);
    CHECK(ukf.step({1, 1}, F, kGap, H) == Status::kBadCovariance);
    CHECK(ukf.reset({0, 0, 0, 0}, kHuge) == Status::kBadCovariance);
    CHECK(Textbook().matches(kf, 1e-7) && Textbook().matches(ukf, 1e-7));
    CHECK_OK(kf.update({3, 5}, H, 0));
    CHECK(kf.update({4, 5}, H, 0) == Status::kContradiction);
  }
  filtrum::Options options;
  options.gate = 3;
  CHECK(linear(tuning<T>(), options).step({1, 1}) == Status::kBadArgument);
  CHECK(linear(tuning<T>(noise_of(2))).status() == Status::kBadCovariance);
}

/// The standard equations would lose every digit of a float here.
void float_survives_a_vague_prior_and_a_precise_sensor() {
  auto coarse = tuning<float>(noise_of(0) * 1e-6);
  auto fine = tuning<double>(noise_of(0) * 1e-6);
  coarse.P0 = 1e8;
  fine.P0 = 1e8;
  auto kf = linear(coarse);
  auto expected = linear(fine);
  const NoAllocation watch;
  for (int step = 0; step < 20; ++step) {
    CHECK_OK(kf.step({0.1 * step, 1}));
    CHECK_OK(expected.step({0.1 * step, 1}));
    CHECK(is_close(kf.P().diagonal().cast<double>().cwiseQuotient(expected.P().diagonal()),
                   Vector<4>::Ones(), 1e-3));
  }
  CHECK_OK(kf.reset({1000, 0, 0, 0}, {1e-5, 1, 1, 1}));
  CHECK(kf.predict() == Status::kPrecisionLost);
}

template <class T>
void a_long_run_stays_sound(long steps) {
  auto kf = linear(tuning<T>());
  Textbook settled;
  for (int step = 0; step < 2000; ++step) {
    settled.predict(kF, kQ);
    settled.update<2>({0, 0}, kH, noise_of(0));
  }
  const NoAllocation watch;
  for (long step = 0; step < steps; ++step) {
    const bool is_gap = step % 1000 < 50 && step + 2000 < steps;
    CHECK_OK(kf.step({is_gap ? kGap : static_cast<double>(step % 7), step % 3}));
  }
  CHECK(is_close(kf.P(), settled.P, kTolerance<T>) && kf.P() == kf.P().transpose());
}

template <class T>
void test_in(long steps) {
  for (const double covariance : {0.0, 0.3}) {
    for (const bool square_root : {false, true}) {
      linear_against_the_textbook<T>(covariance, square_root);
    }
  }
  a_diffuse_start_and_exact_steps<T>();
  nonlinear_against_the_textbook<T>();
  for (const double student_dof : {0.0, 20.0}) outliers_and_adaptation<T>(student_dof);
  errors_change_nothing<T>();
  a_long_run_stays_sound<T>(steps);
}

}  // namespace

void test_gaussian_filters(long steps) {
  test_in<double>(steps);
  test_in<float>(steps);
  derivatives_against_differences();
  float_survives_a_vague_prior_and_a_precise_sensor();
}
