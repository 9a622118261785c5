// The functions behind `Api`, which documents them.
#pragma once

#include "kalman/api.hpp"

namespace filtrum::kernels::kalman {

bool have_same_gaps(const Problem& problem, int threads, Monitor monitor, bool& answer);
bool run(const Problem& problem, const Output& output, RunOptions options, Monitor monitor);
bool simulate(const Problem& problem, const double* start, double* states, double* readings,
              Monitor monitor);
bool recurse(const Problem& problem, const RecursionOutput& output, int threads, Monitor monitor);
bool discretise(const Problem& problem, double* F, double* Q, double* B, Monitor monitor);
std::unique_ptr<LiveFilter> make_live(const Problem& problem, LiveTotals totals);

}  // namespace filtrum::kernels::kalman
