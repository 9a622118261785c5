// A live node's side of the rounds. Python holds its estimates, and a lock.
#include "live.hpp"

namespace filtrum::bindings {
namespace {

class Link {
 public:
  Link(const Live& filter, const py::capsule& given, Index node)
      : states_(filter.problem().states) {
    require(PyCapsule_IsValid(given.ptr(), "plan") != 0, "plan");
    const auto& plan = *given.get_pointer<kernels::network::Plan>();
    require(node >= 0 && node < plan.nodes && plan.rounds > 0, "node");
    link_ = loaded_kernels().network.make_link(filter.problem(), plan, node);
    message_.resize(static_cast<std::size_t>(link_->message_size()));
  }

  /// `x` is None unless the prediction has a real mean, and `news` at a blind node.
  py::bytes begin(py::handle x, const py::array& predicted, py::handle news) {
    link_->begin(buffer_of<const double>(x, states_), information(predicted), information(news),
                 message_.data());
    return message();
  }

  int receive(const py::bytes& message, Index sender) {
    const std::string_view bytes = message;
    return link_->receive(reinterpret_cast<const std::uint8_t*>(bytes.data()),
                          static_cast<Index>(bytes.size()), sender);
  }

  /// The next message; or None, with the result in `total`.
  py::object advance(const py::array& predicted, const py::array& total) {
    const bool goes_on =
        link_->advance(information(predicted), message_.data(), information<double>(total));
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
  template <class T = const double>
  [[nodiscard]] T* information(py::handle array) const {
    return buffer_of<T>(array, link_->information_size());
  }

  [[nodiscard]] py::bytes message() const {
    return {reinterpret_cast<const char*>(message_.data()), message_.size()};
  }

  Index states_;
  std::unique_ptr<kernels::network::Link> link_;
  std::vector<std::uint8_t> message_;
};

}  // namespace

void bind_link(py::module_& module) {
  module.attr("MOST_STEPS") = kernels::network::kMostSteps;
  py::class_<Link>(module, "Link")
      .def(py::init<const Live&, const py::capsule&, Index>())
      .def("begin", &Link::begin)
      .def("receive", &Link::receive)
      .def("advance", &Link::advance)
      .def("move_to", &Link::move_to)
      .def("neighbours", &Link::neighbours)
      .def("counts", &Link::counts)
      .def("turn", &Link::turn)
      .def("message_size", &Link::message_size);
}

}  // namespace filtrum::bindings
