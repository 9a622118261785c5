// A user's model, which is a lambda or a matrix, as a function that can be linearised.
#pragma once

#include "filtrum/engine/moment.hpp"
#include "filtrum/fixed/dual.hpp"
#include "filtrum/nonlinear/lineariser.hpp"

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

/// Runs whichever model it was last given, of up to `Rows` outputs. It leaves the other rows of a
/// line alone, or zero.
template <int Rows, int N, class T, bool kUnscented>
class FixedFunction {
  using S = ScalarFor<T>;

 public:
  /// The model must outlive its use.
  template <class Model>
  void bind(const Model& model) {
    static_assert(!std::is_function_v<Model>, "pass a function by its address, or in a lambda");
    static_assert(0 < kOutputs<Model, N, T> && kOutputs<Model, N, T> <= Rows,
                  "a model must return a fixed number of values, which the filter has room for");
    model_ = &model;
    if constexpr (kUnscented && !kIsLine<ResultOf<Model, N, T>>) {
      tangent_ = nullptr;
      run_ = run_model<Model>;
    } else {
      tangent_ = tangent<Model>;
    }
  }

  template <int Size>
  const S* fit(Lineariser<S>& line, const S* x, const S* P, const Context<S>& /*context*/,
               const S* noise) {
    if constexpr (kUnscented) {
      if (!tangent_) return line.template regress<Size>(*this, x, P, noise);
    }
    tangent_(model_, x, line);
    return noise;
  }

  static constexpr bool has_fixed_slope() { return false; }
  static constexpr bool is_curved() { return true; }

  static constexpr Index stride() { return (2 * N) + 1; }
  S* row(Index i) { return points_.data() + (i * stride()); }
  S* result(Index k) { return row(N + k); }
  void run() { run_(*this); }

 private:
  template <class Model>
  static void run_model(FixedFunction& self) {
    for (Index k = 0; k < stride(); ++k) {
      filtrum::Vector<N, T> point;
      for (Index i = 0; i < N; ++i) point[i] = as_number(self.row(i)[k]);
      write_rows(value_of(call(*static_cast<const Model*>(self.model_), point)), self.result(0) + k,
                 stride());
    }
    std::fill(self.result(kOutputs<Model, N, T>), self.result(Rows), S(0.0));
  }

  template <class Model>
  static void tangent(const void* given, const S* x, Lineariser<S>& line) {
    const Model& model = *static_cast<const Model*>(given);
    if constexpr (kHasSlope<ResultOf<Model, N, T>>) {
      const auto near = call(model, read_rows<N, 1>(x));
      write_rows(near.value, line.value.data());
      write_rows(near.slope, line.slope.data());
    } else {
      // If this does not compile, the lambda must take `const auto& x`, or return a `Tangent`.
      filtrum::Vector<N, Dual<T, N>> point;
      for (Index i = 0; i < N; ++i) point[i] = {as_number(x[i]), filtrum::Vector<N, T>::Unit(i)};
      const auto outputs = call(model, point);
      for (Index k = 0; k < outputs.size(); ++k) {
        const Dual<T, N> output = outputs[k];
        line.value.data()[k] = output.value;
        write_rows(output.slope, row_of(line.slope, k));
      }
    }
  }

  const void* model_ = nullptr;
  void (*tangent_)(const void*, const S*, Lineariser<S>&) = nullptr;
  void (*run_)(FixedFunction&) = nullptr;
  Matrix<S> points_ = zeros<Matrix<S>>(kUnscented ? N + Rows : 0, stride());  // Then the results.
};

}  // namespace filtrum::detail
