// The live filter: one series, one step at a time.
#include "nonlinear/function_parts.hpp"
#include "nonlinear/linear_parts.hpp"
#include "nonlinear/live_parts.hpp"
#include "nonlinear/stepper.hpp"

namespace filtrum::kernels::nonlinear {
namespace {

/// A linear reading with its own H or R.
template <class E>
class OwnObserver final : public Observer<E> {
 public:
  void prepare(const LiveStep& request, Index states, const E* model_H, const E* model_R) {
    sensor_ = &sensors_.prepare(request, states, model_H, model_R).decorrelator.sensor();
  }

  Observation<E> observe(const E* /*x*/, const E* /*P*/, const Moment<E>& /*moment*/, const E* z,
                         Faults& /*faults*/) override {
    return {sensor_, z};
  }

 private:
  OwnSensors<E> sensors_;
  const Sensor<E>* sensor_ = nullptr;
};

template <class E>
class SteppedLive final : public LiveFilter {
 public:
  SteppedLive(const Problem& problem, LiveTotals totals)
      : problem_(problem), stepper_(problem_), clock_(problem_, totals) {
    const Index series = 0;
    stepper_.start(&series);
    stepper_.normaliser = {totals.mantissa, totals.exponent, totals.readings};
    stepper_.total_nis = totals.nis;
    if (problem_.nonlinear) return;
    tape_ = std::make_unique<ModelTape<E>>(problem_, 1);
    linear_motion_ = std::make_unique<LinearMotion<E>>(problem_, *tape_, stepper_.equations());
    linear_observer_ = std::make_unique<LinearObserver<E>>(problem_, *tape_);
  }

  Failure advance(const LiveStep& request) override {
    const Moment<E> moment = clock_.moment_of<E>(request);
    return attempt(stepper_, clock_, moment, [&](Faults& faults) {
      if (request.predict) stepper_.predict(motion_for(request), moment, faults);
      if (!request.z || faults.lanes != 0) return;
      stepper_.update(observer_for(request, moment.step), moment,
                      reinterpret_cast<const E*>(request.z), request.readings, faults);
    });
  }

  [[nodiscard]] const double* mean() const override {
    return as_doubles(stepper_.belief().x.data());
  }
  [[nodiscard]] const double* cov() const override {
    return as_doubles(stepper_.belief().covariance.P.data());
  }
  [[nodiscard]] double loglik() const override { return stepper_.loglik(0); }
  [[nodiscard]] LiveTotals totals() const override {
    const Normaliser<double>& normaliser = stepper_.normaliser;
    return {clock_.step,         normaliser.mantissa, normaliser.exponent,
            normaliser.readings, stepper_.total_nis,  clock_.dt};
  }
  void save(const StateOutput& state) const override {
    stepper_.save(0, state, 0);
    if (state.time) *state.time = clock_.time;
  }

 private:
  Motion<E>& motion_for(const LiveStep& request) {
    if constexpr (!kIsComplex<E>) {
      if (const Functions& functions = request.functions; functions.f) {
        return motions_.find(functions.f, functions.Q, 0, [&] {
          return std::make_unique<FunctionMotion<E>>(problem_, functions, stepper_.equations());
        });
      }
    }
    return *linear_motion_;
  }

  Observer<E>& observer_for(const LiveStep& request, Index step) {
    if constexpr (!kIsComplex<E>) {
      if (const Function* h = request.functions.h) {
        auto& observer = observers_.find(h, nullptr, 0, [&] {
          return std::make_unique<FunctionObserver<E>>(problem_, *h, stepper_.equations());
        });
        observer.use_noise(request.R);
        return observer;
      }
    }
    if (!request.H && !request.R) return *linear_observer_;
    const SensorReader<E>* model = tape_ ? &tape_->sensor_reader(0, step) : nullptr;
    own_observer_.prepare(request, problem_.states, model ? model->H().data() : nullptr,
                          model ? model->R().data() : nullptr);
    return own_observer_;
  }

  Problem problem_;
  Stepper<E> stepper_;
  std::unique_ptr<ModelTape<E>> tape_;
  std::unique_ptr<LinearMotion<E>> linear_motion_;
  std::unique_ptr<LinearObserver<E>> linear_observer_;
  OwnObserver<E> own_observer_;
  RecentParts<FunctionMotion<double>> motions_;
  RecentParts<FunctionObserver<double>> observers_;
  LiveClock clock_;
};

}  // namespace

std::unique_ptr<LiveFilter> make_live(const Problem& problem, LiveTotals totals) {
  if (problem.is_complex) return std::make_unique<SteppedLive<Complex>>(problem, totals);
  return std::make_unique<SteppedLive<double>>(problem, totals);
}

}  // namespace filtrum::kernels::nonlinear
