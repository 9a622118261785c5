// Chooses units for the states and inputs of a Riccati equation in which X is near the identity.
//
// Let q be the cost that a unit of a state leads to, and g the amount of it that a unit of cost can
// move. A scalar equation with a pole on the unit circle has X = sqrt(q / g); with no cost, X is
// about 1 / g, and with no input about q. Both follow the units of the states exactly, so the
// balanced equation does not depend on them.
#pragma once

#include "filtrum/riccati/equation.hpp"

namespace filtrum::detail {

template <class E>
class Balancer {
 public:
  Balancer(Index n, Index m) : links_(n, n), cost_(n), reach_(n), next_(n), state_(n), input_(m) {}

  /// Scales by powers of two, which is exact.
  void balance(RiccatiEquation<E>& eq) {
    const Index n = eq.A.rows();
    measure_links(eq.A);
    for (Index i = 0; i < n; ++i) cost_[i] = std::sqrt(abs1(eq.Q(i, i)));
    spread(cost_, 1, n);
    std::fill_n(reach_.data(), n, 0.0);
    for (Index k = 0; k < input_.size(); ++k) {
      const double weight = input_weight(eq, k, cost_);
      for (Index i = 0; i < n && weight > 0; ++i) {
        reach_[i] = std::max(reach_[i], abs1(eq.B(i, k)) / weight);
      }
    }
    spread(reach_, n, 1);
    choose_states();
    for (Index k = 0; k < input_.size(); ++k) input_[k] = power_of_two(input_weight(eq, k, state_));

    for (Index i = 0; i < n; ++i) {
      for (Index j = 0; j < n; ++j) {
        eq.A(i, j) *= state_[i] / state_[j];
        eq.Q(i, j) = eq.Q(i, j) / state_[i] / state_[j];
      }
      for (Index k = 0; k < input_.size(); ++k) {
        eq.B(i, k) *= state_[i] / input_[k];
        eq.S(i, k) = eq.S(i, k) / state_[i] / input_[k];
      }
    }
    for (Index k = 0; k < input_.size(); ++k) {
      for (Index l = 0; l < input_.size(); ++l) eq.R(k, l) = eq.R(k, l) / input_[k] / input_[l];
    }
  }

  /// Brings a solution of the balanced equation, and its gain, back to the caller's units.
  void restore(const Matrix<E>& X, const Matrix<E>& gain, E* X_out, E* gain_out) const {
    const Index n = X.rows();
    for (Index j = 0; j < n; ++j) {
      for (Index i = 0; i < n; ++i) X_out[(i * n) + j] = X(i, j) * (state_[i] * state_[j]);
      for (Index k = 0; gain_out && k < input_.size(); ++k) {
        gain_out[(k * n) + j] = gain(k, j) * (state_[j] / input_[k]);
      }
    }
  }

 private:
  // Everything here is a square root of the quantities above, which keeps it in range.

  static double power_of_two(double x) {
    return x > kTiny && x < kInfinity ? std::ldexp(1.0, std::ilogb(x)) : 1.0;
  }

  /// |A|, less the growth that its shortest cycles show, which would compound along a chain.
  void measure_links(const Matrix<E>& A) {
    double growth = 1;
    for (Index i = 0; i < A.rows(); ++i) {
      for (Index j = 0; j <= i; ++j) growth = std::max(growth, abs1(A(i, j)) * abs1(A(j, i)));
    }
    const double shrink = 1 / std::sqrt(growth);
    for (Index i = 0; i < A.size(); ++i) links_.data()[i] = abs1(A.data()[i]) * shrink;
  }

  /// Passes `values` along the links, for one round more than it takes to reach every state.
  void spread(Vector<double>& values, Index to_stride, Index from_stride) {
    const Index n = values.size();
    for (bool reached_more = true; reached_more;) {
      reached_more = false;
      for (Index to = 0; to < n; ++to) {
        const double* link = links_.data() + (to * to_stride);
        next_[to] = values[to];
        for (Index from = 0; from < n; ++from) {
          next_[to] = std::max(next_[to], link[from * from_stride] * values[from]);
        }
        reached_more |= values[to] == 0 && next_[to] > 0;
      }
      values.swap(next_);
    }
  }

  static double input_weight(const RiccatiEquation<E>& eq, Index k, const Vector<double>& states) {
    double weight = std::sqrt(abs1(eq.R(k, k)));
    for (Index i = 0; i < states.size(); ++i) weight += abs1(eq.B(i, k)) * states[i];
    return weight;
  }

  void choose_states() {
    const Index n = state_.size();
    for (Index i = 0; i < n; ++i) {
      const double q = cost_[i];
      const double g = reach_[i];
      state_[i] = q;
      if (g > 0) state_[i] = q > 0 ? std::sqrt(q) / std::sqrt(g) : 1 / g;
    }
    // A state that neither costs nor can be moved takes its scale from those that it drives.
    cost_ = state_;
    spread(cost_, 1, n);
    for (Index i = 0; i < n; ++i) state_[i] = power_of_two(state_[i] > 0 ? state_[i] : cost_[i]);
  }

  Matrix<double> links_;
  Vector<double> cost_;
  Vector<double> reach_;
  Vector<double> next_;
  Vector<double> state_;
  Vector<double> input_;
};

}  // namespace filtrum::detail
