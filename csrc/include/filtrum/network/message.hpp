// The bytes that nodes send each other: docs/network-nodes.md gives the format.
#pragma once

#include <array>

#include "filtrum/network/scheme.hpp"

namespace filtrum::detail {

/// What became of a message. A node counts each, and as `kMissed` those that never came.
enum class Receipt : std::uint8_t {
  kAccepted,
  kLate,
  kRepeated,
  kEarly,
  kTruncated,
  kOversized,
  kNonFinite,
  kUnknownSender,
  kCorrupt,
  kIncompatible,
  kMissed,
};

/// What all the nodes of a network have in common.
struct Agreement {
  Scheme scheme;
  Protocol protocol;
  bool is_complex;
  Index states;
  Index angles;
  Index nodes;
  Index rounds;
};

struct Stamp {
  std::uint64_t sender = 0;
  std::uint64_t round = 0;
  std::uint64_t step = 0;
};

/// As zlib's.
inline std::uint32_t crc32(const std::uint8_t* bytes, Index count) {
  static constexpr auto kTable = [] {
    std::array<std::uint32_t, 256> table{};
    for (std::uint32_t byte = 0; byte < table.size(); ++byte) {
      std::uint32_t rest = byte;
      for (int bit = 0; bit < 8; ++bit) rest = (rest >> 1U) ^ ((rest & 1U) * 0xEDB88320);
      table[byte] = rest;
    }
    return table;
  }();
  std::uint32_t crc = ~0U;
  for (Index i = 0; i < count; ++i) crc = kTable[(crc ^ bytes[i]) & 0xFFU] ^ (crc >> 8U);
  return ~crc;
}

class Codec {
 public:
  static constexpr std::uint8_t kVersion = 1;

  /// A message carries `count` doubles.
  Codec(const Agreement& agreed, Index count) : count_(count) {
    std::uint8_t* at = preamble_.data() + kMagic;
    put(at, kVersion, 1);
    put(at, agreed.scheme, 1);
    put(at, agreed.protocol, 1);
    put(at, agreed.is_complex, 1);
    put(at, agreed.states, 2);
    put(at, agreed.angles, 2);
    put(at, agreed.nodes, 4);
    put(at, agreed.rounds, 4);
  }

  [[nodiscard]] Index size() const { return kHeader + (8 * count_) + kChecksum; }

  void encode(Stamp stamp, const double* values, std::uint8_t* bytes) const {
    std::uint8_t* at = std::copy(preamble_.begin(), preamble_.end(), bytes);
    put(at, stamp.sender, 4);
    put(at, stamp.round, 4);
    put(at, stamp.step, 8);
    for (Index i = 0; i < count_; ++i) {
      std::uint64_t bits = 0;
      std::memcpy(&bits, values + i, sizeof bits);
      put(at, bits, 8);
    }
    put(at, crc32(bytes, size() - kChecksum), kChecksum);
  }

  /// `stamp` and `values` mean nothing unless the message is accepted.
  Receipt decode(const std::uint8_t* bytes, Index length, Stamp& stamp, double* values) const {
    const auto begins_alike = [&](Index count) {
      return std::equal(bytes, bytes + std::min(count, length), preamble_.begin());
    };
    if (!begins_alike(kMagic)) return Receipt::kCorrupt;
    if (!begins_alike(kPreamble)) return Receipt::kIncompatible;
    if (length != size()) return length < size() ? Receipt::kTruncated : Receipt::kOversized;
    const std::uint8_t* at = bytes + kPreamble;
    stamp = {get(at, 4), get(at, 4), get(at, 8)};
    for (Index i = 0; i < count_; ++i) {
      const std::uint64_t bits = get(at, 8);
      std::memcpy(values + i, &bits, sizeof bits);
    }
    if (!is_finite<Dynamic>(count_, values)) return Receipt::kNonFinite;
    const bool intact = get(at, kChecksum) == crc32(bytes, size() - kChecksum);
    return intact ? Receipt::kAccepted : Receipt::kCorrupt;
  }

 private:
  static constexpr Index kMagic = 4;
  static constexpr Index kPreamble = 20;
  static constexpr Index kHeader = 36;
  static constexpr unsigned kChecksum = 4;

  template <class T>
  static void put(std::uint8_t*& at, T value, unsigned bytes) {
    for (unsigned k = 0; k < bytes; ++k) {
      *at++ = static_cast<std::uint8_t>(static_cast<std::uint64_t>(value) >> (8 * k));
    }
  }

  static std::uint64_t get(const std::uint8_t*& at, unsigned bytes) {
    std::uint64_t value = 0;
    for (unsigned k = 0; k < bytes; ++k) value |= std::uint64_t{*at++} << (8 * k);
    return value;
  }

  Index count_;
  std::array<std::uint8_t, kPreamble> preamble_{'F', 'L', 'T', 'N'};
};

}  // namespace filtrum::detail
