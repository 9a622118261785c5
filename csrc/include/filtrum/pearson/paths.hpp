// Draws paths that never leave their bounds.
//
// Hermite and Laguerre steps are exact. A Jacobi step is made of short ones, each from the beta
// distribution that has the exact mean and variance.
#pragma once

#include <random>

#include "filtrum/particle/random.hpp"
#include "filtrum/pearson/recurrence.hpp"

namespace filtrum::detail {

class PathDrawer {
 public:
  PathDrawer(const Family& family, std::uint64_t key)
      : family_(family),
        recurrence_(family, 3),
        bits_{{split_mix(key), split_mix(key), split_mix(key), split_mix(key)}} {}

  double stationary() {
    const auto [weight, alpha, beta] = family_;
    if (weight == Weight::kHermite) return normal_(bits_);
    return weight == Weight::kLaguerre ? std::exp(log_gamma(alpha + 1))
                                       : between(beta + 1, alpha + 1);
  }

  double after(double z, double time) {
    constexpr double kForgotten = 40;
    const double decays = time * family_.rate(1);
    if (decays > kForgotten) return stationary();
    if (decays < kEpsilon) return z;
    if (family_.weight == Weight::kHermite) {
      return (z * std::exp(-time)) + (std::sqrt(-std::expm1(-2 * time)) * normal_(bits_));
    }
    if (family_.weight == Weight::kLaguerre) {
      const double spread = -std::expm1(-time);
      return spread *
             std::exp(log_gamma(family_.alpha + 1 + poisson(z * std::exp(-time) / spread)));
    }
    constexpr double kShort = 0.02;
    // What a short step gets wrong dies out at the third rate, so the early ones may be longer.
    const double fading = family_.rate(3) / 2;
    const double reach = -std::expm1(-fading * time);
    const int count = static_cast<int>(std::ceil(family_.rate(2) * reach / fading / kShort));
    for (int k = count - 1; k >= 0; --k) {
      const double left = -std::log1p(-reach * k / count) / fading;
      z = short_jacobi_step(z, time - left);
      time = left;
    }
    return z;
  }

 private:
  struct Bits {
    using result_type = std::uint64_t;
    static constexpr result_type min() { return 0; }
    static constexpr result_type max() { return ~result_type{0}; }
    result_type operator()() { return state.next(); }
    Xoshiro<std::uint64_t> state;
  };

  double uniform() { return static_cast<double>((bits_() >> 11U) + 1) * 0x1p-53; }

  /// The logarithm of a gamma variate, which for a small shape would itself underflow.
  double log_gamma(double shape) {
    const bool is_small = shape < 1;
    const std::gamma_distribution<>::param_type raised(is_small ? shape + 1 : shape);
    return std::log(gamma_(bits_, raised)) + (is_small ? std::log(uniform()) / shape : 0);
  }

  /// By the arrivals of a Poisson process, most of them skipped at once (Knuth, 1997).
  double poisson(double mean) {
    double count = 0;
    while (mean > 30) {
      // An overshoot of eight deviations does not happen.
      const double skipped = std::floor(std::max(mean - (8 * std::sqrt(mean)), mean / 8));
      mean -= std::exp(log_gamma(skipped));
      count += skipped;
    }
    double left = std::exp(mean) * uniform();
    while (left > 1) {
      left *= uniform();
      ++count;
    }
    return count;
  }

  /// A beta variate, stretched from -1 to 1.
  double between(double towards_top, double towards_bottom) {
    const double top = log_gamma(towards_top);
    return std::tanh((top - log_gamma(towards_bottom)) / 2);
  }

  double short_jacobi_step(double z, double time) {
    std::array<double, 3> y{};
    recurrence_.evaluate(z - family_.mean(), 1, 3, y.data(), nullptr);
    const Spread next = recurrence_.spread(y[1] * std::exp(-recurrence_.rates[1] * time),
                                           y[2] * std::exp(-recurrence_.rates[2] * time));
    const double mean = std::clamp(family_.mean() + next.shift, -1.0, 1.0);
    const double weight = (family_.diffusion(mean) / next.variance) - 1;
    const bool has_spread = next.variance > 0 && weight > 0;
    return has_spread ? between(weight * (1 + mean) / 2, weight * (1 - mean) / 2) : mean;
  }

  Family family_;
  Recurrence recurrence_;
  Bits bits_;
  std::normal_distribution<> normal_;
  std::gamma_distribution<> gamma_;
};

}  // namespace filtrum::detail
