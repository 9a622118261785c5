// What the bindings may ask of the filters' kernels. Plain data and pure interfaces only.
//
// Buffers hold doubles; in a complex problem each number takes two, except where marked real.
#pragma once

#include <memory>

#include "array.hpp"
#include "filtrum/stepping/method.hpp"
#include "program/api.hpp"

namespace filtrum::kernels::kalman {

using detail::adapted_size;
using detail::Failure;
using detail::Method;
using detail::Selection;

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
  Index states = 0;
  Index readings = 0;
  Index inputs = 0;
  bool is_complex = false;
  bool sqrt_form = false;
  bool continuous = false;  ///< Steps have a length. F, Q and B hold A, Qc and the continuous B.
  bool correlated = false;  ///< Some R is not diagonal.
  bool update_first = false;
  double dt = 0;  ///< For a continuous model, when there are no `times`.

  bool nonlinear = false;
  Functions functions;                         ///< Of a recorded run; a live step brings its own.
  const program::Function* initial = nullptr;  ///< Of a sampled model.
  const bool* state_angles = nullptr;          ///< Null if there are none.
  Method method;

  Array F, Q, B, H, R;
  Array z, z_mask, u, aux, times;
  Array lengths;     ///< Of the steps, if they are known more finely than `times` can tell them.
  Array identities;  ///< Of the series, which name their random streams, if not their places.
  Array steady_cov;  ///< The steady predicted covariance, for the constant-gain mode.

  // The state before the first step. The last three are given together, or not at all.
  Array start_time, mean, cov, strikes, adapted;
  Array low_water, factored, factors;
  // A particle filter's, in place of those. Each particle is a step of `particles`.
  Array particles, log_weights, streams;

  [[nodiscard]] detail::Recipe recipe() const { return {states, readings, state_angles, method}; }

  /// Whether the covariance depends on the values read, so that the nonlinear kernels must run it.
  [[nodiscard]] bool is_data_driven() const {
    return nonlinear || method.screens() || method.adapts();
  }
};

/// Contiguous, with a leading axis of series.
struct StateOutput {
  double* mean = nullptr;
  double* cov = nullptr;
  double* low_water = nullptr;  ///< Real.
  bool* factored = nullptr;
  double* factors = nullptr;  ///< (2, n, n); written only where `factored`.
  double* strikes = nullptr;  ///< Real, (2 n); if the filter screens its readings.
  double* adapted = nullptr;  ///< If the filter adapts.
  double* time = nullptr;     ///< Real; wanted if the model is nonlinear.

  // A particle filter's, in place of `low_water` and the factors.
  double* particles = nullptr;
  double* log_weights = nullptr;  ///< Real, and not normalised.
  double* streams = nullptr;      ///< Real: how many random streams have been used.
};

/// Contiguous (series, step, ...) arrays; null ones are not wanted. With `one_covariance`, those
/// that do not depend on the values read have a single series.
struct Output {
  bool one_covariance = false;
  double* mean = nullptr;
  double* cov = nullptr;
  double* var = nullptr;     ///< Real.
  double* loglik = nullptr;  ///< Real; one per series.
  StateOutput last;

  // All or none of these.
  double* predicted_mean = nullptr;
  double* predicted_cov = nullptr;
  double* predicted_reading = nullptr;
  double* innovation = nullptr;
  double* innovation_cov = nullptr;
  double* nis = nullptr;     ///< Real.
  double* weight = nullptr;  ///< Real; only if the filter screens its readings.
  double* R = nullptr;       ///< Only if it is adapted; likewise the next.
  double* Q = nullptr;

  // A particle filter's. It may have the first two details without the others.
  double* ess = nullptr;  ///< Real.
  const double* levels = nullptr;
  Index level_count = 0;
  double* quantiles = nullptr;
  double* particles = nullptr;
  double* log_weights = nullptr;      ///< Real.
  std::int64_t* collapses = nullptr;  ///< Per series, zeroed: how many, and the step of the first.

  // One per series, zeroed by the caller.
  Failure* failure = nullptr;
  std::int64_t* failed_step = nullptr;
};

/// Contiguous (series, step, ...) arrays.
struct RecursionOutput {
  double* predicted_cov;
  double* filtered_cov;
  double* gain;
  Failure* failure;  ///< One per series, zeroed by the caller; likewise the next.
  std::int64_t* failed_step;
};

struct RunOptions {
  bool smooth = false;
  bool stop_at_failure = true;  ///< Series after the first that fails may then be left undone.
  int threads = 1;
};

struct LiveStep {
  bool predict = false;
  const double* u = nullptr;
  double dt = 0;
  const double* z = nullptr;  ///< Null for no update.
  Index readings = 0;
  const double* H = nullptr;  ///< Null for the model's; likewise R.
  const double* R = nullptr;
  const double* aux = nullptr;
  Functions functions{};
  bool accepts_collapse = false;
};

/// What a live filter holds beside its state.
struct LiveTotals {
  std::int64_t step = -1;  ///< Which of the model's matrices applies; -1 before the first.
  double mantissa = 1;
  double exponent = 0;
  double readings = 0;
  double nis = 0;
  double dt = 0;  ///< Of the last prediction, if the model is nonlinear.
};

class LiveFilter {
 public:
  LiveFilter() = default;
  LiveFilter(const LiveFilter&) = delete;
  LiveFilter& operator=(const LiveFilter&) = delete;
  virtual ~LiveFilter() = default;

  /// Changes nothing on failure. Allocates only for the first H or R of each new size, and the
  /// first use of each function.
  virtual Failure advance(const LiveStep& step) = 0;
  [[nodiscard]] virtual const double* mean() const = 0;
  [[nodiscard]] virtual const double* cov() const = 0;
  [[nodiscard]] virtual double loglik() const = 0;
  [[nodiscard]] virtual LiveTotals totals() const = 0;
  virtual void save(const StateOutput& state) const = 0;
};

/// Functions that take a `Monitor` return false if it cancelled them.
struct Api {
  bool (*have_same_gaps)(const Problem&, int threads, Monitor, bool& answer);
  bool (*run)(const Problem&, const Output&, RunOptions, Monitor);
  /// All three arrays hold unit noise on entry: per series in `start`, per step in the others.
  bool (*simulate)(const Problem&, const double* start, double* states, double* readings, Monitor);
  bool (*recurse)(const Problem&, const RecursionOutput&, int threads, Monitor);
  bool (*discretise)(const Problem&, double* F, double* Q, double* B, Monitor);
  /// The problem's arrays must outlive the filter. Null if a foreign function raised.
  std::unique_ptr<LiveFilter> (*make_live)(const Problem&, LiveTotals);
};

}  // namespace filtrum::kernels::kalman
