// What a node knows, and how far it sees. Plain data.
#pragma once

#include <cstddef>
#include <cstdint>

namespace filtrum::detail {

/// A node leaves its reading out if the target that it predicts is further than `radius` from it.
struct Reach {
  double radius = 0;
  std::ptrdiff_t dims = 0;  ///< Zero for no limit.
};

/// An estimate is a row of the problem's numbers: x, P, the stored information, and one of these.
enum class Knowledge : std::uint8_t {
  kMoments,  ///< x and P alone.
  kBoth,
  kInformation,  ///< It is singular, and P is infinite in the states that it leaves open.
  kNothing,      ///< The node has just restarted.
};

constexpr std::ptrdiff_t estimate_size(std::ptrdiff_t n) {
  return (2 * n) + (n * n) + (n * (n + 1) / 2) + 1;
}

}  // namespace filtrum::detail
