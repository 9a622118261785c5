// The parts of a linear model.
#pragma once

#include <map>

#include "filtrum/gaussian/restating_observer.hpp"
#include "filtrum/gaussian/settings.hpp"
#include "filtrum/linalg/covariance_check.hpp"
#include "gaussian/equations.hpp"
#include "kalman/model_tape.hpp"

namespace filtrum::kernels::gaussian {

template <class S>
class LinearMotion final : public Motion<S> {
 public:
  LinearMotion(const Problem& problem, const GaussianSettings& rules, ModelTape<S>& tape,
               Equations<S>& equations)
      : tape_(tape), equations_(equations), adapted_(rules.adapts_Q ? problem.states : 0, 0) {}

  const Transition<S>& predict(const S* x, const S* /*P*/, const Moment<S>& moment, S* predicted,
                               Faults& /*faults*/) override {
    const Transition<S>& transition = tape_.transition(moment);
    equations_.predict_mean(transition, moment.context.u, x, predicted);
    return this->learner ? adapt(transition) : transition;
  }

 private:
  [[gnu::noinline]] const Transition<S>& adapt(const Transition<S>& transition) {
    const Index size = adapted_.F.size();
    copy<Dynamic>(size, transition.F.data(), adapted_.F.data());
    copy<Dynamic>(size, transition.F_adjoint.data(), adapted_.F_adjoint.data());
    copy<Dynamic>(size, transition.F_abs2.data(), adapted_.F_abs2.data());
    copy<Dynamic>(size, this->learner->adapted(transition.Q.data()), adapted_.Q.data());
    return adapted_;
  }

  ModelTape<S>& tape_;
  Equations<S>& equations_;
  Transition<S> adapted_;
};

template <class S>
class LinearObserver final : public RestatingObserver<S> {
  using Base = RestatingObserver<S>;
  using Base::m_, Base::pseudo_, Base::sensor_;

 public:
  LinearObserver(const Problem& problem, const GaussianSettings& rules, ModelTape<S>& tape,
                 Equations<S>& equations)
      : Base(rules.adapts_R ? problem.readings : 0, problem.states, equations),
        problem_(problem),
        tape_(tape),
        is_diagonal_(rules.diagonal) {}

  void select(const Index* series) override { tape_.select(series); }

  Observation<S> observe(const S* x, const S* /*P*/, const Moment<S>& moment, const S* z,
                         Faults& /*faults*/) override {
    const Sensor<S>& sensor = tape_.sensor(moment.step, z);
    const S* R = this->adapted_R;
    if (!R) return {&sensor, z};
    copy<Dynamic>(sensor.H.size(), sensor.H.data(), sensor_.H.data());
    for (Index j = 0; j < m_; ++j) {
      sensor_.variance.data()[j] = real_part(R[j * (m_ + 1)]);
      pseudo_.data()[j] = z[j];
    }
    if (m_ == 1 || is_diagonal_) return {&sensor_, z, true};
    return this->decorrelated(R, true, every_lane<S>(), x, moment, z);
  }

  void describe(const S* x, const Moment<S>& moment, const S* z, int lane,
                WholeSensor<Element<S>>& whole) override {
    const auto& model = tape_.sensor_reader(lane, moment.step);
    std::copy_n(model.H().data(), whole.H.size(), whole.H.data());
    std::copy_n(model.R().data(), whole.R.size(), whole.R.data());
    if (this->adapted_R) extract_lane(this->adapted_R, lane, m_ * m_, whole.R.data());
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
  bool is_diagonal_;
};

/// A linear reading with its own H or R. It keeps room for each size that it has seen.
template <class E>
class OwnObserver final : public Observer<E> {
 public:
  /// `model` is null for a nonlinear one.
  void prepare(const Request& request, Index states, const SensorReader<E>* model) {
    request_ = &request;
    states_ = states;
    model_ = model;
  }

  Observation<E> observe(const E* /*x*/, const E* /*P*/, const Moment<E>& /*moment*/, const E* z,
                         Faults& /*faults*/) override {
    const Request& request = *request_;
    const E* H = request.H ? reinterpret_cast<const E*>(request.H) : model_->H().data();
    const E* R = request.R ? reinterpret_cast<const E*>(request.R) : this->adapted_R;
    if (!R) R = model_->R().data();
    const Index m = request.readings;
    const bool correlated = is_correlated(R, m);
    Decorrelator<E>& one =
        rooms_.try_emplace({m, correlated}, m, states_, correlated).first->second;
    one.set_R(R, [z](Index j) { return is_observed(z[j]); });
    one.set_H(H);
    return {&one.sensor(), z, this->adapted_R && !request.R,
            one.sensor().correlated() ? one.sensor().unmix.data() : nullptr};
  }

 private:
  std::map<std::pair<Index, bool>, Decorrelator<E>> rooms_;
  const Request* request_ = nullptr;
  Index states_ = 0;
  const SensorReader<E>* model_ = nullptr;
};

}  // namespace filtrum::kernels::gaussian
