// A filter of one series, or of a pack of them, that takes each step with the linear equations on
// whatever linear model its parts give it.
#pragma once

#include "filtrum/gaussian/adapter.hpp"
#include "filtrum/gaussian/screener.hpp"
#include "filtrum/kalman/likelihood.hpp"

namespace filtrum::detail {

/// Is shown the inside of each step.
template <class S>
class Witness : public Interface {
 public:
  /// Whether to observe even a reading that is missing altogether.
  [[nodiscard]] virtual bool wants_gaps() const { return false; }
  virtual void predicted(const Transition<S>& /*transition*/, const S* /*x*/) {}
  virtual void observed(const Belief<S>& /*predicted*/, const Moment<S>& /*moment*/,
                        const S* /*z*/) {}
  virtual void inflated(const Matrix<S>& /*extra_noise*/) {}
  /// `x` is as the linear equations left it.
  virtual void updated(Observation<S> /*seen*/, const S* /*x*/) {}
};

/// `predict` and `update` build on `belief()`; `commit` keeps what they did and `revert` drops it.
template <class S, class Equations, class StateSpace = Space>
class Stepper {
  using R = Real<S>;

 public:
  [[gnu::noinline]] Stepper(StateSpace space, Index readings, const GaussianSettings& settings,
                            std::unique_ptr<Equations> equations)
      : space_(space),
        iterations_(settings.iterations),
        equations_(std::move(equations)),
        beliefs_{blank(), blank(), blank()},
        point_(iterations_ > 1 ? mean_size(space) : 0),
        is_plain_(!settings.screens() && iterations_ == 1) {
    const Index n = space.errors();
    if (settings.screens()) screener_ = std::make_unique<Screener<S>>(n, readings, settings);
    if (settings.adapts()) adapter_ = std::make_unique<Adapter<S>>(n, readings, settings);
    gains_for(readings);
  }
  Stepper(const Stepper&) = delete;
  Stepper& operator=(const Stepper&) = delete;
  [[gnu::noinline]] ~Stepper() = default;

  /// Clears the totals, and returns the belief for the caller to set. The screener and the adapter
  /// are the caller's to start too.
  Belief<S>& restart() {
    revert();
    normaliser = {};
    total_nis = 0.0;
    weight = 1.0;
    inflated_lanes = 0;
    return *now_;
  }

  /// Either half or both in one pass, which is quicker, for a linear model that is neither screened
  /// nor adapted. A null `motion` or sensor skips that half.
  FILTRUM_INLINE void take_linear_step(const Transition<S>* motion, const S* u, Observation<S> seen,
                                       Faults& faults) {
    Belief<S>& next = spare();
    if (motion) transition = motion;
    if (Equations::kReadings == Dynamic && seen.sensor) gains_for(seen.sensor->H.rows());
    const Correction<S> result = equations_->take({motion, seen.sensor, seen.z, gains_}, u, *now_,
                                                  next, innovations_.data());
    seen.sensor ? count(seen, gains_, result, next, faults)
                : accept(seen, gains_, result, next, faults);
  }

  FILTRUM_INLINE void predict(Motion<S>& motion, const Moment<S>& moment, Faults& faults) {
    Belief<S>& next = spare();
    if (adapter_) motion.learner = adapter_->process();
    transition = nullptr;  // Its owner may be gone, and the next line may throw.
    transition =
        &motion.predict(now_->x.data(), now_->covariance.P.data(), moment, next.x.data(), faults);
    note(equations_->predict(*transition, now_->covariance, next.covariance), faults);
    now_ = &next;
    if (witness) witness->predicted(*transition, next.x.data());
  }

  /// The totals change only if this succeeds, or there are other lanes to carry on with.
  FILTRUM_INLINE void update(Observer<S>& observer, const Moment<S>& moment, const S* z, Index m,
                             Faults& faults) {
    if (adapter_) observer.adapted_R = adapter_->R();
    bool is_gap = true;
    for (Index j = 0; is_gap && j < m; ++j) is_gap = !any(is_observed(z[j]));
    if (is_gap || witness || !is_plain_) {
      update_in_full(observer, moment, z, m, is_gap, faults);
      return;
    }
    const Gains<S> gains = gains_for(m);
    Belief<S>& next = spare();
    const Observation<S> seen =
        observer.observe(now_->x.data(), now_->covariance.P.data(), moment, z, faults);
    const Correction<S> result = equations_->update(seen, gains, *now_, next, innovations_.data());
    if (count(seen, gains, result, next, faults) && adapter_) learn(seen, result.nis, 1.0, 1.0);
  }

  /// Ends a step, whichever halves it had.
  FILTRUM_INLINE void finish(Faults& faults) {
    if (now_ != checked_) {
      const Mask<S> finite = is_finite<Dynamic>(now_->x.size(), now_->x.data());
      faults.require<S>(finite, Failure::kMeanNotFinite);
    }
    checked_ = nullptr;
  }

