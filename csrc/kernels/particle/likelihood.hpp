// The log-likelihood of one reading, for a block of particles.
#pragma once

#include <optional>

#include "filtrum/kalman/decorrelate.hpp"
#include "filtrum/kalman/screen.hpp"
#include "particle/rows.hpp"

namespace filtrum::kernels::particle {

class Likelihood : public Part {
 public:
  /// Returns the part that is the same for every particle.
  virtual double seek(const Turn<double>& turn, Faults& faults) = 0;
  /// The rest. It is at most zero if `is_bounded`.
  virtual const double* of(Strip<const double> particles) = 0;
  [[nodiscard]] virtual bool is_bounded() const = 0;
};

inline void load_particles(Machine& machine, Strip<const double> particles, const Layout& layout) {
  for (Index i = 0; i < layout.states; ++i) copy_row(particles[i], layout.block, machine.row(i));
}

class FunctionLikelihood final : public Likelihood {
 public:
  FunctionLikelihood(const Function& function, const Layout& layout)
      : layout_(layout), machine_(function, function.values, layout.block) {}

  double seek(const Turn<double>& turn, Faults& /*faults*/) override {
    program::Context<double> context = turn.context;
    context.z = turn.z;
    machine_.set_context(context);
    return 0;
  }

  const double* of(Strip<const double> particles) override {
    load_particles(machine_, particles, layout_);
    machine_.run();
    return machine_.result(0);
  }

  [[nodiscard]] bool is_bounded() const override { return false; }

 private:
  Layout layout_;
  Machine machine_;
};

/// z = h(x) + v, or H x + v, where v is Gaussian or Student's t.
class AdditiveLikelihood final : public Likelihood {
 public:
  AdditiveLikelihood(const Particles& method, const Function* h, Index components)
      : problem_(method.problem),
        dof_(method.dof),
        h_(h),
        layout_(method),
        m_(components * layout_.parts),
        raw_(std::max(m_, layout_.states) * m_),
        H_(h ? 0 : m_, layout_.states),
        R_(m_, m_),
        z_(m_),
        decorrelator_(m_, 1, true),
        rows_(m_ + 2, layout_.block) {
    if (h) machine_.emplace(*h, h->values, layout_.block);
  }

  void select(const Index* series) override { series_ = *series; }

  double seek(const Turn<double>& turn, Faults& faults) override {
    if (machine_) {
      machine_->set_context(turn.context);
    } else {
      to_real(given_or(turn.request->H, problem_.H, turn.step), layout_.parts, false, H_);
    }
    to_real(given_or(turn.request->R, problem_.R, turn.step), layout_.parts, true, R_);
    for (Index j = 0; j < m_; ++j) {
      const double* parts = turn.z + (j - (j % layout_.parts));
      z_[j] = turn.z[j] + (std::isunordered(parts[0], parts[layout_.parts - 1]) ? kNaN : 0.0);
    }
    const Sensor<double>& sensor = whiten(R_);
    double log_scale = 0;
    dims_ = 0;
    for (Index j = 0; j < m_; ++j) {
      if (!is_observed(z_[j])) continue;
      faults.require<double>(sensor.variance[j] > kTiny, Failure::kExactReading);
      log_scale += std::log(sensor.variance[j]) + std::log(2 * kPi);
      ++dims_;
    }
    const double dof = dof_;
    return (dof > 0 ? log_student_peak(dof, dims_) : 0.0) - (log_scale / 2);
  }

  const double* of(Strip<const double> particles) override {
    const Index block = layout_.block;
    double* nis = row_of(rows_, m_ + 1);
    std::fill_n(nis, block, 0.0);
    predict(particles, {rows_.data(), block});
    to_residuals({rows_.data(), block}, block);
    const Sensor<double>& sensor = decorrelator_.sensor();
    const double dof = dof_;
    for (Index j = 0; j < m_; ++j) {
      if (!is_observed(z_[j])) continue;
      const double* e = row_of(rows_, j);
      if (m_ > 1) {
        e = row_of(rows_, m_);
        combine(nullptr, 0, row_of(sensor.unmix, j), m_, {rows_.data(), block}, block,
                row_of(rows_, m_));
      }
      const Pack scale = (dof > 0 ? 1 / dof : -0.5) / sensor.variance[j];
      for (Index i = 0; i < block; i += kPackWidth) {
        const Pack residual = Pack::load(e + i);
        (Pack::load(nis + i) + (residual * scale * residual)).store(nis + i);
      }
    }
    const double power = -(dof + static_cast<double>(dims_)) / 2;
    for (Index i = 0; dof > 0 && i < block; ++i) nis[i] = power * std::log1p(nis[i]);
    return nis;
  }

  [[nodiscard]] bool is_bounded() const override { return true; }

  /// The reading that each particle expects, at the moment sought.
  void predict(Strip<const double> particles, Strip<double> out) {
    if (machine_) {
      load_particles(*machine_, particles, layout_);
      machine_->run();
    }
    for (Index j = 0; j < m_; ++j) {
      combine(machine_ ? machine_->result(j) : nullptr, 0, H_.data() + (j * layout_.states),
              machine_ ? 0 : layout_.states, particles, layout_.block, out[j]);
    }
  }

  /// Turns expected readings into residuals, which are NaN for a missing component.
  void to_residuals(Strip<double> rows, Index length) const {
    for (Index j = 0; j < m_; ++j) {
      for_each_chunk<Dynamic, double>(
          length, [&, own = space()](auto chunk, Index i) FILTRUM_LAMBDA {
            const Entries expected{[&](Index k) FILTRUM_LAMBDA { return chunk.load(rows[k] + i); }};
            chunk.store(rows[j] + i, own.minus(z_.data(), expected, j));
          });
    }
  }

  /// Decorrelates the components that are present, given their covariance.
  const Sensor<double>& whiten(const Matrix<double>& covariance) {
    decorrelator_.set_R(covariance.data(), [this](Index j) { return is_observed(z_[j]); });
    return decorrelator_.sensor();
  }

  [[nodiscard]] const Matrix<double>& R() const { return R_; }
  [[nodiscard]] Space space() const { return h_ ? output_space(*h_) : Space(m_); }

 private:
  static constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();

  const double* given_or(const double* given, const Array& array, Index step) {
    if (!given) read(array, series_, {step, 1}, problem_.is_complex, raw_.data());
    return given ? given : raw_.data();
  }

  const Problem& problem_;
  double dof_;
  const Function* h_;
  Layout layout_;
  Index m_;
  std::optional<Machine> machine_;
  Index series_ = 0;
  Vector<double> raw_;
  Matrix<double> H_;
  Matrix<double> R_;
  Vector<double> z_;
  Index dims_ = 0;
  Decorrelator<double> decorrelator_;
  Matrix<double> rows_;  // The residuals, one of them unmixed, and the result.
};

inline std::unique_ptr<Likelihood> make_likelihood(const Particles& method, const Function* h,
                                                   Index components) {
  if (method.problem.initial) return std::make_unique<FunctionLikelihood>(*h, Layout(method));
  return std::make_unique<AdditiveLikelihood>(method, h, components);
}

}  // namespace filtrum::kernels::particle
