// The alpha-beta filter: a position and a speed, corrected by fixed shares of each residual.
#include "engine/engine.hpp"

namespace filtrum::kernels::alpha_beta {

struct AlphaBeta : Method {
  using Method::Method;

  double alpha = settings.get<double>("alpha");
  double beta = settings.get<double>("beta");
  Field& last_mean = held("mean", {2});
  Field& mean = each_step("mean", {2});
};

template <class S>
struct AlphaBetaStep : Step<S> {
  explicit AlphaBetaStep(const AlphaBeta& method) : Step<S>(method), own(method) {}

  void predict(const Turn<S>& turn, Faults&) { x[0] += turn.context.dt * x[1]; }

  void update(const Turn<S>& turn, Faults& faults) {
    if (!is_observed(turn.z[0])) return;
    const S residual = turn.z[0] - x[0];
    x[0] += own.alpha * residual;
    if (turn.context.dt > 0) x[1] += own.beta / turn.context.dt * residual;
    faults.require<S>(is_finite<2>(2, x), Failure::kMeanNotFinite);
  }

  void report(const Turn<S>&, Faults&) { this->sheet.write(own.mean, x); }
  const double* mean() const { return as_doubles(x); }

  const AlphaBeta& own;
  S* x = this->carry(own.last_mean);
};

const Registered<SteppedLive<AlphaBeta, AlphaBetaStep>> kAlphaBeta("alpha_beta");

}  // namespace filtrum::kernels::alpha_beta
