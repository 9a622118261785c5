// Reads the commonest forms of a short call's arguments without calling into Python.
//
// These functions never raise. What they decline goes to Python, which converts it or words the
// error.
#pragma once

#include <pybind11/numpy.h>

#include <cstring>
#include <vector>

#include "topics.hpp"

namespace filtrum::bindings {

/// How far a covariance in double precision, scaled to a unit diagonal, may be from one.
inline constexpr double kRounding = 1e-8;

/// Whether it is finite and has no flaw. It is then left exactly Hermitian.
inline bool is_plain_covariance(double* matrix, Index size, bool is_complex) {
  const detail::Flaw flaw =
      loaded_kernels().engine.check_covariance(matrix, size, is_complex, kRounding, false);
  return flaw.kind == detail::Flaw::Kind::kNone;
}

class PlainValues {
  using Numpy = py::detail::npy_api;
  enum class Kind : std::uint8_t { kOwn, kFloat64, kFloat32, kOther };

 public:
  explicit PlainValues(bool is_complex)
      : parts_(is_complex ? 2 : 1),
        float64_(py::dtype::of<double>()),
        own_dtype_(is_complex ? py::dtype(Numpy::NPY_CDOUBLE_) : float64_),
        numpy_(&Numpy::get()) {}

  static bool is_complex_array(PyObject* object) {
    return py::isinstance<py::array>(object) &&
           py::reinterpret_borrow<py::array>(object).dtype().kind() == 'c';
  }

  [[nodiscard]] const py::dtype& dtype() const { return own_dtype_; }

  /// A Python or NumPy double, or a Python int.
  static bool read_real(PyObject* object, double& out) {
    if (PyFloat_Check(object)) {
      out = PyFloat_AS_DOUBLE(object);
      return true;
    }
    int overflow = 1;
    if (PyLong_CheckExact(object)) {
      out = static_cast<double>(PyLong_AsLongLongAndOverflow(object, &overflow));
    }
    return overflow == 0;
  }

  /// A vector of `count` numbers as an array, a column, a list or a tuple; or one number if `count`
  /// is 1.
  bool read_vector(PyObject* object, Index count, double* out) const {
    if (const auto* array = as_array(object)) {
      const bool is_column = array->nd == 2 && array->dimensions[1] == 1;
      return (array->nd == 1 || is_column) && array->dimensions[0] == count &&
             read_row(array, array->data, array->strides[0], count, out);
    }
    if (!PyList_CheckExact(object) && !PyTuple_CheckExact(object)) {
      return count == 1 && read_number(object, out);
    }
    if (PySequence_Fast_GET_SIZE(object) != count) return false;
    for (Index i = 0; i < count; ++i) {
      if (!read_number(PySequence_Fast_GET_ITEM(object, i), out + (i * parts_))) return false;
    }
    return true;
  }

  /// The number of rows of a two-dimensional array, or zero for anything else.
  [[nodiscard]] Index rows_of(PyObject* object) const {
    const auto* array = as_array(object);
    return array && array->nd == 2 ? array->dimensions[0] : 0;
  }

  bool read_matrix(PyObject* object, Index rows, Index cols, double* out) const {
    const auto* array = as_array(object);
    if (!array || rows_of(object) != rows || rows == 0 || array->dimensions[1] != cols)
      return false;
    for (Index i = 0; i < rows; ++i) {
      if (!read_row(array, array->data + (i * array->strides[0]), array->strides[1], cols,
                    out + (i * cols * parts_))) {
        return false;
      }
    }
    return true;
  }

  /// Real numbers of just this shape, of up to two axes.
  bool read_shaped(PyObject* object, const std::vector<Index>& shape, double* out) const {
    if (shape.empty()) return read_real(object, *out);
    if (shape.size() > 1) return shape.size() == 2 && read_matrix(object, shape[0], shape[1], out);
    const auto* array = as_array(object);
    const bool is_vector =
        array ? array->nd == 1 : PyList_CheckExact(object) || PyTuple_CheckExact(object);
    return is_vector && read_vector(object, shape[0], out);
  }

