// All that the file of a method needs.
#pragma once

#include "engine/live.hpp"
#include "engine/recorded.hpp"
#include "table.hpp"

namespace filtrum::kernels {

/// The method that is declared by `Own` and taken by `Filter<double>` or `Filter<Complex>`.
template <class Own, template <class> class Filter>
struct Stepped : Own {
  using Own::Own;

  void run(Team& team) override {
    const Own& own = *this;
    own.problem.is_complex ? run_series<Filter<Complex>>(own, team)
                           : run_series<Filter<double>>(own, team);
  }
};

/// Likewise, if it can be live too.
template <class Own, template <class> class Filter>
struct SteppedLive : Stepped<Own, Filter> {
  using Stepped<Own, Filter>::Stepped;

  std::unique_ptr<Live> make_live() override {
    const Own& own = *this;
    if (own.problem.is_complex) return std::make_unique<LiveStep<Filter<Complex>>>(own);
    return std::make_unique<LiveStep<Filter<double>>>(own);
  }
};

/// One of these, as a constant in its file, makes a method known to Python.
template <class Own>
struct Registered {
  explicit Registered(const char* name) noexcept {
    filtrum_kernels()->engine.add(
        name, [](const Problem& problem, const Settings& settings) -> std::unique_ptr<Method> {
          return std::make_unique<Own>(problem, settings);
        });
  }
};

}  // namespace filtrum::kernels
