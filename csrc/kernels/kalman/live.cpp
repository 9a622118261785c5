// The live filter: one series, one step at a time.
#include "filtrum/kalman/likelihood.hpp"
#include "filtrum/kalman/mean.hpp"
#include "kalman/entries.hpp"
#include "kalman/model_tape.hpp"
#include "kalman/state.hpp"

namespace filtrum::kernels::kalman {
namespace {

/// Room for a reading that comes with its own H or R.
template <class E, int N>
struct OwnSensor {
  Decorrelator<E> decorrelator;
  Sensor<E, N> sensor;
  GainTable<E> gains;

  [[gnu::cold]] OwnSensor(Index readings, Index states, bool correlated)
      : decorrelator(readings, states, correlated),
        sensor(readings, states, correlated),
        gains(1, readings, states) {}
};

template <class E>
bool is_diagonal(const E* R, Index size) {
  for (Index i = 0; i < size; ++i) {
    if (!std::all_of(R + (i * size), R + (i * size) + i, [](E x) { return x == E{}; }))
      return false;
  }
  return true;
}

template <class E, int N>
class Live final : public LiveFilter {
 public:
  [[gnu::cold]] Live(const Problem& problem, LiveTotals totals)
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
    tape_.transition(0);  // The series of a continuous model are sized here, not in the first step.
  }

  Failure advance(const LiveStep& request) override {
    const Index step = request.predict ? step_ + 1 : std::max<Index>(step_, 0);
    const Transition<E, N>* transition = nullptr;
    if (request.predict) {
      transition = request.dt == problem_.dt ? &tape_.transition(step)
                                             : &tape_.load_transition(step, &request.dt);
    }
    const E* z = reinterpret_cast<const E*>(request.z);
    const Sensor<E, N>* sensor = nullptr;
    Gains<E> gains = gains_[0];
    if (z && (request.H || request.R)) {
      OwnSensor<E, N>& own = own_sensor(request, step);
      sensor = &own.sensor;
      gains = own.gains[0];
    } else if (z) {
      sensor = &tape_.sensor(step, z);
    }

    const StepOutcome outcome =
        recursion_.advance(now_->covariance, transition, sensor, z, gains, next_->covariance);
    if (outcome.overflowed != 0) return Failure::kCovarianceOverflow;
    E* x = next_->x.data();
    if (transition) {
      predict_mean(*transition, reinterpret_cast<const E*>(request.u), now_->x.data(), x);
    } else {
      copy(now_->x, next_->x);
    }
    const double nis = sensor ? update_mean(*sensor, gains, z, x) : 0.0;
    for (Index i = 0; i < next_->x.size(); ++i) {
      if (!is_observed(x[i] * 0.0)) return Failure::kMeanNotFinite;
    }
    if (outcome.has_certain_reading && contradicts(&tape_.latest(), *sensor, gains, z, x)) {
      return Failure::kContradiction;
    }

    if (sensor) normaliser_.add(gains, sensor->H.rows());
    nis_ += nis;
    step_ = step;
    std::swap(now_, next_);
    return Failure::kNone;
  }

  [[nodiscard]] const double* mean() const override { return as_doubles(now_->x.data()); }
  [[nodiscard]] const double* cov() const override { return as_doubles(now_->covariance.P.data()); }
  [[nodiscard]] double loglik() const override {
    return log_likelihood(normaliser_, nis_, kIsComplex<E>);
  }
  [[nodiscard]] LiveTotals totals() const override {
    return {step_, normaliser_.mantissa, normaliser_.exponent, normaliser_.readings, nis_};
  }
  void save(const StateOutput& state) const override {
    std::copy_n(now_->x.data(), problem_.states, reinterpret_cast<E*>(state.mean));
    write_covariance(now_->covariance, 0, state, 0);
  }

 private:
  struct Belief {
    Vector<E, N> x;
    Covariance<E, N> covariance;
    explicit Belief(Index n) : x(zeros<E, N, 1>(n)), covariance(n) {}
  };

  [[gnu::noinline]] OwnSensor<E, N>& own_sensor(const LiveStep& request, Index step) {
    const SensorReader<E>& model = tape_.sensor_reader(0, step);
    const E* H = request.H ? reinterpret_cast<const E*>(request.H) : model.H().data();
    const E* R = request.R ? reinterpret_cast<const E*>(request.R) : model.R().data();
    const E* z = reinterpret_cast<const E*>(request.z);
    const bool correlated = !is_diagonal(R, request.readings);

    const auto key = static_cast<std::size_t>((2 * request.readings) + (correlated ? 1 : 0));
    if (key >= own_sensors_.size()) own_sensors_.resize(key + 1);
    auto& own = own_sensors_[key];
    if (!own)
      own = std::make_unique<OwnSensor<E, N>>(request.readings, problem_.states, correlated);
    own->decorrelator.set_R(R, [z](Index j) { return is_observed(z[j]); });
    own->decorrelator.set_H(H);
    Sensor<E, N>& sensor = own->sensor;
    insert_lane(own->decorrelator.sensor(), sensor.H.data(), sensor.variance.data(),
                sensor.unmix.data(), 0);
    return *own;
  }

  Problem problem_;
  ModelTape<E, N> tape_;
  CovarianceRecursion<E, N> recursion_;
  GainTable<E> gains_;
  std::vector<std::unique_ptr<OwnSensor<E, N>>> own_sensors_;
  // A step writes `next_` and swaps only on success.
  std::array<Belief, 2> beliefs_;
  Belief* now_ = beliefs_.data();
  Belief* next_ = &beliefs_[1];
  Normaliser<double> normaliser_;
  double nis_;
  Index step_;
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
