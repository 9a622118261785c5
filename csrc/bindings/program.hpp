#pragma once

#include <memory>

#include "arrays.hpp"

namespace filtrum::bindings {

/// A function for the kernels, and what it points into. It never changes or moves.
class ModelFunction {
 public:
  explicit ModelFunction(const py::kwargs& given);
  ModelFunction(const ModelFunction&) = delete;
  ModelFunction& operator=(const ModelFunction&) = delete;
  ~ModelFunction() = default;

  /// Null for None.
  static const kernels::program::Function* of(py::handle object) {
    return object.is_none() ? nullptr : &object.cast<const ModelFunction&>().function_;
  }

  [[nodiscard]] py::array evaluate(const py::array& arguments, bool slopes, bool in_lanes) const;

 private:
  using CPointer = void (*)(const double* x, const double* u, double dt, double t,
                            const double* aux, double* out);

  kernels::program::Program load(py::handle parts, Index results);
  static bool call_python(const void* context, double* registers, Index points);
  static bool call_c(const void* context, double* registers, Index points);

  kernels::program::Function function_;
  py::list owned_;
  // Weak, since the collector cannot see through this class to break a cycle.
  py::object callback_;
  CPointer pointer_ = nullptr;
};

}  // namespace filtrum::bindings
