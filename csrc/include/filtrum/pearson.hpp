// The spectral filter of a positive or bounded signal, after Wong (1981).
#pragma once

#include <Eigen/Eigenvalues>

#include "filtrum/pearson/distribution.hpp"
#include "filtrum/pearson/spectral.hpp"
#include "filtrum/status.hpp"

namespace filtrum {

/// dS = kappa (theta - S) dt + noise.
class Process {
  using Weight = detail::Weight;

 public:
  /// The noise is sigma dB.
  static Process ornstein_uhlenbeck(double kappa, double theta, double sigma) {
    return {{{Weight::kHermite, 0, 0}, theta, sigma / std::sqrt(2 * kappa), kappa}, sigma};
  }

  /// The noise is sigma sqrt(S) dB.
  static Process cox_ingersoll_ross(double kappa, double theta, double sigma) {
    const double scale = sigma * sigma / (2 * kappa);
    return {{{Weight::kLaguerre, (theta / scale) - 1, 0}, theta, scale, kappa}, sigma};
  }

  /// The noise is sigma sqrt((S - low) (high - S)) dB.
  static Process wright_fisher(double kappa, double theta, double sigma, double low = 0,
                               double high = 1) {
    const double rate = sigma * sigma / 2;
    const double pull = kappa / rate / (high - low);
    const detail::Family family{Weight::kJacobi, (pull * (high - theta)) - 1,
                                (pull * (theta - low)) - 1};
    return {{family, theta, (high - low) / 2, rate}, std::min(sigma, kappa)};
  }

 private:
  friend class SpectralFilter;

  Process(const detail::Signal& signal, double positive) : signal_(signal) {
    const auto [weight, alpha, beta] = signal.family;
    is_valid_ = positive > 0 && alpha > -1 && beta > -1 && signal.scale > 0 && signal.rate > 0 &&
                std::isfinite(alpha + beta + signal.mean + signal.scale + signal.rate);
    if (!is_valid_) signal_ = {{Weight::kHermite, 0, 0}, 0, 1, 1};
  }

  detail::Signal signal_;
  bool is_valid_;
};

/// z = H S + offset + noise of variance R; or for `increments`, the integral of that over a step.
struct SpectralSensor {
  double R = 1;
  double H = 1;
  double offset = 0;
  bool increments = false;
};

/// It starts from the stationary density. A second filter of a higher degree checks it, and a step
/// at which they part by 0.01 deviations gives `kPrecisionLost`. It allocates on construction only.
class SpectralFilter {
  using Index = detail::Index;

 public:
  SpectralFilter(const Process& process, const SpectralSensor& sensor, int degree = 32)
      : signal_(process.signal_),
        sensor_(sensor),
        own_(signal_.family, std::clamp(degree, 2, kMostDegree) + 1),
        check_(signal_.family, std::max(own_.now.size() + 4, 3 * own_.now.size() / 2)),
        distribution_(signal_.family, own_.now.size(), 1) {
    const bool is_valid = process.is_valid_ && degree + 1 == own_.now.size() && sensor.R > 0 &&
                          std::isfinite(sensor.R + sensor.H + sensor.offset);
    status_ = is_valid ? Status::kOk : Status::kBadArgument;
    reset();
  }

  /// Of the construction. Unless it is `kOk`, every call returns it.
  Status status() const { return status_; }

  void reset() {
    for (Series* series : {&own_, &check_}) series->now.setUnit(0);
    spread_ = {0, detail::abs2(signal_.family.a(1))};
    loglik_ = 0;
  }

  Status predict(double dt) { return step(std::numeric_limits<double>::quiet_NaN(), dt); }
  /// For samples only, since an increment takes time.
  Status update(double z) { return step(z, 0); }

