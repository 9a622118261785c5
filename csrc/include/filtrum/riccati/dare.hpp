// Finds the stabilising solution of a balanced Riccati equation.
//
// Doubling (Chu, Fan, Lin and Wang, 2004) takes 2^k steps of the Riccati recursion in k rounds. It
// is started from a positive X, not from zero: with Q = 0 the recursion would never leave X = 0,
// which does not stabilise, and a singular R needs no special case. Newton's method (Hewer, 1971)
// then refines the result, and its own doubling of the closed loop proves that to be stable.
#pragma once

#include "filtrum/riccati/equation.hpp"

namespace filtrum::detail {

enum class RiccatiStatus : std::uint8_t {
  kSolved,
  kSingularWeight,  ///< R + B^H X B is singular.
  kNotStabilising,
};

template <class E>
class DareSolver {
 public:
  DareSolver(Index n, Index m)
      : X(n, n),
        residual(n, m),
        power_(n, n),
        G_(n, n),
        change_(n, n),
        W_(n, n),
        left_(n, n),
        right_(n, n),
        sum_(n, n),
        both_(n, 2 * n),
        input_rows_(m, n) {}

  /// `beat()` is called once a round, and may throw to stop.
  template <class Beat>
  RiccatiStatus solve(const RiccatiEquation<E>& eq, Beat beat) {
    // Another start helps where balancing misjudged X, or where an indefinite equation is singular
    // on the way. None is a round number, for which it would more often be.
    RiccatiStatus status = RiccatiStatus::kSolved;
    for (const double start : {0.77, 3.1e5, 2.3e-6, 5.9e11}) {
      std::fill_n(X.data(), X.size(), E{});
      for (Index i = 0; i < X.rows(); ++i) X(i, i) = start;
      RiccatiStatus attempt = double_recursion(eq, beat);
      if (attempt == RiccatiStatus::kSolved) attempt = refine(eq, beat);
      if (attempt == RiccatiStatus::kSolved) return attempt;
      if (status == RiccatiStatus::kSolved) status = attempt;
    }
    return status;
  }

  Matrix<E> X;
  RiccatiResidual<E> residual;  ///< Of `X`, once solved.

 private:
  /// A loop that takes more steps than 2^this to settle is not told apart from a marginal one.
  static constexpr int kMostDoublings = 46;

  static double norm2(const Matrix<E>& M) {
    const auto* parts = reinterpret_cast<const double*>(M.data());
    return dot<Dynamic>(M.size() * kParts<E>, parts, parts);
  }

  /// target += left^H middle right, which the caller knows to be Hermitian.
  void add_sandwich(const Matrix<E>& left, const Matrix<E>& middle, const Matrix<E>& right,
                    Matrix<E>& target) {
    multiply(middle, right, W_);
    Square<E, Dynamic> sum(sum_);
    multiply_hermitian<Operand::kAdjoint>(view<Dynamic>(left), view<Dynamic>(W_),
                                          view<Dynamic>(target), sum);
    target.swap(sum_);
  }

  /// The change Y to X obeys Y = residual + L^H Y (I + G Y)^-1 L, where L is the closed loop and
  /// G = B (R + B^H X B)^-1 B^H. Each round composes that map with itself.
  template <class Beat>
  RiccatiStatus double_recursion(const RiccatiEquation<E>& eq, Beat beat) {
    const Index n = X.rows();
    if (!residual.evaluate(eq, X)) return RiccatiStatus::kSingularWeight;
    adjoint(eq.B, input_rows_);
    residual.divide_by_weight(input_rows_);
    multiply(eq.B, input_rows_, G_);
    mirror_lower(n, G_.data());
    power_ = residual.closed_loop;
    change_ = residual.value;
    for (int round = 0; round <= kMostDoublings && norm2(power_) > 1e-15; ++round) {
      beat();
      multiply(G_, change_, W_);
      for (Index i = 0; i < n; ++i) {
        W_(i, i) += 1;
        std::copy_n(row_of(power_, i), n, row_of(both_, i));
        std::copy_n(row_of(G_, i), n, row_of(both_, i) + n);
      }
      if (!solve_in_place(W_, both_)) break;
      take_half(n, right_);
      adjoint(power_, left_);
      add_sandwich(left_, right_, left_, G_);
      take_half(0, right_);
      add_sandwich(power_, change_, right_, change_);
      multiply(power_, right_, left_);
      power_.swap(left_);
    }
    add_change();
    return RiccatiStatus::kSolved;
  }

