#include <string>

#include "api.hpp"
#include "filtrum/linalg/matrix.hpp"
#include "kalman/entries.hpp"
#include "nonlinear/entries.hpp"
#include "particle/entries.hpp"
#include "program/machine.hpp"

namespace filtrum::kernels {
namespace {

bool run(const kalman::Problem& problem, const kalman::Output& output, kalman::RunOptions options,
         Monitor monitor) {
  if (problem.method.particles > 0) return particle::run(problem, output, options, monitor);
  return (problem.is_data_driven() ? nonlinear::run : kalman::run)(problem, output, options,
                                                                   monitor);
}

bool simulate(const kalman::Problem& problem, const double* start, double* states, double* readings,
              Monitor monitor) {
  return (problem.nonlinear ? nonlinear::simulate : kalman::simulate)(problem, start, states,
                                                                      readings, monitor);
}

std::unique_ptr<kalman::LiveFilter> make_live(const kalman::Problem& problem,
                                              kalman::LiveTotals totals) {
  if (problem.method.particles > 0) return particle::make_live(problem, totals);
  return (problem.is_data_driven() ? nonlinear::make_live : kalman::make_live)(problem, totals);
}

}  // namespace
}  // namespace filtrum::kernels

const filtrum::kernels::Table* filtrum_kernels() {
  using namespace filtrum::kernels;
#ifdef EIGEN_VERSION_STRING
  static const std::string eigen = EIGEN_VERSION_STRING;
#else
  static const std::string eigen =
      "3." + std::to_string(EIGEN_MAJOR_VERSION) + "." + std::to_string(EIGEN_MINOR_VERSION);
#endif
  static const Table table{
      filtrum::detail::kPackWidth,
      eigen.c_str(),
      fit::kApi,
      {fringes::scan, fringes::track},
      {kalman::have_same_gaps, run, simulate, kalman::recurse, kalman::discretise, make_live},
      network::kApi,
      pearson::kApi,
      {program::evaluate},
      {riccati::solve},
      robot::kApi,
  };
  return &table;
}
