// The parts of a linear model.
#pragma once

#include "kalman/model_tape.hpp"
#include "nonlinear/parts.hpp"

namespace filtrum::kernels::nonlinear {

template <class S>
class LinearMotion final : public Motion<S> {
 public:
  LinearMotion(const Problem& problem, ModelTape<S>& tape, Equations<S>& equations)
      : problem_(problem), tape_(tape), equations_(equations) {}

  void select(const Index* series) override { tape_.select(series); }

  const Transition<S>& predict(const S* x, const S* /*P*/, const Moment<S>& moment, S* predicted,
                               Faults& /*faults*/) override {
    // The tape knows the step lengths of a recorded run.
    const double dt = lane_of(moment.context.dt, 0);
    const bool is_known = problem_.times.data || dt == problem_.dt;
    const Transition<S>& transition =
        is_known ? tape_.transition(moment.step) : tape_.load_transition(moment.step, &dt);
    equations_.predict_mean(transition, moment.context.u, x, predicted);
    return transition;
  }

 private:
  const Problem& problem_;
  ModelTape<S>& tape_;
  Equations<S>& equations_;
};

template <class S>
class LinearObserver final : public OpenObserver<S> {
 public:
  LinearObserver(const Problem& problem, ModelTape<S>& tape) : problem_(problem), tape_(tape) {}

  void select(const Index* series) override { tape_.select(series); }

  Observation<S> observe(const S* /*x*/, const S* /*P*/, const Moment<S>& moment, const S* z,
                         Faults& /*faults*/) override {
    return {&tape_.sensor(moment.step, z), z};
  }

  void describe(const S* x, const Moment<S>& moment, const S* z, int lane,
                WholeSensor<Element<S>>& whole) override {
    const auto& model = tape_.sensor_reader(lane, moment.step);
    std::copy_n(model.H().data(), whole.H.size(), whole.H.data());
    std::copy_n(model.R().data(), whole.R.size(), whole.R.data());
    for (Index j = 0; j < problem_.readings; ++j) {
      whole.predicted[j] = 0;
      for (Index i = 0; i < problem_.states; ++i) {
        whole.predicted[j] += whole.H(j, i) * lane_of(x[i], lane);
      }
      whole.innovation[j] = lane_of(z[j], lane) - whole.predicted[j];
    }
  }

 private:
  const Problem& problem_;
  ModelTape<S>& tape_;
};

}  // namespace filtrum::kernels::nonlinear
