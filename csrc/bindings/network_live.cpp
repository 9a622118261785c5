// The live halves of a node. Python holds the estimates, and a lock.
#include <pybind11/numpy.h>

#include "live_calls.hpp"
#include "network.hpp"

namespace filtrum::bindings {
namespace {

/// The buffers of one problem's estimates.
class Rows {
 public:
  explicit Rows(KalmanProblem owner) : owner_(std::move(owner)) {
    require(problem().series == 1 && problem().steps > 0 && !problem().initial, "live problem");
  }

  [[nodiscard]] const kernels::kalman::Problem& problem() const { return owner_.problem; }

  template <class T = const double>
  [[nodiscard]] T* numbers(py::handle array, Index count) const {
    return buffer_of<T>(array, count * owner_.parts());
  }
  [[nodiscard]] const double* estimate(const py::array& row) const {
    const double* values = numbers(row, size());
    require_estimates(values, 1, owner_);
    return values;
  }
  [[nodiscard]] double* result(const py::array& row) const { return numbers<double>(row, size()); }
  [[nodiscard]] double* information(py::handle array) const {
    const Index n = problem().states;
    return numbers<double>(array, size() - (n * (n + 1)) - 1);
  }
  [[nodiscard]] Index parts() const { return owner_.parts(); }

 private:
  [[nodiscard]] Index size() const { return kernels::network::estimate_size(problem().states); }

  KalmanProblem owner_;
};

int unless_raised(kernels::kalman::Failure failure) {
  if (failure == kernels::kalman::Failure::kRaised) throw py::error_already_set();
  return static_cast<int>(failure);
}

class LocalFilter {
 public:
  explicit LocalFilter(const KalmanProblem& owner)
      : rows_(owner), local_(loaded_kernels().network.make_local(rows_.problem())) {}

  /// `clock` is (step, dt, time), and `functions` is None or a `LiveCall`'s tuple.
  int predict(const py::array& now, bool moves, const py::tuple& clock, py::handle u,
              py::handle functions, const py::array& next) {
    const std::optional<LiveCall> call = call_of(functions);
    kernels::kalman::LiveStep request = request_for(call, clock, u);
    request.predict = moves;
    require(!moves || !rows_.problem().nonlinear || (call && call->functions.f && call->aux() == 0),
            "step");
    return unless_raised(
        local_->predict(rows_.estimate(now), request, instant_of(clock), rows_.result(next)));
  }

  /// `z` is (sensors, m), and the other arrays have a row for each. Returns the failure, and the
  /// sensor that caused it or else whether any reading was used.
  py::tuple contribute(const py::array& estimate, const py::tuple& clock, py::handle u,
                       py::handle functions, const py::array& z, py::handle R, py::handle H,
                       py::handle aux, double radius, py::handle places, const py::array& sum) {
    const kernels::kalman::Problem& p = rows_.problem();
    const std::optional<LiveCall> call = call_of(functions);
    require(z.ndim() == 2, "step");
    const Index sensors = z.shape(0);
    const Index m = z.shape(1);
    const Index dims =
        places.is_none() ? 0 : places.cast<py::array>().size() / std::max<Index>(sensors, 1);
    const Index aux_size = call ? call->aux() : 0;
    kernels::kalman::LiveStep request = request_for(call, clock, u);
    request.readings = m;
    const double* readings = rows_.numbers(z, sensors * m);
    const double* noises = rows_.numbers(R, sensors * m * m);
    const double* matrices = rows_.numbers(H, sensors * m * p.states);
    const double* contexts = rows_.numbers(aux, sensors * aux_size);
    const auto* positions = buffer_of<const double>(places, sensors * dims);
    const auto* h = request.functions.h;
    require(m > 0 && dims <= p.states && (contexts || aux_size == 0) &&
                (h ? m == h->outputs : (noises && matrices) || (m == p.readings && !p.nonlinear)),
            "step");
    const double* from = rows_.estimate(estimate);
    double* information = rows_.information(sum);
    const kernels::network::Instant instant = instant_of(clock);

    bool sees = false;
    for (Index k = 0; k < sensors; ++k) {
      const auto row = [&](const double* array, Index size) {
        return array ? array + (k * size * rows_.parts()) : nullptr;
      };
      request.z = row(readings, m);
      request.R = noises || !call ? row(noises, m * m) : call->R;
      request.H = row(matrices, m * p.states);
      request.aux = row(contexts, aux_size);
      const int failure = unless_raised(local_->contribute(
          from, request, instant, {radius, dims}, positions + (k * dims), information, sees));
      if (failure != 0) return py::make_tuple(failure, k);
    }
    return py::make_tuple(0, sees);
  }

