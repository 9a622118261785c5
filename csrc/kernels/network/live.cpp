// The live halves of a node: its filter, and its side of the rounds.
#include "filtrum/network/peer.hpp"
#include "network/entries.hpp"
#include "network/graph.hpp"
#include "network/local_filter.hpp"
#include "nonlinear/requested_parts.hpp"

namespace filtrum::kernels::network {
namespace {

template <class E>
class LiveLocal final : public Local {
 public:
  explicit LiveLocal(const Problem& problem)
      : problem_(problem), local_(problem_), parts_(problem_, local_.equations()) {}

  Failure predict(const double* now, const LiveStep& request, Instant instant,
                  double* next) override {
    return guarded([&](Faults& faults) {
      local_.predict(view(now), request.predict ? &parts_.motion_for(request) : nullptr,
                     moment_of(request, instant), view(next), faults);
    });
  }

  Failure contribute(const double* estimate, const LiveStep& request, Instant instant, Reach reach,
                     const double* place, double* information, bool& sees) override {
    const E* z = reinterpret_cast<const E*>(request.z);
    if (!local_.can_see(view(estimate), z, request.readings, reach, place)) return Failure::kNone;
    sees = true;
    return guarded([&](Faults& faults) {
      local_.contribute(view(estimate), parts_.observer_for(request, instant.step),
                        moment_of(request, instant), z, reinterpret_cast<E*>(information), faults);
    });
  }

  Failure settle(const double* predicted, const double* information, double* next) override {
    std::copy_n(reinterpret_cast<const E*>(information), information_size(problem_.states),
                view(next).information);
    Faults faults;
    local_.settle(view(predicted), view(next), faults);
    return faults.causes[0];
  }

 private:
  Estimate<E> view(const double* row) const { return {row, problem_.states}; }

  static Moment<E> moment_of(const LiveStep& request, Instant instant) {
    return {instant.step,
            {request.dt, instant.time, reinterpret_cast<const E*>(request.u),
             reinterpret_cast<const E*>(request.aux)}};
  }

  template <class Body>
  static Failure guarded(Body body) {
    Faults faults;
    try {
      body(faults);
    } catch (const Cancelled&) {
      return Failure::kRaised;
    }
    return faults.causes[0];
  }

  Problem problem_;
  ProblemFilter<E> local_;
  RequestedParts<E> parts_;
};

static_assert(kMostSteps == Peer::kMostSteps);

class PeerLink final : public Link {
 public:
  PeerLink(const Problem& problem, const Plan& plan, Index node)
      : node_(node),
        is_complex_(problem.is_complex),
        exchange_(exchange_for(problem, plan, true)),
        format_(format_for(problem, plan, exchange_)),
        peer_(make_peer(plan)) {}

  [[nodiscard]] Index message_size() const override { return peer_.message_size(); }

  void begin(const double* predicted, const double* news, std::uint8_t* message) override {
    exchange_.put(node_, information_of(predicted), news, peer_.row());
    const bool has_mean = !is_complex_ && Estimate<double>(predicted, format_.states).is_proper();
    format_.start(peer_.row(), has_mean ? predicted : nullptr);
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
      exchange_.take(peer_.row(), information_of(predicted), 1, information);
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

  const double* information_of(const double* row) const {
    return is_complex_ ? as_doubles(Estimate<Complex>(row, format_.states).information)
                       : Estimate<double>(row, format_.states).information;
  }

  Index node_;
  bool is_complex_;
  Exchange exchange_;
  RowFormat format_;
  Peer peer_;
};

}  // namespace

std::unique_ptr<Local> make_local(const Problem& problem) {
  if (problem.is_complex) return std::make_unique<LiveLocal<Complex>>(problem);
  return std::make_unique<LiveLocal<double>>(problem);
}

std::unique_ptr<Link> make_link(const Problem& problem, const Plan& plan, Index node) {
  return std::make_unique<PeerLink>(problem, plan, node);
}

}  // namespace filtrum::kernels::network
