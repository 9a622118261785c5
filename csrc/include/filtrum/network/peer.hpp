// One node's side of the rounds, bytes in and bytes out. It allocates on construction only.
#pragma once

#include "filtrum/network/message.hpp"

namespace filtrum::detail {

struct Neighbour {
  Index id;
  double metropolis;
  Index latest = -1;  ///< The turn of its last sound message.
};

/// A turn is a round, counted from the first of step 0. Messages are kept for two steps' turns
/// ahead, since a neighbour may have begun the next step.
class Peer {
 public:
  static constexpr Index kMostSteps = Index{1} << 40;

  /// `neighbours` are those that it hears, in the order of their numbers.
  Peer(const Agreement& agreed, const RowFormat& format, Index id,
       std::vector<Neighbour> neighbours, Index listeners)
      : format_(format),
        codec_(agreed, format.size()),
        mixer_(format),
        rounds_(agreed.rounds),
        id_(id),
        listeners_(listeners),
        neighbours_(std::move(neighbours)),
        inbox_(2 * rounds_ * degree(), format.size()),
        held_turns_(static_cast<std::size_t>(inbox_.rows()), -1),
        last_totals_(degree(), format.size()),
        own_(4, format.size()) {}

  /// Fill it before `begin`. After the last round it holds the result.
  double* row() { return row_of(own_, kRow); }

  void begin(bool sees) {
    sees_ = sees;
    std::fill_n(row_of(own_, kTotals), format_.size(), 0.0);
    std::fill_n(last_totals_.data(), last_totals_.size(), 0.0);
  }

  /// Call once at the start of each round.
  void send(std::uint8_t* bytes) {
    const auto word = [](Index value) { return static_cast<std::uint64_t>(value); };
    codec_.encode({word(id_), word(turn_ % rounds_), word(turn_ / rounds_)},
                  give(format_, listeners_, row(), row_of(own_, kTotals)), bytes);
  }

  /// `sender` is who the transport knows it came from, or negative if it cannot tell.
  Receipt receive(const std::uint8_t* bytes, Index length, Index sender) {
    const Receipt receipt = admit(bytes, length, sender);
    ++item_of(counts, static_cast<Index>(receipt));
    return receipt;
  }

  /// Ends the round with whatever has arrived. Returns whether the step has another.
  bool advance() {
    mixer_.open(row(), row_of(own_, kNext));
    for (Index k = 0; k < degree(); ++k) {
      const Index slot = slot_of(turn_, k);
      if (item_of(held_turns_, slot) == turn_) {
        mixer_.hear(row_of(inbox_, slot), item_of(neighbours_, k).metropolis,
                    row_of(last_totals_, k));
      } else {
        ++item_of(counts, static_cast<Index>(Receipt::kMissed));
      }
    }
    mixer_.close(sees_);
    std::copy_n(row_of(own_, kNext), format_.size(), row());
    return ++turn_ % rounds_ != 0;
  }

  /// To the start of a step. Going back forgets the messages held, which would pass for new.
  void move_to(Index step) {
    if (step * rounds_ < turn_) std::fill(held_turns_.begin(), held_turns_.end(), -1);
    turn_ = step * rounds_;
  }

  [[nodiscard]] bool has_heard(Index k) const {
    return item_of(held_turns_, slot_of(turn_, k)) == turn_;
  }
  [[nodiscard]] Index turn() const { return turn_; }
  [[nodiscard]] Index degree() const { return static_cast<Index>(neighbours_.size()); }
  [[nodiscard]] const Neighbour& neighbour(Index k) const { return item_of(neighbours_, k); }
  [[nodiscard]] Index message_size() const { return codec_.size(); }

  std::array<Index, static_cast<std::size_t>(Receipt::kMissed) + 1> counts{};

 private:
  static constexpr Index kRow = 0;
  static constexpr Index kNext = 1;
  static constexpr Index kTotals = 2;
  static constexpr Index kArrival = 3;

  [[nodiscard]] Index slot_of(Index turn, Index k) const {
    return (turn % (2 * rounds_) * degree()) + k;
  }

  Receipt admit(const std::uint8_t* bytes, Index length, Index known_sender) {
    Stamp stamp;
    double* values = row_of(own_, kArrival);
    const Receipt decoded = codec_.decode(bytes, length, stamp, values);
    if (decoded != Receipt::kAccepted) return decoded;
    const auto sender = static_cast<Index>(stamp.sender);
    const auto from = std::partition_point(neighbours_.begin(), neighbours_.end(),
                                           [sender](const Neighbour& n) { return n.id < sender; });
    const bool is_forged = known_sender >= 0 && known_sender != sender;
    if (from == neighbours_.end() || from->id != sender || is_forged)
      return Receipt::kUnknownSender;
    const auto round = static_cast<Index>(stamp.round);
    if (round >= rounds_ || stamp.step > kMostSteps) return Receipt::kCorrupt;

    const Index turn = from->latest = (static_cast<Index>(stamp.step) * rounds_) + round;
    const Index slot = slot_of(turn, from - neighbours_.begin());
    if (item_of(held_turns_, slot) == turn) return Receipt::kRepeated;
    if (turn < turn_) return Receipt::kLate;
    if (turn >= turn_ + (2 * rounds_)) return Receipt::kEarly;
    item_of(held_turns_, slot) = turn;
    std::copy_n(values, format_.size(), row_of(inbox_, slot));
    return Receipt::kAccepted;
  }

  RowFormat format_;
  Codec codec_;
  Mixer mixer_;
  Index rounds_;
  Index id_;
  Index listeners_;
  std::vector<Neighbour> neighbours_;
  Matrix<double> inbox_;
  std::vector<Index> held_turns_;
  Matrix<double> last_totals_;
  Matrix<double> own_;
  Index turn_ = 0;
  bool sees_ = false;
};

}  // namespace filtrum::detail
