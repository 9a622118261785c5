#pragma once

#include "program.hpp"

namespace filtrum::bindings {

/// A problem for the kernels, and the Python arrays that it points into.
struct KalmanProblem {
  kernels::kalman::Problem problem;
  py::dict arrays;

  [[nodiscard]] Index parts() const { return problem.is_complex ? 2 : 1; }
};

/// A live problem has no functions until its steps bring them.
void require_functions(const kernels::kalman::Problem& p);

/// Checks the functions that are given against the sizes of the state, u and aux.
void require_fit(const kernels::kalman::Functions& functions,
                 const kernels::kalman::Problem& problem, Index inputs, Index aux);

/// The length of the reading that `h` predicts, or that a log-likelihood takes.
inline Index components_of(const kernels::program::Function& h) {
  return h.readings > 0 ? h.readings : h.outputs;
}

/// Buffers for the means of `series` series and the covariances of `covariances` of them.
kernels::kalman::StateOutput state_output(const KalmanProblem& owner, const py::dict& out,
                                          Index series, Index covariances);

}  // namespace filtrum::bindings
