// Writes out the discrete matrices of a continuous model.
#include "kalman/entries.hpp"
#include "kalman/model_reader.hpp"
#include "kalman/passes.hpp"

namespace filtrum::kernels::kalman {
namespace {

template <class E>
void discretise_all(const Problem& problem, double* F, double* Q, double* B, Pulse& pulse) {
  const auto append = [](const Matrix<E>& matrix, double*& out) {
    out = as_doubles(std::copy_n(matrix.data(), matrix.size(), reinterpret_cast<E*>(out)));
  };
  DynamicsReader<E> reader(problem);
  for (Index series = 0; series < problem.series; ++series) {
    for (Index step = 0; step < problem.steps; ++step) {
      reader.seek(series, step, problem.dt);
      append(reader.dynamics().F, F);
      append(reader.dynamics().Q, Q);
      append(reader.dynamics().B, B);
      pulse.beat(covariance_work(problem));
    }
  }
}

}  // namespace

bool discretise(const Problem& problem, double* F, double* Q, double* B, Monitor monitor) {
  return with_team(1, monitor, [&](Team& team) {
    Pulse pulse(team, true);
    (problem.is_complex ? discretise_all<Complex> : discretise_all<double>)(problem, F, Q, B,
                                                                            pulse);
  });
}

}  // namespace filtrum::kernels::kalman
