// The particle filter's kernels. `kalman::Api` documents the functions.
#pragma once

#include "kalman/api.hpp"

namespace filtrum::kernels::particle {

using namespace kalman;

bool run(const Problem& problem, const Output& output, RunOptions options, Monitor monitor);
std::unique_ptr<LiveFilter> make_live(const Problem& problem, LiveTotals totals);

}  // namespace filtrum::kernels::particle
