// What the fixed-size Gaussian filters share.
#pragma once

#include "filtrum/fixed/model.hpp"
#include "filtrum/gaussian/stepper.hpp"

namespace filtrum::detail {

template <class S, int N, int M>
class FixedEquations final : public SizedSteps<S, N, LinearEquations<S>, M> {
 public:
  using SizedSteps<S, N, LinearEquations<S>, M>::SizedSteps;

  FILTRUM_INLINE Correction<S> take(const LinearStep<S>& step, const S* u, const Belief<S>& now,
                                    Belief<S>& next, S* innovations) {
    return this->take_sized(step, u, now, next, innovations);
  }
};

inline bool is_valid(const Options& options) {
  const SageHusa adapt = options.adapt.value_or(SageHusa());
  return 0 <= options.gate && options.gate < 1 && 0 <= options.student_dof &&
         options.student_dof < kInfinity && options.patience >= 0 && 0 < adapt.forgetting &&
         adapt.forgetting <= 1;
}

inline GaussianSettings settings_of(const Options& options, int iterations) {
  GaussianSettings settings;
  if (!is_valid(options)) return settings;
  settings.iterations = iterations;
  settings.gate = options.gate;
  settings.dof = options.student_dof;
  settings.patience = options.patience;
  if (const auto& adapt = options.adapt) {
    settings.adapts_R = adapt->R;
    settings.adapts_Q = adapt->Q;
    settings.diagonal = adapt->diagonal;
    settings.forgetting = adapt->forgetting;
  }
  return settings;
}

enum class Kind : std::uint8_t { kLinear, kExtended, kUnscented };

/// It allocates on construction only. It can be moved, but not copied.
template <int N, int M, class T, Kind kKind>
class FixedFilter {
  static_assert(N > 0 && M > 0 && (std::is_same_v<T, double> || std::is_same_v<T, float>));

 public:
  /// Of the construction. Unless it is `kOk`, every call returns it.
  Status status() const { return status_; }

  [[nodiscard]] filtrum::Vector<N, T> x() const { return read_rows<N, 1>(belief().x.data()); }
  [[nodiscard]] filtrum::Matrix<N, N, T> P() const {
    return read_rows<N, N>(belief().covariance.P.data());
  }
  /// Of all the readings since the last `reset`.
  [[nodiscard]] double loglik() const { return core_->stepper.loglik(0); }
  /// What the last reading's noise was divided by: 0 if the gate rejected it.
  [[nodiscard]] T weight() const { return as_number(core_->stepper.weight); }

  /// As learnt so far, or else the tuning's; likewise `Q`, for a step like the last.
  [[nodiscard]] filtrum::Matrix<M, M, T> R() const {
    const auto* adapter = core_->stepper.adapter();
    if (!adapter || !adapter->R()) return core_->tuning.R;
    return read_rows<M, M>(adapter->R());
  }
  [[nodiscard]] filtrum::Matrix<N, N, T> Q() const {
    auto* adapter = core_->stepper.adapter();
    if (!adapter || !adapter->process()) return core_->Q;
    return read_rows<N, N>(adapter->process()->latest());
  }

  /// Back to the prior. What has been learnt is forgotten.
  Status reset() { return reset(core_->tuning.x0, core_->tuning.P0); }

  Status reset(const Values<N, T>& mean, const filtrum::Covariance<N, T>& cov) {
    if (status_ != Status::kOk) return status_;
    const Status given = check_belief(mean, cov, kKind == Kind::kLinear, core_->checker);
    if (given == Status::kOk) start(mean, cov);
    return given;
  }

 protected:
  using S = ScalarFor<T>;
  using Stepper = detail::Stepper<S, FixedEquations<S, N, M>>;

  struct Core {
    Tuning<N, M, T> tuning;
    filtrum::Covariance<N, T> Q = tuning.Q;  // A linear filter may change it.
    Stepper stepper;
    FixedMotion<N, T, kKind == Kind::kUnscented> motion;
    FixedObserver<N, M, T, kKind == Kind::kUnscented> observer;
    CheckedNoise<N, T> checker;

    Core(const Tuning<N, M, T>& given, const GaussianSettings& settings, Form form,
         UnscentedScaling scaling)
        : tuning(given),
          stepper(space_of(tuning.state_angles), M, settings,
                  std::make_unique<FixedEquations<S, N, M>>(N, M, form)),
          motion(scaling, space_of(tuning.state_angles)),
          observer(scaling, space_of(tuning.state_angles), stepper.equations()) {}
  };

  FixedFilter(const Tuning<N, M, T>& tuning, const Options& options, int iterations,
              SigmaPoints points)
      : core_(std::make_unique<Core>(tuning, settings_of(options, iterations),
                                     options.square_root ? Form::kSqrt : Form::kStandard,
                                     UnscentedScaling{points.alpha, points.beta, points.kappa})) {
    if (auto* screener = core_->stepper.screener()) screener->reserve(core_->observer.sensor());
    start(tuning.x0, tuning.P0);
    if (!is_valid(options) || !is_valid<T>(points, N) || iterations < 1) {
      status_ = Status::kBadArgument;
    } else if (!core_->checker.of(tuning.Q) || !CheckedNoise<M, T>().of(tuning.R)) {
      status_ = Status::kBadCovariance;
    } else {
      status_ = reset();
    }
  }

