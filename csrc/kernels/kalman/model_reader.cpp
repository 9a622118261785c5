#include "kalman/model_reader.hpp"

namespace filtrum::kernels::kalman {

double step_length(const Problem& problem, Index series, Index step) {
  if (!problem.times.data) return problem.dt;
  std::array<double, 2> times{};
  if (problem.lengths.data) {
    read_step(problem.lengths, series, step, &times[1]);
  } else if (step > 0) {
    read(problem.times, series, {step - 1, 2}, false, times.data());
  } else {
    read_step(problem.start_time, series, 0, times.data());
    read_step(problem.times, series, 0, &times[1]);
  }
  return times[1] - times[0];
}

template <class E>
DynamicsReader<E>::DynamicsReader(const Problem& problem)
    : problem_(&problem),
      discrete_(problem.states, problem.inputs),
      rates_(problem.continuous ? problem.states : 0, problem.inputs),
      discretiser_(problem.continuous ? problem.states : 0, problem.inputs) {}

template <class E>
bool DynamicsReader<E>::seek(Index series, Index step, double dt) {
  Dynamics<E>& given = problem_->continuous ? rates_ : discrete_;
  bool changed = F_.refresh(problem_->F, series, step, given.F);
  changed |= Q_.refresh(problem_->Q, series, step, given.Q);
  changed |= B_.refresh(problem_->B, series, step, given.B);
  if (!problem_->continuous) return changed;
  if (changed) discretiser_.set_model(rates_);
  if (!changed && dt == dt_) return false;
  dt_ = dt;
  discretiser_.discretise(dt, discrete_);
  return true;
}

template <class E>
SensorReader<E>::SensorReader(const Problem& problem)
    : problem_(&problem),
      H_(problem.readings, problem.states),
      R_(problem.readings, problem.readings) {
  // Every pattern of gaps in a short reading gets a slot; longer readings share two.
  constexpr Index kShortReading = 3;
  const Index m = problem.readings;
  const std::size_t patterns = m <= kShortReading ? std::size_t{1} << m : 2;
  slots_.assign(problem.correlated ? patterns : 1,
                Slot{Decorrelator<E>(m, problem.states, problem.correlated),
                     std::vector<char>(static_cast<std::size_t>(m), 1)});
}

template <class E>
void SensorReader<E>::seek(Index series, Index step) {
  const bool new_H = H_source_.refresh(problem_->H, series, step, H_);
  const bool new_R = R_source_.refresh(problem_->R, series, step, R_);
  for (Slot& slot : slots_) {
    slot.H_is_current &= !new_H;
    slot.R_is_current &= !new_R;
  }
}

template <class E>
const Sensor<E>& SensorReader<E>::sensor(const E* z) {
  const auto m = static_cast<std::size_t>(problem_->readings);
  std::size_t pattern = 0;
  std::size_t missing = 0;
  for (std::size_t j = 0; z && problem_->correlated && j < m; ++j) {
    const std::size_t gap = is_observed(z[j]) ? 0 : 1;
    pattern = (2 * pattern) + gap;
    missing += gap;
  }
  // Any sensor serves a reading that is missing altogether.
  const bool partial = missing != 0 && missing != m;
  Slot& slot = slots_[partial ? std::clamp<std::size_t>(pattern, 1, slots_.size() - 1) : 0];
  for (std::size_t j = 0; partial && j < m; ++j) {
    const char observed = is_observed(z[j]) ? 1 : 0;
    slot.R_is_current &= slot.observed[j] == observed;
    slot.observed[j] = observed;
  }
  if (!slot.R_is_current) {
    slot.decorrelator.set_R(
        R_.data(), [&](Index j) { return slot.observed[static_cast<std::size_t>(j)] != 0; });
  }
  if (!slot.R_is_current || !slot.H_is_current) slot.decorrelator.set_H(H_.data());
  slot.H_is_current = slot.R_is_current = true;
  return slot.decorrelator.sensor();
}

template class DynamicsReader<double>;
template class DynamicsReader<Complex>;
template class SensorReader<double>;
template class SensorReader<Complex>;

}  // namespace filtrum::kernels::kalman
