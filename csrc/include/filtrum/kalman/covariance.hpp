// The covariance recursion that every linear filter runs: the standard equations where they can
// be trusted, and the square-root ones for the lanes and steps where they cannot.
//
// A lane that has gone over to factors stays there until its covariance is well conditioned and
// its readings are ordinary. In the square-root form every lane is always there.
#pragma once

#include <array>

#include "filtrum/kalman/sqrt.hpp"
#include "filtrum/kalman/standard.hpp"

namespace filtrum::detail {

enum class Form : std::uint8_t { kStandard, kSqrt };

/// A set of lanes, one bit each.
using LaneSet = unsigned;

inline bool contains(LaneSet lanes, int lane) { return ((lanes >> lane) & 1U) != 0; }

template <class S, int N>
struct Covariance {
  Square<S, N> P;  ///< Up to date in every lane; infinite where a state is diffuse.
  /// Each state's lowest variance since conditioning was last checked.
  Vector<Real<S>, N> low_water;
  LaneSet factored = 0;  ///< The lanes in which `factors` is the truth and P its rounding.
  std::array<Factors<Element<S>>, kLanes<S>> factors;

  /// Factors are sized on first use unless `reserve_factors`.
  [[gnu::cold]] explicit Covariance(Index n, bool reserve_factors = true)
      : P(zeros<S, N, N>(n, n)), low_water(zeros<Real<S>, N, 1>(n)) {
    if (reserve_factors) factors.fill(Factors<Element<S>>(n));
  }

  /// A copy that skips the factors not in use.
  void assign(const Covariance& other) {
    copy(other.P, P);
    copy(other.low_water, low_water);
    factored = other.factored;
    for (std::size_t lane = 0; lane < factors.size(); ++lane) {
      if (contains(factored, static_cast<int>(lane))) factors[lane] = other.factors[lane];
    }
  }
};

/// The matrices of one step in one lane. Null pointers skip the prediction or the update.
template <class S>
struct StepView {
  const S* F;
  const S* Q;
  Index readings;
  const S* H;
  const Real<S>* noise;
  const S* z;
  Gains<S> gains;
};

/// Runs one lane of a step in square-root form. It is not specialised on the size of the state.
template <class S>
class SqrtLane {
  using E = Element<S>;

