// A recorded run: threads share the series, and each series has random streams of its own.
#include "filtrum/kalman/mean.hpp"
#include "kalman/first_failure.hpp"
#include "nonlinear/feed.hpp"
#include "particle/lineage.hpp"

namespace filtrum::kernels::particle {
namespace {

/// What `details` adds, from the particles before a reading.
class Forecaster {
 public:
  Forecaster(const Problem& p, const Output& out)
      : problem_(p),
        output_(out),
        layout_(p),
        m_(out.nis ? p.readings * layout_.parts : 0),
        expected_(m_, layout_.length),
        S_(m_, m_),
        scatter_(m_) {
    if (out.nis) likelihood_.emplace(p, p.functions.h, p.readings);
  }

  /// `at` counts the steps of all series.
  void write(Index series, Index at, Cloud& cloud, const Moment& moment, const Reading& reading) {
    const Index n = layout_.states;
    std::copy_n(cloud.mean(), n, output_.predicted_mean + (at * n));
    from_real(cloud.cov(), layout_.parts, output_.predicted_cov + (at * n * problem_.states));
    if (!likelihood_) return;

    Faults left_to_the_update;
    likelihood_->select(&series);
    likelihood_->seek(moment, reading, left_to_the_update);
    for (Index first = 0; first < layout_.length; first += layout_.block) {
      likelihood_->predict({cloud.particles() + first, layout_.length},
                           {expected_.data() + first, layout_.length});
    }
    const Sample sample = cloud.sample(expected_.data(), m_, likelihood_->angles());
    double* predicted = output_.predicted_reading + (at * m_);
    weighted_mean(sample, predicted);
    scatter_.find(sample, predicted, sample.total, S_.data());
    for (Index i = 0; i < m_ * m_; ++i) S_.data()[i] += likelihood_->R().data()[i];
    from_real(S_, layout_.parts, output_.innovation_cov + (at * m_ * problem_.readings));

    double* innovation = output_.innovation + (at * m_);
    std::copy_n(predicted, m_, innovation);
    likelihood_->to_residuals({innovation, 1}, 1);
    const Sensor<double>& white = likelihood_->whiten(S_);
    double nis = 0;
    for (Index j = 0; j < m_; ++j) {
      if (white.variance[j] > 0) {
        nis += abs2(unmixed_reading(white, j, innovation)) / white.variance[j];
      }
    }
    output_.nis[at] = nis / static_cast<double>(layout_.parts);
  }

 private:
  const Problem& problem_;
  const Output& output_;
  Layout layout_;
  Index m_;
  std::optional<AdditiveLikelihood> likelihood_;
  Matrix<double> expected_;
  Matrix<double> S_;
  Scatter scatter_;
};

/// Belongs to one thread, and keeps its buffers from series to series.
class SeriesRunner {
 public:
  [[gnu::noinline]] SeriesRunner(const Problem& p, const Output& out, bool smooth)
      : problem_(p),
        output_(out),
        layout_(p),
        filter_(p),
        dynamics_(make_dynamics(p, p.functions)),
        likelihood_(make_likelihood(p, p.functions.h, p.readings)),
        work_(nonlinear::work_of_step(p) * layout_.length / 8) {
    if (smooth && p.steps > 0) lineage_.emplace(p, layout_);
    if (out.predicted_mean) forecaster_.emplace(p, out);
  }

  template <class E>
  void run(Index series, nonlinear::Feed<E>& feed, Pulse& pulse) {
    series_ = series;
    Faults faults;
    feed.start(&series_);
    dynamics_->select(&series_);
    likelihood_->select(&series_);
    filter_.start(series, faults);
    if (problem_.steps == 0) filter_.finish(faults);
    if (failed(faults, 0)) return;
    for (Index index = 0; index < feed.blocks(); ++index) {
      const Block block = feed.block(index);
      feed.load(block);
      for (Index step = block.first; step < block.first + block.count; ++step) {
        const auto& context = feed.advance(step).context;
        take_step(
            {step, {context.dt, context.time, as_doubles(context.u), as_doubles(context.aux)}},
            {as_doubles(feed.z(step)), problem_.readings}, faults);
        if (failed(faults, step)) return;
        pulse.beat(work_, lineage_ ? 2 : 1);
      }
    }
    output_.loglik[series] = filter_.loglik();
    if (output_.last.mean) filter_.save(output_.last, series);
    if (output_.last.time) output_.last.time[series] = feed.time();
    pulse.beat(work_);
  }

