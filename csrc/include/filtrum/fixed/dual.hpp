// A number with its derivatives, which gives the Jacobian of a generic lambda.
//
// Eigen's AutoDiffScalar returns expressions that refer to their operands, so they dangle when a
// lambda returns one. This is a plain value.
#pragma once

#include <cmath>

#include "filtrum/types.hpp"

namespace filtrum::detail {

template <class T, int N>
struct Dual {
  using Slope = filtrum::Vector<N, T>;

  T value = 0;
  Slope slope = Slope::Zero();

  Dual() = default;
  template <class Number, class = std::enable_if_t<std::is_arithmetic_v<Number>>>
  Dual(Number constant) : value(static_cast<T>(constant)) {}
  template <class Expression>
  Dual(T at, const Expression& rate) : value(at), slope(rate) {}

  /// The function of this that has that value and rate. What is flat stays so, however steep it is.
  [[nodiscard]] Dual through(T at, T rate) const {
    if (std::isfinite(rate)) return {at, slope * rate};
    return {at, slope.unaryExpr([rate](T inner) { return inner == 0 ? inner : inner * rate; })};
  }

  friend Dual operator+(const Dual& a) { return a; }
  friend Dual operator-(const Dual& a) { return {-a.value, -a.slope}; }
  friend Dual operator+(const Dual& a, const Dual& b) {
    return {a.value + b.value, a.slope + b.slope};
  }
  friend Dual operator-(const Dual& a, const Dual& b) {
    return {a.value - b.value, a.slope - b.slope};
  }
  friend Dual operator*(const Dual& a, const Dual& b) {
    return {a.value * b.value, (a.slope * b.value) + (b.slope * a.value)};
  }
  friend Dual operator/(const Dual& a, const Dual& b) {
    const T ratio = a.value / b.value;
    return {ratio, (a.slope - (b.slope * ratio)) / b.value};
  }
  Dual& operator+=(const Dual& b) { return *this = *this + b; }
  Dual& operator-=(const Dual& b) { return *this = *this - b; }
  Dual& operator*=(const Dual& b) { return *this = *this * b; }
  Dual& operator/=(const Dual& b) { return *this = *this / b; }

  friend bool operator<(const Dual& a, const Dual& b) { return a.value < b.value; }
  friend bool operator>(const Dual& a, const Dual& b) { return a.value > b.value; }
  friend bool operator<=(const Dual& a, const Dual& b) { return a.value <= b.value; }
  friend bool operator>=(const Dual& a, const Dual& b) { return a.value >= b.value; }
  friend bool operator==(const Dual& a, const Dual& b) { return a.value == b.value; }
  friend bool operator!=(const Dual& a, const Dual& b) { return a.value != b.value; }

  friend Dual abs(const Dual& a) { return a.value < 0 ? -a : a; }
  friend Dual sqrt(const Dual& a) {
    const T root = std::sqrt(a.value);
    return a.through(root, 1 / (2 * root));
  }
  friend Dual exp(const Dual& a) { return a.through(std::exp(a.value), std::exp(a.value)); }
  friend Dual log(const Dual& a) { return a.through(std::log(a.value), 1 / a.value); }
  friend Dual sin(const Dual& a) { return a.through(std::sin(a.value), std::cos(a.value)); }
  friend Dual cos(const Dual& a) { return a.through(std::cos(a.value), -std::sin(a.value)); }
  friend Dual tan(const Dual& a) { return sin(a) / cos(a); }
  friend Dual sinh(const Dual& a) { return a.through(std::sinh(a.value), std::cosh(a.value)); }
  friend Dual cosh(const Dual& a) { return a.through(std::cosh(a.value), std::sinh(a.value)); }
  friend Dual tanh(const Dual& a) {
    const T width = std::cosh(a.value);
    return a.through(std::tanh(a.value), 1 / (width * width));
  }
  friend Dual asin(const Dual& a) {
    return a.through(std::asin(a.value), 1 / std::sqrt((1 - a.value) * (1 + a.value)));
  }
  friend Dual acos(const Dual& a) { return {std::acos(a.value), -asin(a).slope}; }
  friend Dual atan(const Dual& a) { return atan2(a, Dual(1)); }
  friend Dual atan2(const Dual& y, const Dual& x) {
    const T square = (x.value * x.value) + (y.value * y.value);
    return {std::atan2(y.value, x.value), ((y.slope * x.value) - (x.slope * y.value)) / square};
  }
  friend Dual hypot(const Dual& a, const Dual& b) {
    const T length = std::hypot(a.value, b.value);
    return Dual(0, (a.slope * a.value) + (b.slope * b.value)).through(length, 1 / length);
  }
  friend Dual pow(const Dual& a, const Dual& b) {
    const T power = std::pow(a.value, b.value);
    const T rate = b.value == 0 ? 0 : b.value * std::pow(a.value, b.value - 1);
    return {power,
            a.through(power, rate).slope + b.through(power, power * std::log(a.value)).slope};
  }
};

}  // namespace filtrum::detail

namespace Eigen {

template <class T, int N>
struct NumTraits<filtrum::detail::Dual<T, N>> : NumTraits<T> {
  using Real = filtrum::detail::Dual<T, N>;
  using NonInteger = Real;
  using Nested = Real;
  using Literal = Real;
  static constexpr int RequireInitialization = 1;
};

template <class T, int N, class Operation>
struct ScalarBinaryOpTraits<filtrum::detail::Dual<T, N>, T, Operation> {
  using ReturnType = filtrum::detail::Dual<T, N>;
};

template <class T, int N, class Operation>
struct ScalarBinaryOpTraits<T, filtrum::detail::Dual<T, N>, Operation> {
  using ReturnType = filtrum::detail::Dual<T, N>;
};

}  // namespace Eigen
