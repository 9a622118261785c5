#include "program/interpreter.hpp"

#include "filtrum/linalg/elementary.hpp"

namespace filtrum::kernels::program {
namespace {

template <int N, class V, class Formula>
FILTRUM_INLINE void apply(const Linked& at, Index width, Formula formula) {
  auto* result = static_cast<V*>(at.result);
  const auto* a = static_cast<const V*>(at.a);
  const auto* b = static_cast<const V*>(at.b);
  const auto* c = static_cast<const V*>(at.c);
  Index i = 0;
  // Two at a time, since a polynomial is a long chain of operations.
  for (; N != 1 && i + 1 < width; i += 2) {
    const V first = formula(a[i], b[i], c[i]);
    const V second = formula(a[i + 1], b[i + 1], c[i + 1]);
    result[i] = first;
    result[i + 1] = second;
  }
  if (N == 1 || i < width) result[i] = formula(a[i], b[i], c[i]);
}

// NOLINTBEGIN(*-macro-usage, *-macro-parentheses, *-avoid-c-arrays, *-function-*)
template <int N, class V>
const void* const* interpret(const Linked* at, Index count) {
#define FILTRUM_ADDRESS(name, value) &&do_##name,
  static const void* const addresses[] = {FILTRUM_OPERATIONS(FILTRUM_ADDRESS) && stop};
#undef FILTRUM_ADDRESS
  const Index width = extent<N>(count);
  if (at) goto * at->operation;
stop:
  return addresses;
#define FILTRUM_CASE(name, value)                                                                 \
  do_##name : apply<N, V>(*at, width,                                                             \
                          []([[maybe_unused]] const V& a, [[maybe_unused]] const V& b,            \
                             [[maybe_unused]] const V& c) FILTRUM_LAMBDA -> V { return value; }); \
  goto * (++at)->operation;
  FILTRUM_OPERATIONS(FILTRUM_CASE)
#undef FILTRUM_CASE
}
// NOLINTEND(*-macro-usage, *-macro-parentheses, *-avoid-c-arrays, *-function-*)

}  // namespace

Interpreter interpreter_of_doubles() { return interpret<1, double>; }

Interpreter interpreter_of_packs(Index width) {
  return width == 1 ? interpret<1, Pack> : interpret<Dynamic, Pack>;
}

}  // namespace filtrum::kernels::program