 private:
  [[nodiscard]] bool failed(const Faults& faults, Index step) const {
    if (faults.lanes == 0) return false;
    output_.failure[series_] = faults.causes[0];
    output_.failed_step[series_] = step;
    return true;
  }

  [[gnu::noinline]] void take_step(const Moment& moment, const Reading& reading, Faults& faults) {
    if (predicts_at(problem_, moment.step)) filter_.predict(*dynamics_, moment, faults);
    if (faults.lanes != 0) return;
    if (forecaster_) {
      forecaster_->write(series_, (series_ * problem_.steps) + moment.step, filter_.cloud, moment,
                         reading);
    }
    filter_.update(*likelihood_, moment, reading, faults);
    filter_.finish(faults);
    if (faults.lanes != 0) return;
    filter_.commit();
    if (filter_.has_collapsed() && output_.collapses[2 * series_]++ == 0) {
      output_.collapses[(2 * series_) + 1] = moment.step;
    }
    if (lineage_) {
      lineage_->record(moment.step, filter_, [this](Index t, Cloud& cloud) { write(t, cloud); });
    } else {
      write(moment.step, filter_.cloud);
    }
  }

  [[gnu::noinline]] void write(Index step, Cloud& cloud) {
    const Output& out = output_;
    const Index at = (series_ * problem_.steps) + step;
    const Index n = layout_.states;
    if (out.mean) std::copy_n(cloud.mean(), n, out.mean + (at * n));
    if (out.cov) from_real(cloud.cov(), layout_.parts, out.cov + (at * n * problem_.states));
    for (Index i = 0; out.var && i < n; ++i) {
      double& variance = out.var[(at * problem_.states) + (i / layout_.parts)];
      variance = cloud.cov()(i, i) + (i % layout_.parts == 0 ? 0.0 : variance);
    }
    if (out.ess) out.ess[at] = cloud.totals().effective_size();
    if (out.quantiles) {
      cloud.write_quantiles(out.levels, out.level_count,
                            out.quantiles + (at * out.level_count * n));
    }
    if (!out.particles) return;
    cloud.write_particles(out.particles + (at * layout_.count * n));
    cloud.write_log_weights(out.log_weights + (at * layout_.count));
  }

  const Problem& problem_;
  const Output& output_;
  Layout layout_;
  Filter filter_;
  std::unique_ptr<Dynamics> dynamics_;
  std::unique_ptr<Likelihood> likelihood_;
  Index work_;
  std::optional<Lineage> lineage_;
  std::optional<Forecaster> forecaster_;
  Index series_ = 0;
};

template <class E>
void run_series(const Problem& problem, const Output& output, RunOptions options, Team& team) {
  struct Worker {
    SeriesRunner runner;
    nonlinear::Feed<E> feed;
  };
  std::vector<std::unique_ptr<Worker>> workers(static_cast<std::size_t>(team.threads()));
  FirstFailure first_failure(output, options);
  team.for_each(problem.series, [&](int thread, Index series, Pulse& pulse) {
    if (first_failure.is_before(series)) return;
    auto& worker = workers[static_cast<std::size_t>(thread)];
    if (!worker) {
      worker.reset(new Worker{{problem, output, options.smooth}, nonlinear::Feed<E>(problem)});
    }
    worker->runner.run(series, worker->feed, pulse);
    first_failure.look_at(&series, 1);
  });
}

}  // namespace

bool run(const Problem& problem, const Output& output, RunOptions options, Monitor monitor) {
  return with_team(options.threads, monitor, [&](Team& team) {
    (problem.is_complex ? run_series<Complex> : run_series<double>)(problem, output, options, team);
  });
}

}  // namespace filtrum::kernels::particle
