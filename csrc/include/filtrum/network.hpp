// One node of a network of unscented information filters. Its messages are those of Python's.
#pragma once

#include "filtrum/fixed/filter.hpp"
#include "filtrum/network/local_filter.hpp"
#include "filtrum/network/peer.hpp"

namespace filtrum {

using detail::Scheme;              ///< kCapped, kHybrid, kIcf, kMeasurements, kPaper.
using Weights = detail::Protocol;  ///< kMetropolis, kPaper, kEqual, kPushSum, kRunningPushSum.
using detail::Receipt;             ///< kAccepted, or why a message was dropped.

/// What is the same at every node.
struct Network {
  int nodes = 1;
  int rounds = 10;
  Scheme scheme = Scheme::kCapped;
  Weights weights = Weights::kMetropolis;
};

/// A node that this one hears.
struct Neighbour {
  int id;
  int degree;  ///< How many that node hears in its turn.
};

/// In each step, call `begin`. Then, while it `is_exchanging`, send its `message`, give `receive`
/// whatever arrives, and call `advance`. It allocates on construction only.
template <int N, int M>
class Node {
  using Index = detail::Index;

 public:
  /// `listeners` is how many hear it, if they are not just its neighbours.
  Node(const Tuning<N, M>& tuning, const Network& network, int id,
       const std::vector<Neighbour>& neighbours, std::optional<int> listeners = {},
       SigmaPoints points = {}) {
    const int heard_by = listeners.value_or(static_cast<int>(neighbours.size()));
    const bool is_sound =
        is_valid(network, id, neighbours, heard_by) && detail::is_valid<double>(points, N);
    core_ = is_sound
                ? std::make_unique<Core>(tuning, network, id, neighbours, heard_by, points)
                : std::make_unique<Core>(tuning, Network(), 0, std::vector<Neighbour>(), 0, points);
    detail::CheckedNoise<N, double> checker;
    status_ = is_sound ? detail::check_belief(tuning.x0, tuning.P0, false, checker)
                       : Status::kBadArgument;
    if (status_ == Status::kOk &&
        !(checker.of(tuning.Q) && detail::CheckedNoise<M, double>().of(tuning.R)))
      status_ = Status::kBadCovariance;
    reset();
  }

  /// Of the construction. Unless it is `kOk`, every step returns it.
  Status status() const { return status_; }

  /// After the last step that was finished; likewise `P`.
  [[nodiscard]] Vector<N> x() const { return detail::read_rows<N, 1>(held().x); }
  [[nodiscard]] Matrix<N, N> P() const { return detail::read_rows<N, N>(held().P); }
  /// The step that is under way, or else the next.
  [[nodiscard]] std::int64_t step_index() const { return step_; }
  [[nodiscard]] bool is_exchanging() const { return is_exchanging_; }
  [[nodiscard]] const std::vector<std::uint8_t>& message() const { return core_->message; }

  /// Predicts, and takes this node's reading, which is NaN if it is blind.
  template <class F, class H>
  Status begin(const Values<M>& z, const F& f, const H& h) {
    return begin(z, f, core_->tuning.Q, h);
  }

  template <class F, class H>
  Status begin(const Values<M>& z, const F& f, const Covariance<N>& Q, const H& h) {
    if (status_ != Status::kOk) return status_;
    if (is_exchanging_) return Status::kBadArgument;
    Core& c = *core_;
    if (!c.motion.use(f, Q) ||
        !c.observer.template use<M>(z, h, c.tuning.R, c.tuning.measurement_angles, true)) {
      return Status::kBadCovariance;
    }
    detail::Faults faults;
    const Estimate predicted = row(kPredicted);
    c.local.predict(held(), &c.motion, {}, predicted, faults);
    const bool sees = faults.lanes == 0 && c.local.can_see(predicted, z.data(), M, {}, nullptr);
    c.news.fill(0);
    if (sees) c.local.contribute(predicted, c.observer, {}, z.data(), c.news.data(), faults);
    if (faults.lanes != 0) return detail::status_of(faults.causes[0]);
    c.exchange.put(c.id, predicted.information, sees ? c.news.data() : nullptr, c.peer.row());
    c.format.start(c.peer.row(), predicted.is_proper() ? predicted.x : nullptr);
    c.peer.begin(sees);
    c.peer.send(c.message.data());
    is_exchanging_ = true;
    return Status::kOk;
  }

  /// Takes a message at any time. Give `sender` if the transport can vouch for it.
  Receipt receive(const std::uint8_t* bytes, std::size_t size, int sender = -1) {
    return core_->peer.receive(bytes, static_cast<Index>(size), sender);
  }

  /// Whether every neighbour's message for this round is in.
  [[nodiscard]] bool has_heard_all() const {
    for (Index k = 0; k < core_->peer.degree(); ++k) {
      if (!core_->peer.has_heard(k)) return false;
    }
    return true;
  }

