#pragma once

#include <tuple>

#include "engine/step.hpp"

namespace filtrum::kernels {

/// The parts made for the functions, and sizes of reading, that have been used most recently.
template <class T>
class RecentParts {
 public:
  /// For those that there are, and those to come. `series` must stay.
  void select(const Index* series) {
    series_ = series;
    for (const auto& [key, part] : parts_) part->select(series);
  }

  /// Either function may be null.
  template <class Make>
  FILTRUM_INLINE T& find(const program::Function* first, const program::Function* second,
                         Index size, Make make) {
    const Key key{first ? first->identity : 0, second ? second->identity : 0, size};
    for (const auto& [known, part] : parts_) {
      if (known == key) return *part;
    }
    return add(key, make());
  }

 private:
  using Key = std::tuple<std::uint64_t, std::uint64_t, Index>;

  [[gnu::noinline]] T& add(Key key, std::unique_ptr<T> part) {
    constexpr std::size_t kMostKept = 32;
    if (parts_.size() == kMostKept) parts_.erase(parts_.begin());
    part->select(series_);
    return *parts_.emplace_back(key, std::move(part)).second;
  }

  const Index* series_ = nullptr;
  std::vector<std::pair<Key, std::unique_ptr<T>>> parts_;
};

}  // namespace filtrum::kernels
