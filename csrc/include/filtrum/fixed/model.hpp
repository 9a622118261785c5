// The motion and the observer of a fixed-size filter, which run whichever models they were last
// given.
#pragma once

#include "filtrum/fixed/lineariser.hpp"
#include "filtrum/stepping/restating_observer.hpp"

namespace filtrum::detail {

template <std::size_t kSize>
const bool* null_if_none(const std::array<bool, kSize>& flags) {
  return std::find(flags.begin(), flags.end(), true) == flags.end() ? nullptr : flags.data();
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
      is_sound_ = check_covariance(rows_.data(), work_);
    }
    return is_sound_ ? rows_.data() : nullptr;
  }

 private:
  filtrum::Matrix<Size, Size, T> last_;
  bool is_sound_ = false;
  Matrix<S> rows_ = zeros<Matrix<S>>(Size, Size);
  StandardWorkspace<S> work_{Size};
};

/// A model of any type, which must outlive this, with the lineariser for it.
template <int Rows, int N, class T, bool kUnscented>
class BoundModel {
  using S = ScalarFor<T>;
  using Lineariser = FixedLineariser<Rows, N, T, kUnscented>;

 public:
  BoundModel(UnscentedScaling scaling, const bool* state_angles)
      : lineariser_(scaling, state_angles) {}

  template <class Model>
  void bind(const Model& model) {
    static_assert(!std::is_function_v<Model>, "pass a function by its address, or in a lambda");
    model_ = &model;
    fit_ = [](BoundModel& self, const S* x, const S* P, const bool* is_angle, const S* noise,
              S* value, Matrix<S>& slope) {
      return self.lineariser_.fit(*static_cast<const Model*>(self.model_), x, P, is_angle, noise,
                                  value, slope);
    };
  }

  const S* fit(const S* x, const S* P, const bool* is_angle, const S* noise, S* value,
               Matrix<S>& slope) {
    return fit_(*this, x, P, is_angle, noise, value, slope);
  }

 private:
  Lineariser lineariser_;
  const void* model_ = nullptr;
  const S* (*fit_)(BoundModel&, const S*, const S*, const bool*, const S*, S*,
                   Matrix<S>&) = nullptr;
};

template <int N, class T, bool kUnscented>
class FixedMotion final : public Motion<ScalarFor<T>> {
  using S = ScalarFor<T>;

 public:
  FixedMotion(UnscentedScaling scaling, const bool* state_angles)
      : model_(scaling, state_angles), state_angles_(state_angles) {}

  /// Returns false if `Q` is no covariance.
  template <class Model>
  bool use(const Model& f, const filtrum::Covariance<N, T>& Q) {
    static_assert(kOutputs<Model, N, T> == N, "f must return the whole state");
    model_.bind(f);
    Q_ = noise_.of(Q);
    return Q_ != nullptr;
  }

  const Transition<S>& predict(const S* x, const S* P, const Moment<S>& /*moment*/, S* predicted,
                               Faults& faults) override {
    const S* Q = this->learner ? this->learner->adapted(Q_) : Q_;
    Q = model_.fit(x, P, state_angles_, Q, predicted, transition_.F);
    std::copy_n(Q, N * N, transition_.Q.data());
    transition_.template derive<N>();
    faults.require<S>(
        is_finite<N>(N, predicted) && is_finite<Dynamic>(Index{N} * N, transition_.F.data()),
        Failure::kMotionNotFinite);
    wrap_angles(state_angles_, N, predicted);
    return transition_;
  }

 private:
  BoundModel<N, N, T, kUnscented> model_;
  const bool* state_angles_;
  CheckedNoise<N, T> noise_;
  const S* Q_ = nullptr;
  Transition<S> transition_{N, 0};
};

/// A reading of fewer than `M` components has the rest missing.
template <int N, int M, class T, bool kUnscented>
class FixedObserver final : public RestatingObserver<ScalarFor<T>> {
  using S = ScalarFor<T>;

 public:
  FixedObserver(UnscentedScaling scaling, const bool* state_angles, LinearEquations<S>& equations)
      : RestatingObserver<S>(M, N, equations), model_(scaling, state_angles) {}

  /// Returns false if `R` is no covariance. Only the filter's own gives way to an adapted one.
  template <int K, class Model>
  bool use(const Values<K, T>& z, const Model& h, const filtrum::Covariance<K, T>& R,
           const Angles<K>& angles, bool is_own) {
    static_assert(kOutputs<Model, N, T> == K, "h must return as many values as the reading has");
    model_.bind(h);
    z_.fill(std::numeric_limits<T>::quiet_NaN());
    write_rows(z, z_.data());
    std::fill(std::copy(angles.begin(), angles.end(), angles_.begin()), angles_.end(), false);
    is_own_ = is_own;
    R_ = (is_own ? own_noise_ : other_noise_).of(R);
    return R_ != nullptr;
  }

  [[nodiscard]] const S* z() const { return z_.data(); }
  [[nodiscard]] const Sensor<S>& sensor() const { return this->sensor_; }
  [[nodiscard]] bool is_curved() const override { return true; }

  Observation<S> observe(const S* x, const S* P, const Moment<S>& moment, const S* z,
                         Faults& faults) override {
    const bool is_adapted = is_own_ && this->adapted_R;
    noise_ = model_.fit(x, P, angles_.data(), is_adapted ? this->adapted_R : R_, near_.value.data(),
                        near_.slope);
    const bool finite = restate_reading<N>(near_, x, noise_, angles_.data(), z, this->sensor_,
                                           this->pseudo_.data());
    const bool is_infinite = std::any_of(z, z + M, [](S one) { return abs1(one) == S(kInfinity); });
    faults.require<S>(finite, is_infinite ? Failure::kMeanNotFinite : Failure::kSensorNotFinite);
    for (Index i = 0; i < Index{M} * M; ++i) {
      if (i % (M + 1) != 0 && !(noise_[i] == S(0.0))) {
        return this->decorrelated(noise_, is_adapted, finite, x, moment, z);
      }
    }
    return {&this->sensor_, this->pseudo_.data(), is_adapted};
  }

  void describe(const S* /*x*/, const Moment<S>& /*moment*/, const S* z, int lane,
                WholeSensor<double>& whole) override {
    whole.assign(near_, noise_, angles_.data(), z, lane);
  }

 private:
  BoundModel<M, N, T, kUnscented> model_;
  CheckedNoise<M, T> own_noise_;
  CheckedNoise<M, T> other_noise_;
  std::array<S, static_cast<std::size_t>(M)> z_{};
  Angles<M> angles_{};
  bool is_own_ = true;
  const S* R_ = nullptr;
  const S* noise_ = nullptr;  // Of the last observation; likewise the next.
  Linearisation<S> near_{M, N};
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
