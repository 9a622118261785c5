// The model of each step of a block, in the scalar type that the equations run on.
#pragma once

#include "filtrum/engine/moment.hpp"
#include "kalman/model_reader.hpp"

namespace filtrum::kernels::kalman {

inline bool dynamics_vary(const Problem& p) {
  return p.times.data || p.F.step_stride != 0 || p.Q.step_stride != 0 || p.B.step_stride != 0;
}

inline bool sensors_vary(const Problem& p) { return p.H.step_stride != 0 || p.R.step_stride != 0; }

/// A fixed ring of objects; each stays valid until the ring comes round to it again.
template <class T>
class Ring {
 public:
  Ring(Index size, const T& blank) : items_(static_cast<std::size_t>(size), blank) {}

  T& current() { return *current_; }
  T& advance() {
    current_ = current_ == &items_.back() ? items_.data() : current_ + 1;
    return *current_;
  }

 private:
  std::vector<T> items_;
  T* current_ = items_.data();
};

/// What it returns stays valid for `window` steps. It allocates on construction only.
template <class S>
class ModelTape {
  using E = Element<S>;

 public:
  [[gnu::noinline]] ModelTape(const Problem& p, Index window)
      : problem_(p),
        dynamics_vary_(dynamics_vary(p)),
        sensors_vary_(sensors_vary(p)),
        dynamics_differ_(differ({&p.F, &p.Q, &p.B, &p.times, &p.lengths, &p.start_time})),
        sensors_differ_(differ({&p.H, &p.R})),
        dynamics_readers_(dynamics_differ_ ? kLanes<S> : 1, DynamicsReader<E>(p)),
        sensor_readers_(sensors_differ_ ? kLanes<S> : 1, SensorReader<E>(p)),
        whole_sensor_(p.readings, p.states, p.correlated),
        transitions_(dynamics_vary_ ? window : 1, Transition<S>(p.states, p.inputs)),
        sensors_(sensors_vary_ || p.correlated ? window : 1, whole_sensor_),
        z_(p.readings) {}

  /// Chooses the series of each lane.
  void select(const Index* series) {
    std::copy_n(series, kLanes<S>, series_.begin());
    if (dynamics_differ_) fixed_transition_ = nullptr;
    if (sensors_differ_) fixed_sensor_ = nullptr;
  }

  FILTRUM_INLINE const Transition<S>& transition(Index step) {
    return fixed_transition_ ? *fixed_transition_ : load_transition(step, nullptr);
  }

  /// A live step may have a length of its own.
  FILTRUM_INLINE const Transition<S>& transition(const Moment<S>& moment) {
    const double dt = lane_of(moment.context.dt, 0);
    return !problem_.is_live || dt == problem_.dt ? transition(moment.step)
                                                  : load_transition(moment.step, &dt);
  }

  /// A null `dt` means the problem's own step.
  [[gnu::noinline]] const Transition<S>& load_transition(Index step, const double* dt) {
    bool changed = false;
    for (std::size_t i = 0; i < dynamics_readers_.size(); ++i) {
      const double length = dt ? *dt : step_length(problem_, series_[i], step);
      changed |= dynamics_readers_[i].seek(series_[i], step, length);
    }
    if (changed) {
      Transition<S>& next = transitions_.advance();
      for (int lane = 0; lane < kLanes<S>; ++lane) {
        const Dynamics<E>& from = dynamics_readers_[dynamics_differ_ ? slot(lane) : 0].dynamics();
        insert_lane(from.F.data(), from.F.size(), next.F.data(), lane);
        insert_lane(from.Q.data(), from.Q.size(), next.Q.data(), lane);
        insert_lane(from.B.data(), from.B.size(), next.B.data(), lane);
      }
      next.derive();
    }
    fixed_transition_ = dynamics_vary_ || dt ? nullptr : &transitions_.current();
    return transitions_.current();
  }

  /// Of the first lane's last step.
  Discretiser<E>& discretiser() { return dynamics_readers_[0].discretiser(); }

  /// The sensor for a reading with the gaps of `z`.
  FILTRUM_INLINE const Sensor<S>& sensor(Index step, const S* z) {
    return fixed_sensor_ && !problem_.correlated ? *fixed_sensor_ : find_sensor(step, z);
  }

  SensorReader<E>& sensor_reader(int lane, Index step) {
    SensorReader<E>& reader = sensor_readers_[sensors_differ_ ? slot(lane) : 0];
    reader.seek(series_[slot(lane)], step);
    return reader;
  }

 private:
  static std::size_t slot(int lane) { return static_cast<std::size_t>(lane); }

  static bool differ(std::initializer_list<const Array*> arrays) {
    return std::any_of(arrays.begin(), arrays.end(),
                       [](const Array* array) { return array->series_axes != 0; });
  }

  [[gnu::noinline]] const Sensor<S>& find_sensor(Index step, const S* z) {
    if (sensors_vary_ || (problem_.correlated && is_partial(z))) {
      return load_sensor(step, z, sensors_.advance());
    }
    if (!fixed_sensor_) fixed_sensor_ = &load_sensor(step, nullptr, whole_sensor_);
    return *fixed_sensor_;
  }

  bool is_partial(const S* z) const {
    Mask<S> some = is_observed(z[0]);
    Mask<S> every = some;
    for (Index j = 1; j < problem_.readings; ++j) {
      some = some || is_observed(z[j]);
      every = every && is_observed(z[j]);
    }
    return any(some && !every);
  }

  /// A null `z` stands for a whole reading.
  [[gnu::noinline]] const Sensor<S>& load_sensor(Index step, const S* z, Sensor<S>& to) {
    for (int lane = 0; lane < kLanes<S>; ++lane) {
      if (z) extract_lane(z, lane, z_.size(), z_.data());
      const Sensor<E>& from = sensor_reader(lane, step).sensor(z ? z_.data() : nullptr);
      insert_lane(from.H.data(), from.H.size(), to.H.data(), lane);
      insert_lane(from.variance.data(), from.variance.size(), to.variance.data(), lane);
      insert_lane(from.unmix.data(), from.unmix.size(), to.unmix.data(), lane);
    }
    return to;
  }

  const Problem& problem_;
  bool dynamics_vary_;  // From step to step.
  bool sensors_vary_;
  bool dynamics_differ_;  // From series to series.
  bool sensors_differ_;
  std::array<Index, kLanes<S>> series_{};
  std::vector<DynamicsReader<E>> dynamics_readers_;
  std::vector<SensorReader<E>> sensor_readers_;
  Sensor<S> whole_sensor_;
  Ring<Transition<S>> transitions_;
  Ring<Sensor<S>> sensors_;
  const Transition<S>* fixed_transition_ = nullptr;
  const Sensor<S>* fixed_sensor_ = nullptr;
  Vector<E> z_;
};

}  // namespace filtrum::kernels::kalman
