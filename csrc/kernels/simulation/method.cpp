// Draws from a linear or a nonlinear model, by shaping unit noise in place.
#include "engine/engine.hpp"
#include "filtrum/kalman/mean.hpp"
#include "kalman/model_tape.hpp"
#include "nonlinear/noise.hpp"
#include "simulation/noise_shaper.hpp"

namespace filtrum::kernels::simulation {
namespace {

/// The caller gives the last three, full of unit noise.
struct Simulation : Method {
  using Method::Method;

  Field& x0 = held("mean", {n});
  Field& P0 = held("cov", {n, n});
  Field& first = each_series("first", {n});
  Field& states = each_step("states", {n});
  Field& readings = each_step("readings", {m});
};

struct ModelFunctions {
  explicit ModelFunctions(const Problem& p)
      : f(*p.functions.f, p.functions.f->values, 1),
        h(*p.functions.h, p.functions.h->values, 1),
        Q(p.Q, p.states, p.functions.Q),
        R(p.R, p.readings) {}

  program::Machine<double> f;
  program::Machine<double> h;
  nonlinear::Noise<double> Q;
  nonlinear::Noise<double> R;
};

template <class E>
class SimulatedStep : public Step<E> {
  using Step<E>::problem;

 public:
  explicit SimulatedStep(const Simulation& method)
      : Step<E>(method),
        method_(method),
        prior_(method.n),
        process_(method.n),
        sensor_(method.m),
        P0_(method.n, method.n),
        x_(method.n),
        centre_(std::max(method.n, method.m)) {
    require(!problem.initial && method.x0.start.data && method.P0.start.data && method.states &&
                method.readings,
            "simulation");
    if (problem.nonlinear) {
      functions_ = std::make_unique<ModelFunctions>(problem);
    } else {
      tape_ = std::make_unique<kalman::ModelTape<E>>(problem, 1);
    }
  }

  void start(const Index* series, Faults& /*faults*/) {
    if (tape_) {
      tape_->select(series);
    } else {
      functions_->Q.select(series);
      functions_->R.select(series);
    }
    read_step(method_.x0.start, *series, 0, centre_.data());
    read_step(method_.P0.start, *series, 0, P0_.data());
    std::copy_n(method_.first.at<E>(*series), method_.n, x_.data());
    prior_.shape(P0_, centre_.data(), x_.data());
  }

  void predict(const Turn<E>& turn, Faults& faults) {
    E* x = this->sheet.row(method_.states);
    if (tape_) {
      const Transition<E>& transition = tape_->transition(turn.step);
      predict_mean<Dynamic>(transition, turn.context.u, x_.data(), centre_.data());
      process_.shape(transition.Q, centre_.data(), x);
    } else {
      draw(functions_->f, functions_->Q, process_, turn, x, faults);
    }
    std::copy_n(x, method_.n, x_.data());
  }

  void update(const Turn<E>& turn, Faults& faults) {
    state_space(problem).normalise(x_.data());
    this->sheet.write(method_.states, x_.data());
    faults.require<E>(is_finite<Dynamic>(method_.n, x_.data()), Failure::kMeanNotFinite);
    if (faults.lanes != 0) return;
    E* z = this->sheet.row(method_.readings);
    if (tape_) {
      const auto& model = tape_->sensor_reader(0, turn.step);
      for (Index j = 0; j < method_.m; ++j) {
        centre_[j] = dot<Dynamic>(method_.n, row_of(model.H(), j), x_.data());
      }
      sensor_.shape(model.R(), centre_.data(), z);
    } else {
      draw(functions_->h, functions_->R, sensor_, turn, z, faults);
      output_space(*problem.functions.h).normalise(z);
    }
    faults.require<E>(is_finite<Dynamic>(method_.m, z), Failure::kMeanNotFinite);
  }

  static void report(const Turn<E>& /*turn*/, Faults& /*faults*/) {}

 private:
  void draw(program::Machine<double>& function, nonlinear::Noise<double>& noise,
            NoiseShaper<E>& shaper, const Turn<E>& turn, E* values, Faults& faults) {
    if constexpr (!kIsComplex<E>) {
      noise.seek(x_.data(), turn, faults);
      function.run_at(x_.data(), turn.context);
      for (Index k = 0; k < noise.matrix().rows(); ++k) centre_[k] = *function.result(k);
      shaper.shape(noise.matrix(), centre_.data(), values);
    }
  }

  const Simulation& method_;
  std::unique_ptr<kalman::ModelTape<E>> tape_;
  std::unique_ptr<ModelFunctions> functions_;
  NoiseShaper<E> prior_;
  NoiseShaper<E> process_;
  NoiseShaper<E> sensor_;
  Matrix<E> P0_;
  Vector<E> x_;
  Vector<E> centre_;
};

const Registered<Stepped<Simulation, SimulatedStep>> kSimulation("simulation");

}  // namespace
}  // namespace filtrum::kernels::simulation
