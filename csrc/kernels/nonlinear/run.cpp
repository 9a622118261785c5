// A recorded run. Series go into packs by their index alone, so threads cannot change a result.
#include "kalman/first_failure.hpp"
#include "nonlinear/outputs.hpp"
#include "nonlinear/recorded.hpp"

namespace filtrum::kernels::nonlinear {
namespace {

/// Belongs to one thread, and keeps its buffers from bundle to bundle.
template <class S>
class BundleRunner {
  using R = Real<S>;

 public:
  [[gnu::noinline]] BundleRunner(const Problem& p, const Output& out, bool smooth)
      : problem_(p),
        output_(out),
        smooth_(smooth),
        n_(p.states),
        filter_(p),
        mean_(p, out.mean, n_),
        cov_(p, out.cov, n_ * n_),
        var_(p, out.var, n_),
        kept_means_(smooth && kLanes<S> > 1 ? p.steps : 0, n_),
        kept_covs_(smooth && (kLanes<S> > 1 || !out.cov) ? p.steps : 0, n_ * n_),
        clock_(smooth ? p.steps : 0, 2),
        predicted_(n_) {
    if (out.nis) details_ = std::make_unique<Details<S>>(p, out, *filter_.parts.observer);
    filter_.stepper.witness = details_.get();
  }

  [[gnu::noinline]] void run(const Bundle& bundle, Pulse& pulse) {
    bundle_ = bundle;
    failed_ = kAllLanes & ~((1U << bundle.count) - 1);
    filter_.start(bundle_.series.data());
    const Index first = bundle.series[0] * problem_.steps;
    means_ = kLanes<S> > 1 || !smooth_ ? kept_means_.data() : at(output_.mean, first * n_);
    covs_ =
        kept_covs_.rows() > 0 || !smooth_ ? kept_covs_.data() : at(output_.cov, first * n_ * n_);
    for (Index index = 0; index < filter_.feed.blocks() && failed_ != kAllLanes; ++index) {
      filter_block(filter_.feed.block(index), pulse);
    }
    for (int lane = 0; lane < bundle.count; ++lane) {
      const Index series = series_in(lane);
      output_.loglik[series] = filter_.stepper.loglik(lane);
      if (output_.last.mean) filter_.stepper.save(lane, output_.last, series);
      if (output_.last.time) output_.last.time[series] = lane_of(filter_.feed.time(), lane);
    }
    pulse.beat(covariance_work(problem_));
    if (smooth_ && problem_.steps > 0) smooth(pulse);
  }

 private:
  static constexpr LaneSet kAllLanes = (1U << kLanes<S>)-1;

  static S* at(double* array, Index offset) { return reinterpret_cast<S*>(array) + offset; }
  [[nodiscard]] Index series_in(int lane) const {
    return bundle_.series[static_cast<std::size_t>(lane)];
  }
  S* kept_mean(Index step) { return means_ + (step * n_); }
  S* kept_cov(Index step) { return covs_ + (step * n_ * n_); }

  void filter_block(Block block, Pulse& pulse) {
    filter_.feed.load(block);
    mean_.open(bundle_, block);
    cov_.open(bundle_, block);
    var_.open(bundle_, block);
    if (details_) details_->open(bundle_, block);
    for (Index step = block.first; step < block.first + block.count; ++step) {
      Faults faults;
      const Context<S>& context = filter_.advance(step, faults, pulse).context;
      if (faults.lanes != 0 && !carry_on(faults, step)) break;
      if (details_) details_->judged(step, filter_.stepper);
      const Belief<S>& belief = filter_.stepper.belief();
      if (smooth_ || mean_)
        copy<Dynamic>(n_, belief.x.data(), smooth_ ? kept_mean(step) : mean_[step]);
      if (smooth_ || cov_) {
        copy<Dynamic>(n_ * n_, belief.covariance.P.data(), smooth_ ? kept_cov(step) : cov_[step]);
      }
      if (var_) write_variances(belief.covariance.P.data(), step);
      if (!smooth_) continue;
      row_of(clock_, step)[0] = context.dt;
      row_of(clock_, step)[1] = context.time;
    }
    if (details_) details_->close(bundle_, block);
    pulse.beat(0, block.count * bundle_.count);
    if (smooth_) return;
    mean_.close(bundle_, block);
    cov_.close(bundle_, block);
    var_.close(bundle_, block);
  }

  void write_variances(const S* P, Index step) {
    for (Index i = 0; i < n_; ++i) var_[step][i] = real_part(P[i * (n_ + 1)]);
  }

  /// Reports the lanes that failed, and returns whether any is left.
  [[gnu::cold, gnu::noinline]] bool carry_on(const Faults& faults, Index step) {
    for (int lane = 0; lane < kLanes<S>; ++lane) {
      if (!contains(faults.lanes, lane)) continue;
      filter_.stepper.abandon(lane);
      if (contains(failed_, lane)) continue;
      failed_ |= 1U << lane;
      output_.failure[series_in(lane)] = faults.causes[static_cast<std::size_t>(lane)];
      output_.failed_step[series_in(lane)] = step;
    }
    return failed_ != kAllLanes;
  }

