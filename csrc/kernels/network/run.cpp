// A recorded run of many sensors: into one filter, or into a filter at each node.
#include "kalman/first_failure.hpp"
#include "network/entries.hpp"
#include "network/local_filter.hpp"
#include "network/rounds.hpp"
#include "nonlinear/recorded.hpp"

namespace filtrum::kernels::network {
namespace {

/// Belongs to one thread, and keeps its buffers from run to run.
template <class E>
class FusionRunner {
 public:
  [[gnu::noinline]] FusionRunner(const Problem& problem, const Fusion& fusion)
      : problem_(problem),
        fusion_(fusion),
        n_(problem.states),
        runs_(problem.series / fusion.sensors),
        filters_(fusion.plan.stages ? fusion.sensors : 1),
        work_(work_of_step(problem)),
        local_(problem),
        parts_(problem, local_.equations()),
        feed_(problem),
        exchange_(exchange_for(problem, fusion.plan, !fusion.largest_weights)),
        format_(format_for(problem, fusion.plan, exchange_)),
        predicted_(filters_, estimate_size(n_)),
        news_(information_size(n_)),
        z_(problem.readings),
        aux_(problem.aux.width),
        place_(fusion.reach.dims),
        is_up_(filters_) {
    if (fusion.plan.stages) rounds_ = std::make_unique<Rounds>(fusion.plan, format_);
  }

  [[gnu::noinline]] void run(Index run, Pulse& pulse) {
    run_ = run;
    faults_ = {};
    feed_.start(&run_);
    parts_.motion->select(&run_);
    for (Index index = 0; index < feed_.blocks(); ++index) {
      const Block block = feed_.block(index);
      feed_.load(block);
      for (Index step = block.first; step < block.first + block.count; ++step) {
        const Moment<E>& moment = feed_.advance(step);
        if (!(rounds_ ? step_each_node(moment, pulse) : step_centrally(moment, pulse))) {
          fusion_.failure[run] = faults_.causes[0];
          fusion_.failed_at[2 * run] = step;
          fusion_.failed_at[(2 * run) + 1] = node_;
          return;
        }
        pulse.beat(0, 1);
      }
    }
    fusion_.time[run] = feed_.time();
  }

 private:
  Estimate<E> held(Index node) {
    E* rows = reinterpret_cast<E*>(fusion_.estimates);
    return {as_doubles(rows + (((run_ * filters_) + node) * estimate_size(n_))), n_};
  }
  Estimate<E> predicted(Index node) { return {as_doubles(row_of(predicted_, node)), n_}; }

  /// Whether nothing has gone wrong; if it has, `node` is to blame.
  bool is_sound(Index node) {
    node_ = node;
    return faults_.lanes == 0;
  }

  void predict(Index node, const Moment<E>& moment) {
    Motion<E>* motion = predicts_at(problem_, moment.step) ? parts_.motion.get() : nullptr;
    local_.predict(held(node), motion, moment, predicted(node), faults_);
  }

  /// Returns whether the sensor had a reading to add.
  bool contribute(Index sensor, Estimate<E> estimate, Moment<E> moment, bool replaces, E* sum) {
    const Index series = (sensor * runs_) + run_;
    read_readings(problem_, &series, {moment.step, 1}, as_doubles(z_.data()));
    if (fusion_.reach.dims > 0) read_step(fusion_.places, series, moment.step, place_.data());
    if (!local_.can_see(estimate, z_.data(), z_.size(), fusion_.reach, place_.data())) return false;
    if (problem_.aux.data) read_step(problem_.aux, series, moment.step, aux_.data());
    moment.context.aux = aux_.data();
    parts_.observer->select(&series);
    if (replaces) std::fill_n(sum, news_.size(), E{});
    local_.contribute(estimate, *parts_.observer, moment, z_.data(), sum, faults_);
    return true;
  }

  bool step_centrally(const Moment<E>& moment, Pulse& pulse) {
    predict(0, moment);
    if (!is_sound(-1)) return false;
    std::copy_n(predicted(0).information, news_.size(), held(0).information);
    for (Index sensor = 0; sensor < fusion_.sensors; ++sensor) {
      contribute(sensor, predicted(0), moment, false, held(0).information);
      if (!is_sound(sensor)) return false;
      pulse.beat(work_);
    }
    local_.settle(predicted(0), held(0), faults_);
    report(0, moment.step, true);
    return is_sound(-1);
  }

