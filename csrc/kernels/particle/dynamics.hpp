// Moves a block of particles through one step of a model.
#pragma once

#include "kalman/model_reader.hpp"
#include "nonlinear/noise.hpp"
#include "particle/rows.hpp"

namespace filtrum::kernels::particle {

class Dynamics : public Part {
 public:
  virtual void seek(const Moment& moment, Faults& faults) = 0;
  /// Where to put a block before moving it.
  virtual Strip<double> input() = 0;
  virtual void move(Random& random, Strip<double> out, Faults& faults) = 0;

  /// Q, if the step is a straight line plus noise of that covariance; otherwise null.
  [[nodiscard]] virtual const Matrix<double>* noise_of_line() const { return nullptr; }
  /// Of such a step: moves the block without the noise.
  virtual void move_means(Strip<double> /*out*/) {}
};

template <class E>
class LinearDynamics final : public Dynamics {
 public:
  LinearDynamics(const Problem& p, const Layout& layout)
      : problem_(p),
        layout_(layout),
        reader_(p),
        F_(layout.states, layout.states),
        Q_(layout.states, layout.states),
        push_(p.states),
        input_(layout.states, layout.block),
        spreader_(layout) {}

  void select(const Index* series) override { series_ = *series; }

  void seek(const Moment& moment, Faults& faults) override {
    const detail::Dynamics<E>& now = reader_.dynamics();
    if (reader_.seek(series_, moment.step, moment.context.dt)) {
      to_real(as_doubles(now.F.data()), layout_.parts, false, F_);
      to_real(as_doubles(now.Q.data()), layout_.parts, true, Q_);
      spreader_.set_covariance(Q_.data());
    }
    faults.require<double>(is_finite<Dynamic>(Q_.size(), Q_.data()), Failure::kCovarianceOverflow);
    const E* u = reinterpret_cast<const E*>(moment.context.u);
    for (Index i = 0; i < problem_.states; ++i) {
      push_[i] = u ? dot<Dynamic>(problem_.inputs, row_of(now.B, i), u) : E{};
    }
  }

  Strip<double> input() override { return {input_.data(), layout_.block}; }

  void move(Random& random, Strip<double> out, Faults& /*faults*/) override {
    move_means(out);
    spreader_.spread(random, [out](Index i) { return out[i]; }, nullptr, out);
  }

  [[nodiscard]] const Matrix<double>* noise_of_line() const override { return &Q_; }

  void move_means(Strip<double> out) override {
    for (Index i = 0; i < layout_.states; ++i) {
      combine(nullptr, as_doubles(push_.data())[i], row_of(F_, i), layout_.states,
              {input_.data(), layout_.block}, layout_.block, out[i]);
    }
  }

 private:
  const Problem& problem_;
  Layout layout_;
  kalman::DynamicsReader<E> reader_;
  Index series_ = 0;
  Matrix<double> F_;
  Matrix<double> Q_;
  Vector<E> push_;
  Matrix<double> input_;
  Spreader spreader_;
};

/// A function that draws its own noise, and the base of those that have it added.
class FunctionDynamics : public Dynamics {
 public:
  FunctionDynamics(const Function& f, const Layout& layout)
      : f_(f), layout_(layout), machine_(f, f.values, layout.block) {}

  void seek(const Moment& moment, Faults& /*faults*/) override {
    machine_.set_context(moment.context);
  }

  Strip<double> input() final { return {machine_.row(0), machine_.stride()}; }

  void move(Random& random, Strip<double> out, Faults& /*faults*/) override {
    run_with_draws(machine_, f_, layout_.block, random);
    copy_results(out);
  }

  void move_means(Strip<double> out) final {
    machine_.run();
    copy_results(out);
  }

 protected:
  void copy_results(Strip<double> out) {
    for (Index i = 0; i < layout_.states; ++i) copy_row(machine_.result(i), layout_.block, out[i]);
  }

