// The covariance recursion that every linear filter runs: the standard equations where they can
// be trusted, and the square-root ones for the lanes and steps where they cannot.
//
// A lane that has gone over to factors stays there until its covariance is well conditioned and
// its readings are ordinary. In the square-root form every lane is always there.
#pragma once

#include <array>
#include <optional>

#include "filtrum/kalman/sqrt.hpp"
#include "filtrum/kalman/standard.hpp"

namespace filtrum::detail {

enum class Form : std::uint8_t { kStandard, kSqrt };

/// Where a covariance stands in the constant-gain mode (steady.hpp).
enum class Steady : std::uint8_t { kNo, kPredicted, kFiltered };

template <class S>
struct Covariance {
  Matrix<S> P;  ///< Up to date in every lane; infinite where a state is diffuse.
  /// Each state's lowest variance since conditioning was last checked.
  Vector<Real<S>> low_water;
  LaneSet factored = 0;  ///< The lanes in which `factors` is the truth and P its rounding.
  std::array<Factors<Element<S>>, kLanes<S>> factors;
  Steady steady = Steady::kNo;

  /// One that is only to be assigned to need not `reserve_factors`.
  explicit Covariance(Index n, bool reserve_factors = true)
      : P(zeros<Matrix<S>>(n, n)), low_water(zeros<Vector<Real<S>>>(n)) {
    for (auto& lane : factors) lane = Factors<Element<S>>(reserve_factors ? n : 0);
  }

  /// A copy that skips the factors not in use.
  void assign(const Covariance& other) {
    P = other.P;
    low_water = other.low_water;
    factored = other.factored;
    steady = other.steady;
    for (std::size_t lane = 0; lane < factors.size(); ++lane) {
      if (contains(factored, static_cast<int>(lane))) factors[lane] = other.factors[lane];
    }
  }
};

/// One step's model, gaps and gains. A null `transition` or `sensor` skips that half of the step.
template <class S>
struct LinearStep {
  const Transition<S>* transition = nullptr;
  const Sensor<S>* sensor = nullptr;
  const S* z = nullptr;
  Gains<S> gains{};
};

/// Runs one lane of a step in square-root form. It is not specialised on the size of the state.
template <class S>
class SqrtLane {
  using E = Element<S>;

 public:
  SqrtLane(Index states, Index readings)
      : n_(states), step_(states), P_(n_, n_), F_(n_, n_), Q_(n_, n_), gains_(1, readings, n_) {
    if constexpr (!kIsPlain<S>) {
      H_.resize(readings, n_);
      noise_.resize(readings);
      z_.resize(readings);
    }
  }

  [[gnu::noinline]] void factor(const S* P, int lane, Factors<E>& factors) {
    extract_lane(P, lane, n_ * n_, P_.data());
    factors.assign(P_.data(), step_.factoriser());
  }

  /// `before` and `after` may be one object. Returns false on overflow.
  [[gnu::noinline]] bool advance(const LinearStep<S>& step, int lane, const Factors<E>& before,
                                 Factors<E>& after, S* P) {
    step_.begin(before);
    if (step.transition) {
      step_.predict(in_lane(step.transition->F.data(), lane, F_),
                    in_lane(step.transition->Q.data(), lane, Q_));
    }
    bool finite = true;
    if (step.sensor) {
      const Index m = step.sensor->H.rows();
      const Gains<E> gains = gains_in_lane(step);
      step_.update(m, in_lane(step.sensor->H.data(), lane, H_),
                   in_lane(step.sensor->variance.data(), lane, noise_), in_lane(step.z, lane, z_),
                   gains);
      for (Index j = 0; j < m; ++j) finite &= gains.variance[j] < kInfinity;
      if constexpr (!kIsPlain<S>) {
        insert_lane(gains.K, m * n_, step.gains.K, lane);
        insert_lane(gains.precision, m, step.gains.precision, lane);
        insert_lane(gains.variance, m, step.gains.variance, lane);
      }
    }
    finite &= step_.finish(after);
    to_covariance(after, P_.data());
    insert_lane(P_.data(), n_ * n_, P, lane);
    return finite;
  }

