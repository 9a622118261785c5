#include "network/rounds.hpp"

#include "filtrum/particle/random.hpp"

namespace filtrum::kernels::network {
namespace {

constexpr Index kSlotsPerBeat = 256;
constexpr int kMostPacks = 8;

struct WeightedSum {
  const NodeId* first;
  const NodeId* sources;
  const double* own_weights;
  const double* weights;
  Index stride;
};

/// Sums `kPacks` packs of each row, in registers.
template <int kPacks>
void sum_packs(const WeightedSum& given, Index begin, Index end, const Pack* rows,
               Pack* __restrict out) {
  const auto [first, sources, own_weights, weights, stride] = given;
  for (Index slot = begin; slot < end; ++slot) {
    std::array<Pack, kPacks> sum;  // NOLINT(*-member-init)
    const Pack* row = rows + (slot * stride);
    Pack weight = own_weights[slot];
    repeat<kPacks>(0, kPacks, [&](Index k) FILTRUM_LAMBDA { item_of(sum, k) = weight * row[k]; });
    for (Index link = first[slot], last = first[slot + 1]; link < last; ++link) {
      row = rows + (sources[link] * stride);
      weight = weights[link];
      repeat<kPacks>(0, kPacks,
                     [&](Index k) FILTRUM_LAMBDA { item_of(sum, k) += weight * row[k]; });
    }
    copy<kPacks>(kPacks, sum.data(), out + (slot * stride));
  }
}

constexpr std::array kSums{sum_packs<1>, sum_packs<2>, sum_packs<3>, sum_packs<4>,
                           sum_packs<5>, sum_packs<6>, sum_packs<7>, sum_packs<kMostPacks>};

}  // namespace

Rounds::Rounds(const Plan& plan, const RowFormat& format)
    : format_(format),
      lost_below_(static_cast<std::uint64_t>(plan.loss * 0x1p63)),
      mixer_(format),
      flags_(plan.nodes),
      now_(zeros<Matrix<Pack>>(plan.nodes, (format.size() + kPackWidth - 1) / kPackWidth)),
      next_(now_.rows(), now_.cols()),
      own_weights_(plan.nodes) {
  if (format.has_totals() || format.protocol == Protocol::kChebyshev) extra_ = now_;
}

void Rounds::use(const Stage& stage, bool keeps_rows) {
  const SlottedGraph* before = std::exchange(graph_, &SlottedGraph::of(stage));
  stage_ = &stage;
  if (graph_ == before) return;
  weighed_flags_.resize(0);
  if (!keeps_rows) return;
  const Vector<std::uint8_t> flags = flags_;
  for (Index slot = 0; slot < now_.rows(); ++slot) {
    const Index from = before->slot_of[graph_->node_at[slot]];
    std::copy_n(row_of(now_, from), now_.cols(), row_of(next_, slot));
    flags_[slot] = flags[from];
  }
  now_.swap(next_);
}

void Rounds::run(Index rounds, std::uint64_t key, Pulse& pulse) {
  // Weights that depend on the messages, and messages that must be recast, go one by one.
  const bool is_plain = !is_push_sum(format_.protocol) && format_.angles.empty();
  if (format_.has_totals()) {
    last_totals_.setZero(graph_->sources.size(), format_.size());
    std::fill_n(extra_.data(), extra_.size(), 0.0);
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
      for (Index slot = 0; slot < now_.rows(); ++slot) {
        const double* now = row_in(now_, slot);
        acceleration.correct(format_.values, round == 0 ? now : row_in(extra_, slot), now,
                             row_in(next_, slot));
      }
      extra_.swap(now_);
    }
    now_.swap(next_);
  }
}

FILTRUM_INLINE bool Rounds::arrives(Index slot, Index link, std::uint64_t key) const {
  const Index source = graph_->sources[link];
  const bool both_up = (flags_[slot] & flags_[source] & kUp) != 0;
  if (lost_below_ == 0) return both_up;
  // By the nodes' own numbers, which do not depend on the layout.
  std::uint64_t state = key + static_cast<std::uint64_t>((graph_->node_at[slot] * now_.rows()) +
                                                         graph_->node_at[source]);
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
  weights_.resize(graph_->sources.size());
  const bool by_degrees = is_metropolis(format_.protocol);
  for (Index slot = 0; slot < now_.rows(); ++slot) {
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
  const Index stride = now_.cols();
  const WeightedSum sum{graph_->first.data(), graph_->sources.data(), own_weights_.data(),
                        weights_.data(), stride};
  for (Index begin = 0; begin < now_.rows(); begin += kSlotsPerBeat) {
    const Index end = std::min(begin + kSlotsPerBeat, now_.rows());
    for (Index at = 0; at < stride; at += kMostPacks) {
      const Index packs = std::min<Index>(stride - at, kMostPacks);
      item_of(kSums, packs - 1)(sum, begin, end, now_.data() + at, next_.data() + at);
      pulse.beat((graph_->first[end] - graph_->first[begin] + end - begin) * packs);
    }
  }
}

void Rounds::pass_messages(std::uint64_t key, Pulse& pulse) {
  const bool has_totals = format_.has_totals();
  for (Index slot = 0; slot < now_.rows(); ++slot) {
    give(format_, graph_->listeners[slot], row_in(now_, slot),
         has_totals ? row_in(extra_, slot) : nullptr);
  }
  for (Index slot = 0; slot < now_.rows(); ++slot) {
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
