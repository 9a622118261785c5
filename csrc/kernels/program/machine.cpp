#include "program/machine.hpp"

#include "filtrum/linalg/elementary.hpp"

namespace filtrum::kernels::program {
namespace {

// NOLINTBEGIN(*-macro-usage, *-macro-parentheses, *-identifier-naming)
enum class Operation : std::uint8_t {
#define FILTRUM_NAME(name, value) name,
  FILTRUM_OPERATIONS(FILTRUM_NAME)
#undef FILTRUM_NAME
};

template <int N, class V>
FILTRUM_INLINE void run_code(const Program& program, V* registers, Index count) {
  const Index width = extent<N>(count);
  for (const Instruction *at = program.code, *end = at + program.length; at != end; ++at) {
    const auto apply = [&](auto formula) FILTRUM_LAMBDA {
      V* result = registers + (at->result * width);
      const V* a = registers + (at->a * width);
      const V* b = registers + (at->b * width);
      const V* c = registers + (at->c * width);
      Index i = 0;
      do {  // NOLINT(*-do-while)
        result[i] = formula(a[i], b[i], c[i]);
      } while (++i < width);
    };
    switch (static_cast<Operation>(at->operation)) {
#define FILTRUM_CASE(name, value)                                                 \
  case Operation::name:                                                           \
    apply([]([[maybe_unused]] const V& a, [[maybe_unused]] const V& b,            \
             [[maybe_unused]] const V& c) FILTRUM_LAMBDA -> V { return value; }); \
    break;
      FILTRUM_OPERATIONS(FILTRUM_CASE)
#undef FILTRUM_CASE
      default:
        __builtin_unreachable();  // The bindings check every program.
    }
  }
}
// NOLINTEND(*-macro-usage, *-macro-parentheses, *-identifier-naming)

}  // namespace

[[gnu::noinline]] void interpret(const Program& program, double* registers) {
  run_code<1>(program, registers, 1);
}

[[gnu::noinline]] void interpret(const Program& program, Pack* registers) {
  run_code<1>(program, registers, 1);
}

[[gnu::noinline]] void interpret(const Program& program, Pack* registers, Index width) {
  run_code<Dynamic>(program, registers, width);
}

void evaluate(const Function& function, const Program& program, Index results, Index rows,
              const double* arguments, bool in_lanes, double* out) {
  const Index points = in_lanes ? Index{2} * kPackWidth : 1;
  Machine<double> machine(function, program, points);
  for (Index first = 0; first < rows; first += points) {
    const Index count = std::min(points, rows - first);
    for (Index point = 0; point < count; ++point) {
      for (Index k = 0; k < function.arguments(); ++k) machine.row(k)[point] = *arguments++;
    }
    machine.run();
    for (Index point = 0; point < count; ++point) {
      for (Index k = 0; k < results; ++k) *out++ = machine.result(k)[point];
    }
  }
}

}  // namespace filtrum::kernels::program
