// The checks of arguments that are too slow in Python. Python words their errors.
#include "arrays.hpp"
#include "long_call.hpp"
#include "plain_values.hpp"

namespace filtrum::bindings {
namespace {

/// Makes each of a contiguous stack of matrices exactly Hermitian. Returns None; or the first flaw,
/// as its kind and the matrix, row and column that it is at.
py::object check_covariances(const py::array& stack, double rounding, bool may_be_infinite) {
  const bool is_complex = stack.dtype().kind() == 'c';
  const Index size = stack.shape(2);
  const Index doubles = size * size * (is_complex ? 2 : 1);
  const Index count = stack.shape(0);
  auto* matrices = buffer_of<double>(stack, count * doubles);
  const auto check = loaded_kernels().engine.check_covariance;
  detail::Flaw flaw;
  Index at = 0;
  without_gil([&] {
    for (; at < count && flaw.kind == detail::Flaw::Kind::kNone; ++at) {
      flaw = check(matrices + (at * doubles), size, is_complex, rounding, may_be_infinite);
    }
  });
  if (flaw.kind == detail::Flaw::Kind::kNone) return py::none();
  constexpr std::array kNames{"", "variance", "too large", "asymmetric", "indefinite"};
  return py::make_tuple(kNames[static_cast<std::size_t>(flaw.kind)], at - 1, flaw.row, flaw.column);
}

/// A read-only copy of a small array of finite real numbers with two axes, or one if `rows` is 0,
/// if its shape fits and it is a covariance where it must be. A length of -1 fits any. Anything
/// else gives None.
py::object plain_copy(py::handle value, Index rows, Index columns, bool is_covariance) {
  constexpr Index kLargest = 64;
  static const PlainValues& plain = *new PlainValues(false);  // It must not die after Python has.
  const int axes = plain.axes_of(value.ptr());
  if (axes != (rows == 0 ? 1 : 2)) return py::none();
  const Index* shape = py::reinterpret_borrow<py::array>(value).shape();
  const auto fits = [](Index length, Index wanted) {
    return 0 < length && length <= kLargest && (wanted < 0 || length == wanted);
  };
  if (!fits(shape[axes - 1], columns) || (axes == 2 && !fits(shape[0], rows))) return py::none();
  double* data = nullptr;
  const py::object copy = own(PlainValues::new_array(plain.dtype(), axes, shape, data));
  const bool is_read = axes == 1 ? plain.read_vector(value.ptr(), shape[0], data)
                                 : plain.read_matrix(value.ptr(), shape[0], shape[1], data);
  const bool is_sound =
      is_read && (is_covariance ? rows == columns && is_plain_covariance(data, shape[0], false)
                                : all_finite(data, shape[0] * (axes == 1 ? 1 : shape[1])));
  return is_sound ? own(PlainValues::read_only(copy.ptr())) : py::none();
}

}  // namespace

void bind_checks(py::module_& module) {
  module.attr("ROUNDING") = kRounding;
  module.def("check_covariances", check_covariances);
  module.def("plain_copy", plain_copy);
}

}  // namespace filtrum::bindings