  [[nodiscard]] bool lost_precision() const { return step_.lost_precision(); }
  [[nodiscard]] bool saw_precise_reading() const {
    return step_.sharpest_reading() > kTrustedLossOf<S>;
  }

 private:
  template <class T, class Buffer>
  static const Element<T>* in_lane(const T* values, int lane, Buffer& buffer) {
    if constexpr (kIsPlain<T>) {
      return values;
    } else {
      extract_lane(values, lane, buffer.size(), buffer.data());
      return buffer.data();
    }
  }

  Gains<E> gains_in_lane(const LinearStep<S>& step) {
    if constexpr (kIsPlain<S>) {
      return step.gains;
    } else {
      return gains_[0];
    }
  }

  Index n_;
  SqrtStep<E> step_;
  Matrix<E> P_;
  Matrix<E> F_;
  Matrix<E> Q_;
  Matrix<E> H_;
  Vector<double> noise_;
  Vector<E> z_;
  GainTable<E> gains_;
};

struct StepOutcome {
  LaneSet failed = 0;
  LaneSet imprecise = 0;  ///< Those of `failed` that lost their precision; the rest overflowed.
  bool has_certain_reading = false;  ///< If so, the caller checks `contradicts`.
};

/// Allocates on construction only. With packs, every sensor has `readings` components.
template <class S>
class CovarianceRecursion {
  using R = Real<S>;
  static constexpr LaneSet kAllLanes = (1U << kLanes<S>)-1;

 public:
  /// Unless it `reserves`, it makes room for the square-root form when it first needs that.
  CovarianceRecursion(Index states, Index readings, Form form, bool reserves = true)
      : form_(form), readings_(readings), work_(states) {
    if (reserves) square_root();
  }

  /// Completes a lane of `state` whose P has just been set from outside.
  [[gnu::noinline]] void adopt(Covariance<S>& state, int lane) {
    bool needs_factors = form_ == Form::kSqrt;
    for (Index i = 0; i < state.P.rows(); ++i) {
      const double variance = lane_of(diagonal(state.P, i), lane);
      set_lane(state.low_water[i], lane, variance);
      needs_factors |= variance == kInfinity;
    }
    state.factored &= ~(1U << lane);
    if (!needs_factors) return;
    square_root().factor(state.P.data(), lane, state.factors[static_cast<std::size_t>(lane)]);
    state.factored |= 1U << lane;
  }

  /// Predicts, then updates.
  template <int N, int M = Dynamic>
  FILTRUM_INLINE StepOutcome advance(const Covariance<S>& now, const LinearStep<S>& step,
                                     Covariance<S>& next) {
    Mask<S> trusted = every_lane<S>();
    if (now.factored != kAllLanes) {
      const Square<S, N> before = view<N>(now.P);
      Square<S, N> result(next.P);
      SquareScratch<S, N> room(result.data());
      Square<S, N> P(room.data(), result.size());
      R* low_water = next.low_water.data();
      for_each_chunk<N, R>(P.size(), [&](auto chunk, Index i) FILTRUM_LAMBDA {
        chunk.store(low_water + i,
                    smaller(chunk.load(now.low_water.data() + i), diagonal(chunk, before, i)));
      });
      if (step.transition) {
        trusted = predict_covariance(*step.transition, before, P, work_);
        const Mask<S> steady = has_not_grown(P, low_water);
        if (!all(steady)) {
          finish_hermitian(P, result);
          trusted = trusted && survives_growth(next, steady);
        }
      } else {
        copy(before, P);
      }
      if (step.sensor) {
        trusted = trusted && update_covariance<M>(*step.sensor, step.z, P, step.gains, work_);
      }
      finish_hermitian(P, result);
      next.factored = 0;
      if (now.factored == 0 && all(trusted)) return {};
    }
    // Passing a copy lets the caller keep its own in registers.
    return advance_with_factors(now, LinearStep<S>(step), trusted, next);
  }

