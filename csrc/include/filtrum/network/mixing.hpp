// One round of consensus at one node: its row of values becomes a blend of its own and those it
// hears.
#pragma once

#include <vector>

#include "filtrum/engine/space.hpp"
#include "filtrum/network/information.hpp"

namespace filtrum::detail {

/// Messages carry these numbers.
enum class Protocol : std::uint8_t {
  kMetropolis,
  kPaper,  ///< Equation (22) of Wang, Li and Sun (2013): equal weights, but none for a blind self.
  kEqual,
  kChebyshev,
  kPushSum,
  kRunningPushSum,
};

constexpr bool is_metropolis(Protocol protocol) {
  return protocol == Protocol::kMetropolis || protocol == Protocol::kChebyshev;
}

constexpr bool is_push_sum(Protocol protocol) {
  return protocol == Protocol::kPushSum || protocol == Protocol::kRunningPushSum;
}

inline double metropolis_weight(Index degree, Index other_degree) {
  return 1 / static_cast<double>(1 + std::max(degree, other_degree));
}

/// new row = own * row + scale * (the sum of strength * message).
struct Blend {
  double own;
  double scale;
};

/// `heard` is the sum of the strengths that arrived: Metropolis weights, masses under push-sum,
/// and otherwise ones. So whatever is lost, the weights add up to 1.
inline Blend blend(Protocol protocol, double heard, bool sees, double mass) {
  if (is_metropolis(protocol)) return {1 - heard, 1};
  const bool ignores_itself = protocol == Protocol::kPaper && !sees && heard > 0;
  const double kept = ignores_itself ? 0 : mass;
  const double scale = 1 / (kept + heard);
  return {kept * scale, scale};
}

/// Turns L plain rounds W^L into the Chebyshev polynomial of W that is 1 at 1, and least on
/// [lowest, highest].
class Acceleration {
 public:
  Acceleration(double lowest, double highest)
      : centre_((lowest + highest) / 2), radius2_(abs2((highest - centre_) / (1 - centre_))) {}

  void next_round() {
    omega_ = 1 / (1 - (radius2_ * carried_ / 4));
    carried_ = carried_ == 0 ? 2 : omega_;
  }

  /// `next` holds W `now`. `before` is the round before `now`, or any finite values at first.
  void correct(Index count, const double* before, const double* now, double* next) const {
    const double gain = omega_ / (1 - centre_);
    for_each_chunk<Dynamic, double>(count, [&](auto chunk, Index i) FILTRUM_LAMBDA {
      chunk.store(next + i, (gain * (chunk.load(next + i) - (centre_ * chunk.load(now + i)))) +
                                ((1 - omega_) * chunk.load(before + i)));
    });
  }

 private:
  double centre_;
  double radius2_;
  double omega_ = 1;
  double carried_ = 0;
};

/// A row is its values, then its mass under push-sum, then a reference for each angle.
///
/// A node holds information about an angle in the turn nearest its reference, and moves what it
/// hears into that turn. Otherwise nodes on either side of pi would agree on 0.
struct RowFormat {
  static constexpr double kNoReference = 4;

  Protocol protocol;
  Index values;
  Index states;
  Index blocks;  ///< How many stored informations the values begin with.
  std::vector<Index> angles;

  [[nodiscard]] Index references_at() const { return values + (is_push_sum(protocol) ? 1 : 0); }
  [[nodiscard]] Index size() const { return references_at() + static_cast<Index>(angles.size()); }
  [[nodiscard]] bool has_totals() const { return protocol == Protocol::kRunningPushSum; }

  /// Completes a row whose values are set. `x` has its angles wrapped, or is null at a node that
  /// has no estimate.
  void start(double* row, const double* x) const {
    if (is_push_sum(protocol)) row[values] = 1;
    double* reference = row + references_at();
    for (const Index state : angles) *reference++ = x ? x[state] : kNoReference;
  }
};

/// Returns the message for a node's `listeners`: its row, or its running `totals`.
inline const double* give(const RowFormat& format, Index listeners, double* row, double* totals) {
  // A mass drains away if links are dead for good. It must not underflow, nor be lost in a total.
  constexpr double kLeastMass = 1e-150;
  constexpr double kLeastToAdd = 1e-6;
  if (!is_push_sum(format.protocol)) return row;
  double& mass = row[format.values];
  const double share = mass / static_cast<double>(1 + listeners);
  if (!format.has_totals()) {
    mass = std::max(share, kLeastMass);
    return row;
  }
  if (mass >= kLeastToAdd) {
    mass = share;
    add_multiple<Dynamic>(format.values, share, row, totals);
    totals[format.values] += share;
  }
  std::copy(row + format.references_at(), row + format.size(), totals + format.references_at());
  return totals;
}

/// Call `open`, then `hear` for each message that arrived, then `close`.
class Mixer {
 public:
  explicit Mixer(const RowFormat& format)
      : format_(format), news_(static_cast<std::size_t>(format.size())) {}

  void open(const double* own, double* next) {
    own_ = own;
    sum_ = next;
    heard_ = 0;
    std::fill_n(next, format_.values, 0.0);
    std::copy(own + format_.values, own + format_.size(), next + format_.values);
  }

  /// `last_totals` are those that this link brought before, if the protocol has totals.
  void hear(const double* message, double metropolis, double* last_totals) {
    const Index values = format_.values;
    const double* references = message + format_.references_at();
    double strength = is_metropolis(format_.protocol) ? metropolis : 1;
    if (is_push_sum(format_.protocol)) strength = message[values];
    if (format_.has_totals()) strength -= last_totals[values];
    if (strength <= 0) return;
    heard_ += strength;
    if (format_.has_totals()) {
      for_each_chunk<Dynamic, double>(values, [&](auto chunk, Index i) FILTRUM_LAMBDA {
        chunk.store(news_.data() + i, chunk.load(message + i) - chunk.load(last_totals + i));
      });
      std::copy_n(message, values + 1, last_totals);
      message = news_.data();
      strength = 1;
    }
    if (!format_.angles.empty()) message = in_own_turn(message, references);
    add_multiple<Dynamic>(values, strength, message, sum_);
  }

  void close(bool sees) {
    const bool has_mass = is_push_sum(format_.protocol);
    const Blend weights =
        blend(format_.protocol, heard_, sees, has_mass ? own_[format_.values] : 1);
    for_each_chunk<Dynamic, double>(format_.values, [&](auto chunk, Index i) FILTRUM_LAMBDA {
      chunk.store(sum_ + i,
                  (weights.own * chunk.load(own_ + i)) + (weights.scale * chunk.load(sum_ + i)));
    });
    if (has_mass) sum_[format_.values] += heard_;
  }

 private:
  const double* in_own_turn(const double* message, const double* theirs) {
    double* ours = sum_ + format_.references_at();
    for (const Index state : format_.angles) {
      if (*ours == RowFormat::kNoReference) *ours = *theirs;
      const double apart = *ours++ - *theirs++;
      if (abs1(apart) <= kPi) continue;
      if (message != news_.data()) std::copy_n(message, format_.values, news_.data());
      message = news_.data();
      for (Index block = 0; block < format_.blocks; ++block) {
        shift_information(news_.data() + (block * information_size(format_.states)), format_.states,
                          state, std::copysign(2 * kPi, apart));
      }
    }
    return message;
  }

  RowFormat format_;
  std::vector<double> news_;
  const double* own_ = nullptr;
  double* sum_ = nullptr;
  double heard_ = 0;
};

}  // namespace filtrum::detail
