// The density p(z) f(z) g(z), where f and g are sums of the polynomials, and its integral.
#pragma once

#include "filtrum/linalg/elementary.hpp"
#include "filtrum/pearson/recurrence.hpp"

namespace filtrum::detail {

class Distribution {
 public:
  /// `g` has `g_size` coefficients, which is at most `f_size`.
  Distribution(const Family& family, Index f_size, Index g_size)
      : family_(family),
        recurrence_(family, f_size),
        g_size_(g_size),
        log_norm_(log_norm()),
        values_(f_size + 2),
        slopes_(f_size + 2) {}

  double density(const double* f, const double* g, double z) {
    const double log_p = log_stationary(z);
    if (log_p == -kInfinity) return 0;
    const double root = log_p < kInfinity ? std::exp(log_p / 2) : 1;
    recurrence_.evaluate(z - family_.mean(), root, recurrence_.size, values_.data(), nullptr);
    const double product = dot<Dynamic>(recurrence_.size, f, values_.data()) *
                           dot<Dynamic>(g_size_, g, values_.data());
    if (product <= 0) return 0;
    return log_p < kInfinity ? product : kInfinity;
  }

  /// The sum of f_j g_k I_jk, where I_jk is the integral of p phi_j phi_k up to z. Off the
  /// diagonal that follows from the eigenvalue equation, and along it from the recurrence.
  double cdf(const double* f, const double* g, double z) {
    if (z <= family_.lowest() || z >= family_.highest()) return z <= family_.lowest() ? 0 : 1;
    const Recurrence& r = recurrence_;
    const double flux = std::exp(log_stationary(z)) * family_.diffusion(z);
    r.evaluate(z - family_.mean(), std::sqrt(flux), r.size + 2, values_.data(), slopes_.data());
    const auto off_diagonal = [&](Index j, Index k) {
      return ((slopes_[j] * values_[k]) - (slopes_[k] * values_[j])) / (r.rates[k] - r.rates[j]);
    };
    double diagonal = stationary_cdf(z, flux);
    double sum = 0;
    for (Index k = 0; k < g_size_; ++k) {
      for (Index j = 0; j < r.size; ++j)
        sum += f[j] * g[k] * (j == k ? diagonal : off_diagonal(j, k));
      const double below = k > 0 ? r.a[k] * off_diagonal(k - 1, k + 1) : 0;
      diagonal += (((r.b[k + 1] - r.b[k]) * off_diagonal(k, k + 1)) +
                   (r.a[k + 2] * off_diagonal(k, k + 2)) - below) /
                  r.a[k + 1];
    }
    return std::clamp(sum, 0.0, 1.0);
  }

  /// By bisection, within Cantelli's bounds for a density of this `mean` and `deviation`.
  double quantile(const double* f, const double* g, double level, double mean, double deviation) {
    if (level == 0 || level == 1) return level == 0 ? family_.lowest() : family_.highest();
    const double odds = std::sqrt(level / (1 - level));
    double low = std::max(mean - (deviation / odds), family_.lowest());
    double high = std::min(mean + (deviation * odds), family_.highest());
    // Next to the lower bound the density may be infinite, so there the digits count.
    const auto tolerance = [&] { return 1e-10 * std::min(deviation, high - family_.lowest()); };
    for (int halving = 0; halving < 200 && high - low > tolerance(); ++halving) {
      const double middle = (low + high) / 2;
      (cdf(f, g, middle) < level ? low : high) = middle;
    }
    return (low + high) / 2;
  }

 private:
  /// The standard function may write a global variable.
  static double log_gamma(double x) {
    int sign = 0;
    return lgamma_r(x, &sign);
  }

  [[nodiscard]] double log_norm() const {
    const auto [weight, alpha, beta] = family_;
    if (weight == Weight::kHermite) return std::log(2 * kPi) / 2;
    if (weight == Weight::kLaguerre) return log_gamma(alpha + 1);
    return ((alpha + beta + 1) * std::log(2.0)) + log_gamma(alpha + 1) + log_gamma(beta + 1) -
           log_gamma(alpha + beta + 2);
  }

  [[nodiscard]] double log_stationary(double z) const {
    const auto [weight, alpha, beta] = family_;
    const auto log_power = [](double x, double power) {
      return power == 0 ? 0 : power * std::log(x);
    };
    if (z < family_.lowest() || z > family_.highest() || std::isinf(z)) return -kInfinity;
    if (weight == Weight::kHermite) return (-z * z / 2) - log_norm_;
    if (weight == Weight::kLaguerre) return log_power(z, alpha) - z - log_norm_;
    return log_power(1 - z, alpha) + log_power(1 + z, beta) - log_norm_;
  }

  /// The sum over n of the products, for k below n, of (`top` + k `rise`) / (`bottom` + k).
  static double series(double top, double rise, double bottom) {
    double sum = 1;
    for (double term = 1; term > kEpsilon * sum / 64; top += rise, bottom += 1)
      sum += term *= top / bottom;
    return sum;
  }

  /// The incomplete gamma and beta functions are `flux`, which is D p, times series of positive
  /// terms.
  [[nodiscard]] double stationary_cdf(double z, double flux) const {
    const auto [weight, alpha, beta] = family_;
    if (weight == Weight::kHermite) return std::erfc(-z / std::sqrt(2.0)) / 2;
    if (flux < 1e-200) return z > family_.mean() ? 1 : 0;
    if (weight == Weight::kLaguerre) return flux / (alpha + 1) * series(z, 0, alpha + 2);
    const bool is_above = z > 0;  // From the nearer bound, the terms end by halving.
    const double x = (is_above ? 1 - z : 1 + z) / 2;
    const double power = (is_above ? alpha : beta) + 1;
    const double tail = flux / (2 * power) * series((alpha + beta + 2) * x, x, power + 1);
    return is_above ? 1 - tail : tail;
  }

  Family family_;
  Recurrence recurrence_;
  Index g_size_;
  double log_norm_;
  Vector<double> values_;
  Vector<double> slopes_;
};

}  // namespace filtrum::detail
