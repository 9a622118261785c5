// The score of a linear model, and the chi-square distribution for diagnostics.
#include "kalman.hpp"
#include "long_call.hpp"

namespace filtrum::bindings {
namespace {

void score(const KalmanProblem& owner, int wanted, const py::array& sums, int threads) {
  namespace fit = kernels::fit;
  const kernels::kalman::Problem& p = owner.problem;
  require(!p.is_data_driven() && p.z.data && wanted >= 0 &&
              wanted <= static_cast<int>(fit::Wanted::kMatrices) && threads > 0,
          "problem");
  const Index groups = (p.series + fit::kGroup - 1) / fit::kGroup;
  auto* rows =
      buffer_of<double>(sums, groups * fit::sums_size(p.states, p.readings) * owner.parts());
  const fit::Api& api = loaded_kernels().fit;
  run_long(Py_None, [&](kernels::Monitor monitor) {
    return api.score(p, static_cast<fit::Wanted>(wanted), rows, threads, monitor);
  });
}

}  // namespace

void bind_fit(py::module_& module) {
  module.attr("SCORE_GROUP") = kernels::fit::kGroup;
  module.def("score", score);
  module.def("chi_square_tail",
             [](double x, Index dof) { return loaded_kernels().fit.chi_square_tail(x, dof); });
  module.def("chi_square_quantile", [](double probability, Index dof) {
    return loaded_kernels().fit.chi_square_quantile(probability, dof);
  });
}

}  // namespace filtrum::bindings
