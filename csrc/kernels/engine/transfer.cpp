#include "engine/transfer.hpp"

#include <algorithm>
#include <cstring>
#include <limits>

#include "filtrum/linalg/tiled_product.hpp"

namespace filtrum::kernels {
namespace {

template <class T>
double load(const char* at) {
  T value{};
  std::memcpy(&value, at, sizeof value);
  return static_cast<double>(value);
}

template <class T>
double load_swapped(const char* at) {
  std::array<char, sizeof(T)> bytes{};
  std::reverse_copy(at, at + sizeof(T), bytes.begin());
  return load<T>(bytes.data());
}

template <class T>
void convert(const char* at, Index stride, Index count, bool swapped, double* out,
             Index out_stride) {
  for (Index i = 0; i < count; ++i, at += stride, out += out_stride) {
    *out = swapped ? load_swapped<T>(at) : load<T>(at);
  }
}

using Converter = void (*)(const char*, Index, Index, bool, double*, Index);

struct Layout {
  Converter convert;
  Index imaginary_offset;  // Zero for a real type.
};

// In the order of Dtype.
constexpr std::array<Layout, 12> kLayouts{{
    {convert<double>, 0},
    {convert<float>, 0},
    {convert<double>, sizeof(double)},
    {convert<float>, sizeof(float)},
    {convert<std::int8_t>, 0},
    {convert<std::int16_t>, 0},
    {convert<std::int32_t>, 0},
    {convert<std::int64_t>, 0},
    {convert<std::uint8_t>, 0},
    {convert<std::uint16_t>, 0},
    {convert<std::uint32_t>, 0},
    {convert<std::uint64_t>, 0},
}};

void read_run(const Array& array, const char* at, Index stride, Index count, bool as_complex,
              double* out, Index out_stride, Index lanes) {
  const Layout& layout = kLayouts[static_cast<std::size_t>(array.dtype)];
  layout.convert(at, stride, count, array.byte_swapped, out, out_stride);
  if (!as_complex) return;
  if (layout.imaginary_offset != 0) {
    layout.convert(at + layout.imaginary_offset, stride, count, array.byte_swapped, out + lanes,
                   out_stride);
  } else {
    for (Index i = 0; i < count; ++i) out[(i * out_stride) + lanes] = 0;
  }
}

/// Whether a block of `array` is already a plain run of the doubles wanted.
bool is_plain(const Array& array, Block block, bool as_complex) {
  const Index item = as_complex ? 16 : 8;
  return array.dtype == (as_complex ? Dtype::kComplex128 : Dtype::kFloat64) &&
         !array.byte_swapped && (array.width == 1 || array.item_stride == item) &&
         (block.count == 1 || array.step_stride == array.width * item);
}

}  // namespace

void read(const Array& array, Index series, Block block, bool as_complex, double* out,
          Index lanes) {
  const char* at = address(array, series, block.first);
  const Index out_item = (as_complex ? 2 : 1) * lanes;
  if (lanes == 1 && is_plain(array, block, as_complex)) {
    std::memcpy(out, at, static_cast<std::size_t>(block.count * array.width * out_item) * 8);
    return;
  }
  if (block.count == 1 || array.step_stride == array.width * array.item_stride) {
    read_run(array, at, array.item_stride, block.count * array.width, as_complex, out, out_item,
             lanes);
    return;
  }
  for (Index item = 0; item < array.width; ++item) {
    read_run(array, at + (item * array.item_stride), array.step_stride, block.count, as_complex,
             out + (item * out_item), array.width * out_item, lanes);
  }
}

const double* plain_doubles(const Array& array, Index series, Block block, bool as_complex) {
  const char* at = address(array, series, block.first);
  const bool aligned = reinterpret_cast<std::uintptr_t>(at) % alignof(double) == 0;
  return aligned && is_plain(array, block, as_complex) ? reinterpret_cast<const double*>(at)
                                                       : nullptr;
}

void read_lanes(const Array& array, const Index* series, Block block, bool as_complex, double* out,
                Index lanes) {
  std::array<const double*, detail::kLanes<detail::WidePack>> rows{};
  bool direct = true;
  for (std::size_t lane = 0; direct && lane < static_cast<std::size_t>(lanes); ++lane) {
    rows[lane] = plain_doubles(array, series[lane], block, as_complex);
    direct = rows[lane] != nullptr;
  }
  if (direct) {
    gather(rows.data(), block.count * array.width * (as_complex ? 2 : 1), lanes, out);
    return;
  }
  for (Index lane = 0; lane < lanes; ++lane) {
    read(array, series[lane], block, as_complex, out + lane, lanes);
  }
}

void apply_mask(const Array& mask, Index series, Block block, bool as_complex, double* out,
                Index lanes) {
  const char* at = address(mask, series, block.first);
  const Index out_item = (as_complex ? 2 : 1) * lanes;
  for (Index t = 0; t < block.count; ++t, at += mask.step_stride) {
    for (Index item = 0; item < mask.width; ++item, out += out_item) {
      if (at[item * mask.item_stride] != 0) *out = std::numeric_limits<double>::quiet_NaN();
    }
  }
}

void gather(const double* const* rows, Index count, Index lanes, double* buffer) {
  if (lanes == 1) {
    if (rows[0] != buffer) std::copy_n(rows[0], count, buffer);
    return;
  }
  for (Index lane = 0; lane < lanes; lane += 2) {
    const double* even = rows[lane];
    const double* odd = rows[lane + 1];
    double* to = buffer + lane;
    Index i = 0;
    for (; i + 1 < count; i += 2, to += 2 * lanes) {
      detail::transpose_pair(even + i, odd + i, to, to + lanes);
    }
    if (i == count) continue;
    to[0] = even[i];
    to[1] = odd[i];
  }
}

void scatter(const double* buffer, Index count, Index lanes, double* const* rows) {
  if (lanes == 1) {
    if (rows[0] != buffer) std::copy_n(buffer, count, rows[0]);
    return;
  }
  for (Index lane = 0; lane < lanes && rows[lane]; lane += 2) {
    double* even = rows[lane];
    double* odd = rows[lane + 1];
    const double* from = buffer + lane;
    Index i = 0;
    for (; odd && i + 1 < count; i += 2, from += 2 * lanes) {
      detail::transpose_pair(from, from + lanes, even + i, odd + i);
    }
    for (; i < count; ++i, from += lanes) {
      even[i] = from[0];
      if (odd) odd[i] = from[1];
    }
  }
}

}  // namespace filtrum::kernels