  /// The data of a contiguous vector of `count` numbers that can be written to, or else null.
  double* room_in(PyObject* object, Index count) const {
    constexpr int kWanted =
        Numpy::NPY_ARRAY_C_CONTIGUOUS_ | Numpy::NPY_ARRAY_ALIGNED_ | Numpy::NPY_ARRAY_WRITEABLE_;
    const auto* array = as_array(object);
    const bool fits = array && array->nd == 1 && array->dimensions[0] == count &&
                      (array->flags & kWanted) == kWanted &&
                      numpy_->PyArray_EquivTypes_(array->descr, own_dtype_.ptr());
    return fits ? reinterpret_cast<double*>(array->data) : nullptr;
  }

  /// A new array holding a copy of `values`, or null with an exception set.
  PyObject* new_vector(const double* values, Index count) const {
    double* data = nullptr;
    PyObject* array = new_array(own_dtype_, 1, &count, data);
    if (array) std::memcpy(data, values, static_cast<std::size_t>(count * parts_) * sizeof(double));
    return array;
  }

  /// Likewise, one that is not filled. It is several times quicker than making a `py::array`.
  static PyObject* new_array(const py::dtype& dtype, int axes, const Index* shape, double*& data) {
    const Numpy& numpy = Numpy::get();
    PyObject* array = numpy.PyArray_NewFromDescr_(numpy.PyArray_Type_, dtype.inc_ref().ptr(), axes,
                                                  shape, nullptr, nullptr, 0, nullptr);
    if (array) data = reinterpret_cast<double*>(py::detail::array_proxy(array)->data);
    return array;
  }

  /// The array, as a view that cannot be made writeable.
  static PyObject* read_only(PyObject* array) {
    py::detail::array_proxy(array)->flags &= ~Numpy::NPY_ARRAY_WRITEABLE_;
    return Numpy::get().PyArray_View_(array, nullptr, nullptr);
  }

  /// -1 for anything but an array.
  [[nodiscard]] int axes_of(PyObject* object) const {
    const auto* array = as_array(object);
    return array ? array->nd : -1;
  }

 private:
  /// Subclasses are declined: a masked array's data is not its value.
  const py::detail::PyArray_Proxy* as_array(PyObject* object) const {
    return Py_IS_TYPE(object, numpy_->PyArray_Type_) ? py::detail::array_proxy(object) : nullptr;
  }

  bool read_number(PyObject* object, double* out) const {
    if (parts_ == 1) return read_real(object, out[0]);
    out[1] = 0;
    if (!PyComplex_Check(object)) return read_real(object, out[0]);
    out[0] = PyComplex_RealAsDouble(object);
    out[1] = PyComplex_ImagAsDouble(object);
    return true;
  }

  bool read_row(const py::detail::PyArray_Proxy* array, const char* at, Index stride, Index count,
                double* out) const {
    const Kind kind = kind_of(array->descr);
    if (kind == Kind::kOther) return false;
    for (Index i = 0; i < count; ++i, at += stride, out += parts_) {
      out[0] = kind == Kind::kFloat32 ? load<float>(at) : load<double>(at);
      if (parts_ == 2) out[1] = kind == Kind::kOwn ? load<double>(at + sizeof(double)) : 0.0;
    }
    return true;
  }

  template <class T>
  static double load(const char* at) {
    T value{};
    std::memcpy(&value, at, sizeof value);
    return value;
  }

  /// An array that was unpickled has a dtype equal to the usual object, but not the same.
  Kind kind_of(PyObject* dtype) const {
    if (dtype == own_dtype_.ptr()) return Kind::kOwn;
    if (dtype == float32_.ptr()) return Kind::kFloat32;
    if (numpy_->PyArray_EquivTypes_(dtype, float64_.ptr())) return Kind::kFloat64;
    return numpy_->PyArray_EquivTypes_(dtype, own_dtype_.ptr()) ? Kind::kOwn : Kind::kOther;
  }

  Index parts_;
  py::dtype float32_ = py::dtype::of<float>();
  py::dtype float64_;
  py::dtype own_dtype_;
  Numpy* numpy_;
};

}  // namespace filtrum::bindings
