// The log-likelihood of one reading, for a block of particles.
#pragma once

#include <optional>

#include "filtrum/kalman/screen.hpp"
#include "kalman/own_sensors.hpp"
#include "particle/rows.hpp"

namespace filtrum::kernels::particle {

/// A reading, with any matrices that stand in for the model's.
struct Reading {
  const double* z;
  Index components;
  const double* H = nullptr;
  const double* R = nullptr;
};

class Likelihood : public nonlinear::Part {
 public:
  /// Returns the part that is the same for every particle.
  virtual double seek(const Moment& moment, const Reading& reading, Faults& faults) = 0;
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

  double seek(const Moment& moment, const Reading& reading, Faults& /*faults*/) override {
    program::Context<double> context = moment.context;
    context.z = reading.z;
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
  AdditiveLikelihood(const Problem& p, const Function* h, Index components)
      : problem_(p),
        h_(h),
        layout_(p),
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

  double seek(const Moment& moment, const Reading& reading, Faults& faults) override {
    if (machine_) {
      machine_->set_context(moment.context);
    } else {
      to_real(given_or(reading.H, problem_.H, moment.step), layout_.parts, false, H_);
    }
    to_real(given_or(reading.R, problem_.R, moment.step), layout_.parts, true, R_);
    for (Index j = 0; j < m_; ++j) {
      const double* parts = reading.z + (j - (j % layout_.parts));
      z_[j] = reading.z[j] + (std::isunordered(parts[0], parts[layout_.parts - 1]) ? kNaN : 0.0);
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
    const double dof = problem_.method.dof;
    return (dof > 0 ? log_student_peak(dof, dims_) : 0.0) - (log_scale / 2);
  }

  const double* of(Strip<const double> particles) override {
    const Index block = layout_.block;
    double* nis = row_of(rows_, m_ + 1);
    std::fill_n(nis, block, 0.0);
    predict(particles, {rows_.data(), block});
    to_residuals({rows_.data(), block}, block);
    const Sensor<double>& sensor = decorrelator_.sensor();
    const double dof = problem_.method.dof;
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
      const bool wraps = angles() && angles()[j];
      for_each_chunk<Dynamic, double>(length, [&](auto chunk, Index i) FILTRUM_LAMBDA {
        using Value = typename decltype(chunk)::Value;
        chunk.store(rows[j] + i, residual<Value>(z_[j], chunk.load(rows[j] + i), wraps));
      });
    }
  }

  /// Decorrelates the components that are present, given their covariance.
  const Sensor<double>& whiten(const Matrix<double>& covariance) {
    decorrelator_.set_R(covariance.data(), [this](Index j) { return is_observed(z_[j]); });
    return decorrelator_.sensor();
  }

  [[nodiscard]] const Matrix<double>& R() const { return R_; }
  [[nodiscard]] const bool* angles() const { return h_ ? h_->is_angle : nullptr; }

 private:
  static constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();

  const double* given_or(const double* given, const Array& array, Index step) {
    if (!given) read(array, series_, {step, 1}, problem_.is_complex, raw_.data());
    return given ? given : raw_.data();
  }

  const Problem& problem_;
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

inline std::unique_ptr<Likelihood> make_likelihood(const Problem& p, const Function* h,
                                                   Index components) {
  if (p.initial) return std::make_unique<FunctionLikelihood>(*h, Layout(p));
  return std::make_unique<AdditiveLikelihood>(p, h, components);
}

}  // namespace filtrum::kernels::particle
