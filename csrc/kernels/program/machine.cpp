#include "program/machine.hpp"

namespace filtrum::kernels::program {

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
