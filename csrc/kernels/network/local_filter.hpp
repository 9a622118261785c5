// The local filter of a problem.
#pragma once

#include "filtrum/network/local_filter.hpp"
#include "network/api.hpp"
#include "nonlinear/equations.hpp"

namespace filtrum::kernels::network {

using namespace nonlinear;

template <class E>
std::unique_ptr<Conversions<E>> make_conversions(Index states) {
  const auto make = [](auto size) {
    return std::unique_ptr<Conversions<E>>(new SizedConversions<E, decltype(size)::value>());
  };
  if constexpr (kIsComplex<E>) {
    return make(Size<Dynamic>());
  } else {
    return with_size<double>(states, make);
  }
}

template <class E>
class ProblemFilter : public LocalFilter<E> {
 public:
  explicit ProblemFilter(const Problem& problem)
      : ProblemFilter(problem, make_equations<E>(problem)) {}

  Equations<E>& equations() { return *equations_; }

 private:
  [[gnu::noinline]] ProblemFilter(const Problem& problem, std::unique_ptr<Equations<E>> equations)
      : LocalFilter<E>(problem.recipe(), problem.nonlinear, *equations,
                       make_conversions<E>(problem.states)),
        equations_(std::move(equations)) {}

  std::unique_ptr<Equations<E>> equations_;
};

}  // namespace filtrum::kernels::network
