// Reads a step, or a block of steps, of a problem's arrays as the scalars that equations run on.
#pragma once

#include "engine/problem.hpp"
#include "engine/transfer.hpp"
#include "filtrum/engine/space.hpp"
#include "filtrum/linalg/matrix.hpp"

namespace filtrum::kernels {

using namespace filtrum::detail;

template <class S>
double* as_doubles(S* values) {
  return reinterpret_cast<double*>(values);
}

template <class S>
const double* as_doubles(const S* values) {
  return reinterpret_cast<const double*>(values);
}

/// Reads one step of one series into a lane of `out`.
template <class S>
void read_step(const Array& array, Index series, Index step, S* out, int lane = 0) {
  read(array, series, {step, 1}, kIsComplex<S>, as_doubles(out) + lane, kLanes<S>);
}

/// Reads a block of z for a series in each lane, with NaN where it is masked.
inline void read_readings(const Problem& problem, const Index* series, Block block, double* out,
                          Index lanes = 1) {
  read_lanes(problem.z, series, block, problem.is_complex, out, lanes);
  for (Index lane = 0; problem.z_mask.data && lane < lanes; ++lane) {
    apply_mask(problem.z_mask, series[lane], block, problem.is_complex, out + lane, lanes);
  }
}

inline Space state_space(const Problem& problem) {
  return Space(problem.states, problem.state_angles);
}

inline Space output_space(const program::Function& function) {
  return Space(function.outputs, function.is_angle);
}

}  // namespace filtrum::kernels
