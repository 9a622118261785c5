// Solves a batch of algebraic Riccati equations.
#include <memory>

#include "engine/transfer.hpp"
#include "engine/workers.hpp"
#include "filtrum/riccati/balance.hpp"
#include "filtrum/riccati/dare.hpp"
#include "riccati/api.hpp"

namespace filtrum::kernels::riccati {
namespace {

using namespace filtrum::detail;

template <class E>
class Worker {
 public:
  explicit Worker(const Problem& p)
      : equation_(p.states, p.inputs), balancer_(p.states, p.inputs), solver_(p.states, p.inputs) {}

  Failure solve(const Problem& problem, Index series, const Output& output, Pulse& pulse) {
    const Index n = problem.states;
    const Index m = problem.inputs;
    const auto load = [series](const Array& array, Matrix<E>& matrix) {
      read(array, series, {0, 1}, kIsComplex<E>, reinterpret_cast<double*>(matrix.data()));
    };
    load(problem.A, equation_.A);
    load(problem.B, equation_.B);
    load(problem.Q, equation_.Q);
    load(problem.R, equation_.R);
    if (problem.S.data) load(problem.S, equation_.S);
    mirror_lower(n, equation_.Q.data());
    mirror_lower(m, equation_.R.data());

    balancer_.balance(equation_);
    const RiccatiStatus status =
        solver_.solve(equation_, [&pulse, n] { pulse.beat(1000 + (8 * n * n * n)); });
    pulse.beat(1000 + ((n + m) * (n + m) * (n + m)));
    if (status == RiccatiStatus::kSingularWeight) return Failure::kSingularWeight;
    if (status == RiccatiStatus::kNotStabilising) return Failure::kNotStabilising;

    E* X = reinterpret_cast<E*>(output.X) + (series * n * n);
    E* gain = output.gain ? reinterpret_cast<E*>(output.gain) + (series * m * n) : nullptr;
    const RiccatiResidual<E>& residual = solver_.residual;
    balancer_.restore(solver_.X, residual.gain, X, gain);
    if (output.residual) output.residual[series] = residual.relative(residual.value);
    const bool finite = is_finite<Dynamic>(n * n, X) && is_finite<Dynamic>(gain ? m * n : 0, gain);
    return finite ? Failure::kNone : Failure::kOverflow;
  }

 private:
  RiccatiEquation<E> equation_;
  Balancer<E> balancer_;
  DareSolver<E> solver_;
};

template <class E>
void solve_all(const Problem& problem, const Output& output, Team& team) {
  const auto solve_one = [&](Worker<E>& worker, Index series, Pulse& pulse) {
    output.failure[series] = worker.solve(problem, series, output, pulse);
  };
  team.for_each_with<Worker<E>>(problem.series, solve_one, problem);
}

}  // namespace

bool solve(const Problem& problem, const Output& output, int threads, Monitor monitor) {
  return with_team(threads, monitor, [&](Team& team) {
    (problem.is_complex ? solve_all<Complex> : solve_all<double>)(problem, output, team);
  });
}

}  // namespace filtrum::kernels::riccati
