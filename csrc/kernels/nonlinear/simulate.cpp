// Draws from a nonlinear model, by shaping unit noise in place.
#include "kalman/noise_shaper.hpp"
#include "nonlinear/feed.hpp"
#include "nonlinear/noise.hpp"

namespace filtrum::kernels::nonlinear {
namespace {

class Simulator {
 public:
  explicit Simulator(const Problem& p)
      : problem_(p),
        feed_(p),
        f_(*p.functions.f, p.functions.f->values, 1),
        h_(*p.functions.h, p.functions.h->values, 1),
        Q_(p, p.functions.Q),
        R_(p.R, p.readings),
        process_(p.states),
        sensor_(p.readings),
        P0_(p.states, p.states),
        x_(p.states),
        centre_(std::max(p.states, p.readings)) {}

  /// A series that fails is NaN from there on.
  void draw(Index series, const double* start, double* x, double* z, Pulse& pulse) {
    const Index n = problem_.states;
    const Index m = problem_.readings;
    feed_.start(&series);
    Q_.select(&series);
    R_.select(&series);
    read_step(problem_.mean, series, 0, centre_.data());
    read_step(problem_.cov, series, 0, P0_.data());
    std::copy_n(start, n, x_.data());
    process_.shape(P0_, centre_.data(), x_.data());
    for (Index index = 0; index < feed_.blocks(); ++index) {
      const Block block = feed_.block(index);
      feed_.load(block);
      for (Index step = block.first; step < block.first + block.count; ++step, x += n, z += m) {
        if (!take_step(feed_.advance(step), x, z)) {
          std::fill_n(z, (problem_.steps - step) * m, std::numeric_limits<double>::quiet_NaN());
          return;
        }
        pulse.beat(work_of_step(problem_));
      }
    }
  }

 private:
  bool take_step(const Moment<double>& moment, double* x, double* z) {
    const Index n = problem_.states;
    Faults faults;
    if (predicts_at(problem_, moment.step)) {
      Q_.seek(x_.data(), moment, faults);
      run(f_, n, moment);
      process_.shape(Q_.matrix(), centre_.data(), x);
      std::copy_n(x, n, x_.data());
    }
    wrap_angles(problem_.state_angles, n, x_.data());
    std::copy_n(x_.data(), n, x);
    if (faults.lanes != 0 || !is_finite<Dynamic>(n, x)) return false;
    R_.seek(moment.step);
    run(h_, problem_.readings, moment);
    sensor_.shape(R_.matrix(), centre_.data(), z);
    wrap_angles(problem_.functions.h->is_angle, problem_.readings, z);
    return true;
  }

  void run(Machine<double>& machine, Index outputs, const Moment<double>& moment) {
    machine.run_at(x_.data(), moment.context);
    for (Index k = 0; k < outputs; ++k) centre_[k] = *machine.result(k);
  }

  const Problem& problem_;
  Feed<double> feed_;
  Machine<double> f_;
  Machine<double> h_;
  ProcessNoise<double> Q_;
  StoredNoise<double> R_;
  NoiseShaper<double> process_;
  NoiseShaper<double> sensor_;
  Matrix<double> P0_;
  Vector<double> x_;
  Vector<double> centre_;
};

}  // namespace

bool simulate(const Problem& problem, const double* start, double* states, double* readings,
              Monitor monitor) {
  return with_team(1, monitor, [&](Team& team) {
    Pulse pulse(team, true);
    Simulator simulator(problem);
    for (Index series = 0; series < problem.series; ++series) {
      const Index first = series * problem.steps;
      simulator.draw(series, start + (series * problem.states), states + (first * problem.states),
                     readings + (first * problem.readings), pulse);
      pulse.beat(covariance_work(problem));
    }
  });
}

}  // namespace filtrum::kernels::nonlinear
