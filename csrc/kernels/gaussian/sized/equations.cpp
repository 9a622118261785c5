#include "gaussian/equations.hpp"

#include "filtrum/nonlinear/parts.hpp"
#include "nonlinear/function.hpp"
#include "nonlinear/noise.hpp"

namespace filtrum::kernels::gaussian {
namespace {

using nonlinear::Noise;
using nonlinear::ProgramFunction;

/// The sigma points of a straight line would only find the line again.
const UnscentedScaling* scaling_for(const program::Function& function, const Scaling& scaling) {
  return scaling && !function.is_affine ? &*scaling : nullptr;
}

template <class S, int N>
class SizedEquations final : public SizedSteps<S, N, Equations<S>> {
  using Base = SizedSteps<S, N, Equations<S>>;
  using Base::problem_, Base::size;

 public:
  using Base::Base;

  Correction<S> take(const LinearStep<S>& step, const S* u, const Belief<S>& now, Belief<S>& next,
                     S* innovations) override {
    if constexpr (kLanes<S> == 1) {
      const StepOutcome outcome =
          detail::advance<N>(this->recursion, this->steady.get(), this->is_usual, now.covariance,
                             step, next.covariance);
      return this->follow(outcome, step, u, now, next, innovations);
    } else {
      throw std::logic_error("a pack takes each half by itself");
    }
  }

  Mask<S> smooth(const Transition<S>& transition, const S* predicted, const S* later_x,
                 const S* later_P, S* x, S* P) override {
    const Index n = size();
    this->smoothing_room_.resize(2, n * n);
    Square<S, N> filtered(P, n);
    Square<S, N> G_adjoint(row_of(this->smoothing_room_, 0), n);
    Square<S, N> smoothed(row_of(this->smoothing_room_, 1), n);
    const Mask<S> trusted =
        smooth_covariance(transition, filtered, Square<S, N>(const_cast<S*>(later_P), n), G_adjoint,
                          smoothed, this->recursion.workspace());
    copy(smoothed, filtered);
    smooth_mean(G_adjoint, predicted, later_x, x);
    return trusted;
  }

  std::unique_ptr<Motion<S>> motion(Functions functions, const Scaling& scaling) override {
    if constexpr (kIsComplex<S>) {
      return nullptr;
    } else {
      const UnscentedScaling* points = scaling_for(*functions.f, scaling);
      return std::make_unique<LinearisedMotion<S, N, ProgramFunction<S>, Noise<S>>>(
          state_space(problem_), points,
          [&](Lineariser<S>& line) { return ProgramFunction<S>(*functions.f, line, points); },
          [&] { return Noise<S>(problem_.Q, problem_.states, functions.Q); });
    }
  }

  std::unique_ptr<OpenObserver<S>> observer(const program::Function& h, const Scaling& scaling,
                                            bool correlated) override {
    if constexpr (kIsComplex<S>) {
      return nullptr;
    } else {
      const UnscentedScaling* points = scaling_for(h, scaling);
      return std::make_unique<LinearisedObserver<S, N, ProgramFunction<S>, Noise<S>>>(
          state_space(problem_), output_space(h), points, correlated, *this,
          [&](Lineariser<S>& line) { return ProgramFunction<S>(h, line, points); },
          [&] { return Noise<S>(problem_.R, h.outputs == problem_.readings ? h.outputs : 0); });
    }
  }
};

}  // namespace

template <class S>
std::unique_ptr<Equations<S>> make_equations(const Problem& problem, Form form) {
  const auto make = [&](auto size) -> std::unique_ptr<Equations<S>> {
    return std::make_unique<SizedEquations<S, decltype(size)::value>>(problem, form);
  };
  if constexpr (!kIsComplex<S>) {
    // A turning target has five states, and so has a moving one with a bias.
    if (problem.states == 5) return make(Size<5>());
  }
  return with_size<Element<S>>(problem.states, make);
}

template std::unique_ptr<Equations<double>> make_equations(const Problem&, Form);
template std::unique_ptr<Equations<Pack>> make_equations(const Problem&, Form);
template std::unique_ptr<Equations<Complex>> make_equations(const Problem&, Form);

}  // namespace filtrum::kernels::gaussian
