// Finds the fringe packets in an envelope.
#pragma once

#include <array>

#include "filtrum/linalg/elementary.hpp"

namespace filtrum::detail {

/// One pixel's envelope, whose samples lie `stride` apart.
struct Envelope {
  const double* values;
  Index stride;
  Index length;

  double operator[](Index k) const { return values[k * stride]; }
};

/// A peak, and the lowest point between it and the main one.
struct SidePeak {
  Index peak = -1;
  double valley = 0;
  double prominence = 0;
};

/// The peak on one side of `main` that rises most above its valley, if by more than `least`.
inline SidePeak find_side_peak(Envelope envelope, Index main, Index direction, double least) {
  SidePeak best{-1, 0, least};
  double valley = envelope[main];
  const Index end = direction > 0 ? envelope.length : -1;
  for (Index k = main; k != end; k += direction) {
    valley = std::min(valley, envelope[k]);
    if (envelope[k] - valley > best.prominence) best = {k, valley, envelope[k] - valley};
  }
  return best;
}

/// The centroid of what stands above half of a peak, or above `valley` if that is higher. NaN if
/// the scan begins or ends within that, since it would be pulled inwards.
inline double packet_centre(Envelope envelope, Index peak, double valley) {
  const double level = std::max(envelope[peak] / 2, valley);
  double area = envelope[peak] - level;
  double moment = 0;
  for (const Index direction : {-1, 1}) {
    for (Index k = peak + direction;; k += direction) {
      if (k < 0 || k == envelope.length) return std::numeric_limits<double>::quiet_NaN();
      if (envelope[k] <= level) break;
      area += envelope[k] - level;
      moment += (envelope[k] - level) * static_cast<double>(k - peak);
    }
  }
  return static_cast<double>(peak) + (moment / area);
}

struct Packet {
  double centre = std::numeric_limits<double>::quiet_NaN();
  double amplitude = 0;
};

/// The packet at `main`, then the most distinct other one that rises by more than `least`.
inline std::array<Packet, 2> find_packets(Envelope envelope, Index main, double least) {
  const SidePeak before = find_side_peak(envelope, main, -1, least);
  const SidePeak after = find_side_peak(envelope, main, 1, least);
  const SidePeak& other = before.prominence > after.prominence ? before : after;
  const Packet first{packet_centre(envelope, main, std::max(before.valley, after.valley)),
                     envelope[main]};
  if (other.peak < 0) return {first, {}};
  return {first, {packet_centre(envelope, other.peak, other.valley), envelope[other.peak]}};
}

}  // namespace filtrum::detail
