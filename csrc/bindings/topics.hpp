#pragma once

#include <pybind11/pybind11.h>

#include "api.hpp"

namespace filtrum::bindings {

namespace py = pybind11;
using kernels::Index;

/// The kernels chosen at import.
const kernels::Table& loaded_kernels();

void bind_kernels(py::module_& module);
void bind_fit(py::module_& module);
void bind_fringes(py::module_& module);
void bind_kalman(py::module_& module);
void bind_kalman_live(py::module_& module);
void bind_loan(py::module_& module);
void bind_network(py::module_& module);
void bind_network_live(py::module_& module);
void bind_pearson(py::module_& module);
void bind_program(py::module_& module);
void bind_riccati(py::module_& module);
void bind_robot(py::module_& module);

}  // namespace filtrum::bindings
