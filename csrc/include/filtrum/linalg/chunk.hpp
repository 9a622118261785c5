// Loops along a row. Plain doubles go a SIMD register at a time, anything else an item at a time.
//
//   for_each_chunk<N, T>(n, [&](auto chunk, Index i) {
//     chunk.store(y + i, 2.0 * chunk.load(x + i));
//   });
//
// A row is always cut the same way, so each load matches an earlier store and is forwarded from it.
// Compilers' own vectorisers mix widths at these sizes, and stall.
#pragma once

#include "filtrum/linalg/wide_pack.hpp"

namespace filtrum::detail {

using Index = std::ptrdiff_t;
/// A size known only at run time.
inline constexpr int Dynamic = -1;

/// A size that is a constant to the compiler unless `N` is `Dynamic`.
template <int N>
FILTRUM_INLINE constexpr Index extent(Index run_time) {
  return N == Dynamic ? run_time : N;
}

/// Calls `body(i)` for `first` <= i < `end`, where `end` is at most `N`. At a fixed size the loop
/// is unrolled early enough for the compiler to keep local arrays in registers.
template <int N, class Body>
FILTRUM_INLINE void repeat(Index first, Index end, Body body) {
  if constexpr (N == Dynamic) {
    for (Index i = first; i < end; ++i) body(i);
  } else {
#pragma GCC unroll 16
    for (Index i = 0; i < N; ++i) {
      if (first <= i && i < end) body(i);
    }
  }
}

/// An item of a standard container, by a signed index.
template <class Container>
FILTRUM_INLINE auto& item_of(Container& items, Index index) {
  return items[static_cast<std::size_t>(index)];
}

template <class T, int Width>
struct Chunk {
  static constexpr int kWidth = Width;
  using Value = BasicPack<Width>;
  FILTRUM_INLINE static Value load(const double* at) { return Value::load(at); }
  FILTRUM_INLINE static void store(double* at, Value value) { value.store(at); }
  /// The chunk whose items are `item(0)`, `item(1)`, ...
  template <class Item>
  FILTRUM_INLINE static Value gather(Item item) {
    return gather(item, std::make_index_sequence<Width>());
  }
  FILTRUM_INLINE static double sum(Value value) { return sum_of_lanes(value); }
  FILTRUM_INLINE static bool every(BasicMask<Width> mask) { return all(mask); }

 private:
  template <class Item, std::size_t... kIndex>
  FILTRUM_INLINE static Value gather(Item item, std::index_sequence<kIndex...> /*indices*/) {
    return Doubles<Width>{item(Index{kIndex})...};
  }
};

template <class T>
struct Chunk<T, 1> {
  static constexpr int kWidth = 1;
  using Value = T;
  FILTRUM_INLINE static T load(const T* at) { return *at; }
  FILTRUM_INLINE static void store(T* at, const T& value) { *at = value; }
  template <class Item>
  FILTRUM_INLINE static T gather(Item item) {
    return item(0);
  }
  FILTRUM_INLINE static T sum(const T& value) { return value; }
  FILTRUM_INLINE static Mask<T> every(Mask<T> mask) { return mask; }
};

template <class T>
inline constexpr bool kIsChunked = std::is_same_v<T, double>;

template <int N, class T, class Body>
FILTRUM_INLINE void for_each_chunk(Index count, Body body) {
  const Index n = extent<N>(count);
  if constexpr (kIsChunked<T>) {
    Index i = n & -Index{kPackWidth};
    if constexpr (N == Dynamic) {
      for (Index at = 0; at < i; at += kPackWidth) body(Chunk<T, kPackWidth>(), at);
    } else if constexpr (N >= kPackWidth) {
      repeat<N / kPackWidth>(
          0, N, [&](Index k) FILTRUM_LAMBDA { body(Chunk<T, kPackWidth>(), k * kPackWidth); });
    }
    if constexpr (kPackWidth > 4 && (N & 4) != 0) {
      if ((n & 4) != 0) body(Chunk<T, 4>(), std::exchange(i, i + 4));
    }
    if constexpr (kPackWidth > 2 && (N & 2) != 0) {
      if ((n & 2) != 0) body(Chunk<T, 2>(), std::exchange(i, i + 2));
    }
    if constexpr ((N & 1) != 0) {
      if ((n & 1) != 0) body(Chunk<T, 1>(), i);
    }
  } else {
    repeat<N>(0, n, [&](Index i) FILTRUM_LAMBDA { body(Chunk<T, 1>(), i); });
  }
}

/// The sum over a row of `term(chunk, i)`.
template <int N, class T, class Term>
FILTRUM_INLINE T sum_of_chunks(Index count, Term term) {
  // Adding -0 changes nothing, so the compiler drops the first addition.
  T sum = negative_zero<T>();
  [[maybe_unused]] Pack wide = -0.0;
  for_each_chunk<N, T>(count, [&](auto chunk, Index i) FILTRUM_LAMBDA {
    if constexpr (kIsChunked<T> && std::is_same_v<typename decltype(chunk)::Value, Pack>) {
      wide += term(chunk, i);
    } else {
      sum += chunk.sum(term(chunk, i));
    }
  });
  if constexpr (kIsChunked<T> && (N == Dynamic || N >= kPackWidth)) sum += sum_of_lanes(wide);
  return sum;
}

/// Whether `test(chunk, i)` holds along a whole row; for packs, in each lane.
template <int N, class T, class Test>
FILTRUM_INLINE Mask<T> every_chunk(Index count, Test test) {
  Mask<T> holds = every_lane<T>();
  for_each_chunk<N, T>(count, [&](auto chunk, Index i) FILTRUM_LAMBDA {
    const Mask<T> here = chunk.every(test(chunk, i));
    holds = holds && here;
  });
  return holds;
}

template <int N, class T>
FILTRUM_INLINE Mask<T> is_finite(Index count, const T* values) {
  // Zero times x is NaN exactly when x is not finite.
  return every_chunk<N, T>(count, [&](auto chunk, Index i) FILTRUM_LAMBDA {
    return is_observed(chunk.load(values + i) * 0.0);
  });
}

template <int N, class T>
FILTRUM_INLINE void copy(Index count, const T* from, T* to) {
  for_each_chunk<N, T>(count, [&](auto chunk, Index i)
                                  FILTRUM_LAMBDA { chunk.store(to + i, chunk.load(from + i)); });
}

}  // namespace filtrum::detail
