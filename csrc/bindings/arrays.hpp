// Describes NumPy arrays to the kernels.
//
// Python has already checked every argument and worded its errors. The checks here only make
// sure that no mistake there can become a stray read or write.
#pragma once

#include <pybind11/numpy.h>

#include <functional>
#include <numeric>
#include <vector>

#include "topics.hpp"

namespace filtrum::bindings {

/// The shape that arrays are broadcast to, but for their last axis.
struct Extent {
  std::vector<Index> series;
  Index steps;

  [[nodiscard]] Index count() const {
    return std::accumulate(series.begin(), series.end(), Index{1}, std::multiplies<>());
  }
};

inline Extent extent_of(const py::tuple& batch, Index steps) {
  Extent extent{{}, steps};
  for (const py::handle length : batch) extent.series.push_back(length.cast<Index>());
  return extent;
}

inline void require(bool condition, const char* what) {
  if (!condition) throw py::value_error(std::string("filtrum's core got a malformed ") + what);
}

inline kernels::Dtype dtype_of(const py::dtype& dtype) {
  using kernels::Dtype;
  const py::ssize_t size = dtype.itemsize();
  const auto by_size = [size](Dtype narrowest) {
    const int doublings = (size > 1 ? 1 : 0) + (size > 2 ? 1 : 0) + (size > 4 ? 1 : 0);
    return static_cast<Dtype>(static_cast<int>(narrowest) + doublings);
  };
  const char kind = dtype.kind();
  if (kind == 'i') return by_size(Dtype::kInt8);
  if (kind == 'u' || kind == 'b') return by_size(Dtype::kUint8);
  if (kind == 'f' && (size == 4 || size == 8)) return size == 8 ? Dtype::kFloat64 : Dtype::kFloat32;
  require(kind == 'c' && (size == 8 || size == 16), "dtype");
  return size == 16 ? Dtype::kComplex128 : Dtype::kComplex64;
}

/// `object` is None or has shape (..., steps, width), where any axis but the last may be 1.
inline kernels::Array describe(py::handle object, const Extent& extent, Index width) {
  kernels::Array view;
  if (object.is_none()) return view;
  require(py::isinstance<py::array>(object), "array");
  const auto array = py::reinterpret_borrow<py::array>(object);
  const auto axes = static_cast<Index>(extent.series.size());
  const Index own_axes = array.ndim() - 2;
  require(own_axes >= 0 && own_axes <= axes && axes <= kernels::kMaxSeriesAxes &&
              array.shape(own_axes + 1) == width,
          "shape");
  const auto stride = [&array](Index axis, Index length) -> Index {
    if (axis < 0 || array.shape(axis) == 1) return 0;
    require(array.shape(axis) == length, "shape");
    return array.strides(axis);
  };

  view.data = static_cast<const char*>(array.data());
  view.dtype = dtype_of(array.dtype());
  view.byte_swapped = array.dtype().byteorder() == (PY_LITTLE_ENDIAN ? '>' : '<');
  view.width = width;
  view.item_stride = array.strides(own_axes + 1);
  view.step_stride = stride(own_axes, extent.steps);
  for (std::size_t axis = 0; axis < extent.series.size(); ++axis) {
    view.series_shape[axis] = extent.series[axis];
    view.series_strides[axis] =
        stride(static_cast<Index>(axis) - (axes - own_axes), extent.series[axis]);
    if (view.series_strides[axis] != 0) view.series_axes = static_cast<int>(axes);
  }
  return view;
}

/// The memory of a contiguous array that holds exactly `count` of `T`, or null for None.
template <class T>
T* buffer_of(py::handle object, Index count) {
  if (object.is_none()) return nullptr;
  require(py::isinstance<py::array>(object), "buffer");
  auto array = py::reinterpret_borrow<py::array>(object);
  require((array.flags() & py::array::c_style) != 0 &&
              array.nbytes() == count * static_cast<Index>(sizeof(T)),
          "buffer");
  if constexpr (std::is_const_v<T>) {
    return static_cast<T*>(array.data());
  } else {
    return static_cast<T*>(array.mutable_data());
  }
}

inline py::handle entry(const py::dict& values, const char* name) {
  PyObject* value = PyDict_GetItemString(values.ptr(), name);
  return value ? value : Py_None;
}

}  // namespace filtrum::bindings
