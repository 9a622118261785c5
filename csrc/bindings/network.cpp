// Graphs, plans of their rounds, and consensus.
#include "arrays.hpp"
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

/// A plan for the kernels, and the graphs that it points to.
struct OwnedPlan : network::Plan {
  std::vector<network::Stage> own_stages;
  py::tuple graphs;
};

/// Of a `Plan` of the Python package.
py::capsule make_plan(py::handle given) {
  auto plan = std::make_unique<OwnedPlan>();
  plan->graphs = given.attr("stages");
  for (const py::handle item : plan->graphs) {
    const auto stage = item.cast<py::tuple>();
    const auto& graph = stage[0].cast<const NetworkGraph&>();
    require(plan->own_stages.empty() || graph.nodes() == plan->nodes, "plan");
    plan->nodes = graph.nodes();
    plan->own_stages.push_back({graph.slotted(), stage[1].cast<double>(), stage[2].cast<double>()});
  }
  network::Plan& p = *plan;
  p = {plan->own_stages.data(),
       static_cast<Index>(plan->own_stages.size()),
       p.nodes,
       given.attr("rounds").cast<Index>(),
       given.attr("protocol").cast<int>(),
       given.attr("scheme").cast<int>(),
       given.attr("loss").cast<double>(),
       given.attr("seed").cast<std::uint64_t>()};
  require(p.stage_count > 0 && p.rounds >= 0 && p.rounds <= kMostRounds && p.protocol >= 0 &&
              p.protocol < network::kProtocols && p.scheme >= 0 && p.scheme < network::kSchemes &&
              p.loss >= 0 && p.loss <= 1,
          "plan");
  return py::capsule(static_cast<network::Plan*>(plan.release()), "plan", [](PyObject* dying) {
    delete static_cast<OwnedPlan*>(
        static_cast<network::Plan*>(PyCapsule_GetPointer(dying, "plan")));
  });
}

void consensus(const py::handle& given, const py::handle& sees, Index width,
               const py::array& values, const py::array& out) {
  const py::capsule owner = make_plan(given);
  const auto& plan = *owner.get_pointer<network::Plan>();
  require(width > 0, "plan");
  const auto* flags = buffer_of<const bool>(sees, plan.nodes);
  const auto* from = buffer_of<const double>(values, plan.nodes * width);
  auto* to = buffer_of<double>(out, plan.nodes * width);
  run_long(Py_None, loaded_kernels().network.consensus, plan, flags, width, from, to);
}

void largest_weights(const py::handle& given, const py::array& out) {
  const py::capsule owner = make_plan(given);
  const auto& plan = *owner.get_pointer<network::Plan>();
  auto* to = buffer_of<double>(out, plan.nodes);
  run_long(Py_None, loaded_kernels().network.largest_weights, plan, to);
}

}  // namespace

void bind_network(py::module_& module) {
  module.attr("MOST_ROUNDS") = kMostRounds;
  py::class_<NetworkGraph>(module, "Graph")
      .def(py::init<const py::array&, const py::array&>())
      .def("label_components", &NetworkGraph::label_components)
      .def("count_hops", &NetworkGraph::count_hops);
  module.def("consensus", consensus);
  module.def("largest_weights", largest_weights);
  module.def("make_plan", make_plan);
}

}  // namespace filtrum::bindings
