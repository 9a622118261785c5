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
std::function<void(Index, Block)> innovation_writer(const Kalman& method) {
  return [&method, model = SensorReader<E>(method.problem)](Index series, Block block) mutable {
    write_innovations(method, series, block, model);
  };
}

}  // namespace

Runner::Runner(const Kalman& method, Mode mode)
    : problem_(method.problem),
      method_(method),
      mode_(mode),
      parts_(problem_.parts()),
      covariance_lanes_(mode == Mode::kLanes ? kPackWidth : 1),
      mean_lanes_(mode == Mode::kShared ? follower_lanes(problem_.is_complex) : covariance_lanes_),
      mean_width_(problem_.states * parts_),
      cov_width_(problem_.states * mean_width_),
      block_length_(choose_block_length(problem_, method.smooths, covariance_lanes_)),
      passes_(make_passes(
          method, {mode == Mode::kLanes, block_length_, method.smooths && !method.sqrt_form})) {
  const Index m = problem_.readings;
  const Index means = block_length_ * mean_lanes_;
  const Index covariances = block_length_ * covariance_lanes_;
  z_ = Buffer(means * m * parts_);
  mean_ = Buffer(means * mean_width_);
  if (problem_.u.data) u_ = Buffer(means * problem_.inputs * parts_);
  if (method.cov || method.smooths) cov_ = Buffer(covariances * cov_width_);
  if (method.var) var_ = Buffer(covariances * problem_.states);
  if (!method.nis) return;
  nis_ = Buffer(means);
  predicted_mean_ = Buffer(means * mean_width_);
  predicted_cov_ = Buffer(covariances * cov_width_);
  innovation_cov_ = Buffer(covariances * m * m * parts_);
  write_innovations_ =
      problem_.is_complex ? innovation_writer<Complex>(method) : innovation_writer<double>(method);
}

void Runner::run(const Job& job, Pulse& pulse) {
  job_ = job;
  start();
  for (Index index = 0; index * block_length_ < problem_.steps; ++index) {
    if (refilters()) passes_->save_checkpoint(index);
    filter_block(block_at(index), pulse);
    if (all_failed()) return;
  }
  finish();
  pulse.beat(job.count * covariance_work(problem_));
  if (method_.smooths && problem_.steps > 0) smooth(pulse);
}

Index Runner::bundle_count() const { return (job_.count + mean_lanes_ - 1) / mean_lanes_; }

Runner::Bundle Runner::bundle(Index index) {
  const Index first = index * mean_lanes_;
  Bundle bundle{{},
                static_cast<int>(std::min(mean_lanes_, job_.count - first)),
                carried_.data() + (first * (mean_width_ + parts_))};
  for (int lane = 0; lane < kMostLanes; ++lane) {
    bundle.series[static_cast<std::size_t>(lane)] =
        job_.series[first + std::min(lane, bundle.count - 1)];
  }
  return bundle;
}

Block Runner::block_at(Index index) const {
  const Index first = index * block_length_;
  return {first, std::min(block_length_, problem_.steps - first)};
}

/// Whether the smoother must recompute the filtered covariances, having nowhere to keep them.
bool Runner::refilters() const {
  return method_.smooths && !method_.sqrt_form && (!method_.cov || mode_ == Mode::kShared);
}

bool Runner::all_failed() const {
  // The job that holds series 0 writes the covariance of all, whatever befalls its own means.
  if (method_.is_shared && job_.series[0] == 0 && job_.count < problem_.series) return false;
  return std::all_of(job_.series, job_.series + job_.count,
                     [this](Index series) { return method_.has_failed(series); });
}

void Runner::fail(Index series, Index step, Failure failure) const {
  if (step != kNever) method_.fail(series, step, failure);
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
      read(method_.last_mean.start, lanes.series[static_cast<std::size_t>(lane)], {0, 1},
           problem_.is_complex, lanes.carried + lane, mean_lanes_);
    }
    std::fill_n(lanes.carried + (mean_width_ * mean_lanes_), parts_ * mean_lanes_, 0.0);
  }
}

