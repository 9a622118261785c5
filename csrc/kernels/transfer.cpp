#include "transfer.hpp"

#include <algorithm>
#include <cstring>
#include <limits>

#include "filtrum/linalg/pack.hpp"

namespace filtrum::kernels {
namespace {

using detail::kPackWidth;
using detail::Pack;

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

/// Swaps the off-diagonal blocks of size `kBlock`; doing so for every size transposes the tile.
template <int kBlock, std::size_t... kLane>
FILTRUM_INLINE void transpose(Pack* tile, std::index_sequence<kLane...> lanes) {
  for (int i = 0; i < kPackWidth; ++i) {
    if ((i & kBlock) != 0) continue;
    const auto a = tile[i].lanes;
    const auto b = tile[i + kBlock].lanes;
    tile[i] = detail::Doubles{((kLane & kBlock) != 0 ? b[kLane ^ kBlock] : a[kLane])...};
    tile[i + kBlock] = detail::Doubles{((kLane & kBlock) != 0 ? b[kLane] : a[kLane ^ kBlock])...};
  }
  if constexpr (2 * kBlock < kPackWidth) transpose<2 * kBlock>(tile, lanes);
}

}  // namespace

void read(const Array& array, Index series, Block block, bool as_complex, double* out,
          Index lanes) {
  const char* at = address(array, series, block.first);
  const Index out_item = (as_complex ? 2 : 1) * lanes;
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

void scatter(const double* buffer, Index count, Index lanes, double* const* rows) {
  if (lanes == 1) {
    if (rows[0] && rows[0] != buffer) std::copy_n(buffer, count, rows[0]);
    return;
  }
  Index done = 0;
  for (; done + kPackWidth <= count; done += kPackWidth) {
    std::array<Pack, kPackWidth> tile{};
    for (std::size_t i = 0; i < kPackWidth; ++i) {
      tile[i] = Pack::load(buffer + ((done + static_cast<Index>(i)) * kPackWidth));
    }
    transpose<1>(tile.data(), std::make_index_sequence<kPackWidth>());
    for (std::size_t lane = 0; lane < kPackWidth; ++lane) {
      if (rows[lane]) tile[lane].store(rows[lane] + done);
    }
  }
  for (Index lane = 0; lane < kPackWidth; ++lane) {
    for (Index i = done; i < count && rows[lane]; ++i) {
      rows[lane][i] = buffer[(i * kPackWidth) + lane];
    }
  }
}

bool all_finite(const double* values, Index count) {
  // x - x is NaN exactly when x is not finite.
  detail::PackMask finite = detail::every_lane<Pack>();
  Index i = 0;
  for (; i + kPackWidth <= count; i += kPackWidth) {
    const Pack x = Pack::load(values + i);
    finite = finite && is_observed(x - x);
  }
  return all(finite) &&
         std::all_of(values + i, values + count, [](double x) { return std::isfinite(x); });
}

}  // namespace filtrum::kernels
