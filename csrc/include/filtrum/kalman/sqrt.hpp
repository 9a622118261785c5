// The covariance equations in square-root form, with an exact diffuse start.
//
// With x = mean + C a + D b (factors.hpp), each step only re-expresses the noise (a, b) in new
// orthogonal coordinates:
//
//   predict    [F C  sqrt(Q)]  ->  [C'  0]
//
//   update     [sqrt(r)  h C]  ->  [  sqrt(S)   0 ]
//              [   0      C ]      [K sqrt(S)   C']
//
// A reading with h D != 0 instead spends one coordinate of b, whatever its noise (Koopman and
// Durbin, 2000, here in factored form).
//
// The smoother needs the old coordinates in terms of the new. It gets them by stacking an identity
// under the factors: those extra rows, the passengers, ride through the same reflections.
#pragma once

#include "filtrum/kalman/factors.hpp"
#include "filtrum/kalman/model.hpp"

namespace filtrum::detail {

/// Coordinates (a, b) before a step = carry (a, b) after it + gain innovations + noise N(0, I).
/// There are n coordinates without a diffuse part and 2 n with one.
template <class E>
struct Link {
  Matrix<E> carry;
  Matrix<E> gain;
  Matrix<E> noise;
};

template <class E>
class SqrtStep {
 public:
  /// With `linked`, a step also produces a `Link` for readings of `readings` components.
  [[gnu::noinline]] explicit SqrtStep(Index states, bool linked = false, Index readings = 0)
      : n_(states),
        linked_(linked),
        finite_((linked ? 3 : 1) * n_, (2 * n_) + 1),
        diffuse_((linked ? 3 : 1) * n_, n_),
        passenger_gain_(linked ? 2 * n_ : 0, readings),
        dropped_(linked ? 2 * n_ : 0, 2 * n_),
        Q_(Matrix<E>::Zero(n_, n_)),
        Q_root_(Matrix<E>::Zero(n_, n_)),
        product_(n_, n_),
        lead_(n_ + 1),
        variance_before_(n_),
        factoriser_(n_) {}

  void begin(const Factors<E>& factors) {
    is_diffuse_ = factors.diffuse;
    rows_ = linked_ ? (is_diffuse_ ? 3 : 2) * n_ : n_;
    dropped_count_ = 0;
    sharpest_ = 0;
    lost_precision_ = false;
    for (Index i = 0; i < n_; ++i) copy<Dynamic>(n_, row_of(factors.C, i), state_row(i));
    if (is_diffuse_) copy<Dynamic>(n_ * n_, factors.D.data(), diffuse_.data());
    if (!linked_) return;
    passenger_gain_.setZero();
    for (Index i = n_; i < rows_; ++i) {
      for (Index k = 0; k < n_; ++k) state_row(i)[k] = i - n_ == k ? 1 : 0;
      for (Index k = 0; k < n_ && is_diffuse_; ++k) diffuse_(i, k) = i - (2 * n_) == k ? 1 : 0;
    }
  }

  /// Leaves C in lower echelon form.
  void predict(const E* F, const E* Q) {
    if (!std::equal(Q, Q + (n_ * n_), Q_.data())) {
      copy<Dynamic>(n_ * n_, Q, Q_.data());
      Q_rank_ = factoriser_.square_root(Q, Q_root_);
    }
    for (Index i = 0; i < n_; ++i) {
      combine_rows(F + (i * n_), state_rows(), n_, kRoundingResidue, row_of(product_, i));
    }
    for (Index i = 0; i < n_; ++i) {
      copy<Dynamic>(n_, row_of(product_, i), state_row(i));
      copy<Dynamic>(Q_rank_, row_of(Q_root_, i), state_row(i) + n_);
    }
    for (Index i = n_; i < rows_; ++i) std::fill_n(state_row(i) + n_, Q_rank_, E{});
    compress(Q_rank_);

    if (!is_diffuse_) return;
    for (Index i = 0; i < n_; ++i) {
      combine_rows(F + (i * n_), top_rows(diffuse_, n_), n_, kDiffuseResidue, row_of(product_, i));
    }
    for (Index i = 0; i < n_ * n_; ++i) {
      diffuse_.data()[i] = without_residue(product_.data()[i], 1.0, kForgotten);
    }
  }

