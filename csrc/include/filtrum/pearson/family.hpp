// The three Pearson diffusions dZ = m dt + sqrt(2 D) dB whose generators have orthonormal
// polynomials phi_k for eigenfunctions (Wong, 1981):
//
//   z phi_k = a_{k+1} phi_{k+1} + b_k phi_k + a_k phi_{k-1}
#pragma once

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <limits>

namespace filtrum::detail {

enum class Weight : std::uint8_t { kHermite, kLaguerre, kJacobi };

struct Family {
  Weight weight;
  double alpha;
  double beta;

  [[nodiscard]] double rate(std::ptrdiff_t degree) const {
    const auto k = static_cast<double>(degree);
    return weight == Weight::kJacobi ? k * (k + alpha + beta + 1) : k;
  }

  [[nodiscard]] double a(std::ptrdiff_t degree) const {
    const auto k = static_cast<double>(degree);
    const double h = alpha + beta;
    const double width = (2 * k) + h;
    if (degree == 0) return 0;
    if (weight != Weight::kJacobi)
      return std::sqrt(weight == Weight::kHermite ? k : k * (k + alpha));
    const double ratio = degree == 1 ? 1 : (k + h) / (width - 1);  // The first may be 0 / 0.
    return 2 / width * std::sqrt(k * (k + alpha) * (k + beta) * ratio / (width + 1));
  }

  [[nodiscard]] double mean() const {
    if (weight == Weight::kJacobi) return (beta - alpha) / (alpha + beta + 2);
    return weight == Weight::kHermite ? 0 : alpha + 1;
  }

  /// b_k less the mean, which is b_0.
  [[nodiscard]] double b(std::ptrdiff_t degree) const {
    const double width = (2 * static_cast<double>(degree)) + alpha + beta;
    if (weight == Weight::kHermite || degree == 0) return 0;
    if (weight == Weight::kLaguerre) return 2 * static_cast<double>(degree);
    return -4 * rate(degree) * mean() / (width * (width + 2));
  }

  [[nodiscard]] double diffusion(double z) const {
    if (weight == Weight::kJacobi) return (1 - z) * (1 + z);
    return weight == Weight::kHermite ? 1 : z;
  }

  [[nodiscard]] double lowest() const {
    if (weight == Weight::kHermite) return -std::numeric_limits<double>::infinity();
    return weight == Weight::kJacobi ? -1 : 0;
  }
  [[nodiscard]] double highest() const {
    return weight == Weight::kJacobi ? 1 : std::numeric_limits<double>::infinity();
  }
};

/// The signal is `scale` (z - b_0) + `mean`, and runs at `rate`.
struct Signal {
  Family family;
  double mean;
  double scale;
  double rate;
};

}  // namespace filtrum::detail