  void commit() {
    kept_ = now_;
    if (adapter_ && adapter_->process()) adapter_->process()->commit();
  }
  void revert() { now_ = kept_; }

  /// Zeroes a lane that has failed, so that it does not slow the others down.
  [[gnu::cold, gnu::noinline]] void abandon(int lane) {
    const Index n = space_.errors();
    for (Index i = 0; i < n; ++i) set_lane(now_->x.data()[i], lane, Element<S>{});
    for (Index i = 0; i < n * n; ++i) set_lane(now_->covariance.P.data()[i], lane, Element<S>{});
    equations_->recursion.adopt(now_->covariance, lane);
  }

  [[nodiscard]] double loglik(int lane) const {
    return log_likelihood(normaliser.lane(lane), lane_of(total_nis, lane), kIsComplex<S>);
  }

  [[nodiscard]] const Belief<S>& belief() const { return *now_; }
  Equations& equations() { return *equations_; }
  /// Each is null unless the method asks for it.
  [[nodiscard]] Adapter<S>* adapter() const { return adapter_.get(); }
  [[nodiscard]] Screener<S>* screener() const { return screener_.get(); }
  /// Of the last update; likewise the next.
  [[nodiscard]] Gains<S> gains() const { return gains_; }
  [[nodiscard]] const S* innovations() const { return innovations_.data(); }

  Witness<S>* witness = nullptr;
  const Transition<S>* transition = nullptr;  ///< The last, whose rounding the mean carries.
  Normaliser<Total<S>> normaliser;
  Total<S> total_nis = 0.0;
  R nis = 0.0;  ///< Of the last reading, if there is a witness; likewise the next.
  R weight = 1.0;
  LaneSet inflated_lanes = 0;  ///< Those whose covariance has grown to explain a reading.

 private:
  /// Makes `next` the belief. Returns whether the totals should count it.
  FILTRUM_INLINE bool accept(Observation<S> seen, Gains<S> gains, const Correction<S>& result,
                             Belief<S>& next, Faults& faults) {
    note(result.outcome, faults);
    if (result.outcome.has_certain_reading) check_certain(seen, gains, next, faults);
    faults.require<S>(result.is_finite, Failure::kMeanNotFinite);
    follow_error(space_, now_->x.data(), next.x.data());
    recentre(space_, next.x.data());
    checked_ = now_ = &next;
    return kLanes<S> > 1 || faults.lanes == 0;
  }

  /// As `accept`, and adds the reading to the totals.
  FILTRUM_INLINE bool count(Observation<S> seen, Gains<S> gains, const Correction<S>& result,
                            Belief<S>& next, Faults& faults) {
    if (!accept(seen, gains, result, next, faults)) return false;
    Normaliser<Total<S>> grown = normaliser;
    grown.add(gains, extent<Equations::kReadings>(seen.sensor->H.rows()));
    normaliser = grown;
    total_nis += as_total(result.nis);
    return true;
  }

  [[gnu::noinline]] void update_in_full(Observer<S>& observer, const Moment<S>& moment, const S* z,
                                        Index m, bool is_gap, Faults& faults) {
    nis = 0.0;
    weight = 1.0;
    if (is_gap && !(witness && witness->wants_gaps())) return;
    Observation<S> seen =
        observer.observe(now_->x.data(), now_->covariance.P.data(), moment, z, faults);
    if (witness) witness->observed(*now_, moment, z);
    if (is_gap) return;

    const Gains<S> gains = gains_for(m);
    Belief<S>* next = &spare();
    Correction<S> result = equations_->update(seen, gains, *now_, *next, innovations_.data());
    Normaliser<Total<S>> grown = normaliser;
    R penalty = nis = result.nis;
    if (screener_) {
      penalty = screen(seen, gains, next, result, grown, faults);
    } else {
      grown.add(gains, m);
    }
    if (iterations_ > 1 && observer.is_curved()) {
      iterate(observer, moment, z, gains, *next, seen, result, faults);
    }
    if (witness) witness->updated(seen, next->x.data());
    if (!accept(seen, gains, result, *next, faults)) return;
    normaliser = grown;
    total_nis += as_total(penalty);
    if (screener_) screener_->commit();
    if (adapter_) learn(seen, result.nis, weight, screener_ ? screener_->stretch() : R(1.0));
  }

  FILTRUM_INLINE void learn(Observation<S> seen, R surprise, R divisor, R stretch) {
    // A reading so wild that its square would overflow teaches nothing.
    constexpr double kWildest = 1e100;
    const Mask<S> is_tame = surprise < R(kWildest);
    for (Index j = 0; !all(is_tame) && j < seen.sensor->H.rows(); ++j) {
      gains_.precision[j] = select(is_tame, gains_.precision[j], R(0.0));
    }
    adapter_->learn({seen.sensor, seen.unmix, gains_, innovations_.data(), divisor, stretch},
                    seen.has_adapted_noise, now_->covariance.P);
  }

