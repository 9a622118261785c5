// Moves blocks of steps between callers' arrays and the kernels' own buffers.
//
// Callers' arrays are converted here, a block at a time, so no input is ever copied whole. In a
// buffer of `lanes` series, consecutive doubles of one series lie `lanes` apart.
#pragma once

#include "engine/array.hpp"

namespace filtrum::kernels {

/// Where step `step` of series `series` starts.
inline const char* address(const Array& array, Index series, Index step) {
  const char* at = array.data + (step * array.step_stride);
  for (auto axis = static_cast<std::size_t>(array.series_axes); axis > 1; --axis) {
    at += (series % array.series_shape[axis - 1]) * array.series_strides[axis - 1];
    series /= array.series_shape[axis - 1];
  }
  return at + (series * array.series_strides[0]);
}

struct Block {
  Index first;
  Index count;
};

/// Reads `block` of one series. With `as_complex`, each item gives two doubles.
void read(const Array& array, Index series, Block block, bool as_complex, double* out,
          Index lanes = 1);

/// The block where it lies, if it needs no conversion; otherwise null.
const double* plain_doubles(const Array& array, Index series, Block block, bool as_complex);

/// Reads `block` of a series for each lane. `lanes` is 1, or the width of one or two packs.
void read_lanes(const Array& array, const Index* series, Block block, bool as_complex, double* out,
                Index lanes);

/// Overwrites with NaN the items of `out` for which `mask` is set.
void apply_mask(const Array& mask, Index series, Block block, bool as_complex, double* out,
                Index lanes);

/// Interleaves a row of `count` doubles for each lane.
void gather(const double* const* rows, Index count, Index lanes, double* buffer);

/// The reverse of `gather`, as far as the first null row.
void scatter(const double* buffer, Index count, Index lanes, double* const* rows);

}  // namespace filtrum::kernels
