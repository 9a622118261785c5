#include <pybind11/pybind11.h>

#include "topics.hpp"

PYBIND11_MODULE(_core, module) {
  module.doc() = "The compiled core of filtrum. Private: it changes without notice.";
  using namespace filtrum::bindings;
  for (const auto bind : {bind_kernels, bind_checks, bind_fit, bind_fringes, bind_method, bind_link,
                          bind_live, bind_loan, bind_network, bind_pearson, bind_program,
                          bind_riccati, bind_robot, bind_timeline}) {
    bind(module);
  }
}
