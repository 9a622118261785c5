// What the bindings may ask of the network kernels. Plain data and pure interfaces only.
//
// Protocols, schemes and receipts go by their numbers in include/filtrum/network.
#pragma once

#include "engine/method.hpp"

namespace filtrum::kernels::network {

using NodeId = std::int32_t;

inline constexpr int kProtocols = 6;
inline constexpr int kSchemes = 5;
inline constexpr int kReceipts = 11;
inline constexpr Index kMostSteps = Index{1} << 40;

/// Node i hears `sources[first[i]]` up to `sources[first[i + 1]]`, in the order of their numbers.
struct Adjacency {
  Index nodes;
  const NodeId* first;
  const NodeId* sources;
};

/// An adjacency, laid out for the rounds. It never changes.
class Graph : public Interface {};

/// A graph with the span of its Metropolis eigenvalues below 1, if Chebyshev rounds need that.
struct Stage {
  const Graph* graph;
  double lowest;
  double highest;
};

struct Plan {
  const Stage* stages = nullptr;  ///< One, or one for each step; for each round in `consensus`.
  Index stage_count = 0;
  Index nodes = 0;
  Index rounds = 0;
  int protocol = 0;
  int scheme = 0;
  double loss = 0;
  std::uint64_t seed = 0;
};

/// One node's side of the rounds. It takes and gives information as it is stored.
class Link : public Interface {
 public:
  [[nodiscard]] virtual Index message_size() const = 0;
  /// The doubles in one information.
  [[nodiscard]] virtual Index information_size() const = 0;
  /// `x` is null at a node that has no mean, and `news` at a blind one.
  virtual void begin(const double* x, const double* predicted, const double* news,
                     std::uint8_t* message) = 0;
  /// Returns the receipt.
  virtual int receive(const std::uint8_t* message, Index length, Index sender) = 0;
  /// Writes the next message and returns true; or after the last round, writes the information.
  virtual bool advance(const double* predicted, std::uint8_t* message, double* information) = 0;
  virtual void move_to(Index step) = 0;
  [[nodiscard]] virtual Index turn() const = 0;
  /// Of the k-th neighbour: whether this round's message is in, and the turn of its last one.
  [[nodiscard]] virtual bool has_heard(Index k) const = 0;
  [[nodiscard]] virtual Index latest(Index k) const = 0;
  [[nodiscard]] virtual Index degree() const = 0;
  virtual Index* counts() = 0;
};

/// Functions that take a `Monitor` return false if it cancelled them.
struct Api {
  std::unique_ptr<Graph> (*make_graph)(Adjacency);
  void (*label_components)(Adjacency, NodeId* labels);
  void (*count_hops)(Adjacency, NodeId* hops);
  /// `values` and `out` are (nodes, width). A null `sees` means that all do.
  bool (*consensus)(const Plan&, const bool* sees, Index width, const double* values, double* out,
                    Monitor);
  bool (*largest_weights)(const Plan&, double* out, Monitor);
  std::unique_ptr<Link> (*make_link)(const Problem&, const Plan&, Index node);
};

extern const Api kApi;

}  // namespace filtrum::kernels::network