  /// Takes the components of `z` that are present. Only their presence matters.
  void update(Index readings, const E* H, const double* noise, const E* z, Gains<E> gains) {
    for (Index j = 0; j < readings; ++j) {
      const E* h = H + (j * n_);
      if (!is_observed(z[j])) {
        set_no_gain<Dynamic>(gains, j, n_, 1.0);
      } else if (is_diffuse_ &&
                 combine_rows(h, top_rows(diffuse_, n_), n_, kDiffuseResidue, lead_.data())) {
        update_diffuse(j, h, noise[j], gains);
      } else {
        update_finite(j, h, noise[j], gains);
      }
    }
  }

  /// Returns false if the covariance overflowed.
  bool finish(Factors<E>& factors) const {
    double total = 0;
    factors.diffuse = false;
    for (Index i = 0; i < n_; ++i) {
      copy<Dynamic>(n_, state_row(i), row_of(factors.C, i));
      total += norm2(state_row(i), n_);
    }
    for (Index i = 0; i < n_ * n_ && is_diffuse_; ++i) {
      factors.D.data()[i] = diffuse_.data()[i];
      factors.diffuse |= diffuse_.data()[i] != E{};
      total += abs1(diffuse_.data()[i]);
    }
    return total < kInfinity;
  }

  void finish(Link<E>& link) const {
    const Index coordinates = rows_ - n_;
    link.carry.resize(coordinates, coordinates);
    link.gain.resize(coordinates, passenger_gain_.cols());
    link.noise.resize(coordinates, dropped_count_);
    for (Index i = 0; i < coordinates; ++i) {
      copy<Dynamic>(n_, state_row(n_ + i), row_of(link.carry, i));
      copy<Dynamic>(coordinates - n_, row_of(diffuse_, n_ + i), row_of(link.carry, i) + n_);
      copy<Dynamic>(link.gain.cols(), row_of(passenger_gain_, i), row_of(link.gain, i));
      copy<Dynamic>(dropped_count_, row_of(dropped_, i), row_of(link.noise, i));
    }
  }

  /// The largest ratio, since `begin`, of the variance of what was read to the reading's noise.
  [[nodiscard]] double sharpest_reading() const { return sharpest_; }

  /// Whether a reading since `begin` fixed a combination of states too finely for C to hold.
  [[nodiscard]] bool lost_precision() const { return lost_precision_; }

  SemidefiniteFactoriser<E>& factoriser() { return factoriser_; }

 private:
  // A diffuse direction that has shrunk this far has forgotten any prior that a double can hold.
  static constexpr double kForgotten = 1e-150;
  // Rounding in states this much wider than a reading's noise, in variance, reaches 1e-6 of it.
  static constexpr double kWidestSpread = 1e20;
  // A variance that an exact reading cuts to this share of its size is zero.
  static constexpr double kExactResidue = 1e-24;

  // Column 0 of the array is kept for the noise of a reading; C starts at column 1.
  E* state_row(Index i) { return row_of(finite_, i) + 1; }
  [[nodiscard]] const E* state_row(Index i) const { return row_of(finite_, i) + 1; }
  [[nodiscard]] Rows<const E> state_rows() const { return {state_row(0), n_, finite_.cols()}; }

  /// Folds `extra` columns into C. What the passengers keep of them, the future never sees.
  void compress(Index extra) {
    triangularise<E>({state_row(0), rows_, finite_.cols()}, n_, n_ + extra);
    for (Index i = n_; i < rows_; ++i) {
      copy<Dynamic>(extra, state_row(i) + n_, row_of(dropped_, i - n_) + dropped_count_);
    }
    dropped_count_ += extra;
  }

