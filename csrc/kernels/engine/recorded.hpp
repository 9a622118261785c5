// A recorded run of any step. Series go into packs by their index alone, so threads cannot change a
// result.
#pragma once

#include "engine/feed.hpp"

namespace filtrum::kernels {

/// Lets a run that is to raise an error skip series. Only those after a failure are skipped, so
/// the first failure is found whatever the number of threads.
class FirstFailure {
 public:
  explicit FirstFailure(const Method& method) : method_(method) {}

  [[nodiscard]] bool is_before(Index series) const { return first_ < series; }

  /// Call on series that have been run.
  void look_at(const Index* series, Index count) {
    for (Index i = 0; method_.stops_at_failure && i < count; ++i) {
      if (method_.has_failed(series[i]) && series[i] < first_) first_ = series[i];
    }
  }

 private:
  const Method& method_;
  std::atomic<Index> first_{std::numeric_limits<Index>::max()};
};

/// Takes a step through the readings of one bundle after another, on one thread.
template <class Filter>
class Walk {
  using S = typename Filter::Scalar;

 public:
  static constexpr LaneSet kAllLanes = (1U << kLanes<S>)-1;

  template <class Own>
  [[gnu::noinline]] explicit Walk(const Own& method)
      : step(method),
        method_(method),
        feed_(method.problem),
        work_(method.work() * kLanes<S>),
        clock_(method.smooths ? method.problem.steps : 0, 2) {}
  [[gnu::noinline]] ~Walk() = default;

  [[gnu::noinline]] void start(const Bundle& series, Pulse& pulse) {
    bundle = series;
    failed = kAllLanes & ~((1U << bundle.count) - 1);
    step.pulse = &pulse;
    feed_.start(bundle.series.data());
    Faults faults;
    step.start(bundle.series.data(), faults);
    carry_on(faults, 0);
  }

  /// Calls `after(turn, faults)` on each step that has been taken.
  template <class After>
  FILTRUM_INLINE void forward(After after) {
    for (Index index = 0; index < feed_.blocks() && failed != kAllLanes; ++index) {
      const Block block = open(index);
      for (Index t = block.first; t < block.first + block.count; ++t) {
        Faults faults;
        const Turn<S>& turn = feed_.advance(t);
        step.sheet.seek(t);
        if (!step.take_at_once(turn, faults)) take_in_halves(step, turn, faults);
        step.finish(faults);
        if (faults.lanes != 0 && !carry_on(faults, t)) break;
        step.commit();
        after(turn, faults);
        if (method_.smooths) {
          row_of(clock_, t)[0] = turn.context.dt;
          row_of(clock_, t)[1] = turn.context.time;
        }
        step.pulse->beat(work_);
      }
      close(block);
    }
  }

  /// Calls `visit(turn)` on each step, from the last.
  template <class Visit>
  void go_back(Visit visit) {
    for (Index index = feed_.blocks() - 1; index >= 0; --index) {
      const Block block = open(index);
      for (Index t = block.first + block.count - 1; t >= block.first; --t) {
        step.sheet.seek(t);
        visit(feed_.revisit(t, row_of(clock_, t)[0], row_of(clock_, t)[1]));
        step.pulse->beat(work_);
      }
      close(block);
    }
  }

  [[gnu::noinline]] void run(const Bundle& series, Pulse& pulse) {
    start(series, pulse);
    forward([this](const Turn<S>& turn, Faults& faults)
                FILTRUM_LAMBDA { step.report(turn, faults); });
    const bool saves = std::any_of(method_.fields.begin(), method_.fields.end(), [](auto& field) {
      return field.role == Field::Role::kHeld && field;
    });
    for (int lane = 0; lane < bundle.count; ++lane) {
      *method_.loglik.at(bundle[lane]) = step.loglik(lane);
      if (method_.clock) *method_.clock.at(bundle[lane]) = lane_of(feed_.time(), lane);
      if (saves) step.save(lane, bundle[lane]);
    }
    pulse.beat(work_);
    if (method_.smooths && method_.problem.steps > 0) step.backward(*this);
  }

  Filter step;
  Bundle bundle;
  LaneSet failed = 0;  ///< With the spare lanes.

 private:
  Block open(Index index) {
    const Block block = feed_.block(index);
    feed_.load(block);
    step.sheet.open(bundle, block);
    return block;
  }

  void close(Block block) {
    step.sheet.close();
    step.pulse->beat(0, block.count * bundle.count);
  }

  /// Reports the lanes that failed, and returns whether any is left.
  [[gnu::noinline]] bool carry_on(const Faults& faults, Index t) {
    for (int lane = 0; lane < kLanes<S>; ++lane) {
      if (!contains(faults.lanes, lane)) continue;
      step.abandon(lane);
      if (!contains(failed, lane)) method_.fail(bundle[lane], t, item_of(faults.causes, lane));
      failed |= 1U << lane;
    }
    return failed != kAllLanes;
  }

  const Method& method_;
  Feed<S> feed_;
  Index work_;
  Matrix<Real<S>> clock_;  // Each step's length and time.
};

template <class Filter, class Own>
void run_series(const Own& method, Team& team) {
  constexpr Index kWidth = kLanes<typename Filter::Scalar>;
  const Index series = method.problem.series;
  FirstFailure first_failure(method);
  team.for_each_with<Walk<Filter>>(
      (series + kWidth - 1) / kWidth,
      [&](Walk<Filter>& walk, Index index, Pulse& pulse) {
        const Index first = index * kWidth;
        if (first_failure.is_before(first)) return;
        Bundle bundle{{}, static_cast<int>(std::min(kWidth, series - first))};
        for (int lane = 0; lane < kPackWidth; ++lane) {
          item_of(bundle.series, lane) = first + std::min(lane, bundle.count - 1);
        }
        walk.run(bundle, pulse);
        first_failure.look_at(bundle.series.data(), bundle.count);
      },
      method);
}

}  // namespace filtrum::kernels
