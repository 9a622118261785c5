// What the bindings may ask of the fringe kernels. Plain data only.
//
// Both run a linear filter whose gains every pixel shares. Its first three states are the
// background and the two quadratures, it reads the sum of the first two, and its R is 1.
#pragma once

#include "engine/array.hpp"

namespace filtrum::kernels::fringes {

inline constexpr int kScanStates = 6;

struct Scan {
  Array frames;  ///< A step for each frame, and an item for each pixel.
  Index length;
  const double* F;
  const double* Q;
  const double* P0;
  double turn;         ///< Radians a frame.
  double least_noise;  ///< What any pixel's noise is taken to be at least.
  double least_rise;   ///< Of a second packet, in units of that noise.
  double least_share;  ///< The same, as a share of the first packet.
};

/// Rows with an entry for each pixel. The first three come twice: for the main packet, and another.
enum ScanRow : std::uint8_t { kCentre = 0, kPhase = 2, kAmplitude = 4, kNoise = 6, kScanRows = 7 };

/// A tracker's state is (blocks, kTrackRows, kTrackBlock), whatever the instruction set.
inline constexpr Index kTrackBlock = 8;
enum TrackRow : std::uint8_t {
  kFilter = 0,     ///< Three states.
  kResiduals = 3,  ///< The sum of their squares.
  /// The packet in hand: its peak power; sums of w, w k and w times its phasor; frames missed.
  kOpen = 4,
  kBest = 10,  ///< The same, of the strongest that has ended.
  kTrackRows = 16,
};

struct Frame {
  Array pixels;
  Index index;
  const double* F;  ///< Of three states; likewise the next.
  const double* gain;
  double turn;
  double least_duration;  ///< Of a packet: its sum of w over its peak w. A glitch is shorter.
};

struct Api {
  bool (*scan)(const Scan&, double* out, int threads, Monitor);
  /// Has no monitor, since a frame must be taken whole or not at all.
  void (*track)(const Frame&, double* state, int threads);
};

bool scan(const Scan& scan, double* out, int threads, Monitor monitor);
void track(const Frame& frame, double* state, int threads);

}  // namespace filtrum::kernels::fringes
