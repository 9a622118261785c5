#include "kalman/runner.hpp"

#include "kalman/innovations.hpp"
#include "kalman/model_tape.hpp"
#include "kalman/sqrt_smoother.hpp"

namespace filtrum::kernels::kalman {
namespace {

/// As many steps as keep a block's tape and buffers in the second-level cache.
Index choose_block_length(const Problem& p, bool smoothing, Index lanes) {
  constexpr Index kCacheBytes = Index{128} * 1024;
  constexpr Index kLongest = 256;
  const Index n = p.states;
  const Index m = p.readings;
  const Index numbers = (n * n * (dynamics_vary(p) ? 5 : 1)) + (2 * m * (n + 2)) + n + p.inputs +
                        (p.correlated ? m * m : 0);
  const Index fitting = kCacheBytes / (numbers * lanes * (p.is_complex ? 16 : 8));
  const Index length =
      std::max(std::min(fitting, kLongest), smoothing ? checkpoint_spacing(p.steps) : 1);
  return std::max<Index>(std::min(length, p.steps), 1);
}

template <class E>
std::function<void(Index, Block)> innovation_writer(const Problem& problem, const Output& output) {
  return [&problem, &output, model = SensorReader<E>(problem)](Index series, Block block) mutable {
    write_innovations(problem, output, series, block, model);
  };
}

}  // namespace

Runner::Runner(const Problem& problem, const Output& output, RunOptions options, Mode mode)
    : problem_(problem),
      output_(output),
      options_(options),
      mode_(mode),
      parts_(problem.is_complex ? 2 : 1),
      covariance_lanes_(mode == Mode::kLanes ? kPackWidth : 1),
      mean_lanes_(mode == Mode::kSingle ? 1 : kPackWidth),
      mean_width_(problem.states * parts_),
      cov_width_(problem.states * mean_width_),
      block_length_(choose_block_length(problem, options.smooth, covariance_lanes_)),
      passes_(make_passes(
          problem, {mode == Mode::kLanes, block_length_, options.smooth && !problem.sqrt_form})) {
  const Index m = problem.readings;
  const Index means = block_length_ * mean_lanes_;
  const Index covariances = block_length_ * covariance_lanes_;
  z_ = Buffer(means * m * parts_);
  mean_ = Buffer(means * mean_width_);
  if (problem.u.data) u_ = Buffer(means * problem.inputs * parts_);
  if (output.cov) cov_ = Buffer(covariances * cov_width_);
  if (output.var) var_ = Buffer(covariances * problem.states);
  if (!output.nis) return;
  nis_ = Buffer(means);
  predicted_mean_ = Buffer(means * mean_width_);
  predicted_cov_ = Buffer(covariances * cov_width_);
  innovation_cov_ = Buffer(covariances * m * m * parts_);
  write_innovations_ = problem.is_complex ? innovation_writer<Complex>(problem, output)
                                          : innovation_writer<double>(problem, output);
}

void Runner::run(const Job& job, Pulse& pulse) {
  job_ = job;
  start();
  for (Index index = 0; index * block_length_ < problem_.steps; ++index) {
    if (options_.smooth && !problem_.sqrt_form) passes_->save_checkpoint(index);
    filter_block(block_at(index), pulse);
    if (all_failed()) return;
  }
  finish();
  pulse.beat(job.count * covariance_work(problem_));
  if (options_.smooth && problem_.steps > 0) smooth(pulse);
}

Index Runner::bundle_count() const { return (job_.count + mean_lanes_ - 1) / mean_lanes_; }

Runner::Bundle Runner::bundle(Index index) {
  const Index first = index * mean_lanes_;
  Bundle bundle{{},
                static_cast<int>(std::min(mean_lanes_, job_.count - first)),
                carried_.data() + (first * (mean_width_ + parts_))};
  for (int lane = 0; lane < kPackWidth; ++lane) {
    bundle.series[static_cast<std::size_t>(lane)] =
        job_.series[first + std::min(lane, bundle.count - 1)];
  }
  return bundle;
}

Block Runner::block_at(Index index) const {
  const Index first = index * block_length_;
  return {first, std::min(block_length_, problem_.steps - first)};
}

bool Runner::failed(Index series) const { return output_.failure[series] != Failure::kNone; }

bool Runner::all_failed() const {
  // The job that holds series 0 writes the covariance of all, whatever befalls its own means.
  if (output_.one_covariance && job_.series[0] == 0 && job_.count < problem_.series) return false;
  return std::all_of(job_.series, job_.series + job_.count,
                     [this](Index series) { return failed(series); });
}

void Runner::fail(Index series, Index step, Failure failure) const {
  if (step == kNever || (failed(series) && output_.failed_step[series] <= step)) return;
  output_.failure[series] = failure;
  output_.failed_step[series] = step;
}

void Runner::start() {
  if (bundle_count() > carried_bundles_) {
    carried_bundles_ = bundle_count();
    carried_ = Buffer(carried_bundles_ * mean_lanes_ * (mean_width_ + parts_));
  }
  passes_->start(bundle(0).series.data());
  for (Index index = 0; index < bundle_count(); ++index) {
    const Bundle lanes = bundle(index);
    for (Index lane = 0; lane < mean_lanes_; ++lane) {
      read(problem_.mean, lanes.series.data()[lane], {0, 1}, problem_.is_complex,
           lanes.carried + lane, mean_lanes_);
    }
    std::fill_n(lanes.carried + (mean_width_ * mean_lanes_), parts_ * mean_lanes_, 0.0);
  }
}

void Runner::filter_block(Block block, Pulse& pulse) {
  CovarianceBuffers buffers{nullptr, nullptr, predicted_cov_.data(), innovation_cov_.data()};
  if (!options_.smooth) {
    buffers.cov = cov_.data();
    buffers.var = var_.data();
  }
  StepPerLane overflows;
  stage_readings(block, bundle(0).series.data(), covariance_lanes_);
  passes_->filter_covariances(block, z_.data(), buffers, overflows, pulse);
  pulse.beat(block.count * covariance_work(problem_));
  if (!options_.smooth) write_estimates(0, block);
  write_covariances(buffers.predicted_cov, output_.predicted_cov, cov_width_, block);
  write_covariances(buffers.innovation_cov, output_.innovation_cov,
                    problem_.readings * problem_.readings * parts_, block);

  for (Index index = 0; index < bundle_count(); ++index) {
    const Bundle lanes = bundle(index);
    filter_bundle(block, lanes, overflows);
    pulse.beat(block.count * mean_work(problem_) * lanes.count, block.count * lanes.count);
  }
}

void Runner::filter_bundle(Block block, const Bundle& lanes, const StepPerLane& overflows) {
  if (mode_ == Mode::kShared) stage_readings(block, lanes.series.data(), mean_lanes_);
  StepPerLane contradictions;
  passes_->filter_means(block,
                        {mean_lanes_ > 1, z_.data(), stage_inputs(block, lanes), lanes.carried,
                         mean_.data(), predicted_mean_.data(), nis_.data()},
                        contradictions);
  write_means(mean_.data(), output_.mean, mean_width_, block, lanes);
  write_means(predicted_mean_.data(), output_.predicted_mean, mean_width_, block, lanes);
  write_means(nis_.data(), output_.nis, 1, block, lanes);

  // What is not finite stays so, so only the end of the block needs a look.
  const bool finite = all_finite(lanes.carried, mean_width_ * mean_lanes_);
  for (int lane = 0; lane < lanes.count; ++lane) {
    const Index series = lanes.series.data()[lane];
    if (write_innovations_) write_innovations_(series, block);
    fail(series, overflows[leader_lane(lane)], Failure::kCovarianceOverflow);
    for (Index i = 0; !finite && i < block.count * mean_width_; ++i) {
      if (std::isfinite(mean_.data()[(i * mean_lanes_) + lane])) continue;
      fail(series, block.first + (i / mean_width_), Failure::kMeanNotFinite);
      break;
    }
    fail(series, contradictions[lane], Failure::kContradiction);
  }
}

void Runner::finish() {
  for (Index index = 0; index < bundle_count(); ++index) {
    const Bundle lanes = bundle(index);
    for (int lane = 0; lane < lanes.count; ++lane) {
      const Index series = lanes.series.data()[lane];
      const double* carried = lanes.carried + lane;
      output_.loglik[series] = log_likelihood(passes_->normaliser(leader_lane(lane)),
                                              carried[mean_width_ * mean_lanes_], parts_ == 2);
      if (!output_.last.mean) continue;
      for (Index i = 0; i < mean_width_; ++i) {
        output_.last.mean[(series * mean_width_) + i] = carried[i * mean_lanes_];
      }
      const Index slot = covariance_slot(output_, series);
      if (slot >= 0) passes_->write_last(leader_lane(lane), output_.last, slot);
    }
  }
}

void Runner::smooth(Pulse& pulse) {
  StepPerLane untrusted;
  const CovarianceBuffers buffers{cov_.data(), var_.data()};
  const auto all_untrusted = [&] {
    const auto* steps = untrusted.steps.data();
    return std::find(steps, steps + covariance_lanes_, kNever) == steps + covariance_lanes_;
  };
  if (problem_.sqrt_form) {
    untrusted.steps.fill(problem_.steps);
  } else {
    passes_->begin_smoothing(buffers);
    write_estimates(0, {problem_.steps - 1, 1});
  }

  for (Index index = (problem_.steps - 1) / block_length_; index >= 0; --index) {
    const Block block = block_at(index);
    pulse.beat(4 * block.count * covariance_work(problem_), block.count * job_.count);
    if (all_untrusted()) continue;
    // A single block is still on the tape.
    if (block.count < problem_.steps) {
      StepPerLane ignored;
      passes_->restore_checkpoint(index);
      stage_readings(block, bundle(0).series.data(), covariance_lanes_);
      passes_->filter_covariances(block, z_.data(), {}, ignored, pulse);
    }
    passes_->smooth_covariances(block, buffers, untrusted, pulse);
    write_estimates(index == 0 ? 1 : 0, {block.first - 1, block.count});
    for (Index i = 0; i < bundle_count(); ++i) {
      smooth_bundle(block, bundle(i));
      pulse.beat(block.count * mean_work(problem_) * mean_lanes_);
    }
  }
  smooth_untrusted(untrusted, pulse);
}

void Runner::smooth_bundle(Block block, const Bundle& lanes) {
  const Index skipped = block.first == 0 ? 1 : 0;
  const Block earlier{block.first - 1 + skipped, block.count - skipped};
  double* buffer = mean_.data() + (skipped * mean_width_ * mean_lanes_);
  for (Index lane = 0; lane < mean_lanes_; ++lane) {
    const Index first = (lanes.series.data()[lane] * problem_.steps) + earlier.first;
    const double* filtered = output_.mean + (first * mean_width_);
    for (Index i = 0; i < earlier.count * mean_width_; ++i) {
      buffer[(i * mean_lanes_) + lane] = filtered[i];
    }
  }
  passes_->smooth_means(
      block, {mean_lanes_ > 1, nullptr, stage_inputs(block, lanes), lanes.carried, mean_.data()});
  write_means(buffer, output_.mean, mean_width_, earlier, lanes);
}

void Runner::smooth_untrusted(const StepPerLane& untrusted, Pulse& pulse) {
  for (int lane = 0; lane < std::min(covariance_lanes_, job_.count); ++lane) {
    const bool separate = mode_ != Mode::kShared;
    if (untrusted[lane] == kNever || (separate && failed(job_.series[lane]))) continue;
    const Index end = std::min(untrusted[lane] + 2, problem_.steps);
    smooth_with_factors(problem_, output_,
                        {job_.series + lane, separate ? 1 : job_.count, end,
                         end < problem_.steps ? passes_->last_trusted(lane) : nullptr},
                        pulse);
  }
}

void Runner::stage_readings(Block block, const Index* series, Index lanes) {
  for (Index lane = 0; lane < lanes; ++lane) {
    read_readings(problem_, series[lane], block, z_.data() + lane, lanes);
  }
}

const double* Runner::stage_inputs(Block block, const Bundle& lanes) {
  for (Index lane = 0; problem_.u.data && lane < mean_lanes_; ++lane) {
    read(problem_.u, lanes.series.data()[lane], block, problem_.is_complex, u_.data() + lane,
         mean_lanes_);
  }
  return u_.data();
}

void Runner::write_means(const double* buffer, double* array, Index width, Block block,
                         const Bundle& lanes) const {
  if (!array) return;
  std::array<double*, kPackWidth> rows{};
  for (std::size_t lane = 0; lane < static_cast<std::size_t>(lanes.count); ++lane) {
    rows[lane] = array + (((lanes.series[lane] * problem_.steps) + block.first) * width);
  }
  scatter(buffer, block.count * width, mean_lanes_, rows.data());
}

void Runner::write_covariances(const double* buffer, double* array, Index width, Block block) {
  if (!array) return;
  if (mode_ != Mode::kShared) {
    write_means(buffer, array, width, block, bundle(0));
    return;
  }
  for (Index i = 0; i < job_.count; ++i) {
    const Index slot = covariance_slot(output_, job_.series[i]);
    if (slot < 0) return;
    std::copy_n(buffer, block.count * width,
                array + (((slot * problem_.steps) + block.first) * width));
  }
}

/// Writes the buffered covariances or variances of `block`, but for its first `skipped` steps.
void Runner::write_estimates(Index skipped, Block block) {
  const Block kept{block.first + skipped, block.count - skipped};
  const Index offset = skipped * covariance_lanes_;
  if (output_.cov)
    write_covariances(cov_.data() + (offset * cov_width_), output_.cov, cov_width_, kept);
  if (output_.var) {
    write_covariances(var_.data() + (offset * problem_.states), output_.var, problem_.states, kept);
  }
}

}  // namespace filtrum::kernels::kalman
