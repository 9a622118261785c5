// What the bindings may ask of the engine.
#pragma once

#include "engine/method.hpp"

namespace filtrum::kernels::engine {

using Declare = std::unique_ptr<Method> (*)(const Problem&, const Settings&);

/// Functions that take a `Monitor` return false if it cancelled them.
struct Api {
  void (*add)(const char* name, Declare);
  std::unique_ptr<Method> (*declare)(const char* name, const Problem&, const Settings&);
  /// Sets `is_shared`.
  bool (*look_for_sharing)(Method&, int threads, Monitor);
  bool (*run)(Method&, int threads, Monitor);
  /// Makes a matrix exactly Hermitian, unless it has a flaw. `rounding` is how far from a
  /// covariance it may be, once scaled to a unit diagonal.
  detail::Flaw (*check_covariance)(double* matrix, Index size, bool is_complex, double rounding,
                                   bool may_be_infinite);
};

extern const Api kApi;

}  // namespace filtrum::kernels::engine
