// The linear filter of `N` states and `M` components, in double or float.
#pragma once

#include "filtrum/fixed/filter.hpp"
#include "filtrum/kalman/discretise.hpp"

namespace filtrum {

/// x <- F x + shift + w, and z = H x + v. An infinite variance in P0 is a state that is unknown.
template <int N, int M, class T = double>
class KalmanFilter : public detail::FixedFilter<N, M, T, detail::Kind::kLinear> {
  using Base = detail::FixedFilter<N, M, T, detail::Kind::kLinear>;
  using S = typename Base::S;
  using Faults = detail::Faults;

 public:
  KalmanFilter(const Matrix<N, N, T>& F, const Matrix<M, N, T>& H, const Tuning<N, M, T>& tuning,
               const Options& options = {})
      : Base(tuning, options, 1, {}),
        H_(H),
        is_plain_(!this->core_->stepper.screener() && !options.adapt && tuning.R.isDiagonal(0) &&
                  !detail::space_of(tuning.state_angles).is_bounded() &&
                  !detail::space_of(tuning.measurement_angles).is_bounded()) {
    detail::write_rows(Matrix<N, N, T>::Identity(), transition_.B.data());
    detail::write_rows(H, sensor_.H.data());
    detail::write_rows(tuning.R.diagonal(), sensor_.variance.data());
    const Status motion = set_motion(F, tuning.Q);
    this->status_ = H.allFinite() ? motion : Status::kBadArgument;
  }

  /// For the steps from now on.
  Status set_motion(const Matrix<N, N, T>& F, const Covariance<N, T>& Q) {
    if (this->status_ != Status::kOk) return this->status_;
    if (!F.allFinite()) return Status::kBadArgument;
    const S* checked = this->core_->checker.of(Q);
    if (!checked) return Status::kBadCovariance;
    this->core_->Q = Q;
    detail::write_rows(F_ = F, transition_.F.data());
    std::copy_n(checked, N * N, transition_.Q.data());
    transition_.template derive<N>();
    return Status::kOk;
  }

  /// `shift` is what the input adds, B u.
  Status predict(const Values<N, T>& shift = Vector<N, T>::Zero()) {
    return this->attempt([&](Faults& faults) { move_by(shift, faults); });
  }

  /// A NaN in `z` is a missing component.
  Status update(const Values<M, T>& z) {
    return this->attempt([&](Faults& faults) { this->read(z, H_, faults); });
  }

  /// Another sensor's reading, of up to `M` components. Its noise is taken as given.
  template <class Other>
  Status update(const Values<Other::RowsAtCompileTime, T>& z, const Eigen::MatrixBase<Other>& H,
                const Covariance<Other::RowsAtCompileTime, T>& R) {
    return this->attempt([&](Faults& faults) {
      this->template read<Other::RowsAtCompileTime>(z, H.eval(), R, {}, false, faults);
    });
  }

  /// Both halves, or neither.
  Status step(const Values<M, T>& z) { return take(z, nullptr); }
  Status step(const Values<M, T>& z, const Values<N, T>& shift) { return take(z, &shift); }

 private:
  void move_by(const Vector<N, T>& shift, Faults& faults) {
    const auto f = [&](const Vector<N, T>& x) { return Line<N, N, T>{(F_ * x) + shift, F_}; };
    this->move(f, this->core_->Q, faults);
  }

  [[gnu::noinline]] Status take_in_halves(const Values<M, T>& z, const Values<N, T>* shift) {
    return this->attempt([&](Faults& faults) {
      move_by(shift ? Vector<N, T>(*shift) : Vector<N, T>::Zero(), faults);
      this->read(z, H_, faults);
    });
  }

  Status take(const Values<M, T>& z, const Values<N, T>* shift) {
    if (!is_plain_) return take_in_halves(z, shift);
    std::array<S, static_cast<std::size_t>(M + N)> given;  // NOLINT(*-member-init)
    detail::write_rows(z, given.data());
    if (shift) detail::write_rows(*shift, given.data() + M);
    return this->attempt([&](Faults& faults) FILTRUM_LAMBDA {
      this->core_->stepper.take_linear_step(&transition_, shift ? given.data() + M : nullptr,
                                            {&sensor_, given.data()}, faults);
    });
  }

  Matrix<N, N, T> F_ = Matrix<N, N, T>::Zero();
  Matrix<M, N, T> H_;
  bool is_plain_;
  detail::Transition<S> transition_{N, N};
  detail::Sensor<S> sensor_{M, N, false};
};

/// Exact steps of any length for dx = (A x + B u) dt + dw, where w has the density `Qc`, and the
/// `U` inputs are held over a step. It works in double precision, and allocates on construction
/// only.
template <int N, int U = 0, class T = double>
class Discretiser {
 public:
  struct Step {
    Matrix<N, N, T> F;
    Matrix<N, N, T> Q;
    Matrix<N, U, T> B;
  };

  Discretiser(const Matrix<N, N>& A, const Covariance<N>& Qc,
              const Matrix<N, U>& B = Matrix<N, U>::Zero()) {
    step_.F = A;
    step_.Q = Qc;
    step_.B = B;
    is_sound_ = A.allFinite() && Qc.allFinite() && B.allFinite();
    if (is_sound_) series_.set_model(step_);
  }

  /// All NaN, which a filter refuses, if `dt` is negative or anything is not finite.
  Step operator()(double dt) {
    const bool is_valid = is_sound_ && 0 <= dt && dt < detail::kInfinity;
    if (is_valid) series_.discretise(dt, step_);
    const double factor = is_valid ? 1 : std::numeric_limits<double>::quiet_NaN();
    return {(step_.F * factor).template cast<T>(), (step_.Q * factor).template cast<T>(),
            (step_.B * factor).template cast<T>()};
  }

 private:
  detail::Discretiser<double> series_{N, U};
  detail::Dynamics<double> step_{N, U};
  bool is_sound_;
};

}  // namespace filtrum
