// Learns a matrix T, and makes each step's Q into T Q T^H. That is semidefinite, and means the
// same for steps of any length.
//
// Sage and Husa move Q by the excess of the squared correction over its variance. Here that is a
// factor on each state's noise. It alone cannot tell Q from R, so a correction that continues the
// recent ones also raises the factor, and one that undoes them lowers it. Neither signal has a
// mean if the filter is right.
#pragma once

#include <vector>

#include "filtrum/kalman/adapt.hpp"
#include "filtrum/linalg/elementary.hpp"

namespace filtrum::detail {

template <class S>
class ProcessNoiseLearner {
  using V = Real<S>;

 public:
  /// The numbers that it holds: T, the model's last Q, the recent corrections, and the counts.
  static constexpr Index size(Index n) { return 2 * n * (n + 1); }

  ProcessNoiseLearner(Index n, double forgetting, bool diagonal, S* held)
      : n_(n),
        forgetting_(forgetting),
        diagonal_(diagonal),
        T_(held),
        model_Q_(T_ + (n * n)),
        trail_(model_Q_ + (n * n)),
        counts_(trail_ + n),
        given_(n, n),
        Q_(n, n),
        product_(n, n),
        mixing_(n, n),
        signals_(static_cast<std::size_t>(n)) {}

  /// The model's Q counts as up to ten readings, since the first ones say little of it.
  static void start(Index n, double forgetting, S* held) {
    std::fill_n(held, size(n), S(0.0));
    for (Index i = 0; i < n; ++i) held[i * (n + 1)] = 1.0;
    std::fill_n(held + size(n) - n, n, S(1 / std::max(1 - forgetting, 0.1)));
  }

  /// Takes up what `held` has been set to.
  void resume() { adapted(model_Q_); }
  /// Remembers the last Q that was adapted.
  void commit() { copy<Dynamic>(n_ * n_, given_.data(), model_Q_); }
  const S* latest() { return adapted(model_Q_); }

  [[gnu::noinline]] const S* adapted(const S* Q) {
    sized([&](auto size) FILTRUM_LAMBDA { adapt<decltype(size)::value>(Q); });
    return Q_.data();
  }

  /// `P` is the covariance after the update.
  [[gnu::noinline]] void learn(const Evidence<S>& seen, const Matrix<S>& P) {
    sized([&](auto size) FILTRUM_LAMBDA { learn_sized<decltype(size)::value>(seen, P); });
  }

  /// After `learn`, moves R the other way from Q, as far as the corrections are not white.
  [[gnu::noinline]] void balance(const Evidence<S>& seen, const V* least, S* R) const {
    const Index m = seen.sensor->H.rows();
    for (Index j = 0; j < m; ++j) {
      V total = kTiny;
      V pull = 0.0;
      for (Index i = 0; i < n_; ++i) {
        const Signal& s = item_of(signals_, i);
        const V part = abs2(seen.gains.K[(j * n_) + i] * s.inverse_deviation) * s.gain;
        total += part;
        pull += part * s.share * s.continues;
      }
      const V factor = growth(-pull / total);
      const V root =
          select(least[j] < real_part(R[j * (m + 1)]) * factor, square_root(factor), V(1.0));
      for (Index l = 0; l < m; ++l) {
        R[(j * m) + l] = R[(j * m) + l] * root;
        R[(l * m) + j] = R[(l * m) + j] * root;
      }
    }
    mirror_lower(m, R);
  }

 private:
  static constexpr double kNegligible = 1e-9;
  // One wild reading must not blow Q up: it counts as ten deviations, and at most doubles a scale.
  static constexpr double kMostSquare = 100;
  static constexpr double kMostFactor = 4;
  static constexpr double kLeak = 6;

  /// Of one state. Corrections are in units of their own deviation.
  struct Signal {
    S correction;
    S bounded;
    S trail;
    V inverse_deviation;
    V gain;  // The share of its variance that the reading took away.
    V share;
    V continues;
    V root_Q;
    V mixing_size;
  };

  static constexpr int squared(int n) { return n == Dynamic ? Dynamic : n * n; }

