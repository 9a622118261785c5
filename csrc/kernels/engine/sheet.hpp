// Where a step writes its results. Those of a pack of series are collected a block at a time, and
// each lane's then goes to its series. A single series is written where it is to end up.
#pragma once

#include "engine/method.hpp"
#include "engine/reading.hpp"

namespace filtrum::kernels {

/// Up to a pack of series. Spare lanes repeat the last one, and are never written out.
struct Bundle {
  std::array<Index, kPackWidth> series{};
  int count = 0;

  Index operator[](int lane) const { return item_of(series, lane); }
};

/// As many steps as keep a block's inputs and outputs in the second-level cache.
inline Index block_length(const Problem& p, Index lanes) {
  constexpr Index kCacheNumbers = Index{16} * 1024;
  constexpr Index kLongest = 128;
  const Index numbers = (p.states * (p.states + 1)) + p.readings + p.u.width + p.aux.width;
  return std::max<Index>(std::min({kCacheNumbers / (numbers * lanes), kLongest, p.steps}), 1);
}

template <class S>
class Sheet {
 public:
  explicit Sheet(const Method& method) : method_(method) {
    if (kLanes<S> > 1) columns_.resize(method.fields.size());
  }

  void open(const Bundle& bundle, Block block) {
    bundle_ = bundle;
    block_ = block;
    first_ = kLanes<S> > 1 ? -block.first : bundle[0] * method_.problem.steps;
  }

  /// A pack's step must be in the open block.
  void seek(Index step) { place_ = first_ + step; }

  /// The numbers of a field at that step; null if it is not wanted.
  template <class T = S>
  FILTRUM_INLINE T* row(const Field& field) {
    if (!field) return nullptr;
    if constexpr (kLanes<S> == 1) {
      return field.at<T>(place_);
    } else {
      Column& column = columns_[field.index];
      if (!column.is_written) begin(column, field);
      return column.packs.data() + (place_ * field.width());
    }
  }

  /// Fills the field at that step, if it is wanted.
  template <class T>
  FILTRUM_INLINE void write(const Field& field, const T* values) {
    if (!field) return;
    copy<Dynamic>(field.bytes() / Index{sizeof(Element<T>)}, values, row<T>(field));
  }

  /// Likewise, with the diagonal of `P`.
  template <class T>
  FILTRUM_INLINE void write_diagonal(const Field& field, const T* P) {
    auto* out = row<Real<T>>(field);
    for (Index i = 0, n = field.width(); out && i < n; ++i) out[i] = real_part(P[i * (n + 1)]);
  }

  [[gnu::noinline]] void close() {
    for (std::size_t index = 0; index < columns_.size(); ++index) {
      if (!std::exchange(columns_[index].is_written, false)) continue;
      const Field& field = method_.fields[index];
      std::array<double*, kPackWidth + 1> starts{};
      for (int lane = 0; lane < bundle_.count; ++lane) {
        item_of(starts, lane) = field.at((bundle_[lane] * method_.problem.steps) + block_.first);
      }
      scatter(as_doubles(columns_[index].packs.data()), block_.count * field.width(), kLanes<S>,
              starts.data());
    }
  }

 private:
  struct Column {
    Vector<Pack> packs;
    bool is_written = false;
  };

  [[gnu::noinline]] void begin(Column& column, const Field& field) const {
    column.packs.resize(block_length(method_.problem, kLanes<S>) * field.width());
    column.is_written = true;
  }

  const Method& method_;
  Bundle bundle_;
  Block block_{};
  Index first_ = 0;
  Index place_ = 0;
  std::vector<Column> columns_;
};

}  // namespace filtrum::kernels