 public:
  [[gnu::cold]] SqrtLane(Index states, Index readings)
      : n_(states), step_(states), P_(n_, n_), F_(n_, n_), Q_(n_, n_), gains_(1, readings, n_) {
    if constexpr (kLanes<S> > 1) {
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
  [[gnu::noinline]] bool advance(const StepView<S>& view, int lane, const Factors<E>& before,
                                 Factors<E>& after, S* P) {
    step_.begin(before);
    if (view.F) {
      step_.predict(in_lane(view.F, lane, F_), in_lane(view.Q, lane, Q_));
    }
    bool finite = true;
    if (view.H) {
      const Gains<E> gains = gains_in_lane(view);
      step_.update(view.readings, in_lane(view.H, lane, H_), in_lane(view.noise, lane, noise_),
                   in_lane(view.z, lane, z_), gains);
      for (Index j = 0; j < view.readings; ++j) finite &= gains.variance[j] < kInfinity;
      if constexpr (kLanes<S> > 1) {
        insert_lane(gains.K, view.readings * n_, view.gains.K, lane);
        insert_lane(gains.precision, view.readings, view.gains.precision, lane);
        insert_lane(gains.variance, view.readings, view.gains.variance, lane);
      }
    }
    finite &= step_.finish(after);
    to_covariance(after, P_.data());
    insert_lane(P_.data(), n_ * n_, P, lane);
    return finite;
  }

  [[nodiscard]] bool saw_precise_reading() const { return step_.sharpest_reading() > kTrustedLoss; }

 private:
  template <class T, class Buffer>
  static const Element<T>* in_lane(const T* values, int lane, Buffer& buffer) {
    if constexpr (kLanes<T> == 1) {
      return values;
    } else {
      extract_lane(values, lane, buffer.size(), buffer.data());
      return buffer.data();
    }
  }

  Gains<E> gains_in_lane(const StepView<S>& view) {
    if constexpr (kLanes<S> == 1) {
      return view.gains;
    } else {
      return gains_[0];
    }
  }

  Index n_;
  SqrtStep<E> step_;
  Square<E> P_;
  Square<E> F_;
  Square<E> Q_;
  Matrix<E> H_;
  Vector<double> noise_;
  Vector<E> z_;
  GainTable<E> gains_;
};

struct StepOutcome {
  LaneSet overflowed = 0;
  bool has_certain_reading = false;  ///< If so, the caller checks `contradicts`.
};

/// Allocates on construction only. With packs, every sensor has `readings` components.
template <class S, int N>
class CovarianceRecursion {
  using R = Real<S>;
  static constexpr LaneSet kAllLanes = (1U << kLanes<S>)-1;

 public:
  CovarianceRecursion(Index states, Index readings, Form form)
      : form_(form), work_(states), sqrt_(states, readings) {}

  /// Completes a lane of `state` whose P has just been set from outside.
  [[gnu::noinline]] void adopt(Covariance<S, N>& state, int lane) {
    bool needs_factors = form_ == Form::kSqrt;
    for (Index i = 0; i < state.P.rows(); ++i) {
      const double variance = lane_of(diagonal(state.P, i), lane);
      set_lane(state.low_water[i], lane, variance);
      needs_factors |= variance == kInfinity;
    }
    state.factored &= ~(1U << lane);
    if (!needs_factors) return;
    sqrt_.factor(state.P.data(), lane, state.factors[static_cast<std::size_t>(lane)]);
    state.factored |= 1U << lane;
  }

  /// Predicts, then updates; a null `transition` or `sensor` skips that half.
  [[gnu::noinline]] StepOutcome advance(const Covariance<S, N>& now,
                                        const Transition<S, N>* transition,
                                        const Sensor<S>* sensor, const S* z, Gains<S> gains,
                                        Covariance<S, N>& __restrict next) {
    Mask<S> trusted = every_lane<S>();
    if (now.factored != kAllLanes) {
      for_each_chunk<N, R>(now.P.rows(), [&](auto chunk, Index i) FILTRUM_LAMBDA {
        chunk.store(next.low_water.data() + i,
                    smaller(chunk.load(now.low_water.data() + i), diagonal(chunk, now.P, i)));
      });
      if (transition) {
        trusted = predict_covariance(*transition, now.P, next.P, work_);
        const Mask<S> steady = has_not_grown(next);
        if (!all(steady)) trusted = trusted && survives_growth(next, steady);
      } else {
        copy(now.P, next.P);
      }
      if (sensor) trusted = trusted && update_covariance(*sensor, z, next.P, gains, work_);
      finish_hermitian(next.P);
      next.factored = 0;
      if (now.factored == 0 && all(trusted)) return {};
    }
    const StepView<S> view{transition ? transition->F.data() : nullptr,
                           transition ? transition->Q.data() : nullptr,
                           sensor ? sensor->H.rows() : 0,
                           sensor ? sensor->H.data() : nullptr,
                           sensor ? sensor->variance.data() : nullptr,
                           z,
                           gains};
    return advance_with_factors(now, view, trusted, next);
  }

  StandardWorkspace<S, N>& workspace() { return work_; }

 private:
  FILTRUM_INLINE static Mask<S> has_not_grown(const Covariance<S, N>& state) {
    constexpr double kGrowthBetweenChecks = 1e3;
    return every_chunk<N, R>(state.P.rows(), [&](auto chunk, Index i) FILTRUM_LAMBDA {
      return diagonal(chunk, state.P, i) <=
             chunk.load(state.low_water.data() + i) * kGrowthBetweenChecks;
    });
  }

  /// Large variances can swamp a thin direction with no subtraction in sight, as in a long gap
  /// of an unstable model. The test costs a factorisation, so it runs only after real growth.
  [[gnu::noinline]] Mask<S> survives_growth(Covariance<S, N>& state, Mask<S> steady) {
    for (Index i = 0; i < state.P.rows(); ++i) {
      R& low_water = state.low_water.data()[i];
      low_water = select(steady, low_water, diagonal(state.P, i));
    }
    return steady || is_well_conditioned(state.P, work_);
  }

  [[gnu::noinline]] StepOutcome advance_with_factors(const Covariance<S, N>& now,
                                                 const StepView<S>& view, Mask<S> trusted,
                                                 Covariance<S, N>& next) {
    StepOutcome outcome;
    LaneSet may_return = 0;
    next.factored = 0;
    for (int lane = 0; lane < kLanes<S>; ++lane) {
      const bool was_factored = contains(now.factored, lane);
      if (!was_factored && lane_of(trusted, lane)) continue;
      const auto slot = static_cast<std::size_t>(lane);
      auto& factors = next.factors[slot];
      if (!was_factored) sqrt_.factor(now.P.data(), lane, factors);
      if (!sqrt_.advance(view, lane, was_factored ? now.factors[slot] : factors, factors,
                         next.P.data())) {
        outcome.overflowed |= 1U << lane;
      }
      next.factored |= 1U << lane;
      for (Index i = 0; i < next.P.rows(); ++i) {
        set_lane(next.low_water[i], lane, lane_of(diagonal(next.P, i), lane));
      }
      bool read = false;
      for (Index j = 0; j < view.readings; ++j) {
        read |= lane_of(is_observed(view.z[j]), lane);
        outcome.has_certain_reading |= lane_of(view.gains.variance[j], lane) == 0;
      }
      if (read && !factors.diffuse && !sqrt_.saw_precise_reading()) may_return |= 1U << lane;
    }
    if (form_ == Form::kStandard && may_return != 0) {
      const Mask<S> settled = is_well_conditioned(next.P, work_);
      for (int lane = 0; lane < kLanes<S>; ++lane) {
        if (contains(may_return, lane) && lane_of(settled, lane)) next.factored &= ~(1U << lane);
      }
    }
    return outcome;
  }

  Form form_;
  StandardWorkspace<S, N> work_;
  SqrtLane<S> sqrt_;
};

}  // namespace filtrum::detail
