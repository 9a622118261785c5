// The live filters.
//
// A pybind11 call costs more than a small filter's whole step, so `step`, `predict` and `update`
// are also offered as bare CPython functions. They take plain arguments only, and answer None to
// anything else, a numerical failure included; Python then checks the arguments and calls
// `advance`.
#include "live.hpp"

namespace filtrum::bindings {
namespace {

template <PyObject* (Live::*kMethod)(PyObject* const*), Py_ssize_t kArguments>
PyObject* call_directly(PyObject* capsule, PyObject* const* args, Py_ssize_t count) {
  if (count != kArguments) return PyErr_Format(PyExc_TypeError, "takes %zd arguments", kArguments);
  try {
    return (static_cast<Live*>(PyCapsule_GetPointer(capsule, nullptr))->*kMethod)(args);
  } catch (const std::bad_alloc&) {
    return PyErr_NoMemory();
  }
}

/// The function keeps `self` alive through its capsule.
template <PyObject* (Live::*kMethod)(PyObject* const*), Py_ssize_t kArguments>
py::object direct_function(const py::object& self) {
  static PyMethodDef definition{"direct",
                                reinterpret_cast<PyCFunction>(reinterpret_cast<void (*)()>(
                                    call_directly<kMethod, kArguments>)),
                                METH_FASTCALL, nullptr};
  const py::capsule capsule(&self.cast<Live&>(), nullptr, [](PyObject* dying) {
    Py_XDECREF(static_cast<PyObject*>(PyCapsule_GetContext(dying)));
  });
  PyCapsule_SetContext(capsule.ptr(), self.inc_ref().ptr());
  auto function = py::reinterpret_steal<py::object>(PyCFunction_New(&definition, capsule.ptr()));
  if (!function) throw py::error_already_set();
  return function;
}

}  // namespace

void bind_kalman_live(py::module_& module) {
  py::class_<Live>(module, "LiveKalman")
      .def(py::init<const KalmanProblem&, const py::tuple&>())
      .def("direct_step", direct_function<&Live::step, 5>)
      .def("direct_predict", direct_function<&Live::predict, 3>)
      .def("direct_update", direct_function<&Live::update, 6>)
      .def("advance", &Live::advance)
      .def("mean", &Live::mean)
      .def("flat_cov", &Live::flat_cov)
      .def("loglik", &Live::loglik)
      .def("is_complex", &Live::is_complex)
      .def("step_index", &Live::step_index)
      .def("save", &Live::save)
      .def("become", &Live::become);
}

}  // namespace filtrum::bindings
