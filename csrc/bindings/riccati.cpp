// The algebraic Riccati equation.
#include <algorithm>
#include <complex>

#include "arrays.hpp"
#include "long_call.hpp"
#include "plain_values.hpp"

namespace filtrum::bindings {
namespace {

namespace riccati = kernels::riccati;

void solve_problem(const riccati::Problem& problem, const riccati::Output& output, int threads) {
  run_long(Py_None, loaded_kernels().riccati.solve, problem, output, threads);
}

void solve_riccati(const py::tuple& batch, Index states, Index inputs, bool is_complex,
                   const py::dict& given, const py::dict& out, int threads) {
  const Extent once = extent_of(batch, 1);
  const auto matrix = [&](const char* name, Index size) {
    return describe(entry(given, name), once, size);
  };
  const riccati::Problem p{once.count(),
                           states,
                           inputs,
                           is_complex,
                           matrix("A", states * states),
                           matrix("B", states * inputs),
                           matrix("Q", states * states),
                           matrix("R", inputs * inputs),
                           matrix("S", states * inputs)};
  const Index per_row = p.series * states * (is_complex ? 2 : 1);
  const riccati::Output o{buffer_of<double>(entry(out, "X"), per_row * states),
                          buffer_of<double>(entry(out, "gain"), per_row * inputs),
                          buffer_of<double>(entry(out, "residual"), p.series),
                          buffer_of<riccati::Failure>(entry(out, "failure"), p.series)};
  require(states > 0 && inputs > 0 && threads > 0 && p.A.data && p.B.data && p.Q.data && p.R.data &&
              o.X && o.failure,
          "problem");
  solve_problem(p, o, threads);
}

std::complex<double> entry_at(const double* values, Index index, Index parts) {
  return {values[index * parts], parts == 2 ? values[(index * parts) + 1] : 0.0};
}

bool is_plainly_hermitian(const double* values, Index size, Index parts) {
  const auto at = [&](Index i, Index j) { return entry_at(values, (i * size) + j, parts); };
  const auto root = [&](Index i) { return std::sqrt(std::abs(at(i, i).real())); };
  for (Index i = 0; i < size; ++i) {
    for (Index j = 0; j <= i; ++j) {
      const std::complex<double> gap = at(i, j) - std::conj(at(j, i));
      if (gap == 0.0) continue;
      if (std::abs(gap.real()) + std::abs(gap.imag()) > 1e-12 * root(i) * root(j)) return false;
    }
  }
  return true;
}

/// Checking arguments in Python costs several times a small solve. This takes one equation of plain
/// arrays, and answers None to anything else, a failure included.
py::object solve_plain_riccati(py::handle A, py::handle B, py::handle Q, py::handle R,
                               py::handle S) {
  constexpr Index kLargestPlain = 200;
  const std::array<PyObject*, 5> given{A.ptr(), B.ptr(), Q.ptr(), R.ptr(), S.ptr()};
  riccati::Problem p;
  p.is_complex = std::any_of(given.begin(), given.end(), PlainValues::is_complex_array);
  const PlainValues plain(p.is_complex);
  const Index n = p.states = plain.rows_of(A.ptr());
  const Index m = p.inputs = plain.rows_of(R.ptr());
  if (n + m > kLargestPlain) return py::none();

  const Index parts = p.is_complex ? 2 : 1;
  std::vector<double> storage(static_cast<std::size_t>((n + m) * (n + m) * 2 * parts));
  double* free = storage.data();
  const auto take = [&](py::handle object, Index rows, Index cols, bool hermitian,
                        kernels::Array& array) {
    double* values = std::exchange(free, free + (rows * cols * parts));
    array.data = reinterpret_cast<const char*>(values);
    array.dtype = p.is_complex ? kernels::Dtype::kComplex128 : kernels::Dtype::kFloat64;
    array.item_stride = parts * Index{sizeof(double)};
    array.width = rows * cols;
    return plain.read_matrix(object.ptr(), rows, cols, values) &&
           all_finite(values, rows * cols * parts) &&
           (!hermitian || is_plainly_hermitian(values, rows, parts));
  };
  if (!take(A, n, n, false, p.A) || !take(R, m, m, true, p.R) || !take(B, n, m, false, p.B) ||
      !take(Q, n, n, true, p.Q) || (!S.is_none() && !take(S, n, m, false, p.S))) {
    return py::none();
  }

  py::array X(plain.dtype(), std::array<Index, 2>{n, n});
  riccati::Failure failure{};
  solve_problem(p, {static_cast<double*>(X.mutable_data()), nullptr, nullptr, &failure}, 1);
  return failure == riccati::Failure::kNone ? py::object(X) : py::none();
}

}  // namespace

void bind_riccati(py::module_& module) {
  module.attr("SINGULAR_WEIGHT") = static_cast<int>(riccati::Failure::kSingularWeight);
  module.attr("SOLUTION_OVERFLOW") = static_cast<int>(riccati::Failure::kOverflow);
  module.def("solve_riccati", solve_riccati);
  module.def("solve_plain_riccati", solve_plain_riccati);
}

}  // namespace filtrum::bindings