  void smooth(Pulse& pulse) {
    // The plain pass asks the motion for each Q again, which an adapted one no longer knows.
    LaneSet untrusted =
        problem_.sqrt_form || problem_.method.adapts_Q ? kAllLanes : filter_.stepper.inflated_lanes;
    for (Index index = filter_.feed.blocks() - 1; index >= 0; --index) {
      const Block block = filter_.feed.block(index);
      if ((untrusted | failed_) != kAllLanes) untrusted |= smooth_block(block, pulse);
      pulse.beat(0, block.count * bundle_.count);
    }
    for (int lane = 0; lane < bundle_.count; ++lane) {
      if (!contains(untrusted & ~failed_, lane)) continue;
      smooth_by_replay(problem_, output_, series_in(lane), pulse);
    }
  }

  /// Each step of the block smooths the one before it. Returns the lanes that lost digits.
  LaneSet smooth_block(Block block, Pulse& pulse) {
    Faults faults;
    filter_.feed.load(block);
    for (Index step = block.first + block.count - 1; step >= std::max<Index>(block.first, 1);
         --step) {
      const R* clock = row_of(clock_, step);
      S* x = kept_mean(step - 1);
      S* P = kept_cov(step - 1);
      const S* later = kept_mean(step);
      S* predicted = predicted_.data();
      const Transition<S>& transition = filter_.parts.motion->predict(
          x, P, filter_.feed.revisit(step, clock[0], clock[1]), predicted, faults);
      if constexpr (!kIsComplex<S>) {
        for (Index i = 0; problem_.state_angles && i < n_; ++i) {
          if (problem_.state_angles[i])
            predicted[i] = later[i] - wrap_angle(later[i] - predicted[i]);
        }
      }
      faults.require<S>(
          filter_.stepper.equations().smooth(transition, predicted, later, kept_cov(step), x, P),
          Failure::kPrecisionLost);
      wrap_angles(problem_.state_angles, n_, x);
      pulse.beat(filter_.work());
    }
    mean_.write(bundle_, block, kept_mean(block.first));
    if (cov_) cov_.write(bundle_, block, kept_cov(block.first));
    var_.open(bundle_, block);
    for (Index step = block.first; var_ && step < block.first + block.count; ++step) {
      write_variances(kept_cov(step), step);
    }
    var_.close(bundle_, block);
    return faults.lanes;
  }

  const Problem& problem_;
  const Output& output_;
  bool smooth_;
  Index n_;
  RecordedFilter<S> filter_;
  Column<S> mean_;
  Column<S> cov_;
  Column<R> var_;
  std::unique_ptr<Details<S>> details_;
  // The smoother's filtered states: in the output if they fit there, and otherwise in these two.
  Matrix<S> kept_means_;
  Matrix<S> kept_covs_;
  S* means_ = nullptr;
  S* covs_ = nullptr;
  Matrix<R> clock_;  // Each step's length and time.
  Vector<S> predicted_;
  Bundle bundle_;
  LaneSet failed_ = 0;  // With the spare lanes.
};

template <class S>
void run_bundles(const Problem& problem, const Output& output, RunOptions options, Team& team) {
  std::vector<std::unique_ptr<BundleRunner<S>>> runners(static_cast<std::size_t>(team.threads()));
  FirstFailure first_failure(output, options);
  const Index bundles = (problem.series + kLanes<S> - 1) / kLanes<S>;
  team.for_each(bundles, [&](int worker, Index index, Pulse& pulse) {
    const Index first = index * kLanes<S>;
    if (first_failure.is_before(first)) return;
    Bundle bundle{{}, static_cast<int>(std::min<Index>(kLanes<S>, problem.series - first))};
    for (int lane = 0; lane < kPackWidth; ++lane) {
      bundle.series[static_cast<std::size_t>(lane)] = first + std::min(lane, bundle.count - 1);
    }
    auto& runner = runners[static_cast<std::size_t>(worker)];
    if (!runner) runner = std::make_unique<BundleRunner<S>>(problem, output, options.smooth);
    runner->run(bundle, pulse);
    first_failure.look_at(bundle.series.data(), bundle.count);
  });
}

bool suits_lanes(const Problem& p) {
  for (const Function* function : {p.functions.f, p.functions.Q, p.functions.h}) {
    if (function && function->foreign.call) return false;
  }
  return p.series > 1 && p.states <= kLargestStateInLanes;
}

}  // namespace

bool run(const Problem& problem, const Output& output, RunOptions options, Monitor monitor) {
  const auto run_real = suits_lanes(problem) ? run_bundles<Pack> : run_bundles<double>;
  return with_team(options.threads, monitor, [&](Team& team) {
    (problem.is_complex ? run_bundles<Complex> : run_real)(problem, output, options, team);
  });
}

}  // namespace filtrum::kernels::nonlinear