  /// Ends the round with what has arrived. If the last one fails, the node is as before `begin`.
  Status advance() {
    if (!is_exchanging_) return Status::kBadArgument;
    Core& c = *core_;
    if (c.peer.advance()) {
      c.peer.send(c.message.data());
      return Status::kOk;
    }
    detail::Faults faults;
    c.exchange.take(c.peer.row(), row(kPredicted).information, 1, row(kSettled).information);
    c.local.settle(row(kPredicted), row(kSettled), faults);
    if (faults.lanes == 0) c.rows.row(kHeld) = c.rows.row(kSettled);
    move_to(faults.lanes == 0 ? step_ + 1 : step_);
    return detail::status_of(faults.causes[0]);
  }

  /// Drops any step under way, and makes `step` the next, from the prior.
  void reset(std::uint32_t step = 0) {
    detail::write_rows(core_->tuning.x0, held().x);
    detail::write_rows(core_->tuning.P0, held().P);
    held().set(detail::Knowledge::kMoments);
    move_to(step);
  }

  /// As `reset`, but it forgets everything, and learns the state from its neighbours. That needs a
  /// scheme that passes estimates on.
  Status rejoin(std::uint32_t step) {
    if (!detail::shares_estimates(core_->scheme)) return Status::kBadArgument;
    std::fill_n(held().x, N, std::numeric_limits<double>::quiet_NaN());
    detail::write_rows(Covariance<N>(detail::kInfinity), held().P);
    held().set(detail::Knowledge::kNothing);
    move_to(step);
    return status_;
  }

 private:
  using Estimate = detail::Estimate<double>;
  static constexpr Index kHeld = 0;
  static constexpr Index kPredicted = 1;
  static constexpr Index kSettled = 2;

  struct Core {
    Tuning<N, M> tuning;
    Scheme scheme;
    Index id;
    detail::Space space = detail::space_of(tuning.state_angles);
    detail::FixedEquations<double, N, detail::Dynamic> equations{N, M, detail::Form::kStandard};
    detail::LocalFilter<double> local{space, true, equations,
                                      std::make_unique<detail::SizedConversions<double, N>>()};
    detail::FixedMotion<N, double, true> motion;
    detail::FixedObserver<N, M, double, true> observer;
    detail::Exchange exchange;
    detail::RowFormat format;
    detail::Peer peer;
    std::vector<std::uint8_t> message;
    detail::Matrix<double> rows = detail::Matrix<double>::Zero(3, detail::estimate_size(N));
    std::array<double, static_cast<std::size_t>(detail::information_size(N))> news{};

    Core(const Tuning<N, M>& given, const Network& network, int own_id,
         const std::vector<Neighbour>& neighbours, int listeners, SigmaPoints points)
        : tuning(given),
          scheme(network.scheme),
          id(own_id),
          motion({points.alpha, points.beta, points.kappa}, space),
          observer({points.alpha, points.beta, points.kappa}, space, equations),
          exchange(scheme, network.nodes, detail::information_size(N), true),
          format(exchange.format(network.weights, space)),
          peer({scheme, network.weights, false, N, static_cast<Index>(format.angles.size()),
                network.nodes, network.rounds},
               format, id, weighted(neighbours), listeners),
          message(static_cast<std::size_t>(peer.message_size())) {
      local.reserve();
    }
  };

  static std::vector<detail::Neighbour> weighted(const std::vector<Neighbour>& given) {
    std::vector<detail::Neighbour> all;
    all.reserve(given.size());
    for (const auto [id, degree] : given) {
      all.push_back({id, detail::metropolis_weight(static_cast<Index>(given.size()), degree)});
    }
    std::sort(all.begin(), all.end(), [](const auto& a, const auto& b) { return a.id < b.id; });
    return all;
  }

  static bool is_valid(const Network& network, int id, const std::vector<Neighbour>& neighbours,
                       int listeners) {
    const auto is_node = [&](int number) { return 0 <= number && number < network.nodes; };
    const auto is_sound = [&](Neighbour one) {
      const auto is_same = [one](Neighbour other) { return other.id == one.id; };
      return is_node(one.id) && is_node(one.degree) && one.id != id &&
             std::count_if(neighbours.begin(), neighbours.end(), is_same) == 1;
    };
    return is_node(id) && is_node(listeners) && network.rounds > 0 &&
           network.weights != Weights::kChebyshev &&
           (network.weights != Weights::kPaper || !detail::shares_estimates(network.scheme)) &&
           std::all_of(neighbours.begin(), neighbours.end(), is_sound);
  }

  [[nodiscard]] Estimate row(Index which) const {
    return Estimate::in_row(detail::row_of(core_->rows, which), N);
  }
  [[nodiscard]] Estimate held() const { return row(kHeld); }

  void move_to(std::int64_t step) {
    core_->peer.move_to(step_ = step);
    is_exchanging_ = false;
  }

  std::unique_ptr<Core> core_;
  std::int64_t step_ = 0;
  bool is_exchanging_ = false;
  Status status_ = Status::kOk;
};

}  // namespace filtrum
