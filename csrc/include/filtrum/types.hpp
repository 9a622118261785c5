// What the fixed-size filters are given.
#pragma once

#include <Eigen/Core>
#include <array>
#include <optional>
#include <type_traits>

#include "filtrum/status.hpp"

namespace filtrum {

template <int N, class T = double>
using Vector = Eigen::Matrix<T, N, 1>;
template <int Rows, int Cols, class T = double>
using Matrix = Eigen::Matrix<T, Rows, Cols>;
/// True for each entry that is an angle, in radians.
template <int N>
using Angles = std::array<bool, static_cast<std::size_t>(N)>;

/// A vector that can also be given as its entries in braces, or as a number if it has one entry.
template <int N, class T = double>
struct Values : Vector<N, T> {
  Values() : Vector<N, T>(Vector<N, T>::Zero()) {}
  template <class Other>
  Values(const Eigen::MatrixBase<Other>& values) : Vector<N, T>(values) {
    static_assert(Other::SizeAtCompileTime == N, "the size must be fixed, as by head<N>()");
  }
  template <class... Entry,
            class = std::enable_if_t<sizeof...(Entry) == N && (std::is_arithmetic_v<Entry> && ...)>>
  Values(Entry... entries) {
    T* at = this->data();
    ((*at++ = static_cast<T>(entries)), ...);
  }
};

/// A number means that multiple of the identity, and a vector or a list the diagonal.
template <int N, class T = double>
struct Covariance : Matrix<N, N, T> {
  template <class Number, class = std::enable_if_t<std::is_arithmetic_v<Number>>>
  Covariance(Number variance) : Covariance(Vector<N, T>::Constant(static_cast<T>(variance))) {}
  template <class... Entry, class = std::enable_if_t<(N > 1) && sizeof...(Entry) == N &&
                                                     (std::is_arithmetic_v<Entry> && ...)>>
  Covariance(Entry... variances) : Covariance(Values<N, T>(variances...)) {}
  template <class Other>
  Covariance(const Eigen::EigenBase<Other>& given) {
    static_assert(Other::RowsAtCompileTime == N && Other::ColsAtCompileTime != Eigen::Dynamic,
                  "the size must be fixed");
    if constexpr (Other::ColsAtCompileTime == 1) {
      this->setZero();
      this->diagonal() = given.derived();
    } else {
      Matrix<N, N, T>::operator=(given.derived());
    }
  }
};

/// The prior and the noise of `N` states that are read `M` components at a time.
template <int N, int M, class T = double>
struct Tuning {
  Values<N, T> x0;
  Covariance<N, T> P0 = 1;
  Covariance<N, T> Q = 0;
  Covariance<M, T> R = 1;
  Angles<N> state_angles{};
  Angles<M> measurement_angles{};
};

struct SageHusa {
  double forgetting = 0.99;
  bool R = true;  ///< Whether it is learnt; likewise the next.
  bool Q = false;
  bool diagonal = false;
};

struct Options {
  bool square_root = false;
  double gate = 0;         ///< A probability; zero for no gate.
  double student_dof = 0;  ///< Zero for Gaussian noise.
  double patience = 2;     ///< It may be infinite.
  std::optional<SageHusa> adapt;
};

struct SigmaPoints {
  double alpha = 1;
  double beta = 2;
  double kappa = 0;
};

/// What a model returns to give its own Jacobian.
template <int Rows, int N, class T = double>
struct Tangent {
  Values<Rows, T> value;
  Matrix<Rows, N, T> slope;
};

/// Likewise, if it is a straight line. An unscented filter then draws no points for it.
template <int Rows, int N, class T = double>
struct Line {
  Values<Rows, T> value;
  Matrix<Rows, N, T> slope;
};

namespace detail {

template <class Derived>
std::true_type is_eigen(const Eigen::EigenBase<Derived>*);
std::false_type is_eigen(const void*);
template <class Derived>
std::true_type holds_numbers(const Eigen::PlainObjectBase<Derived>*);
std::false_type holds_numbers(const void*);

template <class Any>
using PointerTo = std::conditional_t<std::is_class_v<Any>, Any, void>*;
template <class Any>
inline constexpr bool kIsEigen = decltype(is_eigen(PointerTo<Any>()))::value;

/// An expression may refer to temporaries of the function that returned it, which are gone.
template <class Result>
const Result& safely_returned(const Result& result) {
  static_assert(!kIsEigen<Result> || decltype(holds_numbers(PointerTo<Result>()))::value,
                "a model must not return an Eigen expression; add .eval() to it");
  return result;  // NOLINT(bugprone-return-const-ref-from-parameter)
}

}  // namespace detail

/// A vector of whatever kind of number a generic model has been given.
template <class... Entry>
auto vector(const Entry&... entries) {
  using Scalar = std::decay_t<decltype((entries + ...))>;
  Vector<sizeof...(Entry), Scalar> values;
  Scalar* at = values.data();
  ((*at++ = static_cast<Scalar>(entries)), ...);
  return values;
}

}  // namespace filtrum
