#include "particle/filter.hpp"

namespace filtrum::kernels::particle {

Filter::Filter(const Problem& problem)
    : cloud(Layout(problem), problem.state_angles, problem.method.selection >= Selection::kBest),
      problem_(problem),
      method_(problem.method),
      layout_(problem),
      particles_(2 * layout_.states, layout_.length),
      logs_(2, layout_.length),
      spreader_(layout_),
      mean_(layout_.states),
      cov_(layout_.states, layout_.states),
      probes_(layout_.states, layout_.block),
      ancestors_(static_cast<std::size_t>(layout_.length + 2)),
      spare_(layout_.length + Random::kStreams + (layout_.states * layout_.states)) {
  if (problem.initial) initial_.emplace(*problem.initial, problem.initial->values, layout_.block);
}

/// A buffer that a failed step can spoil without harm.
double* Filter::fresh_particles() {
  now_.particles = 1 - kept_.particles;
  return particles();
}

double* Filter::fresh_logs() {
  now_.logs = 1 - kept_.logs;
  return logs();
}

void Filter::next_stream() { random_.seed(branch(key_, now_.streams++)); }

void Filter::make_equal() {
  double* equal = fresh_logs();
  std::fill(std::fill_n(equal, layout_.count, 0.0), equal + layout_.length, -kInfinity);
  cloud.view_equal(particles(), equal);
}

void Filter::start(Index series, Faults& faults) {
  auto identity = static_cast<double>(series);
  if (problem_.identities.data) read_step(problem_.identities, series, 0, &identity);
  key_ = branch(method_.seed, static_cast<std::uint64_t>(identity));
  now_ = kept_ = {};
  resampled_ = false;
  double streams = 0;
  if (problem_.streams.data) read_step(problem_.streams, series, 0, &streams);
  now_.streams = static_cast<std::uint64_t>(std::clamp(streams, 0.0, 0x1p62));
  if (problem_.particles.data) {
    double* rows = fresh_particles();
    for (Index i = 0; i < layout_.length; ++i) {
      read(problem_.particles, series, {std::min(i, layout_.count - 1), 1}, problem_.is_complex,
           rows + i, layout_.length);
    }
    make_equal();
    read_step(problem_.log_weights, series, 0, logs());
  } else {
    draw_from_prior(series);
  }
  commit();
  revert();
  faults.require<double>(std::isfinite(cloud.peak()), Failure::kMeanNotFinite);
}

void Filter::draw_from_prior(Index series) {
  next_stream();
  if (problem_.mean.data) {
    read(problem_.mean, series, {0, 1}, problem_.is_complex, mean_.data());
    read(problem_.cov, series, {0, 1}, problem_.is_complex, spare_.data());
    to_real(spare_.data(), layout_.parts, true, cov_);
    spreader_.set_covariance(cov_.data());
    draw(mean_.data());
    return;
  }
  const Strip<double> rows{fresh_particles(), layout_.length};
  for (Index first = 0; initial_ && first < layout_.length; first += layout_.block) {
    run_with_draws(*initial_, *problem_.initial, layout_.block, random_);
    for (Index i = 0; i < layout_.states; ++i) {
      copy_row(initial_->result(i), layout_.block, rows[i] + first);
    }
  }
  make_equal();
}

/// From the Gaussian whose covariance `spreader_` holds.
void Filter::draw(const double* mean) {
  double* rows = fresh_particles();
  for (Index first = 0; first < layout_.length; first += layout_.block) {
    spreader_.draw(random_, mean, {rows + first, layout_.length});
  }
  make_equal();
}

void Filter::revert() {
  now_ = kept_;
  Largest peak;
  for (Index i = 0; i < layout_.length; i += kPackWidth) peak.show(Pack::load(logs() + i));
  cloud.view(particles(), logs(), peak.value());
}

void Filter::resample() {
  const Weights weights = cloud.weights();
  Ancestor* ancestors = ancestors_.data();
  if (method_.selection == Selection::kSystematic) {
    resample_systematic(weights, random_, ancestors);
  } else if (method_.selection == Selection::kStratified) {
    resample_stratified(weights, random_, spare_.data(), ancestors);
  } else if (method_.selection == Selection::kResidual) {
    resample_residual(weights, random_, spare_.data(), ancestors);
  } else {
    resample_multinomial(weights, random_, spare_.data(), ancestors);
  }
  std::fill(ancestors + layout_.count, ancestors + layout_.length, ancestors[0]);
}

/// The block from `first` of the particles that are to be moved.
void Filter::renew(Strip<const double> before, Index first, Strip<double> block) {
  if (refits()) {
    spreader_.draw(random_, mean_.data(), block);
    return;
  }
  for (Index i = 0; i < layout_.states; ++i) {
    if (resampled_) {
      gather_row(before[i], ancestors_.data() + first, layout_.block, block[i]);
    } else {
      copy_row(before[i] + first, layout_.block, block[i]);
    }
  }
}

void Filter::predict(Dynamics& dynamics, const Moment& moment, Faults& faults) {
  next_stream();
  dynamics.seek(moment, faults);
  if (faults.lanes != 0) return;
  const auto count = static_cast<double>(layout_.count);
  resampled_ = !refits() && cloud.totals().effective_size() < method_.share * count;
  if (resampled_) resample();
  if (refits()) {
    const Matrix<double>& P = cloud.cov();
    faults.require<double>(is_finite<Dynamic>(P.size(), P.data()), Failure::kCovarianceOverflow);
    spreader_.set_covariance(P.data());
    std::copy_n(cloud.mean(), layout_.states, mean_.data());
    const Matrix<double>* Q = dynamics.noise_of_line();
    if (Q && layout_.states < layout_.block) {
      predict_line(dynamics, *Q);
      return;
    }
  }

  const Strip<const double> before{particles(), layout_.length};
  double* after = fresh_particles();
  for (Index first = 0; first < layout_.length; first += layout_.block) {
    renew(before, first, dynamics.input());
    dynamics.move(random_, {after + first, layout_.length}, faults);
  }
  for (Index i = 0; problem_.state_angles && i < layout_.states; ++i) {
    double* row = after + (i * layout_.length);
    for (Index k = 0; problem_.state_angles[i] && k < layout_.length; k += kPackWidth) {
      wrap_angle(Pack::load(row + k)).store(row + k);
    }
  }
  if (refits() || resampled_) {
    make_equal();
  } else {
    cloud.moved_to(after);
  }
}

/// A Gaussian stays one, so it is moved whole and drawn from once. Its axes serve as the probes.
void Filter::predict_line(Dynamics& dynamics, const Matrix<double>& Q) {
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
  wrap_angles(problem_.state_angles, n, mean_.data());
  draw(mean_.data());
}

void Filter::update(Likelihood& likelihood, const Moment& moment, const Reading& reading,
                    Faults& faults) {
  bool is_gap = true;
  for (const double* z = reading.z; z != reading.z + (reading.components * layout_.parts);
       z += layout_.parts) {
    const double size = std::abs(z[0]) + std::abs(z[layout_.parts - 1]);
    faults.require<double>(size != kInfinity, Failure::kMeanNotFinite);
    is_gap &= std::isnan(size);
  }
  has_collapsed_ = false;
  if (is_gap || faults.lanes != 0) return;
  const double common = likelihood.seek(moment, reading, faults);
  if (faults.lanes != 0) return;
  if (refits() && cloud.totals().sum < static_cast<double>(layout_.count)) {
    next_stream();
    spreader_.set_covariance(cloud.cov().data());
    std::copy_n(cloud.mean(), layout_.states, mean_.data());
    draw(mean_.data());
  }

  const double log_sum_before = std::log(cloud.totals().sum);
  const double peak_before = cloud.peak();
  const double* before = logs();
  double* after = fresh_logs();
  Largest largest;
  for (Index first = 0, block = layout_.block; first < layout_.length; first += block) {
    const double* own = likelihood.of({particles() + first, layout_.length});
    for (Index i = 0; i < block; i += kPackWidth) {
      const Pack prior = Pack::load(before + first + i) - peak_before;
      const Pack posterior = select(prior == -kInfinity, prior, prior + Pack::load(own + i));
      posterior.store(after + first + i);
      largest.show(posterior);
    }
  }
  const double peak = largest.value();
  if (!std::isfinite(peak)) {
    cloud.view_equal(particles(), after);
    faults.require<double>(is_finite<Dynamic>(layout_.states * layout_.length, particles()),
                           Failure::kParticlesNotFinite);
    faults.note(0, peak < 0 ? Failure::kNoWeight : Failure::kLikelihoodNotFinite);
    return;
  }
  cloud.view(particles(), after, peak);
  now_.loglik += common + cloud.totals().log_sum() - log_sum_before;
  if (refits()) {
    keep_best(likelihood.is_bounded());
  } else {
    has_collapsed_ = layout_.count > 1 && cloud.totals().has_collapsed();
  }
}

/// Keeps the best particles, with equal weights (Volynsky et al., 2014).
void Filter::keep_best(bool is_bounded) {
  constexpr double kFewestLikely = 10;
  constexpr double kLowest = std::numeric_limits<double>::lowest();
  double* scores = logs();
  const auto count_from = [&](double least) {
    return static_cast<double>(
        count_above(scores, layout_.count, std::nextafter(least, -kInfinity)));
  };
  double least = std::log(method_.share) + (is_bounded ? 0.0 : cloud.peak());
  if (method_.selection == Selection::kBest) {
    const double kept =
        std::max(std::round(method_.share * static_cast<double>(layout_.count)), 1.0);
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
  cloud.view_weighted(particles(), scores, [&](double* weights) {
    for (Index i = 0; i < layout_.length; i += kPackWidth) {
      const PackMask dropped = Pack::load(scores + i) < least;
      select(dropped, Pack(0.0), Pack(1.0)).store(weights + i);
      select(dropped, Pack(-kInfinity), Pack(0.0)).store(scores + i);
    }
  });
}

void Filter::finish(Faults& faults) {
  if (faults.lanes != 0) return;
  faults.require<double>(is_finite<Dynamic>(layout_.states, cloud.mean()),
                         Failure::kParticlesNotFinite);
}

void Filter::save(const StateOutput& out, Index slot) {
  const Index n = layout_.states;
  std::copy_n(cloud.mean(), n, out.mean + (slot * n));
  from_real(cloud.cov(), layout_.parts, out.cov + (slot * n * problem_.states));
  cloud.write_particles(out.particles + (slot * layout_.count * n));
  std::copy_n(logs(), layout_.count, out.log_weights + (slot * layout_.count));
  out.streams[slot] = static_cast<double>(now_.streams);
}

}  // namespace filtrum::kernels::particle