  void take_half(Index first, Matrix<E>& to) const {
    for (Index i = 0; i < to.rows(); ++i)
      std::copy_n(row_of(both_, i) + first, to.cols(), row_of(to, i));
  }

  /// An entry that cancels to rounding is taken as zero, which Newton's method corrects at once if
  /// it is wrong, and would reach only by underflow if it is right.
  void add_change() {
    for (Index i = 0; i < X.size(); ++i) {
      E& entry = X.data()[i];
      entry = without_residue(entry + change_.data()[i], abs1(entry), 1e-13);
    }
  }

  /// Replaces `change_` by the Y with Y = change + L^H Y L. Returns the rate at which L's powers
  /// decay, which is its slowest pole's distance from the unit circle, or zero if they do not.
  template <class Beat>
  double solve_stein(Beat beat) {
    power_ = residual.closed_loop;
    for (int round = 0; round <= kMostDoublings; ++round) {
      const double size = norm2(power_);
      if (size < 1e-18) return std::ldexp(-std::log(size + kTiny) / 2, -round);
      if (!(size < kInfinity)) break;
      beat();
      add_sandwich(power_, change_, power_, change_);
      multiply(power_, power_, left_);
      power_.swap(left_);
    }
    return 0;
  }

  /// Towards a solution with a pole on the unit circle, each of Newton's steps halves that pole's
  /// distance while X barely moves, until the residual drowns in its own rounding. So a slow pole
  /// is believed only if neither the residual nor that rounding would move it much.
  template <class Beat>
  bool slowest_pole_stays(const RiccatiEquation<E>& eq, Beat beat) {
    constexpr auto kRounding = static_cast<double>(std::numeric_limits<long double>::epsilon());
    change_ = residual.value;
    for (Index i = 0; i < X.rows(); ++i) change_(i, i) -= 2 * kRounding * abs2(residual.size[i]);
    const double rate = solve_stein(beat);
    for (Index i = 0; i < X.size(); ++i) change_.data()[i] += X.data()[i];
    const double disturbed = residual.evaluate(eq, change_) ? solve_stein(beat) : 0.0;
    return residual.evaluate(eq, X) && std::abs(disturbed - rate) < rate / 4;
  }

  template <class Beat>
  RiccatiStatus refine(const RiccatiEquation<E>& eq, Beat beat) {
    constexpr int kMostSteps = 40;
    constexpr double kSettled = 1e-11;
    constexpr double kStalled = 1e-7;
    constexpr double kLargestResidual = 1e-13;
    constexpr double kSlowRate = 1e-2;
    double rate = 0;
    double last_step = kInfinity;
    bool converged = false;
    for (int count = 0; count < kMostSteps; ++count) {
      if (!residual.evaluate(eq, X)) return RiccatiStatus::kSingularWeight;
      if (converged && residual.relative(residual.value) <= kLargestResidual &&
          (rate > kSlowRate || slowest_pole_stays(eq, beat))) {
        return RiccatiStatus::kSolved;
      }
      change_ = residual.value;
      rate = solve_stein(beat);
      if (rate == 0) break;
      const double step = residual.relative(change_);
      add_change();
      converged = step <= kSettled || (step <= kStalled && step >= last_step);
      last_step = step;
    }
    return RiccatiStatus::kNotStabilising;
  }

  Matrix<E> power_;
  Matrix<E> G_;
  Matrix<E> change_;
  Matrix<E> W_;
  Matrix<E> left_;
  Matrix<E> right_;
  Matrix<E> sum_;
  Matrix<E> both_;
  Matrix<E> input_rows_;
};

}  // namespace filtrum::detail
