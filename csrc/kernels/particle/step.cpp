#include "particle/step.hpp"

#include "engine/engine.hpp"
#include "filtrum/kalman/factors.hpp"

namespace filtrum::kernels::particle {
namespace {

const Registered<Particles> kParticles("particle");

}  // namespace

void Particles::run(Team& team) { run_series<ParticleStep>(*this, team); }

std::unique_ptr<Live> Particles::make_live() {
  return std::make_unique<LiveStep<ParticleStep>>(*this);
}

ParticleStep::ParticleStep(const Particles& method)
    : Step(method),
      method_(method),
      layout_(method),
      space_(layout_.states, problem.state_angles),
      cloud_(layout_.states, layout_.count, layout_.length),
      summary_(method, method.refits),
      streams_(carry(method.streams)),
      spreader_(layout_),
      mean_(layout_.states),
      cov_(layout_.states, layout_.states),
      probes_(layout_.states, layout_.block),
      spare_((method.refits ? layout_.length : 0) + (layout_.states * layout_.states)) {
  if (problem.initial) initial_.emplace(*problem.initial, problem.initial->values, layout_.block);
  if (method.smooths && problem.steps > 0) lineage_.emplace(method, layout_);
  if (method.predicted_mean) details_.emplace(method);
}

Summary& ParticleStep::summary() {
  if (summarised_ != cloud_.revision()) summary_.view(cloud_.sample());
  summarised_ = cloud_.revision();
  return summary_;
}

void ParticleStep::next_stream() {
  random_.seed(branch(key_, static_cast<std::uint64_t>((*streams_)++)));
}

void ParticleStep::start(const Index* series, Faults& faults) {
  Step::start(series, faults);
  *streams_ = std::fmin(std::fmax(*streams_, 0.0), 0x1p52);
  dynamics_.select(series);
  likelihoods_.select(series);
  auto identity = static_cast<double>(series_ = *series);
  if (problem.identities.data) read_step(problem.identities, series_, 0, &identity);
  key_ = branch(method_.seed, static_cast<std::uint64_t>(identity));
  if (const Array& given = method_.last_particles.start;
      given.data && method_.last_logs.start.data) {
    double* rows = cloud_.new_particles();
    for (Index i = 0; i < layout_.length; ++i) {
      read(given, series_, {std::min(i, layout_.count - 1), 1}, problem.is_complex, rows + i,
           layout_.length);
    }
    cloud_.make_equal();
    read_step(method_.last_logs.start, series_, 0, cloud_.new_logs());
  } else {
    draw_from_prior();
  }
  cloud_.set_loglik(0);
  cloud_.review();
  commit();
  faults.require<double>(std::isfinite(cloud_.peak()), Failure::kMeanNotFinite);
  if (problem.steps == 0) finish(faults);
}

void ParticleStep::draw_from_prior() {
  next_stream();
  if (method_.last_mean.start.data && method_.last_cov.start.data) {
    read(method_.last_mean.start, series_, {0, 1}, problem.is_complex, mean_.data());
    read(method_.last_cov.start, series_, {0, 1}, problem.is_complex, spare_.data());
    to_real(spare_.data(), layout_.parts, true, cov_);
    spreader_.set_covariance(cov_.data());
    draw(mean_.data());
    return;
  }
  require(initial_.has_value(), "start");
  const Strip<double> rows{cloud_.new_particles(), layout_.length};
  for (Index first = 0; initial_ && first < layout_.length; first += layout_.block) {
    run_with_draws(*initial_, *problem.initial, layout_.block, random_);
    for (Index i = 0; i < layout_.states; ++i) {
      copy_row(initial_->result(i), layout_.block, rows[i] + first);
    }
  }
  cloud_.make_equal();
}

/// To the particles, in `mean_` and `spreader_`.
void ParticleStep::fit_gaussian(Faults& faults) {
  const Matrix<double>& P = summary().cov();
  faults.require<double>(is_finite<Dynamic>(P.size(), P.data()), Failure::kCovarianceOverflow);
  spreader_.set_covariance(P.data());
  std::copy_n(mean(), layout_.states, mean_.data());
}

/// From the Gaussian whose covariance `spreader_` holds.
void ParticleStep::draw(const double* mean) {
  double* rows = cloud_.new_particles();
  for (Index first = 0; first < layout_.length; first += layout_.block) {
    spreader_.draw(random_, mean, {rows + first, layout_.length});
  }
  cloud_.make_equal();
}

/// The block from `first` of the particles that are to be moved.
void ParticleStep::renew(Strip<const double> before, Index first, Strip<double> block) {
  if (method_.refits) {
    spreader_.draw(random_, mean_.data(), block);
    return;
  }
  for (Index i = 0; i < layout_.states; ++i) {
    if (const Ancestor* ancestors = cloud_.ancestors()) {
      gather_row(before[i], ancestors + first, layout_.block, block[i]);
    } else {
      copy_row(before[i] + first, layout_.block, block[i]);
    }
  }
}

void ParticleStep::predict(const Turn<double>& turn, Faults& faults) {
  const Functions& functions = turn.request->functions;
  Dynamics& dynamics = dynamics_.find(functions.f, functions.Q, 0,
                                      [&] { return make_dynamics(problem, functions, layout_); });
  next_stream();
  dynamics.seek(turn, faults);
  if (faults.lanes != 0) return;
  if (method_.refits) {
    fit_gaussian(faults);
    const Matrix<double>* Q = dynamics.noise_of_line();
    if (Q && layout_.states < layout_.block) {
      predict_line(dynamics, *Q);
      return;
    }
  } else {
    cloud_.resample(static_cast<Resampling>(method_.resampling), method_.threshold, random_);
  }

  const Strip<const double> before{cloud_.particles(), layout_.length};
  const Strip<double> after{cloud_.new_particles(), layout_.length};
  for (Index first = 0; first < layout_.length; first += layout_.block) {
    renew(before, first, dynamics.input());
    dynamics.move(random_, {after.first + first, layout_.length}, faults);
  }
  for (Index i = 0; i < layout_.states; ++i) {
    for (Index k = 0; space_.reach(i) < kInfinity && k < layout_.length; k += kPackWidth) {
      const Entries states{[&](Index row) { return Pack::load(after[row] + k); }};
      space_.plus(states, Entries{[](Index) { return 0.0; }}, i).store(after[i] + k);
    }
  }
  if (method_.refits) cloud_.make_equal();
}

/// A Gaussian stays one, so it is moved whole and drawn from once. Its axes serve as the probes.
void ParticleStep::predict_line(Dynamics& dynamics, const Matrix<double>& Q) {
  const Index n = layout_.states;
  const Strip<double> input = dynamics.input();
  for (Index i = 0; i < n; ++i) {
    std::fill_n(input[i], layout_.block, mean_[i]);
    for (Index k = 0; k < n; ++k) input[i][k] += spreader_.root()(i, k);
  }
  dynamics.move_means({probes_.data(), layout_.block});
  for (Index i = 0; i < n; ++i) {
    mean_[i] = probes_(i, n);
    for (Index k = 0; k < n; ++k) probes_(i, k) -= mean_[i];
  }
  gram<double>({probes_.data(), n, layout_.block}, n, cov_.data());
  for (Index i = 0; i < n * n; ++i) cov_.data()[i] += Q.data()[i];
  // The factoriser would leave out what has overflowed.
  if (!is_finite<Dynamic>(n * n, cov_.data())) mean_[0] = kInfinity;
  spreader_.set_covariance(cov_.data());
  space_.normalise(mean_.data());
  draw(mean_.data());
}

void ParticleStep::update(const Turn<double>& turn, Faults& faults) {
  if (details_) details_->write(series_, turn, summary(), cloud_.sample(), sheet);
  const Index m = turn.request->readings;
  bool is_gap = true;
  for (const double* z = turn.z; z != turn.z + (m * layout_.parts); z += layout_.parts) {
    const double size = std::abs(z[0]) + std::abs(z[layout_.parts - 1]);
    faults.require<double>(size != kInfinity, Failure::kMeanNotFinite);
    is_gap &= std::isnan(size);
  }
  if (is_gap || faults.lanes != 0) return;
  const Function* h = turn.request->functions.h;
  Likelihood& likelihood =
      likelihoods_.find(h, nullptr, m, [&] { return make_likelihood(method_, h, m); });
  const double common = likelihood.seek(turn, faults);
  if (faults.lanes != 0) return;
  if (method_.refits && cloud_.totals().sum < static_cast<double>(layout_.count)) {
    next_stream();
    fit_gaussian(faults);
    draw(mean_.data());
  }

  const auto of = [&](Index first, const double* /*logs*/) {
    return likelihood.of({cloud_.particles() + first, layout_.length});
  };
  cloud_.weigh(layout_.block, of, common, faults);
  if (faults.lanes != 0) return;
  if (method_.refits) {
    keep_best(likelihood.is_bounded());
  } else if (cloud_.has_collapsed()) {
    note_collapse(turn, faults);
  }
}

void ParticleStep::note_collapse(const Turn<double>& turn, Faults& faults) const {
  faults.require<double>(turn.request->insists, Failure::kCollapsed);
  if (method_.collapses && (*method_.collapses.at<std::int64_t>(series_))++ == 0) {
    *method_.first_collapse.at<std::int64_t>(series_) = turn.step;
  }
}

/// Keeps the best particles, with equal weights (Volynsky et al., 2014).
void ParticleStep::keep_best(bool is_bounded) {
  constexpr double kFewestLikely = 10;
  constexpr double kLowest = std::numeric_limits<double>::lowest();
  double* scores = cloud_.new_logs();  // Those that it has just been given.
  const auto count_from = [&](double least) {
    return static_cast<double>(
        count_above(scores, layout_.count, std::nextafter(least, -kInfinity)));
  };
  double least = std::log(method_.likely_level) + (is_bounded ? 0.0 : cloud_.peak());
  if (method_.best_share > 0) {
    const double kept =
        std::max(std::round(method_.best_share * static_cast<double>(layout_.count)), 1.0);
    least = std::max(largest_but(scores, layout_.count, static_cast<Index>(kept), spare_.data()),
                     kLowest);
    // Ties go to the earlier particles, which is fair since their order is random.
    double surplus = count_from(least) - kept;
    for (Index i = layout_.count - 1; surplus > 0; --i) {
      if (scores[i] != least) continue;
      scores[i] = -kInfinity;
      --surplus;
    }
  } else if (count_from(least) < kFewestLikely) {
    least = kLowest;
  }
  cloud_.keep_from(least);
}

void ParticleStep::finish(Faults& faults) {
  if (faults.lanes != 0) return;
  faults.require<double>(is_finite<Dynamic>(layout_.states, mean()), Failure::kParticlesNotFinite);
}

void ParticleStep::report(const Turn<double>& turn, Faults& /*faults*/) {
  if (lineage_) {
    lineage_->record(turn.step, cloud_, sheet);
  } else {
    summary().write(sheet, cloud_.totals(), cloud_.logs());
  }
}

void ParticleStep::save(int lane, Index series) {
  Step::save(lane, series);
  std::copy_n(mean(), layout_.states, method_.last_mean.at(series));
  from_real(summary().cov(), layout_.parts, method_.last_cov.at(series));
  summary().write_particles(method_.last_particles.at(series));
  std::copy_n(cloud_.logs(), layout_.count, method_.last_logs.at(series));
}

}  // namespace filtrum::kernels::particle