  [[nodiscard]] [[gnu::noinline]] Belief<S> blank() const {
    return {mean_size(space_), space_.errors()};
  }

  Belief<S>& spare() {
    Belief<S>* belief = beliefs_.data();
    while (belief == now_ || belief == kept_) ++belief;
    return *belief;
  }

  FILTRUM_INLINE Gains<S> gains_for(Index readings) {
    if (readings > gain_room_) make_gain_room(readings);
    return gains_;
  }

  [[gnu::noinline]] void make_gain_room(Index readings) {
    gain_table_ = std::make_unique<GainTable<S>>(1, readings, space_.errors());
    gains_ = (*gain_table_)[0];
    innovations_.resize(gain_room_ = readings);
  }

  FILTRUM_INLINE static void note(const StepOutcome& outcome, Faults& faults) {
    for (int lane = 0; outcome.failed != 0 && lane < kLanes<S>; ++lane) {
      if (contains(outcome.failed, lane)) faults.note(lane, failure_of(outcome, lane));
    }
  }

  [[gnu::cold, gnu::noinline]] void check_certain(Observation<S> seen, Gains<S> gains,
                                                  const Belief<S>& next, Faults& faults) const {
    const S* F = transition ? transition->F.data() : nullptr;
    faults.require<S>(!contradicts(F, *seen.sensor, gains, seen.z, next.x.data()),
                      Failure::kContradiction);
  }

  /// Judges the update just tried, and redoes it as the verdict asks. Returns the NIS to count.
  [[gnu::noinline]] R screen(Observation<S>& seen, Gains<S> gains, Belief<S>*& next,
                             Correction<S>& result, Normaliser<Total<S>>& grown, Faults& faults) {
    const LaneSet believed =
        screener_->judge(seen, gains, *now_, next->x.data(), result.nis, faults);
    if (believed != 0) {
      const Transition<S>& inflation = screener_->inflation();
      note(equations_->predict(inflation, now_->covariance, next->covariance), faults);
      std::copy_n(now_->x.data(), now_->x.size(), next->x.data());
      now_ = next;
      next = &spare();
      result = equations_->update(seen, gains, *now_, *next, innovations_.data());
      inflated_lanes |= believed;
      if (witness) witness->inflated(inflation.Q);
    }
    const R penalty = screener_->weigh(result.nis, weight);
    const Mask<S> rejected = weight == R(0.0);
    for (Index j = 0; j < seen.sensor->H.rows(); ++j) {
      grown.add(as_total(select(rejected, R(1.0), gains.variance[j])),
                as_total(select(rejected, R(0.0), gains.precision[j])));
    }
    if (!all(weight == R(1.0))) {
      seen = screener_->weighted(seen, weight);
      result = equations_->update(seen, gains, *now_, *next, innovations_.data());
    }
    return penalty;
  }

  /// Gauss-Newton steps towards the most probable state (Bell and Cathey, 1993).
  [[gnu::noinline]] void iterate(Observer<S>& observer, const Moment<S>& moment, const S* z,
                                 Gains<S> gains, Belief<S>& next, Observation<S>& seen,
                                 Correction<S>& result, Faults& faults) {
    constexpr double kSettled = by_precision<S>(1e-20, 1e-10);  // Of a variance.
    const Index n = space_.errors();
    S* point = point_.data();
    const S* x = next.x.data();
    std::copy_n(now_->x.data(), n, point);
    for (Index round = 1; round < iterations_; ++round) {
      Mask<S> moving = !every_lane<S>();
      for (Index i = 0; i < n; ++i) {
        const R rounding = abs2(x[i] * (4 * by_precision<S>(kEpsilon, 0x1p-23)));
        const R allowed = (diagonal(next.covariance.P, i) * kSettled) + rounding;
        moving = moving || allowed < abs2(x[i] - point[i]);
      }
      if (!any(moving)) return;
      // A lane that has settled stays, so that its neighbours cannot change its result.
      for (Index i = 0; i < n; ++i) point[i] = select(moving, x[i], point[i]);
      follow_error(space_, now_->x.data(), point);
      seen = observer.observe(point, now_->covariance.P.data(), moment, z, faults);
      if (!all(weight == R(1.0))) seen = screener_->weighted(seen, weight);
      result = equations_->update(seen, gains, *now_, next, innovations_.data());
    }
  }

  StateSpace space_;
  Index iterations_;
  std::unique_ptr<Equations> equations_;
  std::unique_ptr<Screener<S>> screener_;
  std::unique_ptr<Adapter<S>> adapter_;
  std::array<Belief<S>, 3> beliefs_;
  Belief<S>* kept_ = beliefs_.data();
  Belief<S>* now_ = kept_;
  const Belief<S>* checked_ = nullptr;
  std::unique_ptr<GainTable<S>> gain_table_;
  Gains<S> gains_{};
  Vector<S> innovations_;
  Index gain_room_ = 0;
  Vector<S> point_;
  bool is_plain_;
};

}  // namespace filtrum::detail
