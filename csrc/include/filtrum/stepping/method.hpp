// How a filter works, and how a step can fail. Plain data.
#pragma once

#include <cstddef>
#include <cstdint>

namespace filtrum::detail {

enum class Selection : std::uint8_t {
  kSystematic,
  kStratified,
  kResidual,
  kMultinomial,
  kBest,  ///< This and the next refit a Gaussian.
  kLikely,
};

/// How functions are linearised or sampled, and how readings are judged.
struct Method {
  bool unscented = false;
  double alpha = 1;
  double beta = 2;
  double kappa = 0;
  std::ptrdiff_t iterations = 1;

  double gate = 0;  ///< A probability; zero for no gate.
  double dof = 0;   ///< Of Student's t; zero for Gaussian noise.
  double patience = 0;

  std::ptrdiff_t particles = 0;  ///< Zero for a Gaussian filter.
  Selection selection = Selection::kSystematic;
  double share = 0;  ///< The selection's threshold.
  std::uint64_t seed = 0;
  std::ptrdiff_t lag = 1;

  bool adapts_R = false;
  bool adapts_Q = false;
  bool diagonal = false;
  double forgetting = 1;

  [[nodiscard]] bool screens() const { return gate > 0 || dof > 0; }
  [[nodiscard]] bool adapts() const { return adapts_R || adapts_Q; }
};

/// The numbers that an adaptive filter holds: R, 3 a component, and `ProcessNoiseLearner`'s.
constexpr std::ptrdiff_t adapted_size(std::ptrdiff_t n, std::ptrdiff_t m) {
  return (m * (m + 3)) + (2 * n * (n + 1));
}

/// What a step needs to know of its filter.
struct Recipe {
  std::ptrdiff_t states;
  std::ptrdiff_t readings;
  const bool* state_angles;  ///< Null if there are none.
  Method method;
};

enum class Failure : std::uint8_t {
  kNone,
  kMeanNotFinite,
  kCovarianceOverflow,
  kContradiction,
  kPrecisionLost,
  kMotionNotFinite,
  kSensorNotFinite,
  kNoiseNotCovariance,
  kParticlesNotFinite,
  kLikelihoodNotFinite,
  kNoWeight,
  kExactReading,
  kExactSensor,
  kCovarianceSingular,
  kInformationSingular,
  kMotionSingular,
  kFarFromOrigin,
  kAllForgot,
  kCollapsed,  ///< A live step left one particle, and was not told to accept that.
  kRaised,     ///< A live step's foreign function raised.
};

}  // namespace filtrum::detail
