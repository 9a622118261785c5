// Exact discretisation of dx = (A x + B u) dt + dw, with noise density Qc and u held over a step:
//
//   F(h) = exp(A h)      Q(h) = integral of F(s) Qc F(s)^H      B(h) = integral of F(s) B
//
// The Taylor coefficients are found once, so a new step length costs a polynomial evaluation. For
// kinematic models the series ends and that is all. Otherwise the series is summed over a short
// step, which is then doubled. Van Loan's block exponential is not used: it holds exp(-A h), which
// overflows for a stiff model or a long gap.
#pragma once

#include <vector>

#include "filtrum/linalg/product.hpp"

namespace filtrum::detail {

template <class E>
struct Dynamics {
  Matrix<E> F;
  Matrix<E> Q;
  Matrix<E> B;

  Dynamics(Index states, Index inputs) : F(states, states), Q(states, states), B(states, inputs) {}
};

template <class E>
class Discretiser {
 public:
  Discretiser(Index states, Index inputs)
      : spare_(states, inputs),
        other_(states, inputs),
        power_(states, states),
        squared_(states, states),
        excess_(states) {}

  /// `rates` holds A, Qc and B.
  [[gnu::noinline]] void set_model(const Dynamics<E>& rates) {
    const double rate = fastest_rate(rates.F);
    longest_step_ = rate > 0 ? 0.5 / rate : kInfinity;
    unit_ = rate > 0 ? longest_step_ : 1.0;
    if (terms_.empty()) terms_.push_back(rates);
    terms_[0].F = rates.F * unit_;
    terms_[0].Q = rates.Q * unit_;
    terms_[0].B = rates.B * unit_;

    // Every entry must converge relative to itself, or the result would depend on units. An entry
    // first appears as late as the longest chain of states, and then falls like 1 / k!.
    constexpr Index kTermsAfterLastEntry = 20;
    Dynamics<E>& seen = other_;
    seen = terms_[0];
    Index last_new_entry = 0;
    for (count_ = 1; count_ <= last_new_entry + kTermsAfterLastEntry; ++count_) {
      if (static_cast<Index>(terms_.size()) == count_) terms_.push_back(rates);
      const Dynamics<E>& next = next_term();
      if (next.F.isZero(0) && next.Q.isZero(0) && next.B.isZero(0)) break;
      const int fresh = mark(next.F, seen.F) + mark(next.Q, seen.Q) + mark(next.B, seen.B);
      if (fresh > 0) last_new_entry = count_;
    }
  }

  void discretise(double dt, Dynamics<E>& out) {
    int doublings = halve(dt);
    sum_series(&Dynamics<E>::F, dt / unit_, out.F);
    sum_series(&Dynamics<E>::Q, dt / unit_, out.Q);
    sum_series(&Dynamics<E>::B, dt / unit_, out.B);
    for (Index i = 0; i < out.F.rows(); ++i) {
      excess_[i] = out.F(i, i);
      out.F(i, i) += 1;
    }
    for (; doublings > 0; --doublings) double_step(out);
  }

  /// `G` is a gradient with respect to Q(dt), and is destroyed. Adds that with respect to Qc, which
  /// is the integral of F(s)^H G F(s).
  [[gnu::noinline]] void pull_back(double dt, Matrix<E>& G, E* sum) {
    if (int doublings = halve(dt); doublings > 0) {
      Matrix<E>& F = other_.F;
      sum_series(&Dynamics<E>::F, dt / unit_, F);
      for (Index i = 0; i < F.rows(); ++i) F(i, i) += 1;
      for (; doublings > 0; --doublings) {
        multiply(G, F, spare_.Q);
        multiply<Operand::kAdjoint>(F, spare_.Q, other_.Q, &G);
        G.swap(other_.Q);
        multiply(F, F, spare_.F);
        F.swap(spare_.F);
      }
    }
    // The series for a G that has every entry is at most twice as long as that for F.
    const Index n = G.rows();
    double factor = dt;
    for (Index k = 0; k <= 2 * count_ && factor > 0; ++k) {
      add_multiple<Dynamic>(n * n, E(factor), G.data(), sum);
      multiply(G, terms_[0].F, spare_.Q);
      for (Index i = 0; i < n; ++i) {
        for (Index j = 0; j < n; ++j) G(i, j) = spare_.Q(i, j) + conjugate(spare_.Q(j, i));
      }
      factor *= dt / unit_ / static_cast<double>(k + 2);
    }
  }

