// Graphs, consensus, and recorded runs of many sensors.
#include "network.hpp"

#include "long_call.hpp"

namespace filtrum::bindings {
namespace {

namespace network = kernels::network;
using network::NodeId;

constexpr Index kMostRounds = 1'000'000;

class NetworkGraph {
 public:
  NetworkGraph(const py::array& first, const py::array& sources)
      : arrays_(py::make_tuple(first, sources)),
        adjacency_{first.size() - 1, buffer_of<const NodeId>(first, first.size()),
                   buffer_of<const NodeId>(sources, sources.size())} {
    const auto [nodes, begins, heard] = adjacency_;
    const auto is_node = [count = nodes](NodeId node) { return node >= 0 && node < count; };
    require(nodes > 0 && begins[0] == 0 && begins[nodes] == sources.size() &&
                std::is_sorted(begins, begins + nodes + 1) &&
                std::all_of(heard, heard + sources.size(), is_node),
            "graph");
    slotted_ = loaded_kernels().network.make_graph(adjacency_);
  }

  void label_components(const py::array& labels) const {
    loaded_kernels().network.label_components(adjacency_, buffer_of<NodeId>(labels, nodes()));
  }

  void count_hops(const py::array& hops) const {
    loaded_kernels().network.count_hops(adjacency_, buffer_of<NodeId>(hops, nodes()));
  }

  [[nodiscard]] Index nodes() const { return adjacency_.nodes; }
  [[nodiscard]] const network::Graph* slotted() const { return slotted_.get(); }

 private:
  py::tuple arrays_;
  network::Adjacency adjacency_;
  std::unique_ptr<network::Graph> slotted_;
};

void consensus(const py::handle& given, const py::handle& sees, Index width,
               const py::array& values, const py::array& out) {
  const NetworkPlan owner(given);
  const network::Plan& plan = owner.plan;
  require(plan.stages && width > 0, "plan");
  const auto* flags = buffer_of<const bool>(sees, plan.nodes);
  const auto* from = buffer_of<const double>(values, plan.nodes * width);
  auto* to = buffer_of<double>(out, plan.nodes * width);
  const network::Api& api = loaded_kernels().network;
  run_long(Py_None, [&](kernels::Monitor monitor) {
    return api.consensus(plan, flags, width, from, to, monitor);
  });
}

void largest_weights(const py::handle& given, const py::array& out) {
  const NetworkPlan owner(given);
  require(owner.plan.stages != nullptr, "plan");
  auto* to = buffer_of<double>(out, owner.plan.nodes);
  const network::Api& api = loaded_kernels().network;
  run_long(Py_None,
           [&](kernels::Monitor monitor) { return api.largest_weights(owner.plan, to, monitor); });
}

/// The first of the problem's series axes, `batch`, is that of the sensors.
void fuse(const KalmanProblem& owner, const py::tuple& batch, const py::handle& given_plan,
          const py::dict& given, bool stop_at_failure, int threads, const py::object& progress) {
  const kernels::kalman::Problem& p = owner.problem;
  const NetworkPlan plan(given_plan);
  const Extent each_step = extent_of(batch, p.steps);
  require_functions(p);
  require(!p.initial && p.z.data && !batch.empty() && each_step.series[0] > 0 &&
              each_step.count() == p.series && threads > 0,
          "problem");
  network::Fusion f;
  f.sensors = each_step.series[0];
  f.plan = plan.plan;
  f.first_step = given["first_step"].cast<Index>();
  f.reach = {given["radius"].cast<double>(), given["dims"].cast<Index>()};
  f.places = describe(entry(given, "places"), each_step, f.reach.dims);
  f.alive = describe(entry(given, "alive"), each_step, 1);
  f.largest_weights = buffer_of<const double>(entry(given, "largest_weights"), f.sensors);
  const Index runs = p.series / f.sensors;
  const Index rows = f.plan.stages ? p.series : runs;
  const Index per_column = rows * p.steps * p.states;
  const auto doubles = [&given](const char* name, Index count) {
    return buffer_of<double>(entry(given, name), count);
  };
  f.estimates = doubles("estimates", rows * network::estimate_size(p.states) * owner.parts());
  f.mean = doubles("mean", per_column * owner.parts());
  f.cov = doubles("cov", per_column * p.states * owner.parts());
  f.var = doubles("var", per_column);
  f.time = doubles("time", runs);
  f.failure = buffer_of<kernels::kalman::Failure>(entry(given, "failure"), runs);
  f.failed_at = buffer_of<std::int64_t>(entry(given, "failed_at"), 2 * runs);
  const bool fits =
      f.plan.nodes == f.sensors && (f.plan.stage_count == 1 || f.plan.stage_count == p.steps);
  require(f.time && f.failure && f.failed_at && (!f.plan.stages || fits) &&
              f.reach.dims <= p.states && (f.reach.dims == 0 || f.places.data),
          "fusion");
  require_estimates(f.estimates, rows, owner);

  const network::Api& api = loaded_kernels().network;
  run_long(progress, [&](kernels::Monitor monitor) {
    return api.run(p, f, {false, stop_at_failure, threads}, monitor);
  });
}

}  // namespace

NetworkPlan::NetworkPlan(py::handle given) {
  if (given.is_none()) return;
  owner = given.attr("stages");
  for (const py::handle item : owner) {
    const auto stage = item.cast<py::tuple>();
    const auto& graph = stage[0].cast<const NetworkGraph&>();
    require(stages.empty() || graph.nodes() == plan.nodes, "plan");
    plan.nodes = graph.nodes();
    stages.push_back({graph.slotted(), stage[1].cast<double>(), stage[2].cast<double>()});
  }
  plan = {stages.data(),
          static_cast<Index>(stages.size()),
          plan.nodes,
          given.attr("rounds").cast<Index>(),
          given.attr("protocol").cast<int>(),
          given.attr("scheme").cast<int>(),
          given.attr("loss").cast<double>(),
          given.attr("seed").cast<std::uint64_t>()};
  require(plan.stage_count > 0 && plan.rounds >= 0 && plan.rounds <= kMostRounds &&
              plan.protocol >= 0 && plan.protocol < network::kProtocols && plan.scheme >= 0 &&
              plan.scheme < network::kSchemes && plan.loss >= 0 && plan.loss <= 1,
          "plan");
}

void require_estimates(const double* rows, Index count, const KalmanProblem& owner) {
  const Index size = network::estimate_size(owner.problem.states) * owner.parts();
  require(rows != nullptr, "estimate");
  for (Index row = 1; row <= count; ++row) {
    const double code = rows[(row * size) - owner.parts()];
    require(code >= 0 && code <= static_cast<int>(network::Knowledge::kNothing), "estimate");
  }
}

void bind_network(py::module_& module) {
  module.attr("MOST_ROUNDS") = kMostRounds;
  py::class_<NetworkGraph>(module, "Graph")
      .def(py::init<const py::array&, const py::array&>())
      .def("label_components", &NetworkGraph::label_components)
      .def("count_hops", &NetworkGraph::count_hops);
  module.def("consensus", consensus);
  module.def("largest_weights", largest_weights);
  module.def("fuse", fuse);
}

}  // namespace filtrum::bindings
