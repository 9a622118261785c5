// The motion and the observer that each step of a Gaussian filter asks for.
#pragma once

#include "engine/recent_parts.hpp"
#include "gaussian/linear_parts.hpp"

namespace filtrum::kernels::gaussian {

template <class S>
class Parts {
 public:
  [[gnu::noinline]] Parts(const Problem& problem, const Scaling& scaling,
                          const GaussianSettings& rules, Equations<S>& equations)
      : problem_(problem),
        scaling_(scaling),
        equations_(equations),
        is_correlated_(rules.adapts_R ? !rules.diagonal : problem.correlated) {
    if (problem.nonlinear) return;
    tape_ = std::make_unique<ModelTape<S>>(problem, 1);
    linear_motion_ = std::make_unique<LinearMotion<S>>(problem, rules, *tape_, equations);
    linear_observer_ = std::make_unique<LinearObserver<S>>(problem, rules, *tape_, equations);
  }
  [[gnu::noinline]] ~Parts() = default;

  void select(const Index* series) {
    if (tape_) tape_->select(series);
    motions_.select(series);
    observers_.select(series);
  }

  /// Of a linear model.
  ModelTape<S>& tape() { return *tape_; }

  FILTRUM_INLINE Motion<S>& motion(const Request& request) {
    const Functions& functions = request.functions;
    if (!functions.f) return *linear_motion_;
    return motions_.find(functions.f, functions.Q, 0,
                         [&] { return equations_.motion(functions, scaling_); });
  }

  /// For a request that brings no matrix, or a function.
  FILTRUM_INLINE OpenObserver<S>& usual_observer(const Request& request) {
    const program::Function* h = request.functions.h;
    if (!h) return *linear_observer_;
    return observers_.find(h, nullptr, 0,
                           [&] { return equations_.observer(*h, scaling_, is_correlated_); });
  }

  FILTRUM_INLINE Observer<S>& observer(const Request& request, Index step) {
    if constexpr (kLanes<S> == 1) {
      if (!request.functions.h && (request.H || request.R)) {
        own_observer_.prepare(request, problem_.states,
                              tape_ ? &tape_->sensor_reader(0, step) : nullptr);
        return own_observer_;
      }
    }
    Observer<S>& usual = usual_observer(request);
    usual.own_R = reinterpret_cast<const S*>(request.R);
    return usual;
  }

 private:
  const Problem& problem_;
  Scaling scaling_;
  Equations<S>& equations_;
  bool is_correlated_;
  std::unique_ptr<ModelTape<S>> tape_;
  std::unique_ptr<LinearMotion<S>> linear_motion_;
  std::unique_ptr<LinearObserver<S>> linear_observer_;
  OwnObserver<Element<S>> own_observer_;
  RecentParts<Motion<S>> motions_;
  RecentParts<OpenObserver<S>> observers_;
};

}  // namespace filtrum::kernels::gaussian