 private:
  /// Makes a step short enough for the series, and returns how often it must then be doubled.
  [[nodiscard]] int halve(double& dt) const {
    int doublings = 0;
    for (; dt > longest_step_ && dt < kInfinity; ++doublings) dt /= 2;
    return doublings;
  }

  /// The spectral radius of |A| by Gelfand's formula. Unlike a norm, it ignores the states' units.
  double fastest_rate(const Matrix<E>& A) {
    constexpr int kSquarings = 10;
    for (Index i = 0; i < A.size(); ++i) power_.data()[i] = abs1(A.data()[i]);
    double log_rate = 0;
    for (int k = 0; k <= kSquarings; ++k) {
      const double largest = *std::max_element(power_.data(), power_.data() + power_.size());
      if (largest == 0) return 0;
      log_rate += std::ldexp(std::log(largest), -k);
      power_ /= largest;
      multiply(power_, power_, squared_);
      power_.swap(squared_);
    }
    return std::exp(log_rate);
  }

  /// Term k is the coefficient of h^(k+1).
  const Dynamics<E>& next_term() {
    const Matrix<E>& A = terms_[0].F;
    const Dynamics<E>& last = terms_[static_cast<std::size_t>(count_ - 1)];
    Dynamics<E>& next = terms_[static_cast<std::size_t>(count_)];
    const auto order = static_cast<double>(count_ + 1);
    multiply(A, last.F, next.F);
    multiply(A, last.B, next.B);
    multiply(A, last.Q, spare_.Q);
    next.Q = spare_.Q + spare_.Q.adjoint();
    next.F /= order;
    next.Q /= order;
    next.B /= order;
    return next;
  }

  /// Counts the entries that are nonzero for the first time.
  static int mark(const Matrix<E>& term, Matrix<E>& seen) {
    int fresh = 0;
    for (Index i = 0; i < term.size(); ++i) {
      if (seen.data()[i] != E{} || term.data()[i] == E{}) continue;
      seen.data()[i] = 1;
      ++fresh;
    }
    return fresh;
  }

  void sum_series(Matrix<E> Dynamics<E>::* part, double h, Matrix<E>& sum) const {
    E* __restrict out = sum.data();
    const Index size = sum.size();
    std::fill_n(out, size, E{});
    for (Index k = count_ - 1; k >= 0 && size > 0; --k) {
      const E* term = (terms_[static_cast<std::size_t>(k)].*part).data();
      for_each_chunk<Dynamic, E>(size, [&](auto chunk, Index i) {
        chunk.store(out + i, (chunk.load(out + i) + chunk.load(term + i)) * h);
      });
    }
  }

  void double_step(Dynamics<E>& step) {
    multiply(step.F, step.B, spare_.B);
    step.B += spare_.B;
    multiply(step.F, step.Q, spare_.Q);
    adjoint(step.F, other_.F);
    Square<E, Dynamic> doubled(other_.Q);
    multiply_hermitian(view<Dynamic>(spare_.Q), view<Dynamic>(other_.F), view<Dynamic>(step.Q),
                       doubled);
    step.Q.swap(other_.Q);
    multiply(step.F, step.F, spare_.F);
    // A slow mode beside a fast one lives in the last digits of F(i,i), so F(i,i) - 1 is carried.
    for (Index i = 0; i < step.F.rows(); ++i) {
      excess_[i] *= 2.0 + excess_[i];
      for (Index k = 0; k < step.F.rows(); ++k) {
        if (k != i) excess_[i] += step.F(i, k) * step.F(k, i);
      }
      if (abs1(excess_[i]) < 0.5) spare_.F(i, i) = 1.0 + excess_[i];
    }
    step.F.swap(spare_.F);
  }

  std::vector<Dynamics<E>> terms_;
  Index count_ = 0;
  double longest_step_ = kInfinity;
  double unit_ = 1;  // Of time in the series; keeps the coefficients in range.
  Dynamics<E> spare_;
  Dynamics<E> other_;
  Matrix<double> power_;
  Matrix<double> squared_;
  Vector<E> excess_;
};

}  // namespace filtrum::detail