  /// Its loops are so short that their own cost counts, so the usual sizes have them unrolled.
  template <class Body>
  FILTRUM_INLINE void sized(Body body) {
    if constexpr (std::is_same_v<S, double>) {
      if (n_ == 2) body(Size<2>());
      if (n_ == 4) body(Size<4>());
      if (n_ == 2 || n_ == 4) return;
    }
    body(Size<Dynamic>());
  }

  template <int N>
  FILTRUM_INLINE void adapt(const S* Q) {
    const Index n = extent<N>(n_);
    copy<squared(N)>(n * n, Q, given_.data());
    if (diagonal_) {
      for (Index i = 0; i < n; ++i) {
        for (Index l = 0; l < n; ++l)
          row_of(Q_, i)[l] = Q[(i * n) + l] * (scale_of(i) * scale_of(l));
      }
      return;
    }
    const Square<S, N> T(T_, n);
    Square<S, N> product(product_);
    multiply(T, view<N>(given_), product);
    for (Index i = 0; i < n; ++i) {
      for (Index l = 0; l <= i; ++l) {
        row_of(Q_, i)[l] = sum_of_chunks<N, S>(n, [&](auto chunk, Index k) FILTRUM_LAMBDA {
          return chunk.load(product[i] + k) * conjugate(chunk.load(T[l] + k));
        });
      }
    }
    mirror_lower(n, Q_.data());
  }

  template <int N>
  FILTRUM_INLINE void learn_sized(const Evidence<S>& seen, const Matrix<S>& P) {
    const Index n = extent<N>(n_);
    const V gain = measure<N>(seen, P);
    const V memory = 1.0 - gain;
    const V persistence = square_root(memory);
    for (Index i = 0; i < n; ++i) {
      Signal& s = item_of(signals_, i);
      s.share = count_news(gain * kNegligible < s.gain, forgetting_, counts_[i]);
      s.trail = clipped(trail_[i]);
      s.continues = persistence * real_part(s.bounded * conjugate(s.trail));
    }
    if (!diagonal_) mix<N>(seen, gain, persistence);
    const V novelty = square_root(1.0 - abs2(memory));
    for (Index i = 0; i < n; ++i) {
      const Signal& s = item_of(signals_, i);
      const V excess = (seen.stretch * smaller(abs2(s.correction), V(kMostSquare))) - 1.0;
      const V factor =
          smaller(1.0 + (s.share * gain * excess), V(kMostFactor)) * growth(s.share * s.continues);
      const V held = abs2(T_[i * (n + 1)]) * factor;
      const Mask<S> is_stuck =
          (factor < V(1.0) && held < V(kLeastShare)) || !(V(0.0) < diagonal(Q_, i));
      scale<N>(n, select(is_stuck, V(1.0), square_root(factor)), T_ + (i * n), T_ + (i * n));
      trail_[i] = select(V(0.0) < s.share, (trail_[i] * memory) + (s.bounded * novelty), trail_[i]);
    }
  }

  [[nodiscard]] V scale_of(Index i) const { return real_part(T_[i * (n_ + 1)]); }

  /// Like exp(x) for a small x, and at most 3.
  static V growth(V x) {
    const V bounded = larger(smaller(x, V(1.0)), V(-1.0));
    return (2.0 + bounded) / (2.0 - bounded);
  }

  static S clipped(S value) {
    constexpr double kMost = 3;
    if constexpr (kIsComplex<S>) {
      return value * (kMost / std::max(std::abs(value), kMost));
    } else {
      return larger(smaller(value, S(kMost)), S(-kMost));
    }
  }

  /// Entry (i, l) of the covariance of the corrections.
  FILTRUM_INLINE static S covariance(const Evidence<S>& seen, Index n, Index i, Index l) {
    S sum = 0.0;
    for (Index j = 0; j < seen.sensor->H.rows(); ++j) {
      const V variance = select(V(0.0) < seen.gains.precision[j], seen.gains.variance[j], V(0.0));
      sum += seen.gains.K[(j * n) + i] * variance * conjugate(seen.gains.K[(j * n) + l]);
    }
    return sum;
  }