void Runner::filter_block(Block block, Pulse& pulse) {
  CovarianceBuffers buffers = estimate_workspace(block);
  if (method_.smooths) buffers.var = nullptr;
  buffers.predicted_cov = predicted_cov_.data();
  buffers.innovation_cov = innovation_cov_.data();
  CovarianceFailures failures;
  if (mode_ == Mode::kShared) {
    read_readings(problem_, job_.series, block, z_.data());
    passes_->filter(block, z_.data(), buffers, nullptr, failures, pulse);
  }
  for (Index index = 0; index < bundle_count(); ++index) {
    const Bundle lanes = bundle(index);
    StepPerLane contradictions;
    const MeanBuffers io = stage_for_filter(block, lanes, contradictions);
    if (mode_ == Mode::kShared) {
      passes_->filter_followers(block, io);
    } else {
      passes_->filter(block, io.z, buffers, &io, failures, pulse);
    }
    collect_filtered(block, lanes, io, failures);
    pulse.beat(block.count * mean_work(problem_) * lanes.count, block.count * lanes.count);
  }
  if (!refilters()) write_estimates(buffers, block);
  write_covariances(buffers.predicted_cov, method_.predicted_cov.data, cov_width_, block);
  write_covariances(buffers.innovation_cov, method_.innovation_cov.data,
                    problem_.readings * problem_.readings * parts_, block);
  pulse.beat(block.count * covariance_work(problem_));
}

MeanBuffers Runner::stage_for_filter(Block block, const Bundle& lanes,
                                     StepPerLane& contradictions) {
  read_readings(problem_, lanes.series.data(), block, z_.data(), mean_lanes_);
  return {z_.data(),
          stage_inputs(block, lanes),
          lanes.carried,
          workspace(mean_, method_.mean.data, mean_width_, block),
          predicted_mean_.data(),
          nis_.data(),
          &contradictions};
}

void Runner::collect_filtered(Block block, const Bundle& lanes, const MeanBuffers& io,
                              const CovarianceFailures& failures) {
  write_means(io.mean, method_.mean.data, mean_width_, block, lanes);
  write_means(io.predicted_mean, method_.predicted_mean.data, mean_width_, block, lanes);
  write_means(io.nis, method_.nis.data, 1, block, lanes);

  // What is not finite stays so, so only the end of the block needs a look.
  const bool finite = is_finite<Dynamic>(mean_width_ * mean_lanes_, lanes.carried);
  for (int lane = 0; lane < lanes.count; ++lane) {
    const Index series = lanes.series[static_cast<std::size_t>(lane)];
    if (write_innovations_) write_innovations_(series, block);
    const int leader = leader_lane(lane);
    fail(series, failures.steps[leader], failures.causes[static_cast<std::size_t>(leader)]);
    for (Index i = 0; !finite && i < block.count * mean_width_; ++i) {
      if (std::isfinite(io.mean[(i * mean_lanes_) + lane])) continue;
      fail(series, block.first + (i / mean_width_), Failure::kMeanNotFinite);
      break;
    }
    fail(series, (*io.contradictions)[lane], Failure::kContradiction);
  }
}

void Runner::finish() {
  for (Index index = 0; index < bundle_count(); ++index) {
    const Bundle lanes = bundle(index);
    for (int lane = 0; lane < lanes.count; ++lane) {
      const Index series = lanes.series[static_cast<std::size_t>(lane)];
      const double* carried = lanes.carried + lane;
      *method_.loglik.at(series) = log_likelihood(passes_->normaliser(leader_lane(lane)),
                                                  carried[mean_width_ * mean_lanes_], parts_ == 2);
      if (!method_.last_mean) continue;
      for (Index i = 0; i < mean_width_; ++i) {
        method_.last_mean.at(series)[i] = carried[i * mean_lanes_];
      }
      const Index slot = covariance_slot(method_, series);
      if (slot >= 0) passes_->write_last(leader_lane(lane), slot);
    }
  }
}

void Runner::smooth(Pulse& pulse) {
  StepPerLane untrusted;
  if (method_.sqrt_form) {
    untrusted.steps.fill(problem_.steps);
  } else {
    const Block last{problem_.steps - 1, 1};
    const CovarianceBuffers buffers = estimate_workspace(last);
    passes_->begin_smoothing(buffers);
    write_estimates(buffers, last);
  }
  const Index* steps = untrusted.steps.data();
  for (Index index = (problem_.steps - 1) / block_length_; index >= 0; --index) {
    Block block = block_at(index);
    pulse.beat(4 * block.count * covariance_work(problem_), block.count * job_.count);
    if (std::count(steps, steps + covariance_lanes_, kNever) == 0) continue;
    if (block.first + block.count == problem_.steps) --block.count;
    const CovarianceBuffers buffers = estimate_workspace(block);
    if (refilters()) {
      CovarianceFailures ignored;
      passes_->restore_checkpoint(index);
      read_readings(problem_, bundle(0).series.data(), block, z_.data(), covariance_lanes_);
      passes_->filter(block, z_.data(), {buffers.cov}, nullptr, ignored, pulse);
    } else {
      gather(rows(method_.cov.data, cov_width_, block, bundle(0)).data(), block.count * cov_width_,
             covariance_lanes_, buffers.cov);
    }
    smooth_block(block, buffers, untrusted, pulse);
  }
  smooth_untrusted(untrusted, pulse);
}

