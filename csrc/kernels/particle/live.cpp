// The live particle filter.
#include "nonlinear/live_parts.hpp"
#include "particle/filter.hpp"

namespace filtrum::kernels::particle {
namespace {

class ParticleLive final : public LiveFilter {
 public:
  ParticleLive(const Problem& problem, LiveTotals totals)
      : problem_(problem),
        filter_(problem_),
        clock_(problem_, totals),
        cov_(Layout(problem).states * problem.states) {
    Faults seen_at_the_first_step;
    filter_.start(0, seen_at_the_first_step);
    filter_.set_loglik(totals.nis / -2);
  }

  Failure advance(const LiveStep& request) override {
    const Moment moment = clock_.moment_of<double>(request);
    const Functions& functions = request.functions;
    return nonlinear::attempt(filter_, clock_, moment, [&](Faults& faults) {
      if (request.predict) {
        filter_.predict(dynamics_.find(functions.f, functions.Q, 0,
                                       [&] { return make_dynamics(problem_, functions); }),
                        moment, faults);
      }
      if (!request.z || faults.lanes != 0) return;
      const Index m = request.readings;
      filter_.update(likelihoods_.find(functions.h, nullptr, m,
                                       [&] { return make_likelihood(problem_, functions.h, m); }),
                     moment, {request.z, m, request.H, request.R}, faults);
      faults.require<double>(!filter_.has_collapsed() || request.accepts_collapse,
                             Failure::kCollapsed);
    });
  }

  [[nodiscard]] const double* mean() const override { return filter_.cloud.mean(); }
  [[nodiscard]] const double* cov() const override {
    from_real(filter_.cloud.cov(), problem_.is_complex ? 2 : 1, cov_.data());
    return cov_.data();
  }
  [[nodiscard]] double loglik() const override { return filter_.loglik(); }
  [[nodiscard]] LiveTotals totals() const override {
    return {clock_.step, 1, 0, 0, filter_.loglik() * -2, clock_.dt};
  }
  void save(const StateOutput& state) const override {
    filter_.save(state, 0);
    if (state.time) *state.time = clock_.time;
  }

 private:
  Problem problem_;
  mutable Filter filter_;  // Its moments are worked out when they are asked for.
  nonlinear::LiveClock clock_;
  nonlinear::RecentParts<Dynamics> dynamics_;
  nonlinear::RecentParts<Likelihood> likelihoods_;
  mutable Vector<double> cov_;
};

}  // namespace

std::unique_ptr<LiveFilter> make_live(const Problem& problem, LiveTotals totals) {
  try {
    return std::make_unique<ParticleLive>(problem, totals);
  } catch (const Cancelled&) {
    return nullptr;
  }
}

}  // namespace filtrum::kernels::particle
