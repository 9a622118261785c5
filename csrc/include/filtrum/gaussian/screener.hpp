// Applies the rules of kalman/screen.hpp to each lane of an update.
#pragma once

#include <memory>

#include "filtrum/gaussian/parts.hpp"
#include "filtrum/gaussian/settings.hpp"
#include "filtrum/kalman/screen.hpp"

namespace filtrum::detail {

template <class S>
class Screener {
  using R = Real<S>;
  static constexpr Index kParts = kIsComplex<S> ? 2 : 1;

 public:
  [[gnu::noinline]] Screener(Index states, Index readings, const GaussianSettings& settings)
      : n_(states),
        screen_(settings.gate, settings.dof, settings.patience, kParts * readings),
        strikes_(kLanes<S>, 2 * n_),
        pending_(kLanes<S>, 2 * n_),
        pull_(static_cast<std::size_t>(n_)),
        spare_(n_),
        inflation_(n_, 0) {
    for (Index i = 0; i < n_; ++i) row_of(inflation_.F, i)[i] = S(1.0);
    inflation_.derive();
  }

  /// `load(lane, strikes)` may give a lane's earlier strikes, and returns whether it did.
  template <class Load>
  void start(Load load) {
    strikes_.setZero();
    for (int lane = 0; lane < kLanes<S>; ++lane) has_strikes_ = load(lane, row_of(strikes_, lane));
  }

  /// Does now what the first outlier of such a sensor would otherwise allocate or work out.
  void reserve(const Sensor<S>& sensor) {
    room_for(sensor);
    for (Index dims = 0; dims <= kParts * sensor.H.rows(); ++dims)
      screen_.tabulate(static_cast<std::size_t>(dims));
  }

  void save(int lane, double* strikes) const {
    std::copy_n(row_of(strikes_, lane), 2 * n_, strikes);
  }

  /// Returns the lanes that are believed, for which `inflation` then holds.
  LaneSet judge(Observation<S> seen, Gains<S> gains, const Belief<S>& before, const S* after, R nis,
                Faults& faults) {
    R components = 0.0;
    for (Index j = 0; j < seen.sensor->H.rows(); ++j) {
      components += select(R(0.0) < gains.precision[j], R(1.0), R(0.0));
      // An infinite reading is an error in the input, and no gate should hide it.
      faults.require<S>(!(abs1(seen.z[j]) == R(kInfinity)), Failure::kMeanNotFinite);
    }
    is_pending_ = has_strikes_;
    for (int lane = 0; lane < kLanes<S>; ++lane) {
      rulings_[slot(lane)] = {kParts * static_cast<Index>(lane_of(components, lane))};
      is_pending_ |= !screen_.is_expected(surprise(nis, lane));
    }
    return is_pending_ ? judge_with_strikes(*seen.sensor, gains, before, after, nis) : 0;
  }

  [[nodiscard]] const Transition<S>& inflation() const { return inflation_; }

  /// Sets each lane's weight, and returns what it adds to the NIS of the log-likelihood.
  R weigh(R nis, R& weight) {
    R penalty = 0.0;
    for (int lane = 0; lane < kLanes<S>; ++lane) {
      const Surprise seen = surprise(nis, lane);
      const double own = screen_.weight(seen, rulings_[slot(lane)].verdict);
      set_lane(weight, lane, own);
      if (own > 0) set_lane(penalty, lane, screen_.penalty(seen) / kParts);
    }
    return penalty;
  }

  /// For `Evidence`, after a judgement.
  R stretch() {
    R stretches = 1.0;
    for (int lane = 0; lane < kLanes<S>; ++lane) {
      const Ruling& ruling = rulings_[slot(lane)];
      set_lane(stretches, lane, screen_.stretch({0, ruling.dims}, ruling.verdict));
    }
    return stretches;
  }

  /// The observation with its noise divided by `weight`, and missing where that is zero.
  [[gnu::noinline]] Observation<S> weighted(Observation<S> seen, R weight) {
    const Sensor<S>& from = *seen.sensor;
    const Index m = from.H.rows();
    Room& room = room_for(from);
    copy<Dynamic>(from.H.size(), from.H.data(), room.sensor.H.data());
    copy<Dynamic>(from.unmix.size(), from.unmix.data(), room.sensor.unmix.data());
    const Mask<S> rejected = weight == R(0.0);
    const R factor = select(rejected, R(1.0), 1.0 / weight);
    for (Index j = 0; j < m; ++j) {
      room.sensor.variance.data()[j] = from.variance.data()[j] * factor;
      room.z.data()[j] = select(rejected, S(std::numeric_limits<double>::quiet_NaN()), seen.z[j]);
    }
    return {&room.sensor, room.z.data(), seen.has_adapted_noise, seen.unmix};
  }

  /// Keeps the strikes of the last judgement.
  void commit() {
    if (!is_pending_) return;
    strikes_.swap(pending_);
    has_strikes_ = std::any_of(strikes_.data(), strikes_.data() + strikes_.size(),
                               [](double strikes) { return strikes > 0; });
  }

 private:
  struct Ruling {
    Index dims = 0;
    Verdict verdict = Verdict::kExpected;
  };

  struct Room {
    Sensor<S> sensor;
    Vector<S> z;
  };

  Room& room_for(const Sensor<S>& sensor) {
    const Index m = sensor.H.rows();
    const auto key = static_cast<std::size_t>((2 * m) + (sensor.correlated() ? 1 : 0));
    if (key >= rooms_.size()) rooms_.resize(key + 1);
    if (!rooms_[key]) rooms_[key].reset(new Room{sensor, Vector<S>(m)});
    return *rooms_[key];
  }

  static std::size_t slot(int lane) { return static_cast<std::size_t>(lane); }

  [[nodiscard]] Surprise surprise(R nis, int lane) const {
    const double own = kParts * lane_of(nis, lane);
    return {std::isnan(own) ? kInfinity : own, rulings_[slot(lane)].dims};
  }

  [[gnu::noinline]] LaneSet judge_with_strikes(const Sensor<S>& sensor, Gains<S> gains,
                                               const Belief<S>& before, const S* after, R nis) {
    const Matrix<S>& P = before.covariance.P;
    LaneSet believed = 0;
    std::copy_n(strikes_.data(), strikes_.size(), pending_.data());
    for (int lane = 0; lane < kLanes<S>; ++lane) {
      const Surprise seen = surprise(nis, lane);
      find_pull(sensor, gains, P, before.x.data(), after, lane, pull_);
      const Verdict verdict = screen_.judge(seen, pull_, row_of(pending_, lane));
      rulings_[slot(lane)].verdict = verdict;
      if (verdict != Verdict::kBelieved) continue;
      if (believed == 0) std::fill_n(inflation_.Q.data(), n_ * n_, S(0.0));
      believed |= 1U << lane;
      explain_surprise(sensor, gains, P, seen.nis / static_cast<double>(seen.dims), lane,
                       spare_.data(), inflation_.Q);
    }
    return believed;
  }

  Index n_;
  Screen screen_;
  Matrix<double> strikes_;  // A row per lane; likewise the next.
  Matrix<double> pending_;
  bool has_strikes_ = false;
  bool is_pending_ = false;
  std::array<Ruling, kLanes<S>> rulings_;
  std::vector<int> pull_;
  Vector<double> spare_;
  Transition<S> inflation_;
  std::vector<std::unique_ptr<Room>> rooms_;
};

}  // namespace filtrum::detail
