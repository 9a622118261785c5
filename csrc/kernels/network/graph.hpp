// A graph with its nodes moved to slots, so that a round streams through memory.
#pragma once

#include "filtrum/network/mixing.hpp"
#include "filtrum/network/topology.hpp"
#include "network/api.hpp"

namespace filtrum::kernels::network {

using namespace filtrum::detail;

inline Links links_of(Adjacency given) { return {given.nodes, given.first, given.sources}; }

/// Each slot's links keep their order, so the layout changes no sum.
class SlottedGraph final : public Graph {
 public:
  [[gnu::noinline]] explicit SlottedGraph(Adjacency given)
      : node_at(given.nodes),
        slot_of(given.nodes),
        listeners(zeros<Vector<NodeId>>(given.nodes)),
        first(given.nodes + 1),
        sources(given.first[given.nodes]),
        metropolis(sources.size()),
        own_metropolis(given.nodes) {
    order_for_memory(links_of(given), node_at.data());
    for (NodeId slot = 0; slot < given.nodes; ++slot) slot_of[node_at[slot]] = slot;
    const auto degree = [&](NodeId node) { return given.first[node + 1] - given.first[node]; };
    NodeId link = first[0] = 0;
    for (NodeId slot = 0; slot < given.nodes; first[++slot] = link) {
      const NodeId node = node_at[slot];
      double heard = 0;
      for (NodeId at = given.first[node]; at < given.first[node + 1]; ++at, ++link) {
        ++listeners[sources[link] = slot_of[given.sources[at]]];
        heard += metropolis[link] = metropolis_weight(degree(node), degree(given.sources[at]));
      }
      own_metropolis[slot] = blend(Protocol::kMetropolis, heard, true, 1).own;
    }
  }

  static const SlottedGraph& of(const Stage& stage) {
    return static_cast<const SlottedGraph&>(*stage.graph);
  }

  Vector<NodeId> node_at;
  Vector<NodeId> slot_of;
  Vector<NodeId> listeners;  ///< By slot; likewise the rest.
  Vector<NodeId> first;
  Vector<NodeId> sources;
  Vector<double> metropolis;
  Vector<double> own_metropolis;  ///< When nothing is lost.
};

}  // namespace filtrum::kernels::network
