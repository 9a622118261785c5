// A model, and what it is to be run on. Plain data.
//
// Buffers hold doubles; in a complex problem each number takes two, unless it is always real.
#pragma once

#include <algorithm>
#include <stdexcept>
#include <string>

#include "engine/array.hpp"
#include "program/api.hpp"

namespace filtrum::kernels {

/// Python has already checked every argument and worded its errors. These checks only make sure
/// that no mistake there can become a stray read or write.
inline void require(bool condition, const char* what) {
  if (!condition)
    throw std::invalid_argument(std::string("filtrum's core got a malformed ") + what);
}

/// The functions of a nonlinear model; all null for a linear one. A sampled model has its
/// transition as `f` and its log-likelihood as `h`.
struct Functions {
  const program::Function* f = nullptr;
  const program::Function* Q = nullptr;  ///< Null if Q is an array.
  const program::Function* h = nullptr;
};

struct Problem {
  Index series = 1;
  Index steps = 0;
  /// If not zero, that many read at each step. Sensor k of a series then has the arrays of series
  /// `k * series` further on.
  Index sensors = 0;
  Index states = 0;
  Index readings = 0;
  Index inputs = 0;
  bool is_complex = false;
  bool is_live = false;     ///< Its readings and functions come with each request.
  bool continuous = false;  ///< Steps have a length. F, Q and B hold A, Qc and the continuous B.
  bool correlated = false;  ///< Some R is not diagonal.
  bool update_first = false;
  double dt = 0;  ///< For a continuous model, when there are no `times`.

  bool nonlinear = false;
  Functions functions;
  const program::Function* initial = nullptr;  ///< Of a sampled model.
  const bool* state_angles = nullptr;          ///< Null if there are none.

  Array F, Q, B, H, R;
  Array z, z_mask, u, aux, times;
  Array lengths;  ///< Of the steps, if they are known more finely than `times` can tell them.
  Array start_time;
  Array identities;  ///< Each series' place in a larger batch, if it is part of one.

  [[nodiscard]] Index parts() const { return is_complex ? 2 : 1; }
  [[nodiscard]] bool predicts_at(Index step) const { return step > 0 || !update_first; }
  /// Whether a live filter that is at `step` has matrices for another prediction.
  [[nodiscard]] bool goes_on_after(Index step) const { return steps == 1 || step + 1 < steps; }
};

/// A rough count of the operations in one step of a covariance.
inline Index covariance_work(const Problem& p) {
  const Index m = p.readings;
  return 100 + (p.states * p.states * (p.states + m)) + (p.correlated ? m * m * m / 4 : 0);
}

/// Likewise of a whole step. Nothing is known of a foreign function's.
inline Index step_work(const Problem& p) {
  constexpr Index kForeignWork = 1'000'000;
  Index work = covariance_work(p) + (p.readings * p.readings * p.readings / 4);
  for (const program::Function* function : {p.functions.f, p.functions.Q, p.functions.h}) {
    if (!function) continue;
    work += function->foreign.call ? kForeignWork : function->values.length * 4 * p.states;
  }
  return work;
}

/// What one step is to do. If it has `sensors`, its z, H, R and aux are one for each.
struct Request {
  // As an aggregate it would be cleared by `rep stos`, which takes a tenth as long as a small step.
  explicit Request(bool predicts = false, bool updates = false)
      : predict(predicts), update(updates) {}

  /// Which of the model's matrices it uses, if the last request used those of `step`.
  [[nodiscard]] Index step_after(Index step) const {
    return predict ? step + 1 : std::max<Index>(step, 0);
  }

  bool predict;
  bool update;
  bool insists = false;  ///< On keeping a step that deserves only a warning.
  double dt = 0;
  Index sensors = 0;
  Index readings = 0;
  Index aux_size = 0;
  const double* z = nullptr;
  const double* u = nullptr;
  const double* aux = nullptr;
  const double* H = nullptr;  ///< Null for the model's; likewise R.
  const double* R = nullptr;
  Functions functions;
};

}  // namespace filtrum::kernels