  bool step_each_node(const Moment<E>& moment, Pulse& pulse) {
    const Plan& plan = fusion_.plan;
    rounds_->use(plan.stages[plan.stage_count > 1 ? moment.step : 0]);
    for (Index node = 0; node < filters_; ++node) {
      open_step(node, moment);
      if (!is_sound(node)) return false;
      pulse.beat(work_);
    }
    const auto step = static_cast<std::uint64_t>(fusion_.first_step + moment.step);
    rounds_->run(plan.rounds, branch(branch(plan.seed, static_cast<std::uint64_t>(run_)), step),
                 pulse);
    bool can_go_on = !problem_.nonlinear;
    for (Index node = 0; node < filters_; ++node) {
      close_step(node);
      can_go_on |= held(node).is_proper();
      if (!is_sound(node)) return false;
      report(node, moment.step, is_up_[node]);
      pulse.beat(covariance_work(problem_));
    }
    faults_.require<E>(can_go_on, Failure::kAllForgot);
    return is_sound(-1);
  }

  void open_step(Index node, const Moment<E>& moment) {
    double alive = 1;
    if (fusion_.alive.data) read_step(fusion_.alive, (node * runs_) + run_, moment.step, &alive);
    const bool is_up = is_up_[node] = alive != 0;
    if (!is_up && forgets()) held(node).set(Knowledge::kNothing);
    predict(node, moment);
    const Estimate<E> estimate = predicted(node);
    const bool sees =
        is_up && faults_.lanes == 0 && contribute(node, estimate, moment, true, news_.data());
    double* row = rounds_->row(node);
    exchange_.put(node, as_doubles(estimate.information), sees ? as_doubles(news_.data()) : nullptr,
                  row);
    format_.start(row, estimate.is_proper() ? as_doubles(estimate.x) : nullptr);
    rounds_->set(node, sees, is_up);
  }

  void close_step(Index node) {
    const Estimate<E> next = held(node);
    const double largest_weight = fusion_.largest_weights ? fusion_.largest_weights[node] : 1;
    exchange_.take(rounds_->row(node), as_doubles(predicted(node).information), largest_weight,
                   as_doubles(next.information));
    local_.settle(predicted(node), next, faults_);
    if (is_up_[node] || !forgets()) return;
    next.set(Knowledge::kNothing);
    std::fill_n(next.x, n_, kNaN);
  }

  /// Where estimates are not exchanged, a node that forgot its own could never get it back.
  [[nodiscard]] bool forgets() const {
    return shares_estimates(static_cast<Scheme>(fusion_.plan.scheme));
  }

  void report(Index node, Index step, bool is_up) {
    const Estimate<E> estimate = held(node);
    const Index at = ((((run_ * problem_.steps) + step) * filters_) + node) * n_;
    const auto write = [&](double* array, const E* values, Index repeats) {
      if (!array) return;
      E* out = reinterpret_cast<E*>(array) + (at * repeats);
      copy<Dynamic>(n_ * repeats, values, out);
      if (!is_up) std::fill_n(out, n_ * repeats, kNaN);
    };
    write(fusion_.mean, estimate.x, 1);
    write(fusion_.cov, estimate.P, n_);
    for (Index i = 0; fusion_.var && i < n_; ++i) {
      fusion_.var[at + i] = is_up ? real_part(estimate.P[i * (n_ + 1)]) : kNaN;
    }
  }

  static constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();

  const Problem& problem_;
  const Fusion& fusion_;
  Index n_;
  Index runs_;
  Index filters_;
  Index work_;
  ProblemFilter<E> local_;
  RecordedParts<E> parts_;
  Feed<E> feed_;
  Exchange exchange_;
  RowFormat format_;
  std::unique_ptr<Rounds> rounds_;
  Matrix<E> predicted_;
  Vector<E> news_;
  Vector<E> z_;
  Vector<E> aux_;
  Vector<double> place_;
  Vector<bool> is_up_;
  Index run_ = 0;
  Index node_ = 0;
  Faults faults_;
};

template <class E>
void run_each(const Problem& problem, const Fusion& fusion, RunOptions options, Team& team) {
  std::vector<std::unique_ptr<FusionRunner<E>>> runners(static_cast<std::size_t>(team.threads()));
  Output failures;
  failures.failure = fusion.failure;
  FirstFailure first_failure(failures, options);
  team.for_each(problem.series / fusion.sensors, [&](int worker, Index run, Pulse& pulse) {
    if (first_failure.is_before(run)) return;
    auto& runner = item_of(runners, worker);
    if (!runner) runner = std::make_unique<FusionRunner<E>>(problem, fusion);
    runner->run(run, pulse);
    first_failure.look_at(&run, 1);
  });
}

}  // namespace

bool run(const Problem& problem, const Fusion& fusion, RunOptions options, Monitor monitor) {
  return with_team(options.threads, monitor, [&](Team& team) {
    (problem.is_complex ? run_each<Complex> : run_each<double>)(problem, fusion, options, team);
  });
}

}  // namespace filtrum::kernels::network
