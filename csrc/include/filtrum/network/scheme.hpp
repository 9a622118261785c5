// What a node puts into the rounds, and how it makes its new information of what comes out. With G
// for the rounds, Y for the predicted information and I for a reading's:
//
//   paper          Y + G I
//   measurements   Y + N G I
//   icf            G Y + N G I
//   hybrid         G Y + G I / b, where b = G g, and g is 1 at a node that sees the target
//   capped         G Y + G I max(1 / b, 1 / max_j G_ij)
#pragma once

#include "filtrum/network/cap.hpp"
#include "filtrum/network/mixing.hpp"

namespace filtrum::detail {

/// Messages carry these numbers.
enum class Scheme : std::uint8_t { kCapped, kHybrid, kIcf, kMeasurements, kPaper };

constexpr bool shares_estimates(Scheme scheme) { return scheme < Scheme::kMeasurements; }

class Exchange {
 public:
  /// `block` is the doubles in one stored information. Unless `finds_cap`, the capped scheme is
  /// told each node's largest weight.
  Exchange(Scheme scheme, Index nodes, Index block, bool finds_cap)
      : scheme_(scheme),
        nodes_(static_cast<double>(nodes)),
        block_(block),
        probes_(scheme == Scheme::kCapped && finds_cap ? nodes : 0) {}

  [[nodiscard]] Index blocks() const { return scheme_ < Scheme::kIcf ? 2 : 1; }
  [[nodiscard]] Index values() const {
    return blocks() == 1 ? block_ : probes_at() + probes_.size();
  }

  /// `news` is null at a blind node.
  void put(Index node, const double* predicted, const double* news, double* row) const {
    if (shares_estimates(scheme_)) {
      copy<Dynamic>(block_, predicted, row);
    } else {
      std::fill_n(row, block_, 0.0);
    }
    if (blocks() == 1) {
      if (news) add_multiple<Dynamic>(block_, scheme_ == Scheme::kPaper ? 1 : nodes_, news, row);
      return;
    }
    for_each_chunk<Dynamic, double>(block_, [&](auto chunk, Index i) FILTRUM_LAMBDA {
      chunk.store(row + block_ + i, news ? chunk.load(news + i) : 0.0);
    });
    row[2 * block_] = news ? 1 : 0;
    if (probes_.size() > 0) probes_.start(node, row + probes_at());
  }

  void take(const double* row, const double* predicted, double largest_weight,
            double* fused) const {
    copy<Dynamic>(block_, row, fused);
    if (!shares_estimates(scheme_)) add_multiple<Dynamic>(block_, 1.0, predicted, fused);
    if (blocks() == 1) return;
    // News from very far away has underflowed in part, and must not be scaled up.
    constexpr double kFaintest = 1e-100;
    double divisor = row[2 * block_] > kFaintest ? row[2 * block_] : 1;
    if (probes_.size() > 0) largest_weight = probes_.largest_weight(row + probes_at());
    if (scheme_ == Scheme::kCapped) divisor = std::min(divisor, largest_weight);
    add_multiple<Dynamic>(block_, 1 / divisor, row + block_, fused);
  }

  /// Of the rows that `put` fills.
  [[nodiscard]] RowFormat format(Protocol protocol, Space space) const {
    RowFormat format{protocol, values(), space.size(), blocks(), {}};
    for (Index i = 0; i < space.size(); ++i) {
      if (space.reach(i) < kInfinity) format.angles.push_back(i);
    }
    return format;
  }

 private:
  [[nodiscard]] Index probes_at() const { return (2 * block_) + 1; }

  Scheme scheme_;
  double nodes_;
  Index block_;
  CapProbes probes_;
};

}  // namespace filtrum::detail
