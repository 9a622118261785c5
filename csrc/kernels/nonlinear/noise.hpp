// The noise covariances of a nonlinear model, fetched again only when they may have changed.
#pragma once

#include <optional>

#include "engine/reading.hpp"
#include "filtrum/engine/attempt.hpp"
#include "filtrum/linalg/covariance_check.hpp"
#include "program/machine.hpp"

namespace filtrum::kernels::nonlinear {

using program::Function;
using program::Machine;

/// One of the problem's arrays.
template <class S>
class StoredNoise {
 public:
  StoredNoise(const Array& array, Index size)
      : array_(array), matrix_(zeros<Matrix<S>>(size, size)) {}

  void select(const Index* series) {
    std::copy_n(series, kLanes<S>, series_.begin());
    if (array_.series_axes != 0) held_ = -1;
  }

  /// Returns whether `matrix()` changed.
  FILTRUM_INLINE bool seek(Index step) {
    const Index wanted = array_.step_stride != 0 ? step : 0;
    if (wanted == held_) return false;
    load(wanted);
    return true;
  }

  [[nodiscard]] const Matrix<S>& matrix() const { return matrix_; }

 private:
  [[gnu::noinline]] void load(Index step) {
    held_ = step;
    for (int lane = 0; lane < kLanes<S>; ++lane) {
      read_step(array_, series_[static_cast<std::size_t>(lane)], step, matrix_.data(), lane);
    }
  }

  const Array& array_;
  Matrix<S> matrix_;
  std::array<Index, kLanes<S>> series_{};
  Index held_ = -1;
};

/// A function that gives Q. Python cannot check what it will give, so that is done here.
template <class S>
class ComputedNoise {
 public:
  [[gnu::noinline]] explicit ComputedNoise(const Function& function)
      : function_(function),
        machine_(function, function.values, 1),
        arguments_(zeros<Vector<S>>(function.arguments())),
        matrix_(zeros<Matrix<S>>(function.states, function.states)),
        check_(function.states) {}

  /// Returns whether `matrix()` changed.
  FILTRUM_INLINE bool seek(const S* x, const Context<S>& context, Faults& faults) {
    bool same = is_current_ && !function_.takes_state;
    machine_.for_each_argument(context, [&](Index index, S value) FILTRUM_LAMBDA {
      same = same && all(value == arguments_.data()[index]);
      arguments_.data()[index] = value;
    });
    if (!same) compute(x, context, faults);
    return !same;
  }

  [[nodiscard]] const Matrix<S>& matrix() const { return matrix_; }

  /// Turns unit noise into noise of that covariance, with the factor that checked it.
  void shape(S* values) const {
    for (Index j = function_.states - 1; j >= 0; --j) {
      const S variance = matrix_.data()[j * (function_.states + 1)];
      const S deviation = 1.0 / square_root(check_.inverse_pivot.data()[j]);
      values[j] = select(S(0.0) < variance, values[j] * deviation, S(0.0));
      for (Index i = j + 1; i < function_.states; ++i) {
        values[i] += row_of(check_.factor, j)[i] * values[j];
      }
    }
  }

 private:
  [[gnu::noinline]] void compute(const S* x, const Context<S>& context, Faults& faults) {
    const Index n = function_.states;
    is_current_ = false;
    machine_.run_at(x, context);
    S* Q = matrix_.data();
    for (Index i = 0; i < n * n; ++i) Q[i] = *machine_.result(i);
    const Mask<S> sound = check_(Q);
    faults.require<S>(sound, Failure::kNoiseNotCovariance);
    is_current_ = all(sound);
  }

  const Function& function_;
  Machine<S> machine_;
  Vector<S> arguments_;
  Matrix<S> matrix_;
  CovarianceCheck<S> check_;
  bool is_current_ = false;
};

/// Q or R, whichever way the model gives it.
template <class S>
class Noise {
 public:
  [[gnu::noinline]] Noise(const Array& array, Index size, const Function* function = nullptr)
      : stored_(array, function ? 0 : size) {
    if (function) computed_.emplace(*function);
  }
  [[gnu::noinline]] ~Noise() = default;

  void select(const Index* series) { stored_.select(series); }

  /// Returns whether `matrix()` changed.
  FILTRUM_INLINE bool seek(const S* x, const Moment<S>& moment, Faults& faults) {
    return computed_ ? computed_->seek(x, moment.context, faults) : stored_.seek(moment.step);
  }

  [[nodiscard]] const Matrix<S>& matrix() const {
    return computed_ ? computed_->matrix() : stored_.matrix();
  }
  [[nodiscard]] const S* data() const { return matrix().data(); }

 private:
  StoredNoise<S> stored_;
  std::optional<ComputedNoise<S>> computed_;
};

}  // namespace filtrum::kernels::nonlinear
