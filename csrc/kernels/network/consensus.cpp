// Consensus on plain values, and the table of the network kernels.
#include "filtrum/network/message.hpp"
#include "network/link.hpp"
#include "network/rounds.hpp"

namespace filtrum::kernels::network {
namespace {

static_assert(kProtocols == static_cast<int>(Protocol::kRunningPushSum) + 1 &&
              kSchemes == static_cast<int>(Scheme::kPaper) + 1 &&
              kReceipts == static_cast<int>(Receipt::kMissed) + 1);

/// `put(node, row)` returns whether the node sees, and `take(node, row)` gets its result.
template <class Put, class Take>
bool mix(const Plan& plan, Index width, Monitor monitor, Put put, Take take) {
  return with_team(1, monitor, [&](Team& team) {
    Pulse pulse(team, true);
    const RowFormat format{static_cast<Protocol>(plan.protocol), width, 0, 0, {}};
    Rounds rounds(plan, format);
    rounds.use(plan.stages[0]);
    for (Index node = 0; node < plan.nodes; ++node) {
      rounds.set(node, put(node, rounds.row(node)));
      format.start(rounds.row(node), nullptr);
      pulse.beat(width);
    }
    for (Index stage = 0; stage < plan.stage_count; ++stage) {
      rounds.use(plan.stages[stage], true);
      rounds.run(plan.rounds / plan.stage_count,
                 branch(plan.seed, static_cast<std::uint64_t>(stage)), pulse);
    }
    for (Index node = 0; node < plan.nodes; ++node) {
      take(node, rounds.row(node));
      pulse.beat(width);
    }
  });
}

bool consensus(const Plan& plan, const bool* sees, Index width, const double* values, double* out,
               Monitor monitor) {
  return mix(
      plan, width, monitor,
      [&](Index node, double* row) {
        copy<Dynamic>(width, values + (node * width), row);
        return !sees || sees[node];
      },
      [&](Index node, const double* row) { copy<Dynamic>(width, row, out + (node * width)); });
}

bool largest_weights(const Plan& plan, double* out, Monitor monitor) {
  const CapProbes probes(plan.nodes);
  return mix(
      plan, probes.size(), monitor,
      [&](Index node, double* row) {
        probes.start(node, row);
        return true;
      },
      [&](Index node, const double* row) { out[node] = probes.largest_weight(row); });
}

}  // namespace

constexpr Api kApi{
    [](Adjacency given) -> std::unique_ptr<Graph> { return std::make_unique<SlottedGraph>(given); },
    [](Adjacency given, NodeId* labels) { label_components(links_of(given), labels); },
    [](Adjacency given, NodeId* hops) { count_hops(links_of(given), hops); },
    consensus,
    largest_weights,
    [](const Problem& problem, const Plan& plan, Index node) -> std::unique_ptr<Link> {
      return std::make_unique<PeerLink>(problem, plan, node);
    },
};

}  // namespace filtrum::kernels::network
