// A filter with the parts and the inputs of a recorded run.
#pragma once

#include "nonlinear/feed.hpp"
#include "nonlinear/function_parts.hpp"
#include "nonlinear/linear_parts.hpp"
#include "nonlinear/stepper.hpp"

namespace filtrum::kernels::nonlinear {

template <class S>
class RecordedParts {
 public:
  [[gnu::noinline]] RecordedParts(const Problem& problem, Equations<S>& equations) {
    if (!problem.nonlinear) {
      tape_ = std::make_unique<ModelTape<S>>(problem, 1);
      motion = std::make_unique<LinearMotion<S>>(problem, *tape_, equations);
      observer = std::make_unique<LinearObserver<S>>(problem, *tape_, equations);
    } else if constexpr (!kIsComplex<S>) {
      motion = std::make_unique<FunctionMotion<S>>(problem, problem.functions, equations);
      observer = std::make_unique<FunctionObserver<S>>(problem, *problem.functions.h, equations);
    }
  }
  [[gnu::noinline]] ~RecordedParts() = default;

  /// Of a linear model.
  ModelTape<S>& tape() { return *tape_; }

  std::unique_ptr<Motion<S>> motion;
  std::unique_ptr<OpenObserver<S>> observer;

 private:
  std::unique_ptr<ModelTape<S>> tape_;
};

template <class S>
class RecordedFilter {
 public:
  [[gnu::noinline]] explicit RecordedFilter(const Problem& problem)
      : stepper(problem),
        feed(problem),
        parts(problem, stepper.equations()),
        problem_(problem),
        work_(work_of_step(problem) * kLanes<S>) {}
  [[gnu::noinline]] ~RecordedFilter() = default;

  void start(const Index* series) {
    stepper.start(series);
    feed.start(series);
    parts.motion->select(series);
    parts.observer->select(series);
  }

  /// Takes the next step, which is in the block that `feed` has loaded.
  FILTRUM_INLINE const Moment<S>& advance(Index step, Faults& faults, Pulse& pulse) {
    const Moment<S>& moment = feed.advance(step);
    if (predicts_at(problem_, step)) stepper.predict(*parts.motion, moment, faults);
    if (kLanes<S> > 1 || faults.lanes == 0)
      stepper.update(*parts.observer, moment, feed.z(step), problem_.readings, faults);
    stepper.finish(faults);
    stepper.commit();
    pulse.beat(work_);
    return moment;
  }

  [[nodiscard]] Index work() const { return work_; }

  Stepper<S> stepper;
  Feed<S> feed;
  RecordedParts<S> parts;

 private:
  const Problem& problem_;
  Index work_;
};

/// Smooths one series by the linear smoother, on the linear models that its filter used.
void smooth_by_replay(const Problem& problem, const Output& output, Index series, Pulse& pulse);

}  // namespace filtrum::kernels::nonlinear
