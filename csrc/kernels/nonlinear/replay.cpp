// Smoothing for a series on which the plain backward pass cannot be trusted.
//
// Its filter runs again, and the linear model of each step is written down. That is a linear
// problem with the same filtered states, and the linear smoother knows how to keep its digits.
#include "kalman/runner.hpp"
#include "nonlinear/recorded.hpp"

namespace filtrum::kernels::nonlinear {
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
    linear.sqrt_form = original.sqrt_form;
    linear.F = describe(F_);
    linear.Q = describe(Q_);
    linear.B = describe(identity_);
    linear.u = describe(offsets_);
    linear.H = describe(H_);
    linear.R = describe(R_);
    linear.z = describe(z_);
    for (const auto part : {&Problem::mean, &Problem::cov, &Problem::low_water, &Problem::factored,
                            &Problem::factors}) {
      linear.*part = original.*part;
    }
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
void replay(const Problem& problem, const Output& output, Index series, Pulse& pulse) {
  Transcript<E> transcript(problem);
  RecordedFilter<E> filter(problem);
  filter.stepper.witness = &transcript;
  filter.start(&series);
  transcript.start(filter.stepper.belief().x.data());
  for (Index index = 0; index < filter.feed.blocks(); ++index) {
    const Block block = filter.feed.block(index);
    filter.feed.load(block);
    for (Index step = block.first; step < block.first + block.count; ++step) {
      Faults faults;
      transcript.seek(step);
      filter.advance(step, faults, pulse);
      if (faults.lanes == 0) continue;
      output.failure[series] = faults.causes[0];
      output.failed_step[series] = step;
      return;
    }
  }

  Output smoothed;
  smoothed.mean = output.mean;
  smoothed.cov = output.cov;
  smoothed.var = output.var;
  smoothed.loglik = output.loglik;
  smoothed.failure = output.failure;
  smoothed.failed_step = output.failed_step;
  const double loglik = output.loglik[series];
  const Problem linear = transcript.as_problem(problem);
  Runner(linear, smoothed, {true}, Mode::kSingle).run({Mode::kSingle, &series, 1}, pulse);
  output.loglik[series] = loglik;
  E* x = reinterpret_cast<E*>(output.mean) + (series * problem.steps * problem.states);
  for (Index step = 0; step < problem.steps; ++step, x += problem.states) {
    wrap_angles(problem.state_angles, problem.states, x);
  }
}

}  // namespace

void smooth_by_replay(const Problem& problem, const Output& output, Index series, Pulse& pulse) {
  Pulse quiet = pulse.uncounted();
  (problem.is_complex ? replay<Complex> : replay<double>)(problem, output, series, quiet);
  quiet.check();
}

}  // namespace filtrum::kernels::nonlinear
