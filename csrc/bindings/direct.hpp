// A pybind11 call costs more than a small filter's whole step, so the calls of a loop are also
// offered as bare CPython functions. They take plain arguments only, and answer None to anything
// else; Python then checks the arguments and takes the long way.
#pragma once

#include "arrays.hpp"

namespace filtrum::bindings {

template <class Self, PyObject* (Self::*kMethod)(PyObject* const*), Py_ssize_t kArguments>
PyObject* call_directly(PyObject* capsule, PyObject* const* args, Py_ssize_t count) {
  if (count != kArguments) return PyErr_Format(PyExc_TypeError, "takes %zd arguments", kArguments);
  try {
    return (static_cast<Self*>(PyCapsule_GetPointer(capsule, nullptr))->*kMethod)(args);
  } catch (py::error_already_set& error) {
    error.restore();
  } catch (const std::bad_alloc&) {
    PyErr_NoMemory();
  } catch (const std::exception& error) {
    PyErr_SetString(PyExc_RuntimeError, error.what());
  }
  return nullptr;
}

/// The function keeps `self` alive through its capsule.
template <class Self, PyObject* (Self::*kMethod)(PyObject* const*), Py_ssize_t kArguments>
py::object direct_function(const py::object& self) {
  static PyMethodDef definition{"direct",
                                reinterpret_cast<PyCFunction>(reinterpret_cast<void (*)()>(
                                    call_directly<Self, kMethod, kArguments>)),
                                METH_FASTCALL, nullptr};
  const py::capsule capsule(&self.cast<Self&>(), nullptr, [](PyObject* dying) {
    Py_XDECREF(static_cast<PyObject*>(PyCapsule_GetContext(dying)));
  });
  PyCapsule_SetContext(capsule.ptr(), self.inc_ref().ptr());
  return own(PyCFunction_New(&definition, capsule.ptr()));
}

/// Marks a filter as in use for as long as it lives, or refuses if it already is.
class InUse {
 public:
  explicit InUse(bool& flag) : flag_(flag) {
    require_idle(flag);
    flag = true;
  }
  InUse(const InUse&) = delete;
  InUse& operator=(const InUse&) = delete;
  ~InUse() { flag_ = false; }

  static void require_idle(bool flag) {
    if (!flag) return;
    throw std::runtime_error(
        "this filter is in use by another thread, or is borrowed; give each thread its own, or "
        "share a lock");
  }

 private:
  bool& flag_;
};

}  // namespace filtrum::bindings
