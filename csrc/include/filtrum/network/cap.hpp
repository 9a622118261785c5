// Bounds the largest weight, max_j G_ij, that a node gives any other after the rounds. A row of G
// may be as long as the network, so a few more values go through the same rounds in its place.
//
// In a small network they are the unit vectors, and the bound is exact. In a large one, it is the
// lesser of two:
//
// - Nodes share slots by their number, and a slot's total is at least any of its weights. That is
//   tight while the weights lie on few nodes.
// - No weight exceeds 1/N by more than the 2-norm of the row's departure from 1/N, which random
//   projections estimate. That becomes tight as the nodes agree. The estimate is taken eight
//   times over, which falls short with a probability near 1e-10.
#pragma once

#include "filtrum/linalg/product.hpp"
#include "filtrum/particle/random.hpp"

namespace filtrum::detail {

class CapProbes {
 public:
  explicit CapProbes(Index nodes) : nodes_(nodes) {
    for (Index node = 0; !is_exact() && node < nodes; ++node) {
      for (Index k = 0; k < kProjections; ++k) {
        item_of(means_, k) += projection(node, k) / static_cast<double>(nodes);
      }
    }
  }

  [[nodiscard]] Index size() const { return std::min(nodes_, kSlots + kProjections); }

  void start(Index node, double* probes) const {
    std::fill_n(probes, size(), 0.0);
    probes[is_exact() ? node : node % kSlots] = 1;
    for (Index k = 0; !is_exact() && k < kProjections; ++k) {
      probes[kSlots + k] = projection(node, k) - item_of(means_, k);
    }
  }

  [[nodiscard]] double largest_weight(const double* probes) const {
    constexpr double kMargin = 8;
    const double fullest = *std::max_element(probes, probes + (is_exact() ? nodes_ : kSlots));
    if (is_exact()) return fullest;
    const double* projected = probes + kSlots;
    const double norm = std::sqrt(dot<Dynamic>(kProjections, projected, projected) / kProjections);
    return std::min(fullest, (1 / static_cast<double>(nodes_)) + (kMargin * norm));
  }

 private:
  static constexpr Index kSlots = 67;  // A prime, so that the rows of a grid seldom line up.
  static constexpr Index kProjections = 13;

  [[nodiscard]] bool is_exact() const { return nodes_ <= kSlots + kProjections; }

  /// Uniform, with variance 1. Every node must draw the same, so this is part of the message
  /// format.
  static double projection(Index node, Index k) {
    auto state = static_cast<std::uint64_t>((node * kProjections) + k);
    return std::sqrt(12.0) * ((static_cast<double>(split_mix(state) >> 11U) * 0x1p-53) - 0.5);
  }

  Index nodes_;
  std::array<double, kProjections> means_{};
};

}  // namespace filtrum::detail
