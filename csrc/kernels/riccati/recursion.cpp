// The Riccati recursion: a filter's covariances and gains when no reading is missing. It takes the
// covariance's half of a Kalman step, and no more.
#include "engine/engine.hpp"
#include "kalman/state.hpp"

namespace filtrum::kernels::kalman {
namespace {

struct Recursion final : Kalman {
  using Kalman::Kalman;
  void run(Team& team) override;
  [[nodiscard]] bool may_share() const override { return false; }

  Field& predicted = each_step("predicted_cov", {n, n}).with("recursion");
  Field& filtered = each_step("filtered_cov", {n, n}).with("recursion");
  Field& gain = each_step("gain", {n, m}).with("recursion");
};

template <class E, int N>
class RecursionStep : public Step<E> {
 public:
  [[gnu::noinline]] explicit RecursionStep(const Recursion& method)
      : Step<E>(method),
        method_(method),
        tape_(method.problem, 1),
        recursion_(method.n, method.m, form_of(method)),
        gains_(1, method.m, method.n),
        states_{Covariance<E>(method.n), Covariance<E>(method.n)},
        z_(zeros<Vector<E>>(method.m)),
        x_(method.n) {}

  void start(const Index* series, Faults& /*faults*/) {
    tape_.select(series);
    read_covariance(method_, *series, recursion_, states_[1], 0);
  }

  FILTRUM_INLINE bool take_at_once(const Turn<E>& turn, Faults& faults) {
    const LinearStep<E> predict{turn.request->predict ? &tape_.transition(turn.step) : nullptr};
    const LinearStep<E> update{nullptr, &tape_.sensor(turn.step, z_.data()), z_.data(), gains_[0]};
    for (std::size_t half = 0; half < 2; ++half) {
      const StepOutcome outcome = recursion_.template advance<N>(
          states_[1 - half], half == 0 ? predict : update, states_[half]);
      faults.require<E>(outcome.failed == 0, failure_of(outcome));
      Square<E, N> out(this->sheet.row(half == 0 ? method_.predicted : method_.filtered),
                       method_.n);
      copy(view<N>(states_[half].P), out);
    }
    write_gain(update, this->sheet.row(method_.gain));
    return true;
  }

  static void commit() {}
  static void predict(const Turn<E>& /*turn*/, Faults& /*faults*/) {}
  static void update(const Turn<E>& /*turn*/, Faults& /*faults*/) {}
  static void report(const Turn<E>& /*turn*/, Faults& /*faults*/) {}

 private:
  /// Column j of the gain is what the update makes of a unit innovation in component j.
  FILTRUM_INLINE void write_gain(const LinearStep<E>& update, E* gain) {
    const Index n = extent<N>(method_.n);
    const Index m = method_.m;
    for (Index j = 0; j < m; ++j) {
      Scratch<E, N> x(x_.data());
      std::fill_n(x.data(), n, E{});
      z_[j] = 1;
      update_mean<N>(*update.sensor, update.gains, z_.data(), x.data());
      z_[j] = 0;
      for (Index i = 0; i < n; ++i) gain[(i * m) + j] = x.data()[i];
    }
  }

  const Recursion& method_;
  ModelTape<E> tape_;
  CovarianceRecursion<E> recursion_;
  GainTable<E> gains_;
  std::array<Covariance<E>, 2> states_;  // Predicted, and filtered.
  Vector<E> z_;
  Vector<E> x_;
};

template <class E>
void recurse(const Recursion& method, Team& team) {
  with_size<E>(method.n, [&](auto size) {
    run_series<RecursionStep<E, decltype(size)::value>>(method, team);
  });
}

void Recursion::run(Team& team) {
  require(!problem.nonlinear && last_cov.start.data && gain, "problem");
  (problem.is_complex ? recurse<Complex> : recurse<double>)(*this, team);
}

const Registered<Recursion> kRecursion("recursion");

}  // namespace
}  // namespace filtrum::kernels::kalman
