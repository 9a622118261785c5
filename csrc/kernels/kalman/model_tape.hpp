// The model of each step of a block, in the scalar type and size that the equations run on.
#pragma once

#include "kalman/model_reader.hpp"

namespace filtrum::kernels::kalman {

/// Fills lanes from the readers. This is the part that need not be compiled for each size.
template <class S>
class LaneLoader {
  using E = Element<S>;

 public:
  [[gnu::noinline]] explicit LaneLoader(const Problem& problem)
      : problem_(problem),
        dynamics_(dynamics_differ(problem) ? kLanes<S> : 1, DynamicsReader<E>(problem)),
        sensors_(sensors_differ(problem) ? kLanes<S> : 1, SensorReader<E>(problem)),
        z_(problem.readings) {}

  static bool dynamics_differ(const Problem& p) {
    return p.F.series_axes + p.Q.series_axes + p.B.series_axes + p.times.series_axes +
               p.start_time.series_axes !=
           0;
  }
  static bool sensors_differ(const Problem& p) { return p.H.series_axes + p.R.series_axes != 0; }

  void select(const Index* series) { std::copy_n(series, kLanes<S>, series_.begin()); }

  /// A null `dt` means the problem's own step. Returns whether any lane changed.
  [[gnu::noinline]] bool seek_dynamics(Index step, const double* dt) {
    bool changed = false;
    for (std::size_t i = 0; i < dynamics_.size(); ++i) {
      changed |=
          dynamics_[i].seek(series_[i], step, dt ? *dt : step_length(problem_, series_[i], step));
    }
    return changed;
  }

  [[gnu::noinline]] void load_dynamics(S* F, S* Q, S* B) const {
    for (int lane = 0; lane < kLanes<S>; ++lane) {
      const Dynamics<E>& from = dynamics_[slot(dynamics_, lane)].dynamics();
      insert_lane(from.F.data(), from.F.size(), F, lane);
      insert_lane(from.Q.data(), from.Q.size(), Q, lane);
      insert_lane(from.B.data(), from.B.size(), B, lane);
    }
  }

  SensorReader<E>& sensor_reader(int lane, Index step) {
    SensorReader<E>& reader = sensors_[slot(sensors_, lane)];
    reader.seek(series_[static_cast<std::size_t>(lane)], step);
    return reader;
  }

  /// A null `z` stands for a whole reading.
  [[gnu::noinline]] void load_sensor(Index step, const S* z, S* H, Real<S>* variance, S* unmix) {
    for (int lane = 0; lane < kLanes<S>; ++lane) {
      if (z) extract_lane(z, lane, z_.size(), z_.data());
      insert_lane(sensor_reader(lane, step).sensor(z ? z_.data() : nullptr), H, variance, unmix,
                  lane);
    }
  }

 private:
  template <class Readers>
  static std::size_t slot(const Readers& readers, int lane) {
    return readers.size() == 1 ? 0 : static_cast<std::size_t>(lane);
  }

  const Problem& problem_;
  std::array<Index, kLanes<S>> series_{};
  std::vector<DynamicsReader<E>> dynamics_;
  std::vector<SensorReader<E>> sensors_;
  Vector<E> z_;
};

inline bool dynamics_vary(const Problem& p) {
  return p.times.data || p.F.step_stride != 0 || p.Q.step_stride != 0 || p.B.step_stride != 0;
}

inline bool sensors_vary(const Problem& p) { return p.H.step_stride != 0 || p.R.step_stride != 0; }

/// A fixed ring of objects; each stays valid until the ring comes round to it again.
template <class T>
class Ring {
 public:
  template <class... Args>
  [[gnu::noinline]] explicit Ring(Index size, Args... args) : items_(static_cast<std::size_t>(size), T(args...)) {}

  T& current() { return items_[at_]; }
  T& advance() {
    at_ = at_ + 1 == items_.size() ? 0 : at_ + 1;
    return current();
  }

 private:
  std::vector<T> items_;
  std::size_t at_ = 0;
};

/// What it returns stays valid for `window` steps. It allocates on construction only.
template <class S, int N>
class ModelTape {
 public:
  [[gnu::noinline]] ModelTape(const Problem& problem, Index window)
      : problem_(problem),
        loader_(problem),
        dynamics_vary_(dynamics_vary(problem)),
        sensors_vary_(sensors_vary(problem)),
        transitions_(dynamics_vary_ ? window : 1, problem.states, problem.inputs),
        sensors_(sensors_vary_ || problem.correlated ? window : 1, problem.readings, problem.states,
                 problem.correlated),
        whole_sensor_(sensors_.current()) {}

  /// Chooses the series of each lane.
  void select(const Index* series) {
    loader_.select(series);
    if (LaneLoader<S>::dynamics_differ(problem_)) transition_is_fixed_ = false;
    if (LaneLoader<S>::sensors_differ(problem_)) sensor_is_fixed_ = false;
  }

  FILTRUM_INLINE const Transition<S, N>& transition(Index step) {
    if (!transition_is_fixed_) load_transition(step, nullptr);
    return transitions_.current();
  }

  [[gnu::noinline]] const Transition<S, N>& load_transition(Index step, const double* dt) {
    if (loader_.seek_dynamics(step, dt)) {
      Transition<S, N>& next = transitions_.advance();
      loader_.load_dynamics(next.F.data(), next.Q.data(), next.B.data());
      next.derive();
    }
    transition_is_fixed_ = !dynamics_vary_ && !dt;
    return transitions_.current();
  }

  const Transition<S, N>& latest() { return transitions_.current(); }

  FILTRUM_INLINE const Sensor<S>& sensor(Index step, const S* z) {
    if (sensors_vary_ || (problem_.correlated && is_partial(z))) {
      return load(step, z, sensors_.advance());
    }
    if (!sensor_is_fixed_) load(step, nullptr, whole_sensor_);
    sensor_is_fixed_ = true;
    return whole_sensor_;
  }

  SensorReader<Element<S>>& sensor_reader(int lane, Index step) {
    return loader_.sensor_reader(lane, step);
  }

 private:
  FILTRUM_INLINE bool is_partial(const S* z) const {
    Mask<S> some = is_observed(z[0]);
    Mask<S> every = some;
    for (Index j = 1; j < problem_.readings; ++j) {
      some = some || is_observed(z[j]);
      every = every && is_observed(z[j]);
    }
    return any(some && !every);
  }

  const Sensor<S>& load(Index step, const S* z, Sensor<S>& sensor) {
    loader_.load_sensor(step, z, sensor.H.data(), sensor.variance.data(), sensor.unmix.data());
    return sensor;
  }

  const Problem& problem_;
  LaneLoader<S> loader_;
  bool dynamics_vary_;
  bool sensors_vary_;
  bool transition_is_fixed_ = false;
  bool sensor_is_fixed_ = false;
  Ring<Transition<S, N>> transitions_;
  Ring<Sensor<S>> sensors_;
  Sensor<S> whole_sensor_;
};

}  // namespace filtrum::kernels::kalman
