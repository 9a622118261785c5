// The motion and the observer of a fixed-size filter, which run whichever models they were last
// given.
#pragma once

#include "filtrum/fixed/function.hpp"
#include "filtrum/nonlinear/parts.hpp"

namespace filtrum::detail {

/// The flags must outlive it.
template <std::size_t kSize>
Space space_of(const std::array<bool, kSize>& is_angle) {
  const bool has_angles = std::find(is_angle.begin(), is_angle.end(), true) != is_angle.end();
  return Space(kSize, has_angles ? is_angle.data() : nullptr);
}

/// A covariance by rows, which is checked only when it changes.
template <int Size, class T>
class CheckedNoise {
  using S = ScalarFor<T>;

 public:
  /// A smaller one is padded with zeros. Returns null if it is no covariance.
  template <int K>
  const S* of(const filtrum::Covariance<K, T>& given) {
    filtrum::Matrix<Size, Size, T> padded = decltype(padded)::Zero();
    padded.template topLeftCorner<K, K>() = given;
    if (!is_sound_ || padded != last_) {
      write_rows(last_ = padded, rows_.data());
      is_sound_ = check_(rows_.data());
    }
    return is_sound_ ? rows_.data() : nullptr;
  }

  static void select(const Index* /*series*/) {}
  static bool seek(const S* /*x*/, const Moment<S>& /*moment*/, Faults& /*faults*/) { return true; }
  [[nodiscard]] const S* data() const { return rows_.data(); }

 private:
  filtrum::Matrix<Size, Size, T> last_;
  bool is_sound_ = false;
  Matrix<S> rows_ = zeros<Matrix<S>>(Size, Size);
  CovarianceCheck<S> check_{Size};
};

template <int N, class T, bool kUnscented>
class FixedMotion final
    : public LinearisedMotion<ScalarFor<T>, N, FixedFunction<N, N, T, kUnscented>,
                              CheckedNoise<N, T>> {
 public:
  FixedMotion(UnscentedScaling scaling, Space space)
      : FixedMotion::LinearisedMotion(
            space, kUnscented ? &scaling : nullptr,
            [](auto&) { return FixedFunction<N, N, T, kUnscented>(); },
            [] { return CheckedNoise<N, T>(); }) {}

  /// Returns false if `Q` is no covariance.
  template <class Model>
  bool use(const Model& f, const filtrum::Covariance<N, T>& Q) {
    static_assert(kOutputs<Model, N, T> == N, "f must return the whole state");
    this->function.bind(f);
    return this->noise.of(Q) != nullptr;
  }
};

/// A reading of fewer than `M` components has the rest missing.
template <int N, int M, class T, bool kUnscented>
class FixedObserver final
    : public LinearisedObserver<ScalarFor<T>, N, FixedFunction<M, N, T, kUnscented>,
                                CheckedNoise<M, T>> {
  using S = ScalarFor<T>;

 public:
  FixedObserver(UnscentedScaling scaling, Space space, LinearEquations<S>& equations)
      : FixedObserver::LinearisedObserver(
            space, Space(M), kUnscented ? &scaling : nullptr, true, equations,
            [](auto&) { return FixedFunction<M, N, T, kUnscented>(); },
            [] { return CheckedNoise<M, T>(); }) {}

  /// Returns false if `R` is no covariance. Only the filter's own gives way to an adapted one.
  template <int K, class Model>
  bool use(const Values<K, T>& z, const Model& h, const filtrum::Covariance<K, T>& R,
           const Angles<K>& angles, bool is_own) {
    static_assert(kOutputs<Model, N, T> == K, "h must return as many values as the reading has");
    this->function.bind(h);
    z_.fill(std::numeric_limits<T>::quiet_NaN());
    write_rows(z, z_.data());
    std::fill(std::copy(angles.begin(), angles.end(), angles_.begin()), angles_.end(), false);
    this->read_in(space_of(angles_));
    const S* checked = (is_own ? this->noise : other_noise_).of(R);
    this->own_R = is_own ? nullptr : checked;
    return checked != nullptr;
  }

  [[nodiscard]] const S* z() const { return z_.data(); }

 private:
  CheckedNoise<M, T> other_noise_;
  std::array<S, static_cast<std::size_t>(M)> z_{};
  Angles<M> angles_{};
};

/// Rounding swamps points that are too close together.
template <class T>
bool is_valid(SigmaPoints points, int states) {
  constexpr double kNarrowest = by_precision<ScalarFor<T>>(1e-5, 0.1);
  const double least_beta = std::max(0.0, -abs2(points.alpha) * points.kappa / states);
  return points.alpha * std::sqrt(states + points.kappa) >= kNarrowest &&
         points.beta >= least_beta && std::isfinite(points.alpha + points.beta + points.kappa);
}

/// Whether it can be started from. If `may_be_diffuse`, a variance may be infinite.
template <int N, class T>
Status check_belief(const Values<N, T>& x, filtrum::Covariance<N, T> P, bool may_be_diffuse,
                    CheckedNoise<N, T>& checker) {
  for (Index i = 0; may_be_diffuse && i < N; ++i) {
    if (P(i, i) != std::numeric_limits<T>::infinity()) continue;
    P(i, i) = 0;  // It must then have no covariance with another.
  }
  if (!x.allFinite()) return Status::kBadArgument;
  return checker.of(P) ? Status::kOk : Status::kBadCovariance;
}

}  // namespace filtrum::detail
