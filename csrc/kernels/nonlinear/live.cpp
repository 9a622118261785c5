// The live filter: one series, one step at a time.
#include "nonlinear/requested_parts.hpp"
#include "nonlinear/stepper.hpp"

namespace filtrum::kernels::nonlinear {
namespace {

template <class E>
class SteppedLive final : public LiveFilter {
 public:
  SteppedLive(const Problem& problem, LiveTotals totals)
      : problem_(problem),
        stepper_(problem_),
        parts_(problem_, stepper_.equations()),
        clock_(problem_, totals) {
    const Index series = 0;
    stepper_.start(&series);
    stepper_.normaliser = {totals.mantissa, totals.exponent, totals.readings};
    stepper_.total_nis = totals.nis;
  }

  Failure advance(const LiveStep& request) override {
    const Moment<E> moment = clock_.moment_of<E>(request);
    return attempt(stepper_, clock_, moment, [&](Faults& faults) {
      if (request.predict) stepper_.predict(parts_.motion_for(request), moment, faults);
      if (!request.z || faults.lanes != 0) return;
      stepper_.update(parts_.observer_for(request, moment.step), moment,
                      reinterpret_cast<const E*>(request.z), request.readings, faults);
    });
  }

  [[nodiscard]] const double* mean() const override {
    return as_doubles(stepper_.belief().x.data());
  }
  [[nodiscard]] const double* cov() const override {
    return as_doubles(stepper_.belief().covariance.P.data());
  }
  [[nodiscard]] double loglik() const override { return stepper_.loglik(0); }
  [[nodiscard]] LiveTotals totals() const override {
    const Normaliser<double>& normaliser = stepper_.normaliser;
    return {clock_.step,         normaliser.mantissa, normaliser.exponent,
            normaliser.readings, stepper_.total_nis,  clock_.dt};
  }
  void save(const StateOutput& state) const override {
    stepper_.save(0, state, 0);
    if (state.time) *state.time = clock_.time;
  }

 private:
  Problem problem_;
  Stepper<E> stepper_;
  RequestedParts<E> parts_;
  LiveClock clock_;
};

}  // namespace

std::unique_ptr<LiveFilter> make_live(const Problem& problem, LiveTotals totals) {
  if (problem.is_complex) return std::make_unique<SteppedLive<Complex>>(problem, totals);
  return std::make_unique<SteppedLive<double>>(problem, totals);
}

}  // namespace filtrum::kernels::nonlinear
