#pragma once

#include "kalman.hpp"

namespace filtrum::bindings {

/// A plan for the kernels, and the graphs that it points to.
struct NetworkPlan {
  kernels::network::Plan plan;
  std::vector<kernels::network::Stage> stages;
  py::tuple owner;

  /// `given` is a `Plan` of the Python package, or None for no network.
  explicit NetworkPlan(py::handle given);
  NetworkPlan(const NetworkPlan&) = delete;
  NetworkPlan& operator=(const NetworkPlan&) = delete;
  ~NetworkPlan() = default;
};

/// Checks that each row of estimates ends in a code that the kernels know.
void require_estimates(const double* rows, Index count, const KalmanProblem& owner);

}  // namespace filtrum::bindings
