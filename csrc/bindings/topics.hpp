#pragma once

#include <pybind11/pybind11.h>

#include "table.hpp"

namespace filtrum::bindings {

namespace py = pybind11;
using kernels::Index;
using kernels::require;

/// The kernels chosen at import.
const kernels::Table& loaded_kernels();

void bind_kernels(py::module_& module);
void bind_checks(py::module_& module);
void bind_fit(py::module_& module);
void bind_fringes(py::module_& module);
void bind_method(py::module_& module);
void bind_live(py::module_& module);
void bind_loan(py::module_& module);
void bind_network(py::module_& module);
void bind_link(py::module_& module);
void bind_pearson(py::module_& module);
void bind_program(py::module_& module);
void bind_riccati(py::module_& module);
void bind_robot(py::module_& module);
void bind_timeline(py::module_& module);

}  // namespace filtrum::bindings
