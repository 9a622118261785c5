// The kernels for filters whose covariance depends on the values read: those of a nonlinear model,
// and those that screen their readings. `kalman::Api` documents the functions.
#pragma once

#include "kalman/api.hpp"

namespace filtrum::kernels::nonlinear {

using namespace kalman;

bool run(const Problem& problem, const Output& output, RunOptions options, Monitor monitor);
bool simulate(const Problem& problem, const double* start, double* states, double* readings,
              Monitor monitor);
std::unique_ptr<LiveFilter> make_live(const Problem& problem, LiveTotals totals);

}  // namespace filtrum::kernels::nonlinear