  template <class Body>
  FILTRUM_INLINE Status attempt(Body body) {
    if (status_ != Status::kOk) return status_;
    if (is_finer_than_its_digits()) return Status::kPrecisionLost;
    return status_of(detail::attempt(core_->stepper, body));
  }

  template <class Model>
  void move(const Model& f, const filtrum::Covariance<N, T>& noise, Faults& faults) {
    faults.require<S>(core_->motion.use(f, noise), Failure::kNoiseNotCovariance);
    if (faults.lanes == 0) core_->stepper.predict(core_->motion, {}, faults);
  }

  template <int K, class Model>
  void read(const Values<K, T>& z, const Model& h, const filtrum::Covariance<K, T>& noise,
            const Angles<K>& angles, bool is_own, Faults& faults) {
    auto& observer = core_->observer;
    faults.require<S>(observer.template use<K>(z, h, noise, angles, is_own),
                      Failure::kNoiseNotCovariance);
    if (faults.lanes == 0) core_->stepper.update(observer, {}, observer.z(), M, faults);
  }

  template <class Model>
  void read(const Values<M, T>& z, const Model& h, Faults& faults) {
    read<M>(z, h, core_->tuning.R, core_->tuning.measurement_angles, true, faults);
  }

  std::unique_ptr<Core> core_;
  Status status_ = Status::kOk;

 private:
  [[nodiscard]] const Belief<S>& belief() const { return core_->stepper.belief(); }

  /// The rounding of a float mean adds up over the steps, and would soon outgrow such a deviation.
  [[nodiscard]] FILTRUM_INLINE bool is_finer_than_its_digits() const {
    bool is_finer = false;
    if constexpr (kIsSingle<S>) {
      for (Index i = 0; i < N; ++i) {
        const S variance = diagonal(belief().covariance.P, i);
        is_finer |= S(0.0) < variance && variance < abs2(belief().x.data()[i] * 0x1p-16);
      }
    }
    return is_finer;
  }

  [[gnu::noinline]] void start(const Values<N, T>& mean, const filtrum::Covariance<N, T>& cov) {
    Stepper& stepper = core_->stepper;
    Belief<S>& first = stepper.restart();
    write_rows(mean, first.x.data());
    write_rows(cov, first.covariance.P.data());
    mirror_lower(N, first.covariance.P.data());
    stepper.equations().recursion.adopt(first.covariance, 0);
    if (auto* screener = stepper.screener()) screener->start([](int, double*) { return false; });
    const auto load_model = [&](S* reading_noise, S* process_noise) {
      write_rows(core_->tuning.R, reading_noise);
      write_rows(core_->tuning.Q, process_noise);
    };
    if (auto* adapter = stepper.adapter()) adapter->start(load_model, [](S*) {});
  }
};

/// `f` and `h` are lambdas or matrices, and are given with each call.
template <int N, int M, class T, Kind kKind>
class FixedNonlinearFilter : public FixedFilter<N, M, T, kKind> {
  using Base = FixedFilter<N, M, T, kKind>;
  using ProcessNoise = filtrum::Covariance<N, T>;

 public:
  template <class F>
  Status predict(const F& f) {
    return predict(f, this->core_->tuning.Q);
  }

  template <class F>
  Status predict(const F& f, const ProcessNoise& Q) {
    return this->attempt([&](Faults& faults) { this->move(f, Q, faults); });
  }

  /// A NaN in `z` is a missing component.
  template <class H>
  Status update(const Values<M, T>& z, const H& h) {
    return this->attempt([&](Faults& faults) { this->read(z, h, faults); });
  }

  /// Another sensor's reading, of up to `M` components. Its noise is taken as given.
  template <class H>
  Status update(const Values<kOutputs<H, N, T>, T>& z, const H& h,
                const filtrum::Covariance<kOutputs<H, N, T>, T>& R,
                const Angles<kOutputs<H, N, T>>& angles = {}) {
    return this->attempt([&](Faults& faults) {
      this->template read<kOutputs<H, N, T>>(z, h, R, angles, false, faults);
    });
  }

  /// Both halves, or neither.
  template <class F, class H>
  Status step(const Values<M, T>& z, const F& f, const H& h) {
    return step(z, f, this->core_->tuning.Q, h);
  }

  template <class F, class H>
  Status step(const Values<M, T>& z, const F& f, const ProcessNoise& Q, const H& h) {
    return this->attempt([&](Faults& faults) {
      this->move(f, Q, faults);
      this->read(z, h, faults);
    });
  }

 protected:
  using Base::Base;
};

}  // namespace filtrum::detail
