// The live filter: one series, one step at a time.
#include "nonlinear/function_parts.hpp"
#include "nonlinear/linear_parts.hpp"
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

/// The parts made for the functions that have been used most recently.
template <class T>
class RecentParts {
 public:
  template <class Make>
  FILTRUM_INLINE T& find(const Function* first, const Function* second, Make make) {
    const Key key{first->identity, second ? second->identity : 0};
    for (const auto& [known, part] : parts_) {
      if (known == key) return *part;
    }
    return add(key, make());
  }

 private:
  using Key = std::pair<std::uint64_t, std::uint64_t>;

  [[gnu::noinline]] T& add(Key key, std::unique_ptr<T> part) {
    constexpr std::size_t kMostKept = 32;
    if (parts_.size() == kMostKept) parts_.erase(parts_.begin());
    return *parts_.emplace_back(key, std::move(part)).second;
  }

  std::vector<std::pair<Key, std::unique_ptr<T>>> parts_;
};

template <class E>
class SteppedLive final : public LiveFilter {
 public:
  SteppedLive(const Problem& problem, LiveTotals totals)
      : problem_(problem), stepper_(problem_), step_(totals.step), dt_(totals.dt) {
    const Index series = 0;
    stepper_.start(&series);
    stepper_.normaliser = {totals.mantissa, totals.exponent, totals.readings};
    stepper_.total_nis = totals.nis;
    if (problem_.start_time.data) read_step(problem_.start_time, 0, 0, &time_);
    if (problem_.nonlinear) return;
    tape_ = std::make_unique<ModelTape<E>>(problem_, 1);
    linear_motion_ = std::make_unique<LinearMotion<E>>(problem_, *tape_, stepper_.equations());
    linear_observer_ = std::make_unique<LinearObserver<E>>(problem_, *tape_);
  }

  Failure advance(const LiveStep& request) override {
    const Moment<E> moment{
        request.predict ? step_ + 1 : std::max<Index>(step_, 0),
        {request.predict ? request.dt : dt_, request.predict ? time_ + request.dt : time_,
         reinterpret_cast<const E*>(request.u), reinterpret_cast<const E*>(request.aux)}};
    Faults faults;
    try {
      if (request.predict) stepper_.predict(motion_for(request), moment, faults);
      if (request.z && faults.lanes == 0) {
        stepper_.update(observer_for(request, moment.step), moment,
                        reinterpret_cast<const E*>(request.z), request.readings, faults);
      }
    } catch (const Cancelled&) {
      faults = {1, {Failure::kRaised}};
    } catch (const std::exception&) {
      stepper_.revert();
      throw;
    }
    stepper_.finish(faults);
    if (faults.lanes != 0) {
      stepper_.revert();
      return faults.causes[0];
    }
    stepper_.commit();
    step_ = moment.step;
    dt_ = moment.context.dt;
    time_ = moment.context.time;
    return Failure::kNone;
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
    return {
        step_, normaliser.mantissa, normaliser.exponent, normaliser.readings, stepper_.total_nis,
        dt_};
  }
  void save(const StateOutput& state) const override {
    stepper_.save(0, state, 0);
    if (state.time) *state.time = time_;
  }

 private:
  Motion<E>& motion_for(const LiveStep& request) {
    if constexpr (!kIsComplex<E>) {
      if (const Functions& functions = request.functions; functions.f) {
        return motions_.find(functions.f, functions.Q, [&] {
          return std::make_unique<FunctionMotion<E>>(problem_, functions, stepper_.equations());
        });
      }
    }
    return *linear_motion_;
  }

  Observer<E>& observer_for(const LiveStep& request, Index step) {
    if constexpr (!kIsComplex<E>) {
      if (const Function* h = request.functions.h) {
        auto& observer = observers_.find(h, nullptr, [&] {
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
  Index step_;
  double dt_;
  double time_ = 0;
};

}  // namespace

std::unique_ptr<LiveFilter> make_live(const Problem& problem, LiveTotals totals) {
  if (problem.is_complex) return std::make_unique<SteppedLive<Complex>>(problem, totals);
  return std::make_unique<SteppedLive<double>>(problem, totals);
}

}  // namespace filtrum::kernels::nonlinear