  const Function& f_;
  Layout layout_;
  Machine machine_;
};

/// Q is the same for every particle.
class AdditiveDynamics final : public FunctionDynamics {
 public:
  AdditiveDynamics(const Problem& p, Functions functions, const Layout& layout)
      : FunctionDynamics(*functions.f, layout),
        noise_(p.Q, p.states, functions.Q),
        spreader_(layout) {}

  void select(const Index* series) override { noise_.select(series); }

  void seek(const Moment& moment, Faults& faults) override {
    FunctionDynamics::seek(moment, faults);
    // Q does not read the state, so any numbers will do for it.
    if (noise_.seek(machine_.row(0), moment, faults)) {
      spreader_.set_covariance(noise_.matrix().data());
    }
  }

  void move(Random& random, Strip<double> out, Faults& /*faults*/) override {
    machine_.run();
    spreader_.spread(random, [this](Index i) { return machine_.result(i); }, nullptr, out);
  }

  [[nodiscard]] const Matrix<double>* noise_of_line() const override {
    return f_.is_affine ? &noise_.matrix() : nullptr;
  }

 private:
  nonlinear::Noise<double> noise_;
  Spreader spreader_;
};

/// Each particle has a Q of its own. `S` is a pack, unless that function is foreign.
template <class S>
class StateNoiseDynamics final : public FunctionDynamics {
 public:
  StateNoiseDynamics(Functions functions, const Layout& layout)
      : FunctionDynamics(*functions.f, layout),
        Q_(*functions.Q),
        noise_(Q_),
        unit_(layout.states, layout.block),
        arguments_(Q_.inputs + Q_.aux),
        x_(layout.states),
        shift_(layout.states) {}

  void seek(const Moment& moment, Faults& faults) override {
    FunctionDynamics::seek(moment, faults);
    S* aux = std::copy_n(moment.context.u, Q_.inputs, arguments_.data());
    std::copy_n(moment.context.aux, Q_.aux, aux);
    context_ = {moment.context.dt, moment.context.time, arguments_.data(), aux};
  }

  void move(Random& random, Strip<double> out, Faults& faults) override {
    using Lanes = Chunk<double, kLanes<S>>;
    move_means(out);
    random.normals(unit_.data(), unit_.size());
    Faults in_lanes;
    for (Index at = 0; at < layout_.block; at += kLanes<S>) {
      for (Index i = 0; i < layout_.states; ++i) {
        x_[i] = Lanes::load(machine_.row(i) + at);
        shift_[i] = Lanes::load(row_of(unit_, i) + at);
      }
      noise_.seek(x_.data(), context_, in_lanes);
      noise_.shape(shift_.data());
      for (Index i = 0; i < layout_.states; ++i) {
        Lanes::store(out[i] + at, Lanes::load(out[i] + at) + shift_[i]);
      }
    }
    faults.require<double>(in_lanes.lanes == 0, Failure::kNoiseNotCovariance);
  }

 private:
  const Function& Q_;
  nonlinear::ComputedNoise<S> noise_;
  Matrix<double> unit_;
  Vector<S> arguments_;
  program::Context<S> context_;
  Vector<S> x_;
  Vector<S> shift_;
};

inline std::unique_ptr<Dynamics> make_dynamics(const Problem& p, Functions functions,
                                               const Layout& layout) {
  if (p.is_complex) return std::make_unique<LinearDynamics<Complex>>(p, layout);
  if (!p.nonlinear) return std::make_unique<LinearDynamics<double>>(p, layout);
  if (p.initial) return std::make_unique<FunctionDynamics>(*functions.f, layout);
  if (!functions.Q || !functions.Q->takes_state) {
    return std::make_unique<AdditiveDynamics>(p, functions, layout);
  }
  if (functions.Q->foreign.call) {
    return std::make_unique<StateNoiseDynamics<double>>(functions, layout);
  }
  return std::make_unique<StateNoiseDynamics<Pack>>(functions, layout);
}

}  // namespace filtrum::kernels::particle
