// An array that a method gives or takes. Python knows it by its name alone.
#pragma once

#include "engine/array.hpp"

namespace filtrum::kernels {

struct Field {
  enum class Role : std::uint8_t {
    kHeld,        ///< Carried from one call to the next, for each series.
    kEachStep,    ///< For each step of each series.
    kEachSeries,  ///< In every run. It starts at zero, as do the held and the next.
    kOnce,        ///< For the whole call.
  };
  enum class Type : std::uint8_t { kReal, kComplex, kFlag, kByte, kCount };

  Field(const char* own, Role use, Type numbers, unsigned place)
      : name(own), group(own), role(use), type(numbers), index(place) {}

  /// Its type is that of the problem's numbers, unless it is told otherwise.
  Field& of(Type given) { return type = given, *this; }
  Field& real() { return of(Type::kReal); }
  Field& only_if(bool condition) { return exists = condition, *this; }
  /// It is asked for by that word, with others, and not by its name.
  Field& with(const char* word) { return group = word, *this; }
  /// It does not depend on the values read, so series with one covariance need only one.
  Field& common() { return is_common = true, *this; }
  /// A start may be broadcast along its first axis, and is read a row, as a step, at a time.
  Field& by_rows(bool condition = true) { return has_rows = condition, *this; }
  /// It is held beside that field, and is forgotten if that is assigned.
  Field& follows(const Field& other) { return leaders |= 1ULL << other.index, *this; }

  /// The numbers for one series or step.
  [[nodiscard]] Index width() const { return shape[0] * shape[1] * shape[2]; }
  [[nodiscard]] Index rows() const { return has_rows ? shape[0] : 1; }
  [[nodiscard]] Index bytes() const {
    constexpr std::array<Index, 5> kSizes{8, 16, 1, 1, 8};
    return width() * kSizes[static_cast<std::size_t>(type)];
  }

  /// Whether it is wanted, or was given.
  explicit operator bool() const { return data != nullptr; }
  template <class T = double>
  [[nodiscard]] T* at(Index place = 0) const {
    return reinterpret_cast<T*>(reinterpret_cast<char*>(data) + (place * bytes()));
  }

  const char* name;
  const char* group;
  Role role;
  Type type;
  unsigned index;
  int axes = 0;
  std::array<Index, 3> shape{1, 1, 1};
  bool exists = true;
  bool is_common = false;
  bool has_rows = false;
  std::uint64_t leaders = 0;

  double* data = nullptr;  ///< Contiguous. For one that is held, where the last state goes.
  Array start{};           ///< For one that is held; null if the caller has none.
};

}  // namespace filtrum::kernels
