// One 4 x 2 step at a time, by filtrum and by the textbook. Arrays are by rows.
#include <Eigen/Dense>
#include <chrono>
#include <filtrum/kalman.hpp>
#include <filtrum/robot.hpp>
#include <thread>

namespace {

using Clock = std::chrono::steady_clock;
using filtrum::Matrix;
using filtrum::Vector;

template <int Rows, int Cols>
Matrix<Rows, Cols> next(const double*& at) {
  using ByRows = Eigen::Matrix<double, Rows, Cols, Eigen::RowMajor>;
  return Eigen::Map<const ByRows>(std::exchange(at, at + (Rows * Cols)));
}

struct Model {
  const double* at;
  Matrix<4, 4> F = next<4, 4>(at);
  Matrix<2, 4> H = next<2, 4>(at);
  Matrix<4, 4> Q = next<4, 4>(at);
  Matrix<2, 2> R = next<2, 2>(at);
  Matrix<4, 4> P = next<4, 4>(at);
};

/// It checks nothing, takes no gaps and keeps no likelihood.
struct Textbook : Model {
  Vector<4> mean = Vector<4>::Zero();

  filtrum::Status step(const Vector<2>& z) {
    mean = F * mean;
    P = (F * P * F.transpose()) + Q;
    const Matrix<4, 2> K = P * H.transpose() * ((H * P * H.transpose()) + R).inverse();
    mean += K * (z - (H * mean));
    P = (Matrix<4, 4>::Identity() - (K * H)) * P;
    return filtrum::Status::kOk;
  }
  [[nodiscard]] const Vector<4>& x() const { return mean; }
};

filtrum::KalmanFilter<4, 2> ours(const Model& model) {
  return {model.F, model.H, {Vector<4>::Zero(), model.P, model.Q, model.R}};
}

double nanoseconds(Clock::duration span) {
  return std::chrono::duration<double, std::nano>(span).count();
}

template <class Filter>
int follow(Filter kf, long steps, const double* z, double* means, double* latencies) {
  for (long k = 0; k < steps; ++k) {
    const auto start = latencies ? Clock::now() : Clock::time_point();
    if (kf.step(Vector<2>::Map(z + (2 * k))) != filtrum::Status::kOk) return 1;
    Vector<4>::Map(means + (4 * k)) = kf.x();
    if (latencies) latencies[k] = nanoseconds(Clock::now() - start);
  }
  return 0;
}

}  // namespace

extern "C" {

int run(int textbook, const double* matrices, long steps, const double* z, double* means,
        double* latencies) {
  const Model model{matrices};
  return textbook ? follow(Textbook{model}, steps, z, means, latencies)
                  : follow(ours(model), steps, z, means, latencies);
}

void time_nothing(long steps, double* latencies) {
  for (long k = 0; k < steps; ++k) {
    const auto start = Clock::now();
    latencies[k] = nanoseconds(Clock::now() - start);
  }
}

/// Sleeps between the ticks, so each step starts on a cold cache.
int robot_at_1khz(long steps, double* latencies, double* lateness) {
  const filtrum::DiffDrive robot;
  filtrum::RobotTracker tracker(robot);
  filtrum::RobotState state{};
  auto tick = Clock::now();
  for (long k = 0; k < steps; ++k) {
    std::this_thread::sleep_until(tick += std::chrono::milliseconds(1));
    const filtrum::Pose measured{1e-3 * static_cast<double>(k), 0.1 * std::sin(k), 0};
    const auto start = Clock::now();
    if (tracker.step(measured, state, 1e-3) != filtrum::Status::kOk) return 1;
    latencies[k] = nanoseconds(Clock::now() - start);
    lateness[k] = nanoseconds(start - tick);
    state = robot.step(state, tracker.command().torques, 1e-3);
  }
  return 0;
}
}