  /// A NaN is a gap.
  Status step(double z, double dt) {
    using detail::Health;
    if (status_ != Status::kOk) return status_;
    if (std::isinf(z)) return Status::kNotFinite;
    const bool is_instant = dt == 0 && sensor_.increments && !std::isnan(z);
    if (!(0 <= dt && dt < detail::kInfinity) || is_instant) return Status::kBadArgument;
    const detail::SpectralReading reading = detail::standard_reading(
        signal_, sensor_.increments, sensor_.offset, {z, sensor_.H, sensor_.R, dt});
    // An increment is taken as a sample, so the signal must change little within it.
    const double blur = 2 * signal_.family.rate(1) * (reading.before + reading.after) *
                        detail::abs2(reading.gain * signal_.family.a(1));
    if (sensor_.increments && !std::isnan(z) && blur > 0.1 * reading.variance)
      return Status::kPrecisionLost;
    const detail::SpectralOutcome own = own_.advance(reading);
    const detail::SpectralOutcome check = check_.advance(reading);
    const double variance = own.spread.variance;
    const double gap = (std::abs(own.spread.shift - check.spread.shift) / std::sqrt(variance)) +
                       (std::abs(variance - check.spread.variance) / (2 * variance));
    constexpr double kWrong = 0.01;
    if (own.health >= Health::kRounded || check.health == Health::kBroken || !(gap <= kWrong)) {
      return Status::kPrecisionLost;
    }
    for (Series* series : {&own_, &check_}) series->now.swap(series->next);
    spread_ = own.spread;
    loglik_ += own.loglik;
    return Status::kOk;
  }

  [[nodiscard]] double x() const { return moments().first; }
  [[nodiscard]] double P() const { return moments().second; }
  [[nodiscard]] double loglik() const { return loglik_; }

  [[nodiscard]] double density(double value) const {
    return distribution_.density(own_.now.data(), &kOne, to_standard(value)) / signal_.scale;
  }
  [[nodiscard]] double cdf(double value) const {
    return distribution_.cdf(own_.now.data(), &kOne, to_standard(value));
  }
  /// NaN unless `level` is from 0 to 1.
  [[nodiscard]] double quantile(double level) const {
    if (!(0 <= level && level <= 1)) return std::numeric_limits<double>::quiet_NaN();
    const double centre = signal_.family.mean();
    const double found = distribution_.quantile(
        own_.now.data(), &kOne, level, centre + spread_.shift, std::sqrt(spread_.variance));
    return signal_.mean + (signal_.scale * (found - centre));
  }

 private:
  static constexpr int kMostDegree = 1024;
  static constexpr double kOne = 1;

  struct Series {
    detail::Spectral spectral;
    detail::Vector<double> now;
    detail::Vector<double> next;

    Series(const detail::Family& family, Index size)
        : spectral(on_gauss_nodes(family, size)), now(size), next(size) {}

    detail::SpectralOutcome advance(const detail::SpectralReading& reading) {
      next = now;
      return spectral.advance(reading, next.data());
    }
  };

  static detail::Spectral on_gauss_nodes(const detail::Family& family, Index size) {
    const detail::Recurrence recurrence(family, size);
    Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver;
    solver.computeFromTridiagonal(recurrence.b.head(size), recurrence.a.segment(1, size - 1));
    const detail::Matrix<double> U = solver.eigenvectors();
    return {family, size, solver.eigenvalues().data(), U.data()};
  }

  [[nodiscard]] std::pair<double, double> moments() const {
    std::pair<double, double> both;
    detail::report(signal_, spread_, both.first, both.second);
    return both;
  }

  [[nodiscard]] double to_standard(double value) const {
    return signal_.family.mean() + ((value - signal_.mean) / signal_.scale);
  }

  detail::Signal signal_;
  SpectralSensor sensor_;
  Series own_;
  Series check_;
  mutable detail::Distribution distribution_;
  detail::Spread spread_{};
  double loglik_ = 0;
  Status status_ = Status::kOk;
};

}  // namespace filtrum
