// The rounds of consensus, for a whole network at once.
#pragma once

#include "engine/workers.hpp"
#include "network/graph.hpp"

namespace filtrum::kernels::network {

/// Call `use`, fill each node's row and call `set` for it, then `run`.
class Rounds {
 public:
  Rounds(const Plan& plan, const RowFormat& format);
  Rounds(const Rounds&) = delete;
  Rounds& operator=(const Rounds&) = delete;
  ~Rounds() = default;

  /// Rows and flags stay with their nodes if asked to.
  void use(const Stage& stage, bool keeps_rows = false);
  double* row(Index node) { return row_in(now_, graph_->slot_of[node]); }
  /// Nobody hears a node that is down. Its row must still be finite.
  void set(Index node, bool sees, bool is_up = true) {
    flags_[graph_->slot_of[node]] =
        static_cast<std::uint8_t>((sees ? kSees : 0) | (is_up ? kUp : 0));
  }
  /// `key` decides which messages are lost.
  void run(Index rounds, std::uint64_t key, Pulse& pulse);

 private:
  static constexpr std::uint8_t kSees = 1;
  static constexpr std::uint8_t kUp = 2;

  [[nodiscard]] double* row_in(Pack* rows, Index slot) const {
    return reinterpret_cast<double*>(rows + (slot * stride_));
  }
  [[nodiscard]] bool arrives(Index slot, Index link, std::uint64_t key) const;
  void find_weights(std::uint64_t key);
  void sum_rows(Pulse& pulse);
  void pass_messages(std::uint64_t key, Pulse& pulse);

  RowFormat format_;
  Index nodes_;
  Index stride_;
  std::uint64_t lost_below_;
  Mixer mixer_;
  const Stage* stage_ = nullptr;
  const SlottedGraph* graph_ = nullptr;
  Vector<std::uint8_t> flags_;
  Vector<std::uint8_t> weighed_flags_;  // Those for which the weights were found; empty if none.
  Vector<Pack> storage_;
  Pack* now_;
  Pack* next_;
  Pack* extra_;  // The round before `now_`, or the running totals.
  Matrix<double> last_totals_;
  Vector<double> own_weights_;
  Vector<double> weights_;
  bool is_whole_ = false;  // Whether the graph's own weights stand in for those.
};

}  // namespace filtrum::kernels::network
