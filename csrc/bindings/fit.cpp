// The chi-square distribution, for diagnostics.
#include "topics.hpp"

namespace filtrum::bindings {

void bind_fit(py::module_& module) {
  module.def("chi_square_tail",
             [](double x, Index dof) { return loaded_kernels().fit.chi_square_tail(x, dof); });
  module.def("chi_square_quantile", [](double probability, Index dof) {
    return loaded_kernels().fit.chi_square_quantile(probability, dof);
  });
}

}  // namespace filtrum::bindings
