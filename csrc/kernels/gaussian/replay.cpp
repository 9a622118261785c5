// Smoothing for a series on which the plain backward pass cannot be trusted.
//
// Its filter runs again, and the linear model of each step is written down. That is a linear
// problem with the same filtered states, and the linear smoother knows how to keep its digits.
#include "engine/recorded.hpp"
#include "gaussian/step.hpp"
#include "kalman/runner.hpp"

namespace filtrum::kernels::gaussian {
namespace {

template <class E>
class Transcript final : public Witness<E> {
 public:
  explicit Transcript(const Problem& p)
      : n_(p.states),
        m_(p.readings),
        identity_(zeros<Matrix<E>>(1, n_ * n_)),
        F_(p.steps, n_ * n_),
        Q_(zeros<Matrix<E>>(p.steps, n_ * n_)),
        offsets_(zeros<Matrix<E>>(p.steps, n_)),
        H_(zeros<Matrix<E>>(p.steps, m_ * n_)),
        R_(zeros<Matrix<E>>(p.steps, m_ * m_)),
        z_(p.steps, m_),
        x_(n_) {
    for (Index i = 0; i < n_; ++i) identity_.data()[i * (n_ + 1)] = 1;
    std::copy_n(identity_.data(), n_ * n_, F_.data());  // For a first step with no prediction.
    std::fill_n(z_.data(), z_.size(), E(std::numeric_limits<double>::quiet_NaN()));
  }

  void start(const E* x) { std::copy_n(x, n_, x_.data()); }
  void seek(Index step) { step_ = step; }

  void predicted(const Transition<E>& transition, const E* x) override {
    std::copy_n(transition.F.data(), n_ * n_, row_of(F_, step_));
    std::copy_n(transition.Q.data(), n_ * n_, row_of(Q_, step_));
    for (Index i = 0; i < n_; ++i) {
      offsets_(step_, i) = x[i] - dot<Dynamic>(n_, row_of(transition.F, i), x_.data());
    }
    start(x);
  }

  void inflated(const Matrix<E>& extra_noise) override {
    for (Index i = 0; i < n_ * n_; ++i) Q_(step_, i) += extra_noise.data()[i];
  }

  void updated(Observation<E> seen, const E* x) override {
    std::copy_n(seen.sensor->H.data(), m_ * n_, row_of(H_, step_));
    for (Index j = 0; j < m_; ++j) {
      R_(step_, j * (m_ + 1)) = seen.sensor->variance[j];
      if (is_observed(seen.z[j])) z_(step_, j) = unmixed_reading(*seen.sensor, j, seen.z);
    }
    start(x);
  }

  [[nodiscard]] Problem as_problem(const Problem& original) const {
    Problem linear;
    linear.series = original.series;
    linear.steps = original.steps;
    linear.states = linear.inputs = n_;
    linear.readings = m_;
    linear.is_complex = original.is_complex;
    linear.F = describe(F_);
    linear.Q = describe(Q_);
    linear.B = describe(identity_);
    linear.u = describe(offsets_);
    linear.H = describe(H_);
    linear.R = describe(R_);
    linear.z = describe(z_);
    return linear;
  }

 private:
  static Array describe(const Matrix<E>& steps) {
    Array array;
    array.data = reinterpret_cast<const char*>(steps.data());
    array.dtype = kIsComplex<E> ? Dtype::kComplex128 : Dtype::kFloat64;
    array.width = steps.cols();
    array.item_stride = sizeof(E);
    array.step_stride = steps.rows() > 1 ? array.width * array.item_stride : 0;
    return array;
  }

  Index n_;
  Index m_;
  Matrix<E> identity_;
  Matrix<E> F_;  // A row per step; likewise the next five.
  Matrix<E> Q_;
  Matrix<E> offsets_;
  Matrix<E> H_;
  Matrix<E> R_;
  Matrix<E> z_;
  Vector<E> x_;  // The mean that the linear filter will have reached.
  Index step_ = 0;
};

template <class E>
void replay(const Gaussian& method, Index series, Pulse& pulse) {
  const Problem& problem = method.problem;
  Transcript<E> transcript(problem);
  Walk<GaussianStep<E>> walk(method);
  walk.step.stepper.witness = &transcript;
  walk.start({{series}, 1}, pulse);
  transcript.start(walk.step.stepper.belief().x.data());
  walk.forward([&](const Turn<E>& turn, Faults&) { transcript.seek(turn.step + 1); });
  if (walk.failed != 0) return;

  // The fields of a Kalman filter come first in any method that builds on it.
  const Settings none;
  Kalman linear(transcript.as_problem(problem), none);
  std::copy_n(method.fields.begin(), linear.fields.size(), linear.fields.begin());
  for (Field& field : linear.fields) {
    if (field.group != field.name) field.data = nullptr;  // The details and the last state.
  }
  linear.sqrt_form = method.sqrt_form;
  linear.smooths = true;
  const double loglik = *method.loglik.at(series);
  Runner(linear, Mode::kSingle).run({Mode::kSingle, &series, 1}, pulse);
  *method.loglik.at(series) = loglik;
  for (Index step = 0; step < problem.steps; ++step) {
    state_space(problem).normalise(method.mean.at<E>((series * problem.steps) + step));
  }
}

}  // namespace

void smooth_by_replay(const Gaussian& method, Index series, Pulse& pulse) {
  Pulse quiet = pulse.uncounted();
  (method.problem.is_complex ? replay<Complex> : replay<double>)(method, series, quiet);
  quiet.check();
}

}  // namespace filtrum::kernels::gaussian
