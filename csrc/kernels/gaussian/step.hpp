// The step of the Kalman, extended and unscented filters: the stepper, on a problem's parts.
#pragma once

#include "gaussian/details.hpp"
#include "gaussian/method.hpp"
#include "kalman/state.hpp"

namespace filtrum::kernels::gaussian {

template <class S>
class GaussianStep : public Step<S> {
  using Step<S>::problem;

 public:
  using Step<S>::sheet;

  [[gnu::noinline]] explicit GaussianStep(const Gaussian& method)
      : Step<S>(method),
        stepper(state_space(problem), method.m, method.rules,
                make_equations<S>(problem, form_of(method))),
        parts(problem, method.scaling, method.rules, stepper.equations()),
        method_(method),
        is_at_once_(problem.is_live && !method.is_data_driven),
        kept_(method.smooths ? problem.steps : 0) {
    require(!problem.initial && method.last_mean.start.data && method.last_cov.start.data, "start");
    if (method.nis) details_ = std::make_unique<Details<S>>(method, sheet, parts);
    stepper.witness = details_.get();
    if (!is_at_once_) return;
    const Index series = 0;
    Equations<S>& equations = stepper.equations();
    read_steady_state(method, &series, parts.tape(), equations.recursion, equations.steady);
    // The series of a continuous model are sized here, not in the first step.
    const Transition<S>& first = parts.tape().transition(0);
    if (std::isfinite(problem.dt)) stepper.transition = &first;
  }
  [[gnu::noinline]] ~GaussianStep() = default;

  [[gnu::noinline]] void start(const Index* series, Faults& /*faults*/) {
    const auto load = [series](const Array& array, S* to) {
      for (int lane = 0; array.data && lane < kLanes<S>; ++lane) {
        read_step(array, series[lane], 0, to, lane);
      }
    };
    parts.select(series);
    Belief<S>& belief = stepper.restart();
    Equations<S>& equations = stepper.equations();
    load(method_.last_mean.start, belief.x.data());
    for (int lane = 0; lane < kLanes<S>; ++lane) {
      read_covariance(method_, series[lane], equations.recursion, belief.covariance, lane);
    }
    if (equations.steady) equations.steady->recognise(belief.covariance);
    if (auto* screener = stepper.screener()) {
      screener->start([&, &given = method_.strikes.start](int lane, double* strikes) {
        if (given.data) read_step(given, series[lane], 0, strikes);
        return given.data != nullptr;
      });
    }
    if (auto* adapter = stepper.adapter()) {
      const auto load_model = [&](S* R, S* Q) {
        load(problem.R, R);
        if (problem.nonlinear || !problem.continuous) load(problem.Q, Q);
      };
      adapter->start(load_model, [&](S* held) { load(method_.adapted.start, held); });
    }
    if (method_.smooths) kept_.select(method_, series[0]);
  }

  FILTRUM_INLINE bool take_at_once(const Turn<S>& turn, Faults& faults) {
    if (kLanes<S> > 1 || !is_at_once_) return false;
    const Request& request = *turn.request;
    const bool is_own = request.H || request.R;
    stepper.equations().is_usual = !is_own && (!request.predict || request.dt == problem.dt);
    const Transition<S>* motion = request.predict ? &parts.tape().transition(turn) : nullptr;
    Observation<S> seen{nullptr, turn.z};
    if (request.update) {
      seen.sensor =
          is_own ? own_sensor(request, turn.step) : &parts.tape().sensor(turn.step, turn.z);
    }
    stepper.take_linear_step(motion, turn.context.u, seen, faults);
    return true;
  }

  FILTRUM_INLINE void predict(const Turn<S>& turn, Faults& faults) {
    stepper.predict(parts.motion(*turn.request), turn, faults);
  }

  FILTRUM_INLINE void update(const Turn<S>& turn, Faults& faults) {
    stepper.update(parts.observer(*turn.request, turn.step), turn, turn.z, turn.request->readings,
                   faults);
  }

  FILTRUM_INLINE void finish(Faults& faults) { stepper.finish(faults); }
  FILTRUM_INLINE void commit() { stepper.commit(); }
  void revert() { stepper.revert(); }
  void abandon(int lane) { stepper.abandon(lane); }

  FILTRUM_INLINE void report(const Turn<S>& turn, Faults& /*faults*/) {
    const Belief<S>& belief = stepper.belief();
    if (method_.smooths) {
      kept_.keep(turn.step, belief);
    } else {
      write(belief.x.data(), belief.covariance.P.data());
    }
    if (details_ || problem.is_live) report_details();
  }

