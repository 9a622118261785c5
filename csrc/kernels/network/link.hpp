// A live node's side of the rounds.
#pragma once

#include "engine/reading.hpp"
#include "filtrum/network/peer.hpp"
#include "network/graph.hpp"

namespace filtrum::kernels::network {

static_assert(kMostSteps == Peer::kMostSteps);

class PeerLink final : public Link {
 public:
  PeerLink(const Problem& problem, const Plan& plan, Index node)
      : node_(node),
        is_complex_(problem.is_complex),
        size_(detail::information_size(problem.states) * problem.parts()),
        exchange_(static_cast<Scheme>(plan.scheme), plan.nodes, size_, true),
        format_(exchange_.format(static_cast<Protocol>(plan.protocol), state_space(problem))),
        peer_(make_peer(plan)) {}

  [[nodiscard]] Index message_size() const override { return peer_.message_size(); }
  [[nodiscard]] Index information_size() const override { return size_; }

  void begin(const double* x, const double* predicted, const double* news,
             std::uint8_t* message) override {
    exchange_.put(node_, predicted, news, peer_.row());
    format_.start(peer_.row(), x);
    peer_.begin(news != nullptr);
    peer_.send(message);
  }

  int receive(const std::uint8_t* message, Index length, Index sender) override {
    return static_cast<int>(peer_.receive(message, length, sender));
  }

  bool advance(const double* predicted, std::uint8_t* message, double* information) override {
    const bool goes_on = peer_.advance();
    if (goes_on) {
      peer_.send(message);
    } else {
      exchange_.take(peer_.row(), predicted, 1, information);
    }
    return goes_on;
  }

  void move_to(Index step) override { peer_.move_to(step); }
  [[nodiscard]] Index turn() const override { return peer_.turn(); }
  [[nodiscard]] bool has_heard(Index k) const override { return peer_.has_heard(k); }
  [[nodiscard]] Index latest(Index k) const override { return peer_.neighbour(k).latest; }
  [[nodiscard]] Index degree() const override { return peer_.degree(); }
  Index* counts() override { return peer_.counts.data(); }

 private:
  [[nodiscard]] Peer make_peer(const Plan& plan) const {
    const SlottedGraph& graph = SlottedGraph::of(plan.stages[0]);
    const Index slot = graph.slot_of[node_];
    std::vector<Neighbour> neighbours;
    for (Index link = graph.first[slot]; link < graph.first[slot + 1]; ++link) {
      neighbours.push_back({graph.node_at[graph.sources[link]], graph.metropolis[link]});
    }
    const Agreement agreed{
        static_cast<Scheme>(plan.scheme),          format_.protocol, is_complex_, format_.states,
        static_cast<Index>(format_.angles.size()), plan.nodes,       plan.rounds};
    return {agreed, format_, node_, std::move(neighbours), graph.listeners[slot]};
  }

  Index node_;
  bool is_complex_;
  Index size_;
  Exchange exchange_;
  RowFormat format_;
  Peer peer_;
};

}  // namespace filtrum::kernels::network
