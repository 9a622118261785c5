// Replaces a user's model, which is a lambda or a matrix, by a straight line.
#pragma once

#include "filtrum/fixed/dual.hpp"
#include "filtrum/nonlinear/unscented.hpp"

namespace filtrum::detail {

/// What the equations run on.
template <class T>
using ScalarFor = std::conditional_t<std::is_same_v<T, float>, Single, double>;

FILTRUM_INLINE double as_number(double value) { return value; }
FILTRUM_INLINE float as_number(Single value) { return value.value; }

/// Writes the rows of `from`, `stride` apart.
template <class From, class S>
FILTRUM_INLINE void write_rows(const From& from, S* to, Index stride = From::ColsAtCompileTime) {
  for (Index i = 0; i < from.rows(); ++i) {
    for (Index j = 0; j < from.cols(); ++j) to[(i * stride) + j] = from(i, j);
  }
}

template <int Rows, int Cols, class S>
FILTRUM_INLINE auto read_rows(const S* from) {
  filtrum::Matrix<Rows, Cols, decltype(as_number(*from))> to;
  for (Index i = 0; i < Rows; ++i) {
    for (Index j = 0; j < Cols; ++j) to(i, j) = as_number(from[(i * Cols) + j]);
  }
  return to;
}

template <class Any>
inline constexpr bool kIsLine = false;
template <int Rows, int N, class T>
inline constexpr bool kIsLine<Line<Rows, N, T>> = true;
template <class Any>
inline constexpr bool kHasSlope = kIsLine<Any>;
template <int Rows, int N, class T>
inline constexpr bool kHasSlope<Tangent<Rows, N, T>> = true;

/// Gives a vector, a `Tangent` or a `Line`.
template <class Model, class X>
FILTRUM_INLINE auto call(const Model& model, const X& x) {
  if constexpr (kIsEigen<Model>) {
    return Line<Model::RowsAtCompileTime, X::RowsAtCompileTime, typename X::Scalar>{model * x,
                                                                                    model};
  } else {
    using Result = std::decay_t<decltype(model(x))>;
    if constexpr (kHasSlope<Result>) {
      return model(x);
    } else if constexpr (kIsEigen<Result>) {
      return filtrum::Vector<Result::SizeAtCompileTime, typename Result::Scalar>(
          safely_returned(model(x)));
    } else {
      return filtrum::vector(model(x));
    }
  }
}

template <class Result>
FILTRUM_INLINE const auto& value_of(const Result& result) {
  if constexpr (kHasSlope<Result>) {
    return result.value;
  } else {
    return result;
  }
}

template <class Model, int N, class T>
using ResultOf = decltype(call(std::declval<const Model&>(), filtrum::Vector<N, T>()));

template <class Model, int N, class T>
inline constexpr int kOutputs =
    std::decay_t<decltype(value_of(std::declval<ResultOf<Model, N, T>>()))>::RowsAtCompileTime;

/// For models of up to `Rows` outputs. It leaves the other rows of a fit alone, or zero.
template <int Rows, int N, class T, bool kUnscented>
class FixedLineariser {
  using S = ScalarFor<T>;
  static constexpr Index kPoints = (2 * N) + 1;

 public:
  FixedLineariser(UnscentedScaling scaling, const bool* state_angles)
      : scaling_(scaling), state_angles_(state_angles) {}

  /// Returns `noise` with whatever the line leaves unexplained.
  template <class Model>
  const S* fit(const Model& model, const S* x, const S* P, const bool* is_angle, const S* noise,
               S* value, Matrix<S>& slope) {
    using Result = ResultOf<Model, N, T>;
    static_assert(0 < kOutputs<Model, N, T> && kOutputs<Model, N, T> <= Rows,
                  "a model must return a fixed number of values, which the filter has room for");
    if constexpr (kUnscented && !kIsLine<Result>) {
      draw_sigma_points(scaling_, state_angles_, x, Square<S, N>(const_cast<S*>(P), N), basis_,
                        points_.data(), kPoints);
      for (Index k = 0; k < kPoints; ++k) {
        filtrum::Vector<N, T> point;
        for (Index i = 0; i < N; ++i) point[i] = as_number(row_of(points_, i)[k]);
        write_rows(value_of(call(model, point)), results_.data() + k, kPoints);
      }
      std::fill(row_of(results_, kOutputs<Model, N, T>), row_of(results_, Rows), S(0.0));
      fit_sigma_points<N>(
          basis_, [&](Index k) { return row_of(results_, k); }, is_angle, value, slope, curvature_,
          noise, total_.data());
      return total_.data();
    } else if constexpr (kHasSlope<Result>) {
      const Result tangent = call(model, read_rows<N, 1>(x));
      write_rows(tangent.value, value);
      write_rows(tangent.slope, slope.data());
      return noise;
    } else {
      // If this does not compile, the lambda must take `const auto& x`, or return a `Tangent`.
      filtrum::Vector<N, Dual<T, N>> point;
      for (Index i = 0; i < N; ++i) point[i] = {as_number(x[i]), filtrum::Vector<N, T>::Unit(i)};
      const auto outputs = call(model, point);
      for (Index k = 0; k < outputs.size(); ++k) {
        const Dual<T, N> output = outputs[k];
        value[k] = output.value;
        write_rows(output.slope, row_of(slope, k));
      }
      return noise;
    }
  }

 private:
  static constexpr Index kRoom = kUnscented ? 1 : 0;

  UnscentedScaling scaling_;
  const bool* state_angles_;
  SigmaBasis<S> basis_{kRoom * N};
  Matrix<S> points_ = zeros<Matrix<S>>(kRoom * N, kPoints);
  Matrix<S> results_ = zeros<Matrix<S>>(kRoom * Rows, kPoints);
  Curvature<S> curvature_{zeros<Matrix<S>>(kRoom * Rows, N), zeros<Vector<S>>(kRoom * Rows)};
  Matrix<S> total_ = zeros<Matrix<S>>(kRoom * Rows, Rows);
};

}  // namespace filtrum::detail
