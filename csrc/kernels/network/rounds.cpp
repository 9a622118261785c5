#include "network/rounds.hpp"

#include "filtrum/particle/random.hpp"

namespace filtrum::kernels::network {
namespace {

constexpr Index kSlotsPerBeat = 256;
constexpr int kMostColumns = std::min(8 * kPackWidth, 32);
constexpr Index kCacheLine = 64;

struct WeightedSum {
  const NodeId* first;
  const NodeId* sources;
  const double* own_weights;
  const double* weights;
  Index stride;
};

/// Sums `kCount` doubles of each row, in registers.
template <int kCount>
void sum_columns(const WeightedSum& given, Index begin, Index end, const double* rows,
                 double* __restrict out) {
  const auto [first, sources, own_weights, weights, stride] = given;
  for (Index slot = begin; slot < end; ++slot) {
    std::array<double, kCount> sum;  // NOLINT(*-member-init)
    scale<kCount>(kCount, own_weights[slot], rows + (slot * stride), sum.data());
    for (Index link = first[slot], last = first[slot + 1]; link < last; ++link) {
      add_multiple<kCount>(kCount, weights[link], rows + (sources[link] * stride), sum.data());
    }
    copy<kCount>(kCount, sum.data(), out + (slot * stride));
  }
}

template <int... kPairs>
constexpr auto sums_by_pairs(std::integer_sequence<int, kPairs...> /*counts*/) {
  return std::array{sum_columns<2 * (kPairs + 1)>...};
}

constexpr auto kSums = sums_by_pairs(std::make_integer_sequence<int, kMostColumns / 2>());

bool needs_extra_rows(const RowFormat& format) {
  return format.has_totals() || format.protocol == Protocol::kChebyshev;
}

/// A row that straddled lines would take half as many again.
Pack* on_a_cache_line(Pack* packs) {
  while (reinterpret_cast<std::uintptr_t>(packs) % kCacheLine != 0) ++packs;
  return packs;
}

}  // namespace

Rounds::Rounds(const Plan& plan, const RowFormat& format)
    : format_(format),
      nodes_(plan.nodes),
      stride_((format.size() + kPackWidth - 1) / kPackWidth),
      lost_below_(static_cast<std::uint64_t>(plan.loss * 0x1p63)),
      mixer_(format),
      flags_(nodes_),
      storage_((nodes_ * stride_ * (needs_extra_rows(format) ? 3 : 2)) + kCacheLine),
      now_(on_a_cache_line(storage_.data())),
      next_(now_ + (nodes_ * stride_)),
      extra_(next_ + (nodes_ * stride_)) {
  for (Index slot = 1; slot <= nodes_; ++slot) now_[(slot * stride_) - 1] = 0.0;  // The padding.
}

void Rounds::use(const Stage& stage, bool keeps_rows) {
  const SlottedGraph* before = std::exchange(graph_, &SlottedGraph::of(stage));
  stage_ = &stage;
  if (graph_ == before) return;
  weighed_flags_.resize(0);
  if (!keeps_rows) return;
  const Vector<std::uint8_t> flags = flags_;
  for (Index slot = 0; slot < nodes_; ++slot) {
    const Index from = before->slot_of[graph_->node_at[slot]];
    std::copy_n(now_ + (from * stride_), stride_, next_ + (slot * stride_));
    flags_[slot] = flags[from];
  }
  std::swap(now_, next_);
}

void Rounds::run(Index rounds, std::uint64_t key, Pulse& pulse) {
  // Weights that depend on the messages, and messages that must be recast, go one by one.
  const bool is_plain = !is_push_sum(format_.protocol) && format_.angles.empty();
  if (format_.has_totals()) {
    last_totals_.setZero(graph_->sources.size(), format_.size());
    std::fill_n(extra_, nodes_ * stride_, 0.0);
  }
  Acceleration acceleration(stage_->lowest, stage_->highest);
  for (Index round = 0; round < rounds; ++round) {
    const std::uint64_t round_key = branch(key, static_cast<std::uint64_t>(round));
    if (!is_plain) {
      pass_messages(round_key, pulse);
    } else {
      if (round == 0 || lost_below_ > 0) find_weights(round_key);
      sum_rows(pulse);
    }
    if (format_.protocol == Protocol::kChebyshev) {
      acceleration.next_round();
      for (Index slot = 0; slot < nodes_; ++slot) {
        const double* now = row_in(now_, slot);
        acceleration.correct(format_.values, round == 0 ? now : row_in(extra_, slot), now,
                             row_in(next_, slot));
      }
      std::swap(extra_, now_);
    }
    std::swap(now_, next_);
  }
}

FILTRUM_INLINE bool Rounds::arrives(Index slot, Index link, std::uint64_t key) const {
  const Index source = graph_->sources[link];
  const bool both_up = (flags_[slot] & flags_[source] & kUp) != 0;
  if (lost_below_ == 0) return both_up;
  // By the nodes' own numbers, which do not depend on the layout.
  std::uint64_t state =
      key + static_cast<std::uint64_t>((graph_->node_at[slot] * nodes_) + graph_->node_at[source]);
  return split_mix(state) >> 1U >= lost_below_ && both_up;
}

void Rounds::find_weights(std::uint64_t key) {
  // Only the paper's weights depend on who sees.
  const int relevant = format_.protocol == Protocol::kPaper ? kUp | kSees : kUp;
  const auto alike = [relevant](int a, int b) { return ((a ^ b) & relevant) == 0; };
  if (lost_below_ == 0 && weighed_flags_.size() > 0 &&
      std::equal(flags_.begin(), flags_.end(), weighed_flags_.begin(), alike)) {
    return;
  }
  weighed_flags_ = flags_;
  const bool by_degrees = is_metropolis(format_.protocol);
  is_whole_ = by_degrees && lost_below_ == 0 &&
              std::all_of(flags_.begin(), flags_.end(), [](int flags) { return flags >= kUp; });
  if (is_whole_) return;
  own_weights_.resize(nodes_);
  weights_.resize(graph_->sources.size());
  for (Index slot = 0; slot < nodes_; ++slot) {
    const Index begin = graph_->first[slot];
    const Index end = graph_->first[slot + 1];
    double heard = 0;
    for (Index link = begin; link < end; ++link) {
      const double strength = by_degrees ? graph_->metropolis[link] : 1;
      heard += weights_[link] = static_cast<double>(arrives(slot, link, key)) * strength;
    }
    const Blend weights = blend(format_.protocol, heard, (flags_[slot] & kSees) != 0, 1);
    own_weights_[slot] = weights.own;
    for (Index link = begin; weights.scale != 1 && link < end; ++link) {
      weights_[link] *= weights.scale;
    }
  }
}

void Rounds::sum_rows(Pulse& pulse) {
  const WeightedSum sum{graph_->first.data(), graph_->sources.data(),
                        (is_whole_ ? graph_->own_metropolis : own_weights_).data(),
                        (is_whole_ ? graph_->metropolis : weights_).data(), stride_ * kPackWidth};
  for (Index begin = 0; begin < nodes_; begin += kSlotsPerBeat) {
    const Index end = std::min(begin + kSlotsPerBeat, nodes_);
    for (Index at = 0; at < format_.values; at += kMostColumns) {
      const Index pairs = (std::min<Index>(format_.values - at, kMostColumns) + 1) / 2;
      item_of(kSums, pairs - 1)(sum, begin, end, row_in(now_, 0) + at, row_in(next_, 0) + at);
      pulse.beat((graph_->first[end] - graph_->first[begin] + end - begin) * pairs);
    }
  }
}

void Rounds::pass_messages(std::uint64_t key, Pulse& pulse) {
  const bool has_totals = format_.has_totals();
  for (Index slot = 0; slot < nodes_; ++slot) {
    give(format_, graph_->listeners[slot], row_in(now_, slot),
         has_totals ? row_in(extra_, slot) : nullptr);
  }
  for (Index slot = 0; slot < nodes_; ++slot) {
    const Index begin = graph_->first[slot];
    const Index end = graph_->first[slot + 1];
    mixer_.open(row_in(now_, slot), row_in(next_, slot));
    for (Index link = begin; link < end; ++link) {
      if (!arrives(slot, link, key)) continue;
      mixer_.hear(row_in(has_totals ? extra_ : now_, graph_->sources[link]),
                  graph_->metropolis[link], has_totals ? row_of(last_totals_, link) : nullptr);
    }
    mixer_.close((flags_[slot] & kSees) != 0);
    pulse.beat((end - begin + 1) * format_.size());
  }
}

}  // namespace filtrum::kernels::network
