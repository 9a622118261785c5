// Any step as a live filter.
#pragma once

#include "engine/step.hpp"

namespace filtrum::kernels {

template <class Filter>
class LiveStep final : public Live {
  using S = typename Filter::Scalar;

 public:
  template <class Own>
  explicit LiveStep(const Own& method) : step_(method) {}

  Failure start(const Totals& totals) override {
    return unless_raised([&] {
      static constexpr Index kOnly = 0;
      Faults seen_at_the_first_step;
      step_.start(&kOnly, seen_at_the_first_step);
      step_.resume(totals_ = totals);
      return Failure::kNone;
    });
  }

  Failure advance(const Request& request) override {
    const Turn<S> turn = turn_of(request);
    const Failure failure = unless_raised([&]() FILTRUM_LAMBDA {
      return attempt(step_, [&](Faults& faults) FILTRUM_LAMBDA {
        if (!step_.take_at_once(turn, faults)) take_slowly(request, faults);
      });
    });
    if (failure == Failure::kNone) {
      totals_.step = turn.step;
      totals_.dt = turn.context.dt;
      totals_.time = turn.context.time;
    }
    return failure;
  }

  Failure report(const Request& request) override {
    return unless_raised([&] {
      Faults faults;
      step_.report(turn_of(request), faults);
      return faults.causes[0];
    });
  }

  Totals save() override {
    step_.save(0, 0);
    step_.count(totals_);
    return totals_;
  }

  const double* mean() override { return step_.mean(); }
  double loglik() override { return step_.loglik(0); }

 private:
  /// It is kept out of `advance`, whose quick way then needs few registers.
  [[gnu::noinline]] void take_slowly(const Request& request, Faults& faults) {
    take_in_halves(step_, turn_of(request), faults);
  }

  [[nodiscard]] FILTRUM_INLINE Turn<S> turn_of(const Request& request) const {
    const auto numbers = [](const double* values) { return reinterpret_cast<const S*>(values); };
    const bool moves = request.predict;
    return {{request.step_after(totals_.step),
             {moves ? request.dt : totals_.dt, totals_.time + (moves ? request.dt : 0),
              numbers(request.u), numbers(request.aux)}},
            &request,
            numbers(request.z)};
  }

  template <class Body>
  FILTRUM_INLINE static Failure unless_raised(Body body) {
    try {
      return body();
    } catch (const Cancelled&) {
      return Failure::kRaised;
    }
  }

  Filter step_;
  Totals totals_;
};

}  // namespace filtrum::kernels