  int settle(const py::array& predicted, const py::array& information, const py::array& next) {
    return static_cast<int>(local_->settle(rows_.estimate(predicted),
                                           rows_.information(information), rows_.result(next)));
  }

 private:
  [[nodiscard]] std::optional<LiveCall> call_of(py::handle functions) const {
    if (functions.is_none()) return {};
    require(rows_.problem().nonlinear, "step");
    return LiveCall(functions.cast<py::tuple>(), rows_.problem());
  }

  [[nodiscard]] kernels::kalman::LiveStep request_for(const std::optional<LiveCall>& call,
                                                      const py::tuple& clock, py::handle u) const {
    kernels::kalman::LiveStep request;
    request.dt = clock[1].cast<double>();
    request.u = rows_.numbers(u, call ? call->inputs() : rows_.problem().inputs);
    if (call) request.functions = call->functions;
    require(!call || request.u || call->inputs() == 0, "step");
    return request;
  }

  [[nodiscard]] kernels::network::Instant instant_of(const py::tuple& clock) const {
    const auto step = std::max<Index>(clock[0].cast<Index>(), 0);
    require(rows_.problem().steps == 1 || step < rows_.problem().steps, "step");
    return {step, clock[2].cast<double>()};
  }

  Rows rows_;
  std::unique_ptr<kernels::network::Local> local_;
};

class NodeLink {
 public:
  NodeLink(const KalmanProblem& owner, py::handle given_plan, Index node) : rows_(owner) {
    const NetworkPlan plan(given_plan);
    require(node >= 0 && node < plan.plan.nodes && plan.plan.rounds > 0, "node");
    link_ = loaded_kernels().network.make_link(rows_.problem(), plan.plan, node);
    message_.resize(static_cast<std::size_t>(link_->message_size()));
  }

  py::bytes begin(const py::array& predicted, py::handle news) {
    link_->begin(rows_.estimate(predicted), rows_.information(news), message_.data());
    return message();
  }

  int receive(const py::bytes& message, Index sender) {
    const std::string_view bytes = message;
    return link_->receive(reinterpret_cast<const std::uint8_t*>(bytes.data()),
                          static_cast<Index>(bytes.size()), sender);
  }

  /// The next message; or None, with the result in `information`.
  py::object advance(const py::array& predicted, const py::array& information) {
    const bool goes_on =
        link_->advance(rows_.estimate(predicted), message_.data(), rows_.information(information));
    return goes_on ? py::object(message()) : py::none();
  }

  void move_to(Index step) {
    require(step >= 0 && step <= kernels::network::kMostSteps, "step");
    link_->move_to(step);
  }

  /// For each neighbour: whether this round's message is in, and the turn of its last one.
  [[nodiscard]] py::list neighbours() const {
    py::list all;
    for (Index k = 0; k < link_->degree(); ++k) {
      all.append(py::make_tuple(link_->has_heard(k), link_->latest(k)));
    }
    return all;
  }

  [[nodiscard]] py::array counts() const {
    return py::array_t<Index>(kernels::network::kReceipts, link_->counts());
  }
  [[nodiscard]] Index turn() const { return link_->turn(); }
  [[nodiscard]] Index message_size() const { return link_->message_size(); }

 private:
  [[nodiscard]] py::bytes message() const {
    return {reinterpret_cast<const char*>(message_.data()), message_.size()};
  }

  Rows rows_;
  std::unique_ptr<kernels::network::Link> link_;
  std::vector<std::uint8_t> message_;
};

}  // namespace

void bind_network_live(py::module_& module) {
  module.attr("MOST_STEPS") = kernels::network::kMostSteps;
  py::class_<LocalFilter>(module, "LocalFilter")
      .def(py::init<const KalmanProblem&>())
      .def("predict", &LocalFilter::predict)
      .def("contribute", &LocalFilter::contribute)
      .def("settle", &LocalFilter::settle);
  py::class_<NodeLink>(module, "NodeLink")
      .def(py::init<const KalmanProblem&, py::handle, Index>())
      .def("begin", &NodeLink::begin)
      .def("receive", &NodeLink::receive)
      .def("advance", &NodeLink::advance)
      .def("move_to", &NodeLink::move_to)
      .def("neighbours", &NodeLink::neighbours)
      .def("counts", &NodeLink::counts)
      .def("turn", &NodeLink::turn)
      .def("message_size", &NodeLink::message_size);
}

}  // namespace filtrum::bindings
