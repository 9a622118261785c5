#include "engine/engine.hpp"
#include "gaussian/step.hpp"

namespace filtrum::kernels::gaussian {
namespace {

bool suits_lanes(const Problem& p) {
  for (const program::Function* function : {p.functions.f, p.functions.Q, p.functions.h}) {
    if (function && function->foreign.call) return false;
  }
  return p.series > 1 && p.states <= kLargestStateInLanes;
}

const Registered<Gaussian> kGaussian("gaussian");

}  // namespace

void Gaussian::run(Team& team) {
  if (!is_data_driven) {
    Kalman::run(team);
  } else if (problem.is_complex) {
    run_series<GaussianStep<Complex>>(*this, team);
  } else if (suits_lanes(problem)) {
    run_series<GaussianStep<Pack>>(*this, team);
  } else {
    run_series<GaussianStep<double>>(*this, team);
  }
}

std::unique_ptr<Live> Gaussian::make_live() {
  if (problem.is_complex) return std::make_unique<LiveStep<GaussianStep<Complex>>>(*this);
  return std::make_unique<LiveStep<GaussianStep<double>>>(*this);
}

double Gaussian::room() const {
  // The filtered states of a pack of series, and the linear models of one that is replayed.
  const Index lanes = problem.series > 1 ? kPackWidth : 1;
  const Index each = ((lanes + 2) * (n + 1) * (n + 1)) + (m * (m + n + 1));
  const Index kept = smooths && is_data_driven ? problem.steps : 0;
  return Kalman::room() + (static_cast<double>(kept) * static_cast<double>(each));
}

}  // namespace filtrum::kernels::gaussian
