// The live filter: one series, one step at a time.
#include "filtrum/kalman/likelihood.hpp"
#include "filtrum/kalman/mean.hpp"
#include "kalman/entries.hpp"
#include "kalman/model_tape.hpp"
#include "kalman/own_sensors.hpp"
#include "kalman/state.hpp"

namespace filtrum::kernels::kalman {
namespace {

/// Everything about a live filter that does not depend on the size of its state.
template <class E>
class LiveState : public LiveFilter {
 public:
  [[gnu::noinline]] LiveState(const Problem& problem, LiveTotals totals)
      : problem_(problem),
        tape_(problem_, 1),
        recursion_(problem.states, problem.readings, form_of(problem)),
        gains_(1, problem.readings, problem.states),
        beliefs_{Belief(problem.states), Belief(problem.states)},
        normaliser_{totals.mantissa, totals.exponent, totals.readings},
        nis_(totals.nis),
        step_(totals.step) {
    read_step(problem_.mean, 0, 0, now_->x.data());
    read_covariance(problem_, 0, recursion_, now_->covariance, 0);
    const Index series = 0;
    read_steady_state(problem_, &series, tape_, recursion_, steady_);
    if (steady_) steady_->recognise(now_->covariance);
    tape_.transition(0);  // The series of a continuous model are sized here, not in the first step.
  }
  [[gnu::noinline]] ~LiveState() override = default;

  [[nodiscard]] const double* mean() const final { return as_doubles(now_->x.data()); }
  [[nodiscard]] const double* cov() const final { return as_doubles(now_->covariance.P.data()); }
  [[nodiscard]] double loglik() const final {
    return log_likelihood(normaliser_, nis_, kIsComplex<E>);
  }
  [[nodiscard]] LiveTotals totals() const final {
    return {step_, normaliser_.mantissa, normaliser_.exponent, normaliser_.readings, nis_};
  }
  void save(const StateOutput& state) const final {
    std::copy_n(now_->x.data(), problem_.states, reinterpret_cast<E*>(state.mean));
    write_covariance(now_->covariance, 0, state, 0);
  }

 protected:
  template <int N>
  FILTRUM_INLINE Failure advance_sized(const LiveStep& request) {
    const Index index = request.predict ? step_ + 1 : std::max<Index>(step_, 0);
    const Step<E> step = prepare(request, index);
    const bool usual = !request.H && !request.R && (!request.predict || request.dt == problem_.dt);
    const StepOutcome outcome = detail::advance<N>(recursion_, steady_.get(), usual,
                                                   now_->covariance, step, next_->covariance);
    if (outcome.failed != 0) return failure_of(outcome);

    const Index n = extent<N>(problem_.states);
    E* x = next_->x.data();
    if (step.transition) {
      predict_mean<N>(*step.transition, reinterpret_cast<const E*>(request.u), now_->x.data(), x);
    } else {
      copy<N>(n, now_->x.data(), x);
    }
    const double nis = step.sensor ? update_mean<N>(*step.sensor, step.gains, step.z, x) : 0.0;
    if (!is_finite<N>(n, x)) return Failure::kMeanNotFinite;
    if (step.sensor) {
      if (outcome.has_certain_reading &&
          contradicts(tape_.latest().F.data(), *step.sensor, step.gains, step.z, x)) {
        return Failure::kContradiction;
      }
      normaliser_.add(step.gains, step.sensor->H.rows());
    }
    nis_ += nis;
    step_ = index;
    std::swap(now_, next_);
    return Failure::kNone;
  }

 private:
  struct Belief {
    Vector<E> x;
    Covariance<E> covariance;
    explicit Belief(Index n) : x(n), covariance(n) {}
  };

  [[gnu::noinline]] Step<E> prepare(const LiveStep& request, Index index) {
    Step<E> step{nullptr, nullptr, reinterpret_cast<const E*>(request.z), gains_[0]};
    if (request.predict) {
      step.transition = request.dt == problem_.dt ? &tape_.transition(index)
                                                  : &tape_.load_transition(index, &request.dt);
    }
    if (step.z && (request.H || request.R)) {
      const SensorReader<E>& model = tape_.sensor_reader(0, index);
      auto& own =
          own_sensors_.prepare(request, problem_.states, model.H().data(), model.R().data());
      step.sensor = &own.decorrelator.sensor();
      step.gains = own.gains[0];
    } else if (step.z) {
      step.sensor = &tape_.sensor(index, step.z);
    }
    return step;
  }

  Problem problem_;
  ModelTape<E> tape_;
  CovarianceRecursion<E> recursion_;
  GainTable<E> gains_;
  OwnSensors<E> own_sensors_;
  std::unique_ptr<SteadyState<E>> steady_;
  // A step writes `next_` and swaps only on success.
  std::array<Belief, 2> beliefs_;
  Belief* now_ = beliefs_.data();
  Belief* next_ = &beliefs_[1];
  Normaliser<double> normaliser_;
  double nis_;
  Index step_;
};

template <class E, int N>
class Live final : public LiveState<E> {
 public:
  using LiveState<E>::LiveState;
  Failure advance(const LiveStep& request) override {
    return this->template advance_sized<N>(request);
  }
};

template <class E>
std::unique_ptr<LiveFilter> make_live_of(const Problem& problem, LiveTotals totals) {
  return with_size<E>(problem.states, [&](auto size) {
    return std::unique_ptr<LiveFilter>(new Live<E, decltype(size)::value>(problem, totals));
  });
}

}  // namespace

std::unique_ptr<LiveFilter> make_live(const Problem& problem, LiveTotals totals) {
  return problem.is_complex ? make_live_of<Complex>(problem, totals)
                            : make_live_of<double>(problem, totals);
}

}  // namespace filtrum::kernels::kalman
