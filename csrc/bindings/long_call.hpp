// Runs a kernel without the GIL, answering Ctrl-C and reporting progress.
#pragma once

#include <unistd.h>

#include <exception>

#include "topics.hpp"

namespace filtrum::bindings {

/// At its exit, Python ends a daemon thread that asks for the GIL by unwinding it. The callers
/// above would then release Python objects without the GIL, so this holds the thread until the
/// process ends.
struct StopsUnwinding {
  bool has_gil = false;
  int thrown_before = std::uncaught_exceptions();

  ~StopsUnwinding() {
    if (has_gil || std::uncaught_exceptions() > thrown_before) return;
    for (;;) pause();
  }
};

/// The GIL is not retaken in a destructor, since an unwinding from there would abort the process.
template <class Body>
void without_gil(Body body) {
  StopsUnwinding guard;
  PyThreadState* thread = PyEval_SaveThread();
  std::exception_ptr error;
  try {
    body();
  } catch (const std::exception&) {
    error = std::current_exception();
  }
  PyEval_RestoreThread(thread);
  guard.has_gil = true;
  if (error) std::rethrow_exception(error);
}

/// `kernel(arguments..., monitor)` returns false if the monitor cancelled it. `progress` is None or
/// is called with the number of steps done.
template <class Kernel, class... Arguments>
void run_long(py::handle progress, Kernel kernel, Arguments&&... arguments) {
  struct Context {
    PyObject* progress;
    PyThreadState* thread;
  };
  const auto poll = [](void* opaque, std::int64_t steps_done) {
    const auto& context = *static_cast<Context*>(opaque);
    PyEval_RestoreThread(context.thread);
    bool proceed = PyErr_CheckSignals() == 0;
    if (proceed && context.progress != Py_None) {
      PyObject* result =
          PyObject_CallFunction(context.progress, "L", static_cast<long long>(steps_done));
      proceed = result != nullptr;
      Py_XDECREF(result);
    }
    PyEval_SaveThread();
    return proceed;
  };

  Context context{progress.ptr(), PyThreadState_Get()};
  bool finished = false;
  without_gil([&] { finished = kernel(std::forward<Arguments>(arguments)..., {&context, poll}); });
  if (!finished) throw py::error_already_set();
}

}  // namespace filtrum::bindings
