#pragma once

#include "engine/transfer.hpp"
#include "engine/workers.hpp"
#include "filtrum/kalman/mean.hpp"
#include "fringes/api.hpp"

namespace filtrum::kernels::fringes {

using namespace filtrum::detail;

struct FringeModel {
  Transition<double> transition;
  Sensor<double> sensor;

  FringeModel(Index states, const double* F) : transition(states, 0), sensor(1, states, false) {
    std::copy_n(F, states * states, transition.F.data());
    transition.derive();
    sensor.H(0, 0) = sensor.H(0, 1) = sensor.variance[0] = 1;
  }
};

/// Reads up to `count` pixels of one frame, and zeros after the last.
inline void read_pixels(Array frames, Index frame, Index first, Index count, double* out) {
  frames.data += first * frames.item_stride;
  frames.width = std::min(count, frames.width - first);
  read(frames, 0, {frame, 1}, false, out);
  std::fill(out + frames.width, out + count, 0.0);
}

}  // namespace filtrum::kernels::fringes
