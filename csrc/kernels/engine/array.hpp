// A caller's array as it lies in memory, broadcast to (series, step, item).
//
// This header crosses from the bindings to the kernels, which are built with different flags, so
// it holds plain data only.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

namespace filtrum::kernels {

using Index = std::ptrdiff_t;

enum class Dtype : std::uint8_t {
  kFloat64,
  kFloat32,
  kComplex128,
  kComplex64,
  kInt8,
  kInt16,
  kInt32,
  kInt64,
  kUint8,
  kUint16,
  kUint32,
  kUint64,
};

inline constexpr int kMaxSeriesAxes = 16;

/// Strides are in bytes, and zero along an axis that is broadcast.
struct Array {
  const char* data = nullptr;  ///< Null if the caller gave none.
  Dtype dtype = Dtype::kFloat64;
  bool byte_swapped = false;
  int series_axes = 0;  ///< Zero if every series shares the values.
  std::array<Index, kMaxSeriesAxes> series_shape{};
  std::array<Index, kMaxSeriesAxes> series_strides{};
  Index step_stride = 0;
  Index item_stride = 0;
  Index width = 0;  ///< Items per step; a matrix is flattened by rows.
};

/// How a long call reports to its caller. `poll` runs on the calling thread about every 50 ms with
/// the number of steps done, and returns false to cancel.
struct Monitor {
  void* context;
  bool (*poll)(void* context, std::int64_t steps_done);
};

}  // namespace filtrum::kernels
