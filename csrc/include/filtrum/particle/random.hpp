// Random numbers in bulk: xoshiro256++ (Blackman and Vigna, 2021), seeded by SplitMix64, with
// normals from the ziggurat of Marsaglia and Tsang (2000).
//
// Eight generators always run side by side, so every instruction set draws the same numbers.
#pragma once

#include "filtrum/linalg/elementary.hpp"

namespace filtrum::detail {

inline std::uint64_t split_mix(std::uint64_t& state) {
  std::uint64_t z = state += 0x9E3779B97F4A7C15;
  z = (z ^ (z >> 30U)) * 0xBF58476D1CE4E5B9;
  z = (z ^ (z >> 27U)) * 0x94D049BB133111EB;
  return z ^ (z >> 31U);
}

/// The key of one of the streams that descend from `key`.
inline std::uint64_t branch(std::uint64_t key, std::uint64_t index) {
  std::uint64_t state = split_mix(key) ^ index;
  return split_mix(state);
}

/// `Word` is 64 bits, or a vector of them.
template <class Word>
struct Xoshiro {
  Word a, b, c, d;

  FILTRUM_INLINE Word next() {
    const Word sum = a + d;
    const Word result = ((sum << 23U) | (sum >> 41U)) + a;
    const Word shifted = b << 17U;
    c ^= a;
    d ^= b;
    b ^= c;
    a ^= d;
    c ^= shifted;
    d = (d << 45U) | (d >> 19U);
    return result;
  }
};

/// 1,024 layers of equal area under exp(-x^2 / 2). Layer i is `edge[i]` wide, and is wholly under
/// the curve out to `edge[i + 1]`. The lowest one takes in the tail.
struct Ziggurat {
  static constexpr std::size_t kLayers = 1024;
  static constexpr double kTailStart = 4.03884984610950452;

  std::array<double, kLayers + 1> edge{};
  std::array<double, kLayers + 1> height{};

  Ziggurat() {
    height[1] = std::exp(-kTailStart * kTailStart / 2);
    const double area =
        (kTailStart * height[1]) + (std::sqrt(kPi / 2) * std::erfc(kTailStart / std::sqrt(2.0)));
    edge[0] = area / height[1];
    edge[1] = kTailStart;
    for (std::size_t i = 2; i < kLayers; ++i) {
      height[i] = height[i - 1] + (area / edge[i - 1]);
      edge[i] = std::sqrt(-2 * std::log(height[i]));
    }
    height[kLayers] = 1;
  }
};

/// The bulk functions take a count that is a multiple of `kStreams`.
class Random {
 public:
  static constexpr Index kStreams = 8;

  /// Each generator in turn takes four words of SplitMix64, and a ninth serves single draws.
  [[gnu::noinline]] void seed(std::uint64_t key) {
    for (Streams& group : streams_) {
      for (int lane = 0; lane < kPackWidth; ++lane) {
        for (Words* word : {&group.a, &group.b, &group.c, &group.d}) (*word)[lane] = split_mix(key);
      }
    }
    single_ = {split_mix(key), split_mix(key), split_mix(key), split_mix(key)};
  }

  /// In (0, 1), from the top 52 bits of a word; likewise the next.
  double uniform() { return (static_cast<double>(single_.next() >> 12U) + 0.5) * 0x1p-52; }

  [[gnu::noinline]] void uniforms(double* out, Index count) {
    for_each_word(count, [out](Words bits, Index at) FILTRUM_LAMBDA {
      (from_one_to_two(bits) - (1 - 0x1p-53)).store(out + at);
    });
  }

  [[gnu::noinline]] void normals(double* out, Index count) {
    static const Ziggurat ziggurat;
    constexpr Index kBatch = 128;
    std::array<std::uint64_t, kBatch> words;  // NOLINT(*-member-init)
    for (; count > 0; count -= kBatch, out += kBatch) {
      const Index batch = std::min(count, kBatch);
      for_each_word(batch, [&](Words bits, Index at) FILTRUM_LAMBDA {
        std::memcpy(words.data() + at, &bits, sizeof bits);
        ((from_one_to_two(bits) * 2.0) - (3 - 0x1p-52)).store(out + at);
      });
      for (Index at = 0; at < batch; at += kPackWidth) {
        std::array<std::size_t, kPackWidth> layers;  // NOLINT(*-member-init)
        repeat<kPackWidth>(0, kPackWidth, [&](Index k) FILTRUM_LAMBDA {
          item_of(layers, k) = layer_of(item_of(words, at + k));
        });
        const auto edges = [&](std::size_t up) FILTRUM_LAMBDA {
          return Chunk<double, kPackWidth>::gather(
              [&](Index k) FILTRUM_LAMBDA { return ziggurat.edge[item_of(layers, k) + up]; });
        };
        const Pack x = Pack::load(out + at) * edges(0);
        const PackMask inside = abs1(x) < edges(1);
        x.store(out + at);
        if (!all(inside)) settle(ziggurat, inside.bits(), words.data() + at, out + at);
      }
    }
  }

 private:
  using Words = Registers<kPackWidth>::Bits;
  using Streams = Xoshiro<Words>;

  static std::size_t layer_of(std::uint64_t word) { return word % Ziggurat::kLayers; }

  FILTRUM_INLINE static Pack from_one_to_two(Words bits) {
    return reinterpret_cast<Doubles<kPackWidth>>((bits >> 12U) | kBitsOfOne);
  }

  template <class Use>
  FILTRUM_INLINE void for_each_word(Index count, Use use) {
    constexpr int kGroups = kStreams / kPackWidth;
    auto local = streams_;
    for (Index at = 0; at < count; at += kStreams) {
      repeat<kGroups>(0, kGroups, [&](Index group) FILTRUM_LAMBDA {
        use(item_of(local, group).next(), at + (group * kPackWidth));
      });
    }
    streams_ = local;
  }

  /// Finishes the lanes of a pack that fell outside the part of their layer that is sure.
  [[gnu::noinline]] void settle(const Ziggurat& ziggurat, int inside, const std::uint64_t* words,
                                double* x) {
    for (unsigned left = ~static_cast<unsigned>(inside) & ((1U << kPackWidth) - 1); left != 0;
         left &= left - 1) {
      const int lane = __builtin_ctz(left);
      x[lane] = finish_normal(ziggurat, layer_of(words[lane]), x[lane]);
    }
  }

  double finish_normal(const Ziggurat& ziggurat, std::size_t layer, double x) {
    while (std::abs(x) >= ziggurat.edge[layer + 1]) {
      if (layer == 0) return std::copysign(tail(), x);
      const double low = ziggurat.height[layer];
      if (low + (uniform() * (ziggurat.height[layer + 1] - low)) < std::exp(-x * x / 2)) break;
      layer = layer_of(single_.next());
      x = ((2 * uniform()) - 1) * ziggurat.edge[layer];
    }
    return x;
  }

  double tail() {
    while (true) {
      const double beyond = -std::log(uniform()) / Ziggurat::kTailStart;
      if (beyond * beyond < -2 * std::log(uniform())) return Ziggurat::kTailStart + beyond;
    }
  }

  std::array<Streams, kStreams / kPackWidth> streams_{};
  Xoshiro<std::uint64_t> single_{};
};

}  // namespace filtrum::detail
