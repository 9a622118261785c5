// The motion and the observer that each step of a live Gaussian filter asks for.
#pragma once

#include "nonlinear/function_parts.hpp"
#include "nonlinear/linear_parts.hpp"
#include "nonlinear/live_parts.hpp"

namespace filtrum::kernels::nonlinear {

/// A linear reading with its own H or R.
template <class E>
class OwnObserver final : public Observer<E> {
 public:
  /// `model` is null for a nonlinear one.
  void prepare(const LiveStep& request, Index states, const SensorReader<E>* model) {
    request_ = &request;
    states_ = states;
    model_ = model;
  }

  Observation<E> observe(const E* /*x*/, const E* /*P*/, const Moment<E>& /*moment*/, const E* z,
                         Faults& /*faults*/) override {
    const E* H = model_ ? model_->H().data() : nullptr;
    const E* R = model_ && !this->adapted_R ? model_->R().data() : this->adapted_R;
    const Sensor<E>& sensor = sensors_.prepare(*request_, states_, H, R).decorrelator.sensor();
    return {&sensor, z, this->adapted_R && !request_->R,
            sensor.correlated() ? sensor.unmix.data() : nullptr};
  }

 private:
  OwnSensors<E> sensors_;
  const LiveStep* request_ = nullptr;
  Index states_ = 0;
  const SensorReader<E>* model_ = nullptr;
};

template <class E>
class RequestedParts {
 public:
  [[gnu::noinline]] RequestedParts(const Problem& problem, Equations<E>& equations)
      : problem_(problem), equations_(equations) {
    if (problem.nonlinear) return;
    tape_ = std::make_unique<ModelTape<E>>(problem, 1);
    linear_motion_ = std::make_unique<LinearMotion<E>>(problem, *tape_, equations);
    linear_observer_ = std::make_unique<LinearObserver<E>>(problem, *tape_, equations);
  }
  [[gnu::noinline]] ~RequestedParts() = default;

  Motion<E>& motion_for(const LiveStep& request) {
    if constexpr (!kIsComplex<E>) {
      if (const Functions& functions = request.functions; functions.f) {
        return motions_.find(functions.f, functions.Q, 0, [&] {
          return std::make_unique<FunctionMotion<E>>(problem_, functions, equations_);
        });
      }
    }
    return *linear_motion_;
  }

  Observer<E>& observer_for(const LiveStep& request, Index step) {
    if constexpr (!kIsComplex<E>) {
      if (const Function* h = request.functions.h) {
        auto& observer = observers_.find(h, nullptr, 0, [&] {
          return std::make_unique<FunctionObserver<E>>(problem_, *h, equations_);
        });
        observer.use_noise(request.R);
        return observer;
      }
    }
    if (!request.H && !request.R) return *linear_observer_;
    own_observer_.prepare(request, problem_.states,
                          tape_ ? &tape_->sensor_reader(0, step) : nullptr);
    return own_observer_;
  }

 private:
  const Problem& problem_;
  Equations<E>& equations_;
  std::unique_ptr<ModelTape<E>> tape_;
  std::unique_ptr<LinearMotion<E>> linear_motion_;
  std::unique_ptr<LinearObserver<E>> linear_observer_;
  OwnObserver<E> own_observer_;
  RecentParts<FunctionMotion<double>> motions_;
  RecentParts<FunctionObserver<double>> observers_;
};

}  // namespace filtrum::kernels::nonlinear