  /// Returns the largest gain.
  template <int N>
  FILTRUM_INLINE V measure(const Evidence<S>& seen, const Matrix<S>& P) {
    const Index n = extent<N>(n_);
    V most = 0.0;
    for (Index i = 0; i < n; ++i) {
      S correction = 0.0;
      for (Index j = 0; j < seen.sensor->H.rows(); ++j) {
        correction += select(V(0.0) < seen.gains.precision[j],
                             seen.gains.K[(j * n) + i] * seen.innovations[j], S(0.0));
      }
      Signal& s = item_of(signals_, i);
      const V variance = real_part(covariance(seen, n, i, i));
      const Mask<S> moves = V(kTiny) < variance;
      s.inverse_deviation = select(moves, 1.0 / square_root(variance), V(0.0));
      s.gain = select(moves, variance / (variance + diagonal(P, i)), V(0.0));
      s.correction = correction * s.inverse_deviation;
      s.bounded = clipped(s.correction);
      most = larger(s.gain, most);
    }
    return smaller(most, V(1.0));
  }

  /// The same two signals between pairs of states turn T, less what scaling each state will do.
  template <int N>
  FILTRUM_INLINE void mix(const Evidence<S>& seen, V gain, V persistence) {
    const Index n = extent<N>(n_);
    const auto signal = [&](const Signal& a, const Signal& b) {
      const S lagged = (a.bounded * conjugate(b.trail)) + (a.trail * conjugate(b.bounded));
      return (a.bounded * conjugate(b.bounded) * gain) + (lagged * (persistence * 0.5));
    };
    for (Index i = 0; i < n; ++i) {
      Signal& s = item_of(signals_, i);
      s.root_Q = square_root(diagonal(Q_, i));
      s.mixing_size = 1.0;
    }
    for (Index i = 0; i < n; ++i) {
      Signal& a = item_of(signals_, i);
      row_of(mixing_, i)[i] = 0.0;
      for (Index l = 0; l < i; ++l) {
        Signal& b = item_of(signals_, l);
        const S correlation = covariance(seen, n, i, l) * a.inverse_deviation * b.inverse_deviation;
        const S cross =
            signal(a, b) - (correlation * (real_part(signal(a, a) + signal(b, b)) * 0.5));
        // While the scales are far out, long trails in any two states would pass for a correlation.
        const V calm = 1.0 / abs2(larger((abs2(trail_[i]) + abs2(trail_[l])) * 0.25, V(1.0)));
        row_of(mixing_, i)[l] = cross * (smaller(a.share, b.share) * calm * 0.5);
        row_of(mixing_, l)[i] = conjugate(row_of(mixing_, i)[l]);
        a.mixing_size += abs2(correlation);
        b.mixing_size += abs2(correlation);
      }
    }
    for (Index l = 0; l < n; ++l) {
      const Signal& b = item_of(signals_, l);
      const V unit = select(V(kTiny) < b.root_Q, 1.0 / (b.root_Q * b.mixing_size), V(0.0));
      for (Index i = 0; i < n; ++i) {
        row_of(mixing_, i)[l] = row_of(mixing_, i)[l] * (item_of(signals_, i).root_Q * unit);
      }
    }
    Square<S, N> change(product_);
    multiply(view<N>(mixing_), Square<S, N>(T_, n), change);
    add_multiple<squared(N)>(n * n, S(1.0), change.data(), T_);
    // What the readings cannot tell apart would wander without bound, by steps of about the share.
    for (Index i = 0; i < n; ++i) {
      const V kept = 1.0 - (kLeak * abs2(smaller(item_of(signals_, i).share, V(0.3))));
      const S own = T_[i * (n + 1)];
      scale<N>(n, kept, T_ + (i * n), T_ + (i * n));
      T_[i * (n + 1)] = own;
    }
  }

  Index n_;
  double forgetting_;
  bool diagonal_;
  S* T_;
  S* model_Q_;
  S* trail_;
  S* counts_;
  Matrix<S> given_;
  Matrix<S> Q_;
  Matrix<S> product_;
  Matrix<S> mixing_;
  std::vector<Signal> signals_;
};

}  // namespace filtrum::detail
