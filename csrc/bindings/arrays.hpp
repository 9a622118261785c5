// Describes NumPy arrays to the kernels.
#pragma once

#include <pybind11/numpy.h>

#include <algorithm>
#include <cmath>
#include <functional>
#include <numeric>
#include <vector>

#include "topics.hpp"

namespace filtrum::bindings {

/// The shape that arrays are broadcast to, but for the axes of one item.
struct Extent {
  std::vector<Index> series;
  Index steps;  ///< -1 if they have no such axis.

  [[nodiscard]] Index count() const {
    return std::accumulate(series.begin(), series.end(), Index{1}, std::multiplies<>());
  }
};

inline Extent extent_of(const py::tuple& batch, Index steps) {
  Extent extent{{}, steps};
  for (const py::handle length : batch) extent.series.push_back(length.cast<Index>());
  return extent;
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

/// Whether an array's last two axes can be stepped through as one.
inline bool has_flat_matrices(const py::array& array) {
  const Index rows = array.ndim() - 2;
  return rows < 0 || array.shape(rows) == 1 || array.shape(rows + 1) == 1 ||
         array.strides(rows) == array.shape(rows + 1) * array.strides(rows + 1);
}

/// `object` is None or has shape (..., steps, item), where an item is `width` numbers on up to two
/// axes. Any other axis may be 1, or be left out.
inline kernels::Array describe(py::handle object, const Extent& extent, Index width,
                               int item_axes = 1) {
  kernels::Array view;
  if (object.is_none()) return view;
  require(py::isinstance<py::array>(object), "array");
  const auto array = py::reinterpret_borrow<py::array>(object);
  const auto axes = static_cast<Index>(extent.series.size());
  const Index leading = array.ndim() - item_axes;
  const Index own_axes = leading - (extent.steps < 0 ? 0 : 1);
  require(leading >= 0 && own_axes <= axes && axes <= kernels::kMaxSeriesAxes &&
              (item_axes < 2 || has_flat_matrices(array)),
          "shape");
  Index found = 1;
  for (Index axis = leading; axis < array.ndim(); ++axis) {
    found *= array.shape(axis);
    if (array.shape(axis) > 1) view.item_stride = array.strides(axis);
  }
  require(found == width, "shape");
  const auto stride = [&array](Index axis, Index length) -> Index {
    if (axis < 0 || array.shape(axis) == 1) return 0;
    require(array.shape(axis) == length, "shape");
    return array.strides(axis);
  };

  const py::dtype dtype = array.dtype();
  view.data = static_cast<const char*>(array.data());
  view.dtype = dtype_of(dtype);
  view.byte_swapped = dtype.byteorder() == (PY_LITTLE_ENDIAN ? '>' : '<');
  view.width = width;
  view.step_stride = extent.steps < 0 ? 0 : stride(own_axes, extent.steps);
  if (width == 1) view.item_stride = view.step_stride;  // Its steps are then one run of items.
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

inline bool all_finite(const double* values, Index count) {
  return std::all_of(values, values + count, [](double x) { return std::isfinite(x); });
}

inline py::object own(PyObject* object) {
  if (!object) throw py::error_already_set();
  return py::reinterpret_steal<py::object>(object);
}

/// A string literal as a Python string, until the next call. Its address finds one made before.
inline py::handle key_of(const char* literal) {
  static std::array<std::pair<const char*, PyObject*>, 1024> keys{};
  auto& [text, key] = keys[reinterpret_cast<std::uintptr_t>(literal) % keys.size()];
  if (text != literal) {
    Py_XSETREF(key, own(PyUnicode_InternFromString(literal)).release().ptr());
    text = literal;
  }
  return key;
}

/// None if it has none.
inline py::handle entry(const py::dict& values, const char* literal) {
  PyObject* value = PyDict_GetItem(values.ptr(), key_of(literal).ptr());
  return value ? value : Py_None;
}

}  // namespace filtrum::bindings
