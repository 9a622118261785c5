// What every call of a filter returns.
#pragma once

#include <cstdint>

#include "filtrum/engine/failure.hpp"

namespace filtrum {

/// After any but `kOk` and `kCollapsed`, the filter is as it was. The C interfaces return these
/// numbers.
enum class [[nodiscard]] Status : std::uint8_t {
  kOk = 0,
  kBadArgument = 1,
  kBadCovariance = 2,
  kNotFinite = 3,
  kModelNotFinite = 4,
  kContradiction = 5,
  kPrecisionLost = 6,
  kSingular = 7,
  kNoWeight = 8,
  kCollapsed = 9,
  kNoMemory = 10,
};

constexpr const char* describe(Status status) {
  switch (status) {
    case Status::kOk:
      return "ok";
    case Status::kBadArgument:
      return "an argument or a setting is out of range, or the call is out of turn";
    case Status::kBadCovariance:
      return "a covariance is not finite, symmetric and positive semidefinite";
    case Status::kNotFinite:
      return "a reading is infinite, or the estimate overflowed";
    case Status::kModelNotFinite:
      return "a function of the model, or its slope, is not finite";
    case Status::kContradiction:
      return "a reading differs from a value that the model predicts with certainty";
    case Status::kPrecisionLost:
      return "the estimate is too sharp for the arithmetic, or for the degree";
    case Status::kSingular:
      return "a matrix that must be inverted is singular";
    case Status::kNoWeight:
      return "no particle could have given the reading";
    case Status::kCollapsed:
      return "the step was kept, but one particle took all the weight";
    case Status::kNoMemory:
      return "memory ran out";
  }
  return "unknown status";
}

namespace detail {

constexpr Status status_of(Failure failure) {
  switch (failure) {
    case Failure::kNone:
      return Status::kOk;
    case Failure::kMeanNotFinite:
    case Failure::kCovarianceOverflow:
      return Status::kNotFinite;
    case Failure::kContradiction:
      return Status::kContradiction;
    case Failure::kPrecisionLost:
    case Failure::kFarFromOrigin:
      return Status::kPrecisionLost;
    case Failure::kMotionNotFinite:
    case Failure::kSensorNotFinite:
    case Failure::kParticlesNotFinite:
    case Failure::kLikelihoodNotFinite:
    case Failure::kRaised:
      return Status::kModelNotFinite;
    case Failure::kNoiseNotCovariance:
      return Status::kBadCovariance;
    case Failure::kNoWeight:
      return Status::kNoWeight;
    case Failure::kCollapsed:
      return Status::kCollapsed;
    default:
      return Status::kSingular;
  }
}

}  // namespace detail
}  // namespace filtrum
