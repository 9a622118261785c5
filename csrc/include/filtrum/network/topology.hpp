// Graph algorithms, each linear in the links.
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "filtrum/linalg/chunk.hpp"

namespace filtrum::detail {

using NodeId = std::int32_t;

/// Node i hears `sources[first[i]]` up to, but not including, `sources[first[i + 1]]`.
struct Links {
  Index nodes;
  const NodeId* first;
  const NodeId* sources;
};

/// Searches breadth first, against the links, from the nodes `queue[begin]` to `queue[end - 1]`,
/// through those whose `hops` are negative. Returns the new end of the queue.
inline Index search(Links links, NodeId* queue, Index begin, Index end, NodeId* hops) {
  for (Index at = begin; at < end; ++at) {
    const NodeId node = queue[at];
    for (NodeId link = links.first[node]; link < links.first[node + 1]; ++link) {
      const NodeId source = links.sources[link];
      if (hops[source] >= 0) continue;
      hops[source] = hops[node] + 1;
      queue[end++] = source;
    }
  }
  return end;
}

/// `hops` is 0 at the goals and -1 elsewhere, and becomes each node's distance to the nearest.
inline void count_hops(Links links, NodeId* hops) {
  std::vector<NodeId> queue(static_cast<std::size_t>(links.nodes));
  Index goals = 0;
  for (NodeId node = 0; node < links.nodes; ++node) {
    if (hops[node] == 0) item_of(queue, goals++) = node;
  }
  search(links, queue.data(), 0, goals, hops);
}

/// An order in which neighbours lie close, for the cache, and nodes that follow each other mostly
/// have the same degree, for the branch predictor.
inline void order_for_memory(Links links, NodeId* order) {
  constexpr Index kWindow = 256;
  std::vector<NodeId> hops(static_cast<std::size_t>(links.nodes), -1);
  Index placed = 0;
  for (NodeId node = 0; node < links.nodes; ++node) {
    if (item_of(hops, node) >= 0) continue;
    item_of(hops, node) = 0;
    order[placed] = node;
    placed = search(links, order, placed, placed + 1, hops.data());
  }
  const auto has_fewer = [first = links.first](NodeId a, NodeId b) {
    return first[a + 1] - first[a] < first[b + 1] - first[b];
  };
  for (Index at = 0; at < links.nodes; at += kWindow) {
    std::sort(order + at, order + std::min(at + kWindow, links.nodes), has_fewer);
  }
}

/// Labels the strongly connected components from 0 (Tarjan, 1972), without recursion.
inline void label_components(Links links, NodeId* labels) {
  struct Visit {
    NodeId node;
    NodeId link;
    NodeId lowest;  // The earliest place on `open` that the search from here has reached.
  };
  std::vector<NodeId> place(static_cast<std::size_t>(links.nodes), -1);
  std::vector<NodeId> open;
  std::vector<Visit> path;
  const auto enter = [&](NodeId node) {
    item_of(place, node) = static_cast<NodeId>(open.size());
    path.push_back({node, links.first[node], item_of(place, node)});
    open.push_back(node);
  };
  std::fill_n(labels, links.nodes, -1);
  NodeId count = 0;
  for (NodeId start = 0; start < links.nodes; ++start) {
    if (labels[start] < 0) enter(start);
    while (!path.empty()) {
      Visit& visit = path.back();
      if (visit.link < links.first[visit.node + 1]) {
        const NodeId source = links.sources[visit.link++];
        if (item_of(place, source) < 0) {
          enter(source);
        } else if (labels[source] < 0) {
          visit.lowest = std::min(visit.lowest, item_of(place, source));
        }
        continue;
      }
      const Visit done = visit;
      path.pop_back();
      if (done.lowest < item_of(place, done.node)) {
        path.back().lowest = std::min(path.back().lowest, done.lowest);
        continue;
      }
      for (; labels[done.node] < 0; open.pop_back()) labels[open.back()] = count;
      ++count;
    }
  }
}

}  // namespace filtrum::detail