void Runner::smooth_block(Block block, const CovarianceBuffers& buffers, StepPerLane& untrusted,
                          Pulse& pulse) {
  if (mode_ == Mode::kShared) passes_->smooth(block, buffers, nullptr, untrusted, pulse);
  for (Index index = 0; index < bundle_count(); ++index) {
    const Bundle lanes = bundle(index);
    const MeanBuffers io{nullptr, stage_inputs({block.first + 1, block.count}, lanes),
                         lanes.carried, workspace(mean_, method_.mean.data, mean_width_, block)};
    gather(rows(method_.mean.data, mean_width_, block, lanes).data(), block.count * mean_width_,
           mean_lanes_, io.mean);
    if (mode_ == Mode::kShared) {
      passes_->smooth_followers(block, io);
    } else {
      passes_->smooth(block, buffers, &io, untrusted, pulse);
    }
    write_means(io.mean, method_.mean.data, mean_width_, block, lanes);
    pulse.beat(block.count * mean_work(problem_) * lanes.count);
  }
  write_estimates(buffers, block);
}

void Runner::smooth_untrusted(const StepPerLane& untrusted, Pulse& pulse) {
  for (int lane = 0; lane < std::min(covariance_lanes_, job_.count); ++lane) {
    const bool separate = mode_ != Mode::kShared;
    if (untrusted[lane] == kNever || (separate && method_.has_failed(job_.series[lane]))) continue;
    const Index end = std::min(untrusted[lane] + 2, problem_.steps);
    smooth_with_factors(method_,
                        {job_.series + lane, separate ? 1 : job_.count, end,
                         end < problem_.steps ? passes_->last_trusted(lane) : nullptr},
                        pulse);
  }
}

const double* Runner::stage_inputs(Block block, const Bundle& lanes) {
  if (!problem_.u.data) return nullptr;
  read_lanes(problem_.u, lanes.series.data(), block, problem_.is_complex, u_.data(), mean_lanes_);
  return u_.data();
}

Runner::Rows Runner::rows(double* array, Index width, Block block, const Bundle& lanes) const {
  Rows starts{};
  for (std::size_t lane = 0; lane < starts.size(); ++lane) {
    starts[lane] = array + (((lanes.series[lane] * problem_.steps) + block.first) * width);
  }
  return starts;
}

/// A single series needs no interleaving, so it is computed where it is to end up.
double* Runner::workspace(Buffer& buffer, double* array, Index width, Block block) const {
  if (mode_ != Mode::kSingle || !array) return buffer.data();
  return array + (((job_.series[0] * problem_.steps) + block.first) * width);
}

CovarianceBuffers Runner::estimate_workspace(Block block) {
  return {workspace(cov_, method_.cov.data, cov_width_, block),
          workspace(var_, method_.var.data, problem_.states, block)};
}

void Runner::write_means(const double* buffer, double* array, Index width, Block block,
                         const Bundle& lanes) const {
  if (!array) return;
  Rows starts = rows(array, width, block, lanes);
  std::fill(starts.begin() + lanes.count, starts.end(), nullptr);
  scatter(buffer, block.count * width, mean_lanes_, starts.data());
}

void Runner::write_covariances(const double* buffer, double* array, Index width, Block block) {
  if (!array || !buffer) return;
  if (mode_ != Mode::kShared) {
    write_means(buffer, array, width, block, bundle(0));
    return;
  }
  for (Index i = 0; i < job_.count; ++i) {
    const Index slot = covariance_slot(method_, job_.series[i]);
    if (slot < 0) return;
    std::copy_n(buffer, block.count * width,
                array + (((slot * problem_.steps) + block.first) * width));
  }
}

void Runner::write_estimates(const CovarianceBuffers& buffers, Block block) {
  write_covariances(buffers.cov, method_.cov.data, cov_width_, block);
  write_covariances(buffers.var, method_.var.data, problem_.states, block);
}

}  // namespace filtrum::kernels::kalman
