// A model function, as the kernels call it. Plain data only.
#pragma once

#include "engine/array.hpp"

// Each operation's name, and its value from the operands a, b and c. Truth is 1 and falsehood 0.
// NOLINTNEXTLINE(*-macro-usage)
#define FILTRUM_OPERATIONS(X)                    \
  X(add, a + b)                                  \
  X(subtract, a - b)                             \
  X(multiply, (a * b))                           \
  X(divide, a / b)                               \
  X(copy, a)                                     \
  X(negative, -a)                                \
  X(multiply_add, (a * b) + c)                   \
  X(multiply_subtract, (a * b) - c)              \
  X(subtract_product, c - (a * b))               \
  X(chain, select(a == V(0.0), V(0.0), (a * b))) \
  X(absolute, abs1(a))                           \
  X(minimum, minimum(a, b))                      \
  X(maximum, maximum(a, b))                      \
  X(less, select(a < b, V(1.0), V(0.0)))         \
  X(less_equal, select(a <= b, V(1.0), V(0.0)))  \
  X(equal, select(a == b, V(1.0), V(0.0)))       \
  X(where, select(a == V(0.0), c, b))            \
  X(sqrt, square_root(a))                        \
  X(hypot, hypotenuse(a, b))                     \
  X(remainder, modulo(a, b))                     \
  X(exp, exponential(a))                         \
  X(log, logarithm(a))                           \
  X(sin, sine(a))                                \
  X(cos, cosine(a))                              \
  X(arctan, arctangent(a))                       \
  X(arctan2, arctangent(a, b))                   \
  X(power, each_lane(std::pow, a, b))            \
  X(fmod, each_lane(std::fmod, a, b))            \
  X(copysign, each_lane(std::copysign, a, b))    \
  X(floor, each_lane(std::floor, a))             \
  X(rint, each_lane(std::rint, a))               \
  X(cbrt, each_lane(std::cbrt, a))               \
  X(expm1, each_lane(std::expm1, a))             \
  X(log1p, each_lane(std::log1p, a))             \
  X(tan, each_lane(std::tan, a))                 \
  X(arcsin, each_lane(std::asin, a))             \
  X(arccos, each_lane(std::acos, a))             \
  X(sinh, each_lane(std::sinh, a))               \
  X(cosh, each_lane(std::cosh, a))               \
  X(tanh, each_lane(std::tanh, a))               \
  X(arcsinh, each_lane(std::asinh, a))           \
  X(arccosh, each_lane(std::acosh, a))           \
  X(arctanh, each_lane(std::atanh, a))

namespace filtrum::kernels::program {

/// registers[result] = operation(registers[a], registers[b], registers[c]).
struct Instruction {
  std::int32_t operation;  ///< Its place in FILTRUM_OPERATIONS.
  std::int32_t result;
  std::int32_t a;
  std::int32_t b;
  std::int32_t c;
};

/// Straight-line code. The registers hold the arguments (x, dt, t, u, aux, z, normals, uniforms),
/// then the constants, then the rest.
struct Program {
  const Instruction* code = nullptr;
  Index length = 0;
  const double* constants = nullptr;
  Index constant_count = 0;
  Index registers = 0;
  const std::int32_t* results = nullptr;  ///< The register of each.
};

/// Code that is not a program. `call` gets the registers, each a row of `points` doubles, and
/// returns false if it raised.
struct Foreign {
  bool (*call)(const void* context, double* registers, Index points) = nullptr;
  const void* context = nullptr;
};

struct Function {
  std::uint64_t identity = 0;  ///< No two functions share one, even after the first has gone.
  Index states = 0;
  Index inputs = 0;  ///< The numbers in u, if it takes u; likewise the next two.
  Index aux = 0;
  Index readings = 0;
  Index normals = 0;  ///< The random numbers that it uses; likewise the next.
  Index uniforms = 0;
  Index outputs = 0;
  bool takes_state = true;
  bool takes_dt = false;
  bool takes_time = false;
  bool is_affine = false;          ///< In the state.
  const bool* is_angle = nullptr;  ///< For each output; null if none is.

  Program values;  ///< Has no code if the function is foreign.
  Program slopes;  ///< The values, then the Jacobian by rows. Absent if foreign or not wanted.
  Foreign foreign;

  [[nodiscard]] Index arguments() const {
    return states + 2 + inputs + aux + readings + normals + uniforms;
  }
};

struct Api {
  /// Evaluates `program` on rows of arguments, giving rows of `results`; in SIMD lanes if asked.
  void (*evaluate)(const Function&, const Program& program, Index results, Index rows,
                   const double* arguments, bool in_lanes, double* out);
};

}  // namespace filtrum::kernels::program
