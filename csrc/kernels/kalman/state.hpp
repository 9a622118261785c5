// Moves a covariance between the recursion and the caller's arrays, losing nothing.
#pragma once

#include "filtrum/kalman/steady.hpp"
#include "filtrum/stepping/parts.hpp"
#include "kalman/model_tape.hpp"

namespace filtrum::kernels::kalman {

inline Form form_of(const Problem& problem) {
  return problem.sqrt_form ? Form::kSqrt : Form::kStandard;
}

/// Reads the starting factors of a series, if it was left in square-root form.
template <class E>
[[gnu::noinline]] bool read_factors(const Problem& problem, Index series, Factors<E>& factors) {
  double factored = 0;
  if (problem.factored.data) read_step(problem.factored, series, 0, &factored);
  if (factored == 0) return false;
  read_step(problem.factors, series, 0, factors.C.data());
  read_step(problem.factors, series, 1, factors.D.data());
  factors.diffuse = !factors.D.isZero(0);
  return true;
}

template <class S>
[[gnu::noinline]] void read_covariance(const Problem& problem, Index series,
                                       CovarianceRecursion<S>& recursion, Covariance<S>& state,
                                       int lane) {
  read_step(problem.cov, series, 0, state.P.data(), lane);
  if (read_factors(problem, series, state.factors[static_cast<std::size_t>(lane)])) {
    state.factored |= 1U << lane;
  } else {
    recursion.adopt(state, lane);
  }
  if (problem.low_water.data) read_step(problem.low_water, series, 0, state.low_water.data(), lane);
}

/// Sets the constant-gain mode up for the series that `tape` has selected, if the problem asks.
template <class S>
[[gnu::noinline]] void read_steady_state(const Problem& problem, const Index* series,
                                         ModelTape<S>& tape, CovarianceRecursion<S>& recursion,
                                         std::unique_ptr<SteadyState<S>>& steady) {
  if (!problem.steady_cov.data) return;
  if (!steady) steady = std::make_unique<SteadyState<S>>(problem.states, problem.readings);
  for (int lane = 0; lane < kLanes<S>; ++lane) {
    read_step(problem.steady_cov, series[lane], 0, steady->predicted.P.data(), lane);
    recursion.adopt(steady->predicted, lane);
  }
  const auto whole_reading = zeros<Vector<S>>(problem.readings);
  steady->derive(recursion, tape.sensor(0, whole_reading.data()), whole_reading.data());
}

template <class E>
[[gnu::noinline]] void write_factors(const Factors<E>& factors, E* out) {
  const Index size = factors.C.size();
  std::copy_n(factors.C.data(), size, out);
  for (Index i = 0; i < size; ++i) out[size + i] = factors.diffuse ? factors.D.data()[i] : E{};
}

template <class S>
[[gnu::noinline]] void write_covariance(const Covariance<S>& state, int lane,
                                        const StateOutput& out, Index slot) {
  using E = Element<S>;
  const Index n = state.P.rows();
  extract_lane(state.P.data(), lane, n * n, reinterpret_cast<E*>(out.cov) + (slot * n * n));
  extract_lane(state.low_water.data(), lane, n, out.low_water + (slot * n));
  out.factored[slot] = contains(state.factored, lane);
  if (!out.factored[slot]) return;
  write_factors(state.factors[static_cast<std::size_t>(lane)],
                reinterpret_cast<E*>(out.factors) + (slot * 2 * n * n));
}

}  // namespace filtrum::kernels::kalman