  void set_gain(Gains<E> gains, Index j, Index row, E gain) {
    (row < n_ ? gains.K[(j * n_) + row] : passenger_gain_(row - n_, j)) = gain;
  }

  /// After an update, h C is a small difference of terms as wide as the states still are. What is
  /// finer than the process noise is about to be blurred anyway, and is no loss.
  void check_precision(const E* h, double noise) {
    double spread = 0;
    for (Index i = 0; i < n_; ++i) spread += abs2(h[i]) * norm2(state_row(i), n_);
    if (spread <= kWidestSpread * noise) return;
    combine_rows(h, top_rows(Q_root_, n_), n_, kRoundingResidue, lead_.data());
    const double finest = noise + norm2(lead_.data(), n_);
    lost_precision_ |= finest > 0 && spread > kWidestSpread * finest;
  }

  void update_finite(Index j, const E* h, double noise, Gains<E> gains) {
    double terms = 0;
    for (Index i = 0; i < n_; ++i) {
      variance_before_[i] = norm2(state_row(i), n_);
      terms += abs2(h[i]) * variance_before_[i];
    }
    sharpest_ = std::max(sharpest_, terms / noise);
    lead_[0] = std::sqrt(noise);
    combine_rows(h, state_rows(), n_, kRoundingResidue, lead_.data() + 1);
    const double variance = norm2(lead_.data(), n_ + 1);
    if (variance <= kTiny || (noise == 0 && variance < kExactResidue * terms)) {
      set_no_gain<Dynamic>(gains, j, n_, 0.0);
      return;
    }

    for (Index i = 0; i < rows_; ++i) finite_(i, 0) = 0;
    const E inverse_deviation =
        1.0 /
        reflect<E>(lead_.data(), n_ + 1, {finite_.data(), rows_, finite_.cols()}, kRoundingResidue);
    for (Index i = 0; i < rows_; ++i) set_gain(gains, j, i, finite_(i, 0) * inverse_deviation);
    gains.precision[j] = 1 / variance;
    gains.variance[j] = variance;
    for (Index i = 0; i < n_ && noise == 0; ++i) {
      if (norm2(state_row(i), n_) < kExactResidue * variance_before_[i]) {
        std::fill_n(state_row(i), n_, E{});
      }
    }
    if (terms > kWidestSpread * noise) check_precision(h, noise);
  }

  /// `lead_` holds h D.
  void update_diffuse(Index j, const E* h, double noise, Gains<E> gains) {
    sharpest_ = kInfinity;
    const E alpha = reflect<E>(lead_.data(), n_, {diffuse_.data(), rows_, n_}, kDiffuseResidue);
    gains.precision[j] = 0;
    gains.variance[j] = std::max(abs2(alpha), 2 * kTiny);
    combine_rows(h, state_rows(), n_, kRoundingResidue, lead_.data());
    for (Index i = 0; i < rows_; ++i) {
      const E gain = diffuse_(i, 0) / alpha;
      diffuse_(i, 0) = 0;
      set_gain(gains, j, i, gain);
      E* row = state_row(i);
      for (Index k = 0; k < n_; ++k) {
        row[k] = without_residue(row[k] - (gain * lead_[k]), abs1(row[k]), kRoundingResidue);
      }
      row[n_] = gain * std::sqrt(noise);
    }
    compress(1);
    check_precision(h, noise);
  }

  Index n_;
  bool linked_;
  Index rows_ = 0;  // States, then passengers.
  bool is_diffuse_ = false;
  double sharpest_ = 0;
  bool lost_precision_ = false;
  Matrix<E> finite_;
  Matrix<E> diffuse_;
  Matrix<E> passenger_gain_;
  Matrix<E> dropped_;
  Index dropped_count_ = 0;
  Matrix<E> Q_;  // The last one factored.
  Matrix<E> Q_root_;
  Index Q_rank_ = 0;
  Matrix<E> product_;
  Vector<E> lead_;
  Vector<double> variance_before_;
  SemidefiniteFactoriser<E> factoriser_;
};

}  // namespace filtrum::detail
