// A program, or a foreign function, as a function that can be linearised.
#pragma once

#include "filtrum/nonlinear/lineariser.hpp"
#include "nonlinear/differences.hpp"

namespace filtrum::kernels::nonlinear {

template <class S>
class ProgramFunction {
 public:
  /// Every fit goes to `line`. It is a tangent unless that `regresses`.
  [[gnu::noinline]] ProgramFunction(const Function& function, Lineariser<S>& line, bool regresses)
      : function_(function),
        regresses_(regresses),
        has_slopes_(!regresses && !function.foreign.call),
        machine_(function, has_slopes_ ? function.slopes : function.values,
                 has_slopes_ ? 1 : (2 * function.states) + 1, destinations(line)),
        differences_(function),
        has_fixed_slope_(has_slopes_) {
    for (Index k = 0; has_fixed_slope_ && k < line.slope.size(); ++k) {
      has_fixed_slope_ = machine_.is_constant(function.outputs + k);
    }
  }
  [[gnu::noinline]] ~ProgramFunction() = default;

  [[nodiscard]] bool has_fixed_slope() const { return has_fixed_slope_; }
  [[nodiscard]] bool is_curved() const { return !function_.is_affine; }

  template <int N>
  FILTRUM_INLINE const S* fit(Lineariser<S>& line, const S* x, const S* P,
                              const Context<S>& context, const S* noise) {
    if (has_slopes_) {
      machine_.template run_at<N>(x, context);
      return noise;
    }
    set_context(context);
    if (regresses_) return line.template regress<N>(machine_, x, P, noise);
    if constexpr (kLanes<S> == 1) {
      differences_.linearise(machine_, x, P, line.value.data(), line.slope);
    }
    return noise;
  }

 private:
  [[gnu::noinline]] void set_context(const Context<S>& context) { machine_.set_context(context); }

  [[nodiscard]] std::vector<S*> destinations(Lineariser<S>& line) const {
    std::vector<S*> places;
    for (Index k = 0; has_slopes_ && k < line.value.size(); ++k) places.push_back(&line.value[k]);
    for (Index k = 0; has_slopes_ && k < line.slope.size(); ++k) {
      places.push_back(line.slope.data() + k);
    }
    return places;
  }

  const Function& function_;
  bool regresses_;
  bool has_slopes_;
  Machine<S> machine_;
  Differences differences_;
  bool has_fixed_slope_;
};

}  // namespace filtrum::kernels::nonlinear
