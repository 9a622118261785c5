// What the bindings may ask of the Riccati solver's kernel.
#pragma once

#include "engine/array.hpp"

namespace filtrum::kernels::riccati {

/// Each array has one step. `S` may be absent. Q and R are Hermitian to rounding.
struct Problem {
  Index series = 1;
  Index states = 0;
  Index inputs = 0;
  bool is_complex = false;
  Array A, B, Q, R, S;
};

enum class Failure : std::uint8_t { kNone, kSingularWeight, kNotStabilising, kOverflow };

/// Contiguous, with a leading axis of series. `gain` and `residual` may be null.
struct Output {
  double* X = nullptr;
  double* gain = nullptr;
  double* residual = nullptr;
  Failure* failure = nullptr;
};

struct Api {
  /// Returns false if the monitor cancelled it.
  bool (*solve)(const Problem&, const Output&, int threads, Monitor);
};

bool solve(const Problem& problem, const Output& output, int threads, Monitor monitor);

}  // namespace filtrum::kernels::riccati
