#include <pybind11/pybind11.h>

#include "topics.hpp"

PYBIND11_MODULE(_core, module) {
  module.doc() = "The compiled core of filtrum. Private: it changes without notice.";
  filtrum::bindings::bind_kernels(module);
  filtrum::bindings::bind_fit(module);
  filtrum::bindings::bind_fringes(module);
  filtrum::bindings::bind_kalman(module);
  filtrum::bindings::bind_kalman_live(module);
  filtrum::bindings::bind_loan(module);
  filtrum::bindings::bind_network(module);
  filtrum::bindings::bind_network_live(module);
  filtrum::bindings::bind_pearson(module);
  filtrum::bindings::bind_program(module);
  filtrum::bindings::bind_riccati(module);
  filtrum::bindings::bind_robot(module);
}