  [[gnu::noinline]] void save(int lane, Index series) const {
    const Belief<S>& belief = stepper.belief();
    extract_lane(belief.x.data(), lane, method_.n, method_.last_mean.at<Element<S>>(series));
    write_covariance(belief.covariance, lane, method_, series);
    if (auto* screener = stepper.screener()) screener->save(lane, method_.strikes.at(series));
    if (auto* adapter = stepper.adapter()) {
      const Field& held = method_.adapted;
      extract_lane(adapter->held(), lane, held.width(), held.at<Element<S>>(series));
    }
  }

  [[nodiscard]] const double* mean() const { return as_doubles(stepper.belief().x.data()); }
  [[nodiscard]] double loglik(int lane) const { return stepper.loglik(lane); }

  void count(Totals& totals) const {
    const auto [mantissa, exponent, readings] = stepper.normaliser;
    totals = {totals.step, mantissa, exponent, readings, stepper.total_nis, totals.dt, totals.time};
  }

  void resume(const Totals& totals) {
    stepper.normaliser = {totals.mantissa, totals.exponent, totals.readings};
    stepper.total_nis = totals.nis;
  }

  /// Each step smooths the one before it. A lane that loses digits so is replayed.
  template <class Walk>
  void backward(Walk& walk) {
    Faults lost;
    // This pass asks the motion for each Q again, which an adapted one no longer knows.
    lost.lanes =
        walk.failed |
        (method_.sqrt_form || method_.rules.adapts_Q ? Walk::kAllLanes : stepper.inflated_lanes);
    Vector<S> predicted(method_.n);
    walk.go_back([&](const Turn<S>& turn) {
      if (lost.lanes == Walk::kAllLanes) return;
      write(kept_.mean(turn.step), kept_.cov(turn.step));
      if (turn.step > 0) smooth_before(turn, predicted.data(), lost);
    });
    for (int lane = 0; lane < kLanes<S>; ++lane) {
      if (!contains(lost.lanes & ~walk.failed, lane)) continue;
      smooth_by_replay(method_, walk.bundle[lane], *this->pulse);
    }
  }

  Stepper<S, Equations<S>> stepper;
  Parts<S> parts;

 private:
  [[gnu::noinline]] const Sensor<S>* own_sensor(const Request& request, Index step) {
    Faults none;
    const S* z = reinterpret_cast<const S*>(request.z);
    return parts.observer(request, step).observe({}, {}, {}, z, none).sensor;
  }

  FILTRUM_INLINE void write(const S* x, const S* P) {
    sheet.write(method_.mean, x);
    sheet.write(method_.cov, P);
    sheet.write_diagonal(method_.var, P);
  }

  [[gnu::noinline]] void report_details() {
    sheet.write(method_.nis, &stepper.nis);
    sheet.write(method_.weight, &stepper.weight);
    if (method_.R) sheet.write(method_.R, stepper.adapter()->R());
    if (method_.Q) sheet.write(method_.Q, stepper.adapter()->process()->latest());
  }

  void smooth_before(const Turn<S>& turn, S* predicted, Faults& lost) {
    const Space space = state_space(problem);
    S* x = kept_.mean(turn.step - 1);
    S* P = kept_.cov(turn.step - 1);
    const S* later = kept_.mean(turn.step);
    const Transition<S>& transition =
        parts.motion(*turn.request).predict(x, P, turn, predicted, lost);
    for (Index k = 0; space.is_bounded() && k < space.errors(); ++k) {
      if (space.reach(k) < kInfinity) predicted[k] = later[k] - space.minus(later, predicted, k);
    }
    lost.require<S>(
        stepper.equations().smooth(transition, predicted, later, kept_.cov(turn.step), x, P),
        Failure::kPrecisionLost);
    space.normalise(x);
  }

  /// The smoother's filtered states: in the results if they fit there, and otherwise here.
  class Kept {
   public:
    explicit Kept(Index steps) : steps_(steps) {}

    void select(const Estimator& method, Index series) {
      const auto place = [&](const Field& field, Matrix<S>& own) {
        if (kLanes<S> == 1 && field) return field.at<S>(series * steps_);
        own.resize(steps_, field.width());
        return own.data();
      };
      n_ = method.n;
      means_ = place(method.mean, own_means_);
      covs_ = place(method.cov, own_covs_);
    }

    S* mean(Index step) { return means_ + (step * n_); }
    S* cov(Index step) { return covs_ + (step * n_ * n_); }

    FILTRUM_INLINE void keep(Index step, const Belief<S>& belief) {
      copy<Dynamic>(n_, belief.x.data(), mean(step));
      copy<Dynamic>(n_ * n_, belief.covariance.P.data(), cov(step));
    }

   private:
    Index steps_;
    Index n_ = 0;
    Matrix<S> own_means_;
    Matrix<S> own_covs_;
    S* means_ = nullptr;
    S* covs_ = nullptr;
  };

  const Gaussian& method_;
  bool is_at_once_;
  Kept kept_;
  std::unique_ptr<Details<S>> details_;
};

}  // namespace filtrum::kernels::gaussian
