// The stepper of a problem, which begins from its arrays and saves to others like them.
#pragma once

#include "filtrum/stepping/stepper.hpp"
#include "kalman/state.hpp"
#include "nonlinear/equations.hpp"

namespace filtrum::kernels::nonlinear {

template <class S>
class Stepper : public BasicStepper<S, Equations<S>> {
 public:
  [[gnu::noinline]] explicit Stepper(const Problem& problem)
      : BasicStepper<S, Equations<S>>(problem.recipe(), make_equations<S>(problem)),
        problem_(problem) {}

  /// Begins at the problem's starting state, with a series per lane.
  [[gnu::noinline]] void start(const Index* series) {
    const Problem& p = problem_;
    const auto load = [series](const Array& array, S* to) {
      for (int lane = 0; array.data && lane < kLanes<S>; ++lane) {
        read_step(array, series[lane], 0, to, lane);
      }
    };
    Belief<S>& belief = this->restart();
    load(p.mean, belief.x.data());
    for (int lane = 0; lane < kLanes<S>; ++lane) {
      read_covariance(p, series[lane], this->equations().recursion, belief.covariance, lane);
    }
    if (auto* screener = this->screener()) {
      screener->start([&](int lane, double* strikes) {
        if (p.strikes.data) read_step(p.strikes, series[lane], 0, strikes);
        return p.strikes.data != nullptr;
      });
    }
    if (auto* adapter = this->adapter()) {
      const auto load_model = [&](S* noise, S* Q) {
        load(p.R, noise);
        if (p.nonlinear || !p.continuous) load(p.Q, Q);
      };
      adapter->start(load_model, [&](S* held) { load(p.adapted, held); });
    }
  }

  [[gnu::noinline]] void save(int lane, const StateOutput& out, Index slot) const {
    const Index n = problem_.states;
    const Belief<S>& belief = this->belief();
    extract_lane(belief.x.data(), lane, n, reinterpret_cast<Element<S>*>(out.mean) + (slot * n));
    write_covariance(belief.covariance, lane, out, slot);
    if (this->screener() && out.strikes) this->screener()->save(lane, out.strikes + (slot * 2 * n));
    if (this->adapter() && out.adapted) this->adapter()->save(lane, out.adapted, slot);
  }

 private:
  const Problem& problem_;
};

}  // namespace filtrum::kernels::nonlinear