  /// `advance`, compiled once, for steps that are rare.
  [[gnu::noinline]] StepOutcome advance_any_size(const Covariance<S>& now,
                                                 const LinearStep<S>& step, Covariance<S>& next) {
    next.steady = Steady::kNo;
    return advance<Dynamic>(now, step, next);
  }

  StandardWorkspace<S>& workspace() { return work_; }
  [[nodiscard]] Index states() const { return work_.row.size(); }

 private:
  template <int N>
  FILTRUM_INLINE static Mask<S> has_not_grown(const Square<S, N>& P, const R* low_water) {
    constexpr double kGrowthBetweenChecks = 1e3;
    return every_chunk<N, R>(P.size(), [&](auto chunk, Index i) FILTRUM_LAMBDA {
      return diagonal(chunk, P, i) <= chunk.load(low_water + i) * kGrowthBetweenChecks;
    });
  }

  /// Large variances can swamp a thin direction with no subtraction in sight, as in a long gap
  /// of an unstable model. The test costs a factorisation, so it runs only after real growth.
  [[gnu::noinline]] Mask<S> survives_growth(Covariance<S>& state, Mask<S> steady) {
    for (Index i = 0; i < state.P.rows(); ++i) {
      R& low_water = state.low_water.data()[i];
      low_water = select(steady, low_water, diagonal(state.P, i));
    }
    return steady || is_well_conditioned(state.P, work_);
  }

  [[gnu::noinline]] StepOutcome advance_with_factors(const Covariance<S>& now,
                                                     const LinearStep<S>& step, Mask<S> trusted,
                                                     Covariance<S>& next) {
    StepOutcome outcome;
    LaneSet may_return = 0;
    next.factored = 0;
    for (int lane = 0; lane < kLanes<S>; ++lane) {
      const bool was_factored = contains(now.factored, lane);
      if (!was_factored && lane_of(trusted, lane)) continue;
      const auto slot = static_cast<std::size_t>(lane);
      auto& factors = next.factors[slot];
      SqrtLane<S>& sqrt = square_root();
      if (!was_factored) sqrt.factor(now.P.data(), lane, factors);
      if (!sqrt.advance(step, lane, was_factored ? now.factors[slot] : factors, factors,
                        next.P.data())) {
        outcome.failed |= 1U << lane;
      } else if (sqrt.lost_precision()) {
        outcome.failed |= 1U << lane;
        outcome.imprecise |= 1U << lane;
      }
      next.factored |= 1U << lane;
      for (Index i = 0; i < next.P.rows(); ++i) {
        set_lane(next.low_water[i], lane, lane_of(diagonal(next.P, i), lane));
      }
      bool read = false;
      for (Index j = 0; step.sensor && j < step.sensor->H.rows(); ++j) {
        read |= lane_of(is_observed(step.z[j]), lane);
        outcome.has_certain_reading |= lane_of(step.gains.variance[j], lane) == 0;
      }
      if (read && !factors.diffuse && !sqrt.saw_precise_reading()) may_return |= 1U << lane;
    }
    if (form_ == Form::kStandard && may_return != 0) {
      const Mask<S> settled = is_well_conditioned(next.P, work_);
      for (int lane = 0; lane < kLanes<S>; ++lane) {
        if (contains(may_return, lane) && lane_of(settled, lane)) next.factored &= ~(1U << lane);
      }
    }
    return outcome;
  }

  [[gnu::noinline]] SqrtLane<S>& square_root() {
    return sqrt_ ? *sqrt_ : sqrt_.emplace(states(), readings_);
  }

  Form form_;
  Index readings_;
  StandardWorkspace<S> work_;
  std::optional<SqrtLane<S>> sqrt_;
};

}  // namespace filtrum::detail
