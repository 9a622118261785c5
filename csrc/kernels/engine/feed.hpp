// The inputs of a recorded run, converted a block of steps at a time.
#pragma once

#include "engine/step.hpp"

namespace filtrum::kernels {

/// Plain doubles may stand for the parts of a complex problem's numbers.
template <class S>
class Feed {
  using R = Real<S>;

 public:
  [[gnu::noinline]] explicit Feed(const Problem& p)
      : problem_(p),
        length_(block_length(p, kLanes<S>)),
        z_(length_, p.z.width * parts()),
        u_(length_, p.u.width * parts()),
        aux_(length_, p.aux.width),
        times_(length_),
        lengths_(length_) {
    request_.update = request_.insists = true;
    request_.sensors = p.sensors;
    request_.readings = p.readings;
    request_.functions = p.functions;
    turn_.request = &request_;
  }

  [[nodiscard]] Index blocks() const { return (problem_.steps + length_ - 1) / length_; }
  [[nodiscard]] Block block(Index index) const {
    return {index * length_, std::min(length_, problem_.steps - (index * length_))};
  }

  /// Chooses the series of each lane, and winds the clock back to their start.
  [[gnu::noinline]] void start(const Index* series) {
    series_ = series;
    turn_.context = {};
    for (int lane = 0; problem_.start_time.data && lane < kLanes<S>; ++lane) {
      read_step(problem_.start_time, series[lane], 0, &turn_.context.time, lane);
    }
  }

  [[gnu::noinline]] void load(Block block) {
    const auto read_into = [&](const Array& array, auto& buffer, bool as_complex) {
      if (!array.data) return;
      read_lanes(array, series_, block, as_complex, as_doubles(buffer.data()), kLanes<S>);
    };
    first_ = block.first;
    if (problem_.z.data) read_readings(problem_, series_, block, as_doubles(z_.data()), kLanes<S>);
    read_into(problem_.u, u_, problem_.is_complex);
    read_into(problem_.aux, aux_, false);
    read_into(problem_.times, times_, false);
    read_into(problem_.lengths, lengths_, false);
  }

  /// Moves the clock on to `step`, which follows the last one and is in the loaded block.
  FILTRUM_INLINE const Turn<S>& advance(Index step) {
    const R before = turn_.context.time;
    const bool predicts = request_.predict = problem_.predicts_at(step);
    if (problem_.times.data) {
      const R time = times_.data()[step - first_];
      const R dt = problem_.lengths.data ? lengths_.data()[step - first_] : time - before;
      return revisit(step, predicts ? dt : R(0.0), time);
    }
    const double dt = predicts ? problem_.dt : 0.0;
    return revisit(step, dt, before + dt);
  }

  /// Any step of the loaded block, given its place on the clock.
  FILTRUM_INLINE const Turn<S>& revisit(Index step, R dt, R time) {
    const Index t = step - first_;
    turn_.step = step;
    turn_.context = {dt, time, problem_.u.data ? row_of(u_, t) : nullptr, row_of(aux_, t)};
    turn_.z = row_of(z_, t);
    return turn_;
  }

  [[nodiscard]] R time() const { return turn_.context.time; }

 private:
  [[nodiscard]] Index parts() const { return kIsComplex<S> ? 1 : problem_.parts(); }

  const Problem& problem_;
  Index length_;
  Matrix<S> z_;
  Matrix<S> u_;
  Matrix<S> aux_;
  Vector<R> times_;
  Vector<R> lengths_;
  const Index* series_ = nullptr;
  Index first_ = 0;
  Request request_;
  Turn<S> turn_;
};

}  // namespace filtrum::kernels
