// Runs linked code: each instruction holds the address of its operation and of its operands, so
// decoding it is one indirect jump.
#pragma once

#include "filtrum/linalg/matrix.hpp"
#include "program/api.hpp"

namespace filtrum::kernels::program {

using namespace filtrum::detail;

enum class Operation : std::uint8_t {
// NOLINTNEXTLINE(*-macro-usage)
#define FILTRUM_NAME(name, value) name,
  FILTRUM_OPERATIONS(FILTRUM_NAME)
#undef FILTRUM_NAME
      stop,
};

struct Linked {
  const void* operation;
  void* result;
  const void* a;
  const void* b;
  const void* c;
};

/// Runs `code` as far as its `stop`, on registers of `width` items. Returns the address of each
/// operation, which is all that it does if `code` is null.
using Interpreter = const void* const* (*)(const Linked* code, Index width);

Interpreter interpreter_of_doubles();
/// A row of several packs shares the cost of each jump among them.
Interpreter interpreter_of_packs(Index width);

}  // namespace filtrum::kernels::program
