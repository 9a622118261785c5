// The inputs of a recorded run, converted a block of steps at a time.
#pragma once

#include "kalman/model_reader.hpp"
#include "kalman/passes.hpp"
#include "nonlinear/equations.hpp"

namespace filtrum::kernels::nonlinear {

/// As many steps as keep a block's inputs and outputs in the second-level cache.
inline Index block_length(const Problem& p, Index lanes) {
  constexpr Index kCacheNumbers = Index{16} * 1024;
  constexpr Index kLongest = 128;
  const Index numbers = (p.states * (p.states + 1)) + p.readings + p.u.width + p.aux.width;
  return std::max<Index>(std::min({kCacheNumbers / (numbers * lanes), kLongest, p.steps}), 1);
}

/// A rough count of the operations in a step. Nothing is known of a foreign function's.
inline Index work_of_step(const Problem& p) {
  constexpr Index kForeignWork = 1'000'000;
  Index work = covariance_work(p) + (p.readings * p.readings * p.readings / 4);
  for (const Function* function : {p.functions.f, p.functions.Q, p.functions.h}) {
    if (!function) continue;
    work += function->foreign.call ? kForeignWork : function->values.length * 4 * p.states;
  }
  return work * std::min<Index>(p.method.iterations, kForeignWork);
}

template <class S>
class Feed {
  using R = Real<S>;

 public:
  [[gnu::noinline]] explicit Feed(const Problem& p)
      : problem_(p),
        length_(block_length(p, kLanes<S>)),
        z_(length_, p.readings),
        u_(length_, p.u.width),
        aux_(length_, p.aux.width),
        times_(length_),
        lengths_(length_) {}

  [[nodiscard]] Index blocks() const { return (problem_.steps + length_ - 1) / length_; }
  [[nodiscard]] Block block(Index index) const {
    return {index * length_, std::min(length_, problem_.steps - (index * length_))};
  }

  /// Chooses the series of each lane, and winds the clock back to their start.
  [[gnu::noinline]] void start(const Index* series) {
    series_ = series;
    moment_ = {};
    for (int lane = 0; problem_.start_time.data && lane < kLanes<S>; ++lane) {
      read_step(problem_.start_time, series[lane], 0, &moment_.context.time, lane);
    }
  }

  [[gnu::noinline]] void load(Block block) {
    const auto read_into = [&](const Array& array, auto& buffer, bool as_complex) {
      if (!array.data) return;
      read_lanes(array, series_, block, as_complex, as_doubles(buffer.data()), kLanes<S>);
    };
    first_ = block.first;
    if (problem_.z.data) read_readings(problem_, series_, block, as_doubles(z_.data()), kLanes<S>);
    read_into(problem_.u, u_, kIsComplex<S>);
    read_into(problem_.aux, aux_, kIsComplex<S>);
    read_into(problem_.times, times_, false);
    read_into(problem_.lengths, lengths_, false);
  }

  /// Moves the clock on to `step`, which follows the last one and is in the loaded block.
  FILTRUM_INLINE const Moment<S>& advance(Index step) {
    const R before = moment_.context.time;
    const bool predicts = predicts_at(problem_, step);
    if (problem_.times.data) {
      const R time = times_.data()[step - first_];
      const R dt = problem_.lengths.data ? lengths_.data()[step - first_] : time - before;
      return revisit(step, predicts ? dt : R(0.0), time);
    }
    const double dt = predicts ? problem_.dt : 0.0;
    return revisit(step, dt, before + dt);
  }

  /// Any step of the loaded block, given its place on the clock.
  FILTRUM_INLINE const Moment<S>& revisit(Index step, R dt, R time) {
    const Index t = step - first_;
    moment_ = {step, {dt, time, problem_.u.data ? row_of(u_, t) : nullptr, row_of(aux_, t)}};
    return moment_;
  }

  [[nodiscard]] const S* z(Index step) const { return row_of(z_, step - first_); }
  [[nodiscard]] R time() const { return moment_.context.time; }

 private:
  const Problem& problem_;
  Index length_;
  Matrix<S> z_;
  Matrix<S> u_;
  Matrix<S> aux_;
  Vector<R> times_;
  Vector<R> lengths_;
  const Index* series_ = nullptr;
  Index first_ = 0;
  Moment<S> moment_;
};

}  // namespace filtrum::kernels::nonlinear
