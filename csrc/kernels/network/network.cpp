// A network with an information filter at each node, and rounds of consensus at each step.
#include "engine/engine.hpp"
#include "filtrum/network/scheme.hpp"
#include "filtrum/particle/random.hpp"
#include "network/fusion.hpp"
#include "network/rounds.hpp"

namespace filtrum::kernels::network {
namespace {

struct Network : Fusion {
  Network(const Problem& own, const Settings& given) : Fusion(own, given, own.sensors) {
    require(
        plan && plan->nodes == nodes && (plan->stage_count == 1 || plan->stage_count == own.steps),
        "plan");
  }

  [[nodiscard]] Index work() const override {
    return Fusion::work() + (nodes * plan->rounds * n * n);
  }
  [[nodiscard]] double room() const override {
    return rounds_room + static_cast<double>(2 * nodes * estimate_size(n));
  }

  const Plan* plan = static_cast<const Plan*>(settings.object("plan"));
  double rounds_room = settings.get<double>("rounds_room");
  Index first_step = settings.get<Index>("first_step");  ///< Losses are drawn by the step's number.
  Array alive = settings.array("alive", 1);
  /// For the cap. It is given if it is the same at every step.
  Field& largest_weights = once("largest_weights", {nodes}).real();
};

template <class E>
class NetworkStep : public FusingStep<E> {
  using Base = FusingStep<E>;
  using Base::filters_, Base::held, Base::is_sound, Base::predicted, Base::problem, Base::series_;

 public:
  [[gnu::noinline]] explicit NetworkStep(const Network& method)
      : Base(method),
        method_(method),
        plan_(*method.plan),
        work_(step_work(problem)),
        news_(information_size(method.n)),
        exchange_(static_cast<Scheme>(plan_.scheme), filters_, news_.size() * problem.parts(),
                  !method.largest_weights),
        format_(exchange_.format(static_cast<Protocol>(plan_.protocol), state_space(problem))),
        rounds_(plan_, format_),
        is_up_(filters_) {}

  /// Each node predicts as it opens its update, while its estimate is in the cache.
  static void predict(const Turn<E>& /*turn*/, Faults& /*faults*/) {}

  void update(const Turn<E>& turn, Faults& faults) {
    Pulse& beats = *this->pulse;
    rounds_.use(plan_.stages[plan_.stage_count > 1 ? turn.step : 0]);
    for (Index node = 0; node < filters_; ++node) {
      open_step(node, turn, faults);
      if (!is_sound(node, faults)) return;
      beats.beat(work_);
    }
    const auto step = static_cast<std::uint64_t>(method_.first_step + turn.step);
    rounds_.run(plan_.rounds, branch(branch(plan_.seed, static_cast<std::uint64_t>(series_)), step),
                beats);
    bool can_go_on = !problem.nonlinear;
    for (Index node = 0; node < filters_; ++node) {
      close_step(node, faults);
      can_go_on |= held(node).is_proper();
      if (!is_sound(node, faults)) return;
      this->write(node, is_up_[node]);
      beats.beat(work_);
    }
    faults.require<E>(can_go_on, Failure::kAllForgot);
  }

  static void report(const Turn<E>& /*turn*/, Faults& /*faults*/) {}

 private:
  void open_step(Index node, const Turn<E>& turn, Faults& faults) {
    double alive = 1;
    if (method_.alive.data) {
      read_step(method_.alive, (node * problem.series) + series_, turn.step, &alive);
    }
    const bool is_up = is_up_[node] = alive != 0;
    if (!is_up && forgets()) held(node).set(Knowledge::kNothing);
    this->move(node, turn, faults);
    const Estimate<E> estimate = predicted(node);
    std::fill_n(news_.data(), news_.size(), E{});
    const bool sees =
        is_up && faults.lanes == 0 && this->contribute(node, estimate, turn, news_.data(), faults);
    double* row = rounds_.row(node);
    exchange_.put(node, as_doubles(estimate.information), sees ? as_doubles(news_.data()) : nullptr,
                  row);
    format_.start(row, estimate.is_proper() ? as_doubles(estimate.x) : nullptr);
    rounds_.set(node, sees, is_up);
  }

  void close_step(Index node, Faults& faults) {
    const Estimate<E> next = held(node);
    const double largest_weight = method_.largest_weights ? method_.largest_weights.data[node] : 1;
    exchange_.take(rounds_.row(node), as_doubles(predicted(node).information), largest_weight,
                   as_doubles(next.information));
    this->local_.settle(predicted(node), next, faults);
    if (is_up_[node] || !forgets()) return;
    next.set(Knowledge::kNothing);
    std::fill_n(next.x, method_.n, Base::kNaN);
  }

  /// Where estimates are not exchanged, a node that forgot its own could never get it back.
  [[nodiscard]] bool forgets() const { return shares_estimates(static_cast<Scheme>(plan_.scheme)); }

  const Network& method_;
  const Plan& plan_;
  Index work_;
  Vector<E> news_;
  Exchange exchange_;
  RowFormat format_;
  Rounds rounds_;
  Vector<bool> is_up_;
};

const Registered<Stepped<Network, NetworkStep>> kNetwork("network");

}  // namespace
}  // namespace filtrum::kernels::network
