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

/// The first sample from `peak` on that is not above `level`; it may lie just outside the scan.
inline Index edge_of(Envelope envelope, Index peak, Index direction, double level) {
  Index k = peak;
  while (k >= 0 && k < envelope.length && envelope[k] > level) k += direction;
  return k;
}

/// The centroid of what stands above `level` about the peaks `first` to `last`. NaN if the scan
/// begins or ends within that, since it would be pulled inwards.
inline double centroid(Envelope envelope, Index first, Index last, double level) {
  const Index begin = edge_of(envelope, first, -1, level);
  const Index end = edge_of(envelope, last, 1, level);
  if (begin < 0 || end == envelope.length) return std::numeric_limits<double>::quiet_NaN();
  double area = 0;
  double moment = 0;
  for (Index k = begin + 1; k < end; ++k) {
    const double above = std::max(envelope[k] - level, 0.0);
    area += above;
    moment += above * static_cast<double>(k - first);
  }
  return static_cast<double>(first) + (moment / area);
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
  const double half = envelope[main] / 2;
  if (other.peak < 0) return {{{centroid(envelope, main, main, half), envelope[main]}, {}}};

  const auto packet = [&](Index peak, double valley) {
    return Packet{centroid(envelope, peak, peak, std::max(envelope[peak] / 2, valley)),
                  envelope[peak]};
  };
  const Packet strong = packet(main, std::max(before.valley, after.valley));
  const Packet weak = packet(other.peak, other.valley);

  // Packets closer than about their width can cancel between them, which leaves two peaks whose
  // distance says nothing of theirs. Those count as one. Centres are steadier than peaks.
  constexpr double kResolved = 3.3;  // Half widths.
  const Index edge = edge_of(envelope, main, other.peak < main ? 1 : -1, half);
  const double half_width = std::abs(static_cast<double>(edge) - strong.centre);
  if (std::abs(weak.centre - strong.centre) < kResolved * half_width) {
    const auto [first, last] = std::minmax(main, other.peak);
    return {{{centroid(envelope, first, last, half), envelope[main]}, {}}};
  }
  return {strong, weak};
}

}  // namespace filtrum::detail
