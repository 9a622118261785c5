// Draws from a linear model, by shaping unit noise in place.
#include "filtrum/kalman/mean.hpp"
#include "kalman/entries.hpp"
#include "kalman/model_tape.hpp"
#include "kalman/noise_shaper.hpp"
#include "kalman/passes.hpp"

namespace filtrum::kernels::kalman {
namespace {

template <class E>
void simulate_all(const Problem& problem, const E* start, E* x, E* z, Pulse& pulse) {
  const Index n = problem.states;
  const Index m = problem.readings;
  ModelTape<E> tape(problem, 1);
  NoiseShaper<E> prior(n);
  NoiseShaper<E> process(n);
  NoiseShaper<E> sensor(m);
  Matrix<E> P0(n, n);
  Vector<E> first(n);
  Vector<E> centre(std::max(n, m));
  Vector<E> u(problem.inputs);
  for (Index series = 0; series < problem.series; ++series) {
    tape.select(&series);
    read_step(problem.mean, series, 0, centre.data());
    read_step(problem.cov, series, 0, P0.data());
    std::copy_n(start + (series * n), n, first.data());
    prior.shape(P0, centre.data(), first.data());
    for (Index step = 0; step < problem.steps; ++step, x += n, z += m) {
      if (predicts_at(problem, step)) {
        const Transition<E>& transition = tape.transition(step);
        if (problem.u.data) read_step(problem.u, series, step, u.data());
        predict_mean<Dynamic>(transition, problem.u.data ? u.data() : nullptr,
                              step == 0 ? first.data() : x - n, centre.data());
        process.shape(transition.Q, centre.data(), x);
      } else {
        std::copy_n(first.data(), n, x);
      }
      const SensorReader<E>& model = tape.sensor_reader(0, step);
      for (Index j = 0; j < m; ++j) centre[j] = dot<Dynamic>(n, row_of(model.H(), j), x);
      sensor.shape(model.R(), centre.data(), z);
      pulse.beat(covariance_work(problem));
    }
    pulse.beat(covariance_work(problem));
  }
}

}  // namespace

bool simulate(const Problem& problem, const double* start, double* states, double* readings,
              Monitor monitor) {
  return with_team(1, monitor, [&](Team& team) {
    Pulse pulse(team, true);
    if (problem.is_complex) {
      simulate_all(problem, reinterpret_cast<const Complex*>(start),
                   reinterpret_cast<Complex*>(states), reinterpret_cast<Complex*>(readings), pulse);
    } else {
      simulate_all(problem, start, states, readings, pulse);
    }
  });
}

}  // namespace filtrum::kernels::kalman
