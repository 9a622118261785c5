// Whether a matrix is a covariance but for rounding, whatever the units of its variables.
#pragma once

#include "filtrum/engine/failure.hpp"
#include "filtrum/linalg/elementary.hpp"
#include "filtrum/linalg/ldl.hpp"

namespace filtrum::detail {

template <class S>
bool is_correlated(const S* P, Index size) {
  for (Index i = 1; i < size; ++i) {
    for (Index j = 0; j < i; ++j) {
      if (!all(abs1(P[(i * size) + j]) == Real<S>(0.0))) return true;
    }
  }
  return false;
}

template <class S>
class CovarianceCheck {
  using R = Real<S>;
  static constexpr double kRounding = by_precision<S>(1e-8, 1e-4);

 public:
  /// Of a matrix scaled to a unit diagonal.
  struct Leeway {
    double entry = kRounding;
    double eigenvalue = kRounding;
    bool may_be_infinite = false;  ///< A variance, which must then have nothing beside it.
  };

  /// Unless it `keeps_factor`, it makes room for one only when a matrix is not diagonal.
  explicit CovarianceCheck(Index size, bool keeps_factor = true)
      : factor(keeps_factor ? size : 0, size),
        inverse_pivot(size),
        variance_(size),
        deviation_(size),
        keeps_factor_(keeps_factor) {}

  /// Leaves `P` exactly Hermitian, if it passes.
  [[gnu::noinline]] Mask<S> operator()(S* P, Leeway leeway = {}) {
    const Index n = variance_.size();
    flaw = {};
    sound_ = every_lane<S>();
    for (Index i = 0; i < n; ++i) read_variance(P[i * (n + 1)], i, leeway);
    for (Index i = 0; i < n; ++i) {
      for (Index j = i + 1; j < n; ++j) balance(P[(i * n) + j], P[(j * n) + i], i, j, leeway.entry);
      if (!any(sound_)) return sound_;
    }
    if (!any(sound_)) return sound_;
    if (keeps_factor_ || is_correlated(P, n)) require_definite(P, leeway.eigenvalue);
    for (Index i = 0; i < n; ++i) P[i * (n + 1)] = variance_.data()[i];
    return sound_;
  }

  Flaw flaw;
  Matrix<S> factor;  ///< With the next, from `factor_ldl`, for a slightly larger diagonal.
  Vector<R> inverse_pivot;

 private:
  FILTRUM_INLINE void require(Mask<S> holds, Flaw::Kind kind, Index i, Index j) {
    if (all(sound_) && !all(holds)) flaw = {kind, i, j};
    sound_ = sound_ && holds;
  }

  FILTRUM_INLINE static R magnitude(S value) {
    if constexpr (kIsComplex<S>) {
      return std::abs(value);
    } else {
      return abs1(value);
    }
  }

  FILTRUM_INLINE static R finite_part(R variance) {
    return select(variance < R(kInfinity), variance, R(0.0));
  }

  FILTRUM_INLINE void read_variance(S entry, Index i, Leeway leeway) {
    const R variance = variance_.data()[i] = real_part(entry);
    Mask<S> is_valid = R(0.0) <= variance;
    if (!leeway.may_be_infinite) is_valid = is_valid && variance < R(kInfinity);
    if constexpr (kIsComplex<S>) is_valid &= std::abs(entry.imag()) <= 1e-5 * variance;
    require(is_valid, Flaw::Kind::kVariance, i, i);
    deviation_.data()[i] = square_root(finite_part(variance) + (R(kTiny) * 2.0));
  }

  FILTRUM_INLINE void balance(S& upper, S& lower, Index i, Index j, double leeway) {
    const R bound = deviation_.data()[i] * deviation_.data()[j];
    const double shrink = 1 / (1 + leeway);
    require(magnitude(upper) * shrink <= bound, Flaw::Kind::kTooLarge, i, j);
    require(magnitude(lower) * shrink <= bound, Flaw::Kind::kTooLarge, j, i);
    const S ours = upper * 0.5;
    const S mirror = conjugate(lower) * 0.5;
    require(magnitude(ours - mirror) <= bound * (leeway / 2), Flaw::Kind::kAsymmetric, i, j);
    upper = ours + mirror;
    lower = conjugate(upper);
  }

  /// A semidefinite matrix with a slightly larger diagonal is definite, so all its pivots count.
  void require_definite(S* P, double leeway) {
    constexpr double kLargest =
        by_precision<S>(std::numeric_limits<double>::max(), std::numeric_limits<float>::max());
    const Index n = variance_.size();
    for (Index i = 0; i < n; ++i) {
      const R padded = (finite_part(variance_.data()[i]) * (1 + leeway)) + (R(kTiny) * 2.0);
      P[i * (n + 1)] = select(padded < R(kInfinity), padded, R(kLargest));
    }
    factor.resize(n, n);
    Square<S, Dynamic> U(factor);
    factor_ldl(Square<S, Dynamic>(P, n), deviation_.data(), U, inverse_pivot.data());
    for (Index i = 0; i < n; ++i) {
      require(R(0.0) < inverse_pivot.data()[i], Flaw::Kind::kIndefinite, i, i);
    }
  }

  Vector<R> variance_;
  Vector<R> deviation_;
  bool keeps_factor_;
  Mask<S> sound_ = every_lane<S>();
};

}  // namespace filtrum::detail
