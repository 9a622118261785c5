// The motion and the observer of a nonlinear model, wherever its functions come from.
//
// A `Function` has `fit<N>(lineariser, mean, P, context, noise)`, which sets the line and returns
// the noise with what the line leaves unexplained. A `Noise` has `seek`, which returns whether its
// `data()` changed. Each is made in place, by a function that the constructor is given.
#pragma once

#include "filtrum/gaussian/restating_observer.hpp"
#include "filtrum/linalg/covariance_check.hpp"
#include "filtrum/nonlinear/lineariser.hpp"

namespace filtrum::detail {

template <class S, int N, class Function, class Noise, class StateSpace = Space>
class LinearisedMotion : public Motion<S> {
  Transition<S> transition_;
  Lineariser<S, StateSpace, StateSpace> line_;

 public:
  template <class MakeFunction, class MakeNoise>
  LinearisedMotion(StateSpace space, const UnscentedScaling* scaling, MakeFunction make_function,
                   MakeNoise make_noise)
      : transition_(space.errors(), 0),
        line_(space, space, transition_.F, scaling),
        function(make_function(line_)),
        noise(make_noise()) {}

  void select(const Index* series) final { noise.select(series); }

  const Transition<S>& predict(const S* x, const S* P, const Moment<S>& moment, S* predicted,
                               Faults& faults) final {
    const StateSpace& space = line_.to;
    const Index n = extent<N>(space.errors());
    const bool is_new = noise.seek(state_in(space, x), moment, faults) || this->learner;
    const S* Q = this->learner ? this->learner->adapted(noise.data()) : noise.data();
    const bool was_sound = std::exchange(is_sound_, false);  // The function may throw.
    const S* total = function.template fit<N>(line_, x, P, moment.context, Q);
    if (is_new || !was_sound || total != Q) copy<Dynamic>(n * n, total, transition_.Q.data());

    Mask<S> finite = space.is_flat() ? copy_value<N>(predicted)
                                     : copy_value<Dynamic>(state_in(space, predicted));
    if (!was_sound || !function.has_fixed_slope()) {
      transition_.template derive<N>();
      repeat<N>(0, n, [&](Index i) FILTRUM_LAMBDA {
        finite = finite && is_finite<N>(n, row_of(transition_.F_adjoint, i));
      });
    }
    faults.require<S>(finite, Failure::kMotionNotFinite);
    is_sound_ = all(finite);
    recentre(space, predicted);
    return transition_;
  }

  Function function;
  Noise noise;

 private:
  /// Returns whether it is finite. It was stored a number at a time, and a wider load would wait
  /// for them all to land.
  template <int Size>
  FILTRUM_INLINE Mask<S> copy_value(S* to) const {
    const S* value = line_.value.data();
    return every_chunk<Size, S>(line_.to.size(), [&](auto chunk, Index i) FILTRUM_LAMBDA {
      const auto part = chunk.gather([&](Index k) FILTRUM_LAMBDA { return value[i + k]; });
      chunk.store(to + i, part);
      return is_observed(part * 0.0);
    });
  }

  bool is_sound_ = false;  // Whether `transition_` is whole, and has passed its checks.
};

template <class S, int N, class Function, class Noise, class StateSpace = Space>
class LinearisedObserver : public RestatingObserver<S> {
  using Base = RestatingObserver<S>;
  using Base::m_, Base::pseudo_, Base::sensor_;

  Matrix<S> slope_;
  Lineariser<S, StateSpace> line_;

 public:
  /// Unless it `may_be_correlated`, the model's R and an adapted one are diagonal.
  template <class MakeFunction, class MakeNoise>
  LinearisedObserver(StateSpace space, Space readings, const UnscentedScaling* scaling,
                     bool may_be_correlated, LinearEquations<S>& equations,
                     MakeFunction make_function, MakeNoise make_noise)
      : Base(readings.size(), space.errors(), equations),
        slope_(zeros<Matrix<S>>(m_, space.errors())),
        line_(space, readings, slope_, scaling),
        function(make_function(line_)),
        noise(make_noise()),
        may_be_correlated_(may_be_correlated) {}

  void select(const Index* series) final { noise.select(series); }
  [[nodiscard]] bool is_curved() const final { return function.is_curved(); }
  [[nodiscard]] const Sensor<S>& sensor() const { return sensor_; }

  Observation<S> observe(const S* x, const S* P, const Moment<S>& moment, const S* z,
                         Faults& faults) final {
    const S* R = this->own_R ? this->own_R : this->adapted_R;
    const bool is_adapted = R && !this->own_R;
    if (!R) {
      noise.seek(x, moment, faults);
      R = noise.data();
    }
    total_ = function.template fit<N>(line_, x, P, moment.context, R);
    const Mask<S> finite = restate_reading<N>(line_.value.data(), slope_.data(), x, total_,
                                              line_.to, z, sensor_, pseudo_.data());
    if (!all(finite)) blame(finite, z, faults);
    if ((may_be_correlated_ || this->own_R || total_ != R) && is_correlated(total_, m_)) {
      return this->decorrelated(total_, is_adapted, finite, x, moment, z);
    }
    return {&sensor_, pseudo_.data(), is_adapted};
  }

  void describe(const S* /*x*/, const Moment<S>& /*moment*/, const S* z, int lane,
                WholeSensor<Element<S>>& whole) final {
    extract_lane(slope_.data(), lane, whole.H.size(), whole.H.data());
    extract_lane(total_, lane, whole.R.size(), whole.R.data());
    extract_lane(line_.value.data(), lane, m_, whole.predicted.data());
    const Entries own{[=](Index j) { return lane_of(z[j], lane); }};
    for (Index j = 0; j < m_; ++j) whole.innovation[j] = line_.to.minus(own, whole.predicted, j);
  }

  Function function;
  Noise noise;

 protected:
  void read_in(Space readings) { line_.to = readings; }

 private:
  [[gnu::cold]] void blame(Mask<S> finite, const S* z, Faults& faults) const {
    for (Index j = 0; j < m_; ++j) {
      faults.require<S>(!(abs1(z[j]) == S(kInfinity)), Failure::kMeanNotFinite);
    }
    faults.require<S>(finite, Failure::kSensorNotFinite);
  }

  bool may_be_correlated_;
  const S* total_ = nullptr;  // The noise of the last observation.
};

}  // namespace filtrum::detail
