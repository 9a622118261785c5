// What the bindings may ask of the network kernels. Plain data and pure interfaces only.
//
// Protocols, schemes and receipts go by their numbers in include/filtrum/network.
#pragma once

#include "filtrum/network/estimate.hpp"
#include "kalman/api.hpp"

namespace filtrum::kernels::network {

using detail::estimate_size;
using detail::Knowledge;
using detail::Reach;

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
class Graph {
 public:
  Graph() = default;
  Graph(const Graph&) = delete;
  Graph& operator=(const Graph&) = delete;
  virtual ~Graph() = default;
};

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

/// A recorded run. Series `sensor * runs + run` of the problem is one sensor's.
struct Fusion {
  Index sensors = 1;
  Plan plan;                                ///< With no stages, one filter takes all the sensors.
  const double* largest_weights = nullptr;  ///< For the cap, if they are the same at every step.
  Index first_step = 0;                     ///< Losses are drawn by the step's number.
  Reach reach;
  Array places;
  Array alive;

  // Contiguous. The rest are null if not wanted.
  double* estimates = nullptr;  ///< (run, node, row): the first on entry, and the last on return.
  double* mean = nullptr;       ///< (run, step, node, n); likewise the next two.
  double* cov = nullptr;
  double* var = nullptr;
  double* time = nullptr;
  kalman::Failure* failure = nullptr;
  std::int64_t* failed_at = nullptr;  ///< (run, 2): the step and the node.
};

/// The clock of a live call.
struct Instant {
  Index step;
  double time;
};

/// One live filter's equations. The caller holds the estimates; a result is never an argument.
class Local {
 public:
  Local() = default;
  Local(const Local&) = delete;
  Local& operator=(const Local&) = delete;
  virtual ~Local() = default;

  /// Unless the request predicts, this only completes the estimate.
  virtual kalman::Failure predict(const double* now, const kalman::LiveStep&, Instant,
                                  double* next) = 0;
  /// Adds to `information`, and sets `sees` if the reading is used.
  virtual kalman::Failure contribute(const double* estimate, const kalman::LiveStep&, Instant,
                                     Reach, const double* place, double* information,
                                     bool& sees) = 0;
  /// `information` is all that is known, the prediction's included.
  virtual kalman::Failure settle(const double* predicted, const double* information,
                                 double* next) = 0;
};

/// One node's side of the rounds.
class Link {
 public:
  Link() = default;
  Link(const Link&) = delete;
  Link& operator=(const Link&) = delete;
  virtual ~Link() = default;

  [[nodiscard]] virtual Index message_size() const = 0;
  /// `news` is null at a blind node.
  virtual void begin(const double* predicted, const double* news, std::uint8_t* message) = 0;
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
  bool (*run)(const kalman::Problem&, const Fusion&, kalman::RunOptions, Monitor);
  /// The problem's arrays must outlive the result.
  std::unique_ptr<Local> (*make_local)(const kalman::Problem&);
  std::unique_ptr<Link> (*make_link)(const kalman::Problem&, const Plan&, Index node);
};

extern const Api kApi;

}  // namespace filtrum::kernels::network
