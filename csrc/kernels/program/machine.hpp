// Runs a model function at one point or at several, for one series or a pack of them.
#pragma once

#include "filtrum/linalg/matrix.hpp"
#include "program/api.hpp"
#include "workers.hpp"

namespace filtrum::kernels::program {

using namespace filtrum::detail;

void interpret(const Program& program, double* registers);
void interpret(const Program& program, Pack* registers);
/// Each register is a row of `width` packs, so the cost of decoding is shared among them.
void interpret(const Program& program, Pack* registers, Index width);

void evaluate(const Function& function, const Program& program, Index results, Index rows,
              const double* arguments, bool in_lanes, double* out);

/// The arguments of a model function beside the state.
template <class S>
struct Context {
  Real<S> dt = 0.0;
  Real<S> time = 0.0;
  const S* u = nullptr;
  const S* aux = nullptr;
};

/// A program with its registers, each a row of `stride()` scalars. A foreign function runs on
/// plain doubles only, and throws `Cancelled` if it raises.
template <class S>
class Machine {
 public:
  [[gnu::noinline]] Machine(const Function& function, const Program& program, Index points)
      : function_(function),
        program_(program),
        points_(points),
        stride_(kLanes<S> > 1 || points == 1 || function.foreign.call ? points
                                                                      : packs_for(points) * kWidth),
        registers_(zeros<Vector<Pack>>(packs_for(program.registers * stride_))) {
    for (Index k = 0; k < program.constant_count; ++k) {
      fill(function.arguments() + k, program.constants[k]);
    }
  }

  [[nodiscard]] Index stride() const { return stride_; }
  S* row(Index index) { return reinterpret_cast<S*>(registers_.data()) + (index * stride_); }
  const S* result(Index k) { return row(program_.results[k]); }

  [[nodiscard]] bool is_constant(Index k) const {
    const Index slot = program_.results[k] - function_.arguments();
    return slot >= 0 && slot < program_.constant_count;
  }

  /// Calls `visit(register, value)` for each argument that the function takes beside the state.
  template <class Visit>
  FILTRUM_INLINE void for_each_argument(const Context<S>& context, Visit visit) const {
    const Index first = function_.states;
    if (function_.takes_dt) visit(first, context.dt);
    if (function_.takes_time) visit(first + 1, context.time);
    for (Index k = 0; k < function_.inputs; ++k) visit(first + 2 + k, context.u[k]);
    for (Index k = 0; k < function_.aux; ++k) {
      visit(first + 2 + function_.inputs + k, context.aux[k]);
    }
  }

  FILTRUM_INLINE void set_context(const Context<S>& context) {
    for_each_argument(context, [this](Index index, S value) FILTRUM_LAMBDA { fill(index, value); });
  }

  /// For a machine of one point.
  FILTRUM_INLINE void run_at(const S* x, const Context<S>& context) {
    S* registers = row(0);
    for (Index i = 0; i < function_.states; ++i) registers[i] = x[i];
    for_each_argument(
        context, [registers](Index index, S value) FILTRUM_LAMBDA { registers[index] = value; });
    run();
  }

  FILTRUM_INLINE void run() {
    if (const Foreign foreign = function_.foreign; foreign.call) {
      auto* registers = reinterpret_cast<double*>(registers_.data());
      if (!foreign.call(foreign.context, registers, points_)) throw Cancelled();
    } else if (stride_ == 1) {
      interpret(program_, row(0));
    } else {
      interpret(program_, registers_.data(), stride_ / kWidth);
    }
  }

 private:
  static constexpr Index kWidth = kPackWidth / kLanes<S>;
  static Index packs_for(Index scalars) { return (scalars + kWidth - 1) / kWidth; }

  FILTRUM_INLINE void fill(Index index, S value) {
    S* at = row(index);
    for_each_chunk<Dynamic, S>(
        stride_, [&](auto chunk, Index i) FILTRUM_LAMBDA { chunk.store(at + i, value); });
  }

  const Function& function_;
  const Program& program_;
  Index points_;
  Index stride_;
  Vector<Pack> registers_;
};

}  // namespace filtrum::kernels::program
