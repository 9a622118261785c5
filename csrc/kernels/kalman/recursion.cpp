// The Riccati recursion: a filter's covariances and gains when no reading is missing.
#include "filtrum/kalman/mean.hpp"
#include "kalman/entries.hpp"
#include "kalman/model_tape.hpp"
#include "kalman/passes.hpp"
#include "kalman/state.hpp"

namespace filtrum::kernels::kalman {
namespace {

template <class E>
class Recursion {
 public:
  [[gnu::noinline]] Recursion(const Problem& problem, const RecursionOutput& output)
      : problem_(problem),
        output_(output),
        tape_(problem, 1),
        recursion_(problem.states, problem.readings, form_of(problem)),
        gains_(1, problem.readings, problem.states),
        states_{Covariance<E>(problem.states), Covariance<E>(problem.states)},
        z_(zeros<Vector<E>>(problem.readings)),
        x_(problem.states) {}

  template <int N>
  [[gnu::noinline]] void run(Index series, Pulse& pulse) {
    const Index n = extent<N>(problem_.states);
    const Index m = problem_.readings;
    const Index first = series * problem_.steps;
    const std::array<E*, 2> covariances{
        reinterpret_cast<E*>(output_.predicted_cov) + (first * n * n),
        reinterpret_cast<E*>(output_.filtered_cov) + (first * n * n)};
    E* gain = reinterpret_cast<E*>(output_.gain) + (first * n * m);
    Covariance<E>* now = states_.data();
    Covariance<E>* next = now + 1;
    tape_.select(&series);
    read_covariance(problem_, series, recursion_, *now, 0);
    for (Index t = 0; t < problem_.steps; ++t, gain += n * m) {
      const Step<E> update{nullptr, &tape_.sensor(t, z_.data()), z_.data(), gains_[0]};
      const Step<E> predict{predicts_at(problem_, t) ? &tape_.transition(t) : nullptr};
      for (std::size_t half = 0; half < 2; ++half) {
        const StepOutcome outcome =
            recursion_.template advance<N>(*now, half == 0 ? predict : update, *next);
        if (outcome.failed != 0) {
          output_.failure[series] = failure_of(outcome);
          output_.failed_step[series] = t;
          return;
        }
        std::swap(now, next);
        Square<E, N> out(covariances[half] + (t * n * n), n);
        copy(view<N>(now->P), out);
      }
      write_gain<N>(update, gain);
      pulse.beat(covariance_work(problem_));
    }
  }

 private:
  /// Column j of the gain is what the update makes of a unit innovation in component j.
  template <int N>
  FILTRUM_INLINE void write_gain(const Step<E>& update, E* gain) {
    const Index n = extent<N>(problem_.states);
    const Index m = problem_.readings;
    for (Index j = 0; j < m; ++j) {
      Scratch<E, N> x(x_.data());
      std::fill_n(x.data(), n, E{});
      z_[j] = 1;
      update_mean<N>(*update.sensor, update.gains, z_.data(), x.data());
      z_[j] = 0;
      for (Index i = 0; i < n; ++i) gain[(i * m) + j] = x.data()[i];
    }
  }

  const Problem& problem_;
  const RecursionOutput& output_;
  ModelTape<E> tape_;
  CovarianceRecursion<E> recursion_;
  GainTable<E> gains_;
  std::array<Covariance<E>, 2> states_;
  Vector<E> z_;
  Vector<E> x_;
};

template <class E>
void recurse_all(const Problem& problem, const RecursionOutput& output, Team& team) {
  const auto run = with_size<E>(
      problem.states, [](auto size) { return &Recursion<E>::template run<decltype(size)::value>; });
  std::vector<std::unique_ptr<Recursion<E>>> workers(static_cast<std::size_t>(team.threads()));
  team.for_each(problem.series, [&](int index, Index series, Pulse& pulse) {
    auto& worker = workers[static_cast<std::size_t>(index)];
    if (!worker) worker = std::make_unique<Recursion<E>>(problem, output);
    (*worker.*run)(series, pulse);
    pulse.beat(covariance_work(problem));
  });
}

}  // namespace

bool recurse(const Problem& problem, const RecursionOutput& output, int threads, Monitor monitor) {
  return with_team(threads, monitor, [&](Team& team) {
    (problem.is_complex ? recurse_all<Complex> : recurse_all<double>)(problem, output, team);
  });
}

}  // namespace filtrum::kernels::kalman
