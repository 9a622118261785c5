// Runs a model function at one point or at several, for one series or a pack of them.
#pragma once

#include <vector>

#include "engine/workers.hpp"
#include "filtrum/engine/moment.hpp"
#include "program/interpreter.hpp"

namespace filtrum::kernels::program {

void evaluate(const Function& function, const Program& program, Index results, Index rows,
              const double* arguments, bool in_lanes, double* out);

using detail::Context;

/// A program with its registers, each a row of `stride()` scalars. A foreign function runs on
/// plain doubles only, and throws `Cancelled` if it raises.
template <class S>
class Machine {
 public:
  /// A program of one point may be given `destinations`, where it then leaves each of its results.
  /// Those that are constant are written once, here.
  [[gnu::noinline]] Machine(const Function& function, const Program& program, Index points,
                            const std::vector<S*>& destinations = {})
      : function_(function),
        program_(program),
        points_(points),
        stride_(kLanes<S> > 1 || points == 1 || function.foreign.call ? points
                                                                      : packs_for(points) * kWidth),
        registers_(zeros<Vector<Pack>>(packs_for(program.registers * stride_))),
        interpreter_(kLanes<S> == 1 && points == 1 ? interpreter_of_doubles()
                                                   : interpreter_of_packs(stride_ / kWidth)),
        takes_context_(function.takes_dt || function.takes_time ||
                       function.inputs + function.aux + function.readings > 0) {
    for (Index k = 0; k < program.constant_count; ++k) {
      fill(function.arguments() + k, program.constants[k]);
    }
    link(destinations);
  }
  Machine(const Machine&) = delete;
  Machine& operator=(const Machine&) = delete;
  ~Machine() = default;

  [[nodiscard]] Index stride() const { return stride_; }
  S* row(Index index) { return reinterpret_cast<S*>(registers_.data()) + (index * stride_); }
  /// Of a machine that has no destinations.
  const S* result(Index k) { return row(program_.results[k]); }

  [[nodiscard]] bool is_constant(Index k) const {
    const Index slot = program_.results[k] - function_.arguments();
    return slot >= 0 && slot < program_.constant_count;
  }

  /// Calls `visit(register, value)` for each argument that the function takes beside the state.
  template <class Visit>
  FILTRUM_INLINE void for_each_argument(const Context<S>& context, Visit visit) const {
    if (!takes_context_) return;
    const Index first = function_.states;
    if (function_.takes_dt) visit(first, context.dt);
    if (function_.takes_time) visit(first + 1, context.time);
    for (Index k = 0; k < function_.inputs; ++k) visit(first + 2 + k, context.u[k]);
    for (Index k = 0; k < function_.aux; ++k) {
      visit(first + 2 + function_.inputs + k, context.aux[k]);
    }
    for (Index k = 0; k < function_.readings; ++k) {
      visit(first + 2 + function_.inputs + function_.aux + k, context.z[k]);
    }
  }

  FILTRUM_INLINE void set_context(const Context<S>& context) {
    for_each_argument(context, [this](Index index, S value) FILTRUM_LAMBDA { fill(index, value); });
  }

  /// For a machine of one point.
  template <int N = Dynamic>
  FILTRUM_INLINE void run_at(const S* x, const Context<S>& context) {
    auto* registers = reinterpret_cast<S*>(registers_.data());
    repeat<N>(0, extent<N>(function_.states), [&](Index i) FILTRUM_LAMBDA { registers[i] = x[i]; });
    for_each_argument(
        context, [registers](Index index, S value) FILTRUM_LAMBDA { registers[index] = value; });
    run();
  }

  FILTRUM_INLINE void run() {
    if (function_.foreign.call) {
      call_foreign();
    } else {
      interpreter_(code_.data(), stride_ / kWidth);
    }
  }

 private:
  static constexpr Index kWidth = kPackWidth / kLanes<S>;
  static Index packs_for(Index scalars) { return (scalars + kWidth - 1) / kWidth; }

  [[gnu::noinline]] void call_foreign() {
    auto* registers = reinterpret_cast<double*>(registers_.data());
    if (!function_.foreign.call(function_.foreign.context, registers, points_)) throw Cancelled();
  }

  void link(const std::vector<S*>& destinations) {
    const void* const* operations = interpreter_(nullptr, 0);
    std::vector<S*> places(static_cast<std::size_t>(program_.registers));
    const auto place = [&places](Index index) -> S*& {
      return places[static_cast<std::size_t>(index)];
    };
    for (Index index = 0; index < program_.registers; ++index) place(index) = row(index);

    // A register that ends up holding a result moves to its destination, unless it has one.
    std::vector<Linked> copies;
    for (Index k = 0; k < static_cast<Index>(destinations.size()); ++k) {
      S* destination = destinations[static_cast<std::size_t>(k)];
      const Index index = program_.results[k];
      if (is_constant(k)) {
        *destination = *row(index);
      } else if (index >= function_.arguments() && place(index) == row(index)) {
        place(index) = destination;
      } else {
        const S* from = place(index);
        copies.push_back(
            {operations[static_cast<int>(Operation::copy)], destination, from, from, from});
      }
    }
    for (const Instruction* at = program_.code; at != program_.code + program_.length; ++at) {
      code_.push_back(
          {operations[at->operation], place(at->result), place(at->a), place(at->b), place(at->c)});
    }
    code_.insert(code_.end(), copies.begin(), copies.end());
    code_.push_back({operations[static_cast<int>(Operation::stop)], {}, {}, {}, {}});
  }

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
  Interpreter interpreter_;
  bool takes_context_;
  std::vector<Linked> code_;
};

}  // namespace filtrum::kernels::program
