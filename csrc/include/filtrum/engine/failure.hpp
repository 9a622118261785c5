// How a step can fail. Plain data.
#pragma once

#include <cstdint>

// Python words each of them, by this name. `Collapsed` deserves only a warning, so a caller may
// insist. `Raised` is for what a foreign function did.
// clang-format off
// NOLINTNEXTLINE(*-macro-usage)
#define FILTRUM_FAILURES(X)                                                                      \
  X(None) X(MeanNotFinite) X(CovarianceOverflow) X(Contradiction) X(PrecisionLost)               \
  X(MotionNotFinite) X(SensorNotFinite) X(NoiseNotCovariance) X(ParticlesNotFinite)              \
  X(LikelihoodNotFinite) X(NoWeight) X(ExactReading) X(ExactSensor) X(CovarianceSingular)        \
  X(InformationSingular) X(MotionSingular) X(FarFromOrigin) X(AllForgot) X(Collapsed) X(Raised)
// clang-format on

namespace filtrum::detail {

// NOLINTNEXTLINE(*-macro-usage)
#define FILTRUM_ENUMERATE(name) k##name,
enum class Failure : std::uint8_t { FILTRUM_FAILURES(FILTRUM_ENUMERATE) };
#undef FILTRUM_ENUMERATE

/// What keeps a matrix from being a covariance, and at which entry.
struct Flaw {
  enum class Kind : std::uint8_t { kNone, kVariance, kTooLarge, kAsymmetric, kIndefinite };

  Kind kind = Kind::kNone;
  std::int64_t row = 0;
  std::int64_t column = 0;
};

}  // namespace filtrum::detail
