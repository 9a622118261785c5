// Moves a covariance between the recursion and the caller's arrays, losing nothing.
#pragma once

#include "filtrum/gaussian/parts.hpp"
#include "filtrum/kalman/steady.hpp"
#include "kalman/method.hpp"
#include "kalman/model_tape.hpp"

namespace filtrum::kernels::kalman {

inline Form form_of(const Kalman& method) {
  return method.sqrt_form ? Form::kSqrt : Form::kStandard;
}

/// Reads the starting factors of a series, if it was left in square-root form.
template <class E>
[[gnu::noinline]] bool read_factors(const Kalman& method, Index series, Factors<E>& factors) {
  double factored = 0;
  if (method.factored.start.data && method.factors.start.data)
    read_step(method.factored.start, series, 0, &factored);
  if (factored == 0) return false;
  read_step(method.factors.start, series, 0, factors.C.data());
  read_step(method.factors.start, series, 1, factors.D.data());
  factors.diffuse = !factors.D.isZero(0);
  return true;
}

template <class S>
[[gnu::noinline]] void read_covariance(const Kalman& method, Index series,
                                       CovarianceRecursion<S>& recursion, Covariance<S>& state,
                                       int lane) {
  read_step(method.last_cov.start, series, 0, state.P.data(), lane);
  if (read_factors(method, series, state.factors[static_cast<std::size_t>(lane)])) {
    state.factored |= 1U << lane;
  } else {
    recursion.adopt(state, lane);
  }
  if (method.low_water.start.data)
    read_step(method.low_water.start, series, 0, state.low_water.data(), lane);
}

/// Sets the constant-gain mode up for the series that `tape` has selected, if the problem asks.
template <class S>
[[gnu::noinline]] void read_steady_state(const Kalman& method, const Index* series,
                                         ModelTape<S>& tape, CovarianceRecursion<S>& recursion,
                                         std::unique_ptr<SteadyState<S>>& steady) {
  if (!method.steady_cov.data) return;
  if (!steady) steady = std::make_unique<SteadyState<S>>(method.n, method.m);
  for (int lane = 0; lane < kLanes<S>; ++lane) {
    read_step(method.steady_cov, series[lane], 0, steady->predicted.P.data(), lane);
    recursion.adopt(steady->predicted, lane);
  }
  const auto whole_reading = zeros<Vector<S>>(method.m);
  steady->derive(recursion, tape.sensor(0, whole_reading.data()), whole_reading.data());
}

template <class E>
[[gnu::noinline]] void write_factors(const Factors<E>& factors, E* out) {
  const Index size = factors.C.size();
  std::copy_n(factors.C.data(), size, out);
  for (Index i = 0; i < size; ++i) out[size + i] = factors.diffuse ? factors.D.data()[i] : E{};
}

template <class S>
[[gnu::noinline]] void write_covariance(const Covariance<S>& state, int lane, const Kalman& method,
                                        Index slot) {
  using E = Element<S>;
  extract_lane(state.P.data(), lane, state.P.size(), method.last_cov.at<E>(slot));
  extract_lane(state.low_water.data(), lane, method.n, method.low_water.at(slot));
  const bool is_factored = *method.factored.at<bool>(slot) = contains(state.factored, lane);
  if (is_factored) write_factors(item_of(state.factors, lane), method.factors.at<E>(slot));
}

}  // namespace filtrum::kernels::kalman
