// The gradient of the log-likelihood, by the backward pass of the disturbance smoother (Koopman
// and Shephard, 1992). It inverts nothing, so Q, R and P may be singular.
//
// With r and N for what later readings say of the state, a change of the state's mean and
// covariance changes the log-likelihood by Re(r^H dx) + tr((r r^H - N) dP) / 2, or by twice that if
// it is complex. The sums here leave those two factors out.
//
// While a state is diffuse, P = P* + k P_inf for an infinite k, and r and N have terms in 1 / k
// (Durbin and Koopman, 2012, section 5.3). The readings that fix such a state are conditioned on.
#pragma once

#include "filtrum/kalman/model.hpp"

namespace filtrum::detail {

/// A mean, and the two parts of its covariance.
template <class E>
struct Moments {
  const E* x;
  const E* finite;
  const E* diffuse;  ///< Null if there is none.
};

template <class E>
class Backward {
 public:
  Backward(Index n, Index m)
      : n_(n),
        m_(m),
        r_(2, n),
        N_(2, n * n),
        smoothed_(n),
        row_(3, n),
        u_(m),
        D_(m, m),
        links_(m, n),
        rows_(m, n),
        finite_(m + 1, n * n),
        diffuse_(m + 1, n * n),
        product_(n, n),
        spare_(m, m) {}

  void start() {
    r_.setZero();
    N_.setZero();
  }

  [[nodiscard]] const E* r() const { return r_.data(); }
  [[nodiscard]] const E* N() const { return N_.data(); }

  /// Goes back through a reading, and adds to the sum for R. If `sum_H` is given, it adds to that
  /// too, and needs the `predicted` and `filtered` moments.
  void read(const Sensor<E>& sensor, Gains<E> gains, const E* innovations, Moments<E> predicted,
            Moments<E> filtered, E* sum_R, E* sum_H) {
    const bool is_diffuse = predicted.diffuse != nullptr;
    if (sum_H || is_diffuse) follow_components(sensor, gains, predicted);
    if (sum_H) smooth(filtered);
    for (Index j = m_ - 1; j >= 0; --j) {
      const E* h = row_of(sensor.H, j);
      const E* K = gains.K + (j * n_);
      const double precision = gains.precision[j];
      u_[j] = (precision > 0 ? precision * innovations[j] : E{}) - inner(K, r());
      if (sum_H) find_row(j, K, precision > 0, is_diffuse);
      if (is_diffuse) read_diffuse(j, h, gains, innovations[j], sensor.variance[j]);

      // `links_` row k is the covariance of r with u_k.
      for (Index k = j + 1; k < m_; ++k) {
        D_(k, j) = conjugate(D_(j, k) = -inner(K, row_of(links_, k)));
        add_multiple<Dynamic, true>(n_, D_(j, k), h, row_of(links_, k));
      }
      add_multiple<Dynamic, true>(n_, u_[j], h, r_.data());
      D_(j, j) = step_back(h, K, precision, N_.data(), row_of(links_, j));
    }
    for (Index j = 0; j < m_; ++j) {
      for (Index k = 0; k < m_; ++k) D_(j, k) = (u_[j] * conjugate(u_[k])) - D_(j, k);
    }
    if (sensor.correlated()) multiply(D_, sensor.unmix, spare_);
    add_unmixed(sensor, sensor.correlated() ? spare_ : D_, sum_R);
    if (sum_H) add_unmixed(sensor, rows_, sum_H);
  }

  /// Adds r r^H - N.
  void add_noise_score(E* sum) const {
    for (Index i = 0; i < n_; ++i) {
      for (Index k = 0; k < n_; ++k)
        sum[(i * n_) + k] += (r()[i] * conjugate(r()[k])) - N()[(i * n_) + k];
    }
  }

  /// Goes back through a prediction. If `sum_F` is given, it adds to that, and needs the moments
  /// `before` it.
  void predict(const Transition<E>& transition, Moments<E> before, E* sum_F) {
    E* later = row_of(row_, 2);
    copy<Dynamic>(n_, r(), later);
    Square<E, Dynamic> product(product_);
    for (Index part = 0; part < (before.diffuse ? 2 : 1); ++part) {
      Square<E, Dynamic> N(row_of(N_, part), n_);
      multiply(N, view<Dynamic>(transition.F), product);
      multiply(view<Dynamic>(transition.F_adjoint), product, N);
      if (sum_F)
        subtract_product(product_.data(), part == 0 ? before.finite : before.diffuse, sum_F);
      copy<Dynamic>(n_, row_of(r_, part), row_.data());
      apply(transition.F_adjoint.data(), row_.data(), row_of(r_, part));
    }
    if (!sum_F) return;
    smooth(before);
    for (Index i = 0; i < n_; ++i) {
      add_multiple<Dynamic, true>(n_, later[i], smoothed_.data(), sum_F + (i * n_));
    }
  }

  /// Adds E[x x^H] given all the readings; only its mean's part while a state is diffuse.
  void add_second_moment(Moments<E> now, E* sum) {
    smooth(now);
    for (Index i = 0; i < n_; ++i) {
      add_multiple<Dynamic, true>(n_, smoothed_[i], smoothed_.data(), sum + (i * n_));
    }
    if (now.diffuse) return;
    Square<E, Dynamic> product(product_);
    multiply(Square<E, Dynamic>(const_cast<E*>(now.finite), n_), Square<E, Dynamic>(N_.data(), n_),
             product);
    add_multiple<Dynamic>(n_ * n_, E(1), now.finite, sum);
    subtract_product(product_.data(), now.finite, sum);
  }

 private:
  /// a^H b.
  FILTRUM_INLINE E inner(const E* a, const E* b) const {
    E sum{};
    for (Index i = 0; i < n_; ++i) sum += conjugate(a[i]) * b[i];
    return sum;
  }

  /// out = A v.
  FILTRUM_INLINE void apply(const E* A, const E* v, E* out) const {
    for (Index i = 0; i < n_; ++i) out[i] = dot<Dynamic>(n_, A + (i * n_), v);
  }

  void subtract_product(const E* A, const E* B, E* sum) const {
    for (Index i = 0; i < n_; ++i) {
      for (Index k = 0; k < n_; ++k) {
        subtract_multiple<Dynamic>(n_, A[(i * n_) + k], B + (k * n_), sum + (i * n_));
      }
    }
  }

  /// sum += unmix^H rows.
  void add_unmixed(const Sensor<E>& sensor, const Matrix<E>& rows, E* sum) const {
    const Index width = rows.cols();
    if (!sensor.correlated()) return add_multiple<Dynamic>(rows.size(), E(1), rows.data(), sum);
    for (Index j = 0; j < m_; ++j) {
      for (Index i = 0; i < m_; ++i) {
        add_multiple<Dynamic>(width, conjugate(sensor.unmix(j, i)), row_of(rows, j),
                              sum + (i * width));
      }
    }
  }

  /// A <- (1 - b a^H) A (1 - a b^H) + weight b b^H, with `b` conjugated first if asked. Returns
  /// D = weight + a^H A a, and leaves b D - A a in `link`.
  template <bool kConjugate>
  E congruence(const E* a, const E* b, double weight, E* A, E* link) {
    E* Aa = row_.data();
    apply(A, a, Aa);
    const double D = weight + real_part(inner(a, Aa));
    const auto column = [b](Index i) { return kConjugate ? conjugate(b[i]) : b[i]; };
    for (Index i = 0; i < n_; ++i) {
      link[i] = (column(i) * D) - Aa[i];
      add_multiple<Dynamic, !kConjugate>(n_, link[i], b, A + (i * n_));
      add_multiple<Dynamic, true>(n_, -column(i), Aa, A + (i * n_));
    }
    return D;
  }

  /// N <- L^H N L + h^H precision h, where L = 1 - K h.
  E step_back(const E* h, const E* K, double precision, E* N, E* link) {
    return congruence<true>(K, h, precision, N, link);
  }

  /// Row j + 1 of `finite_` and `diffuse_` gets the covariance after component j.
  void follow_components(const Sensor<E>& sensor, Gains<E> gains, Moments<E> predicted) {
    const auto follow = [&](const E* start, Matrix<E>& after, bool has_noise) {
      copy<Dynamic>(n_ * n_, start, after.data());
      for (Index j = 0; j < m_; ++j) {
        copy<Dynamic>(n_ * n_, row_of(after, j), row_of(after, j + 1));
        scale<Dynamic, true>(n_, 1.0, row_of(sensor.H, j), row_of(row_, 1));
        congruence<false>(row_of(row_, 1), gains.K + (j * n_), has_noise ? sensor.variance[j] : 0,
                          row_of(after, j + 1), row_of(row_, 2));
      }
    };
    follow(predicted.finite, finite_, true);
    if (predicted.diffuse) follow(predicted.diffuse, diffuse_, false);
  }

  void smooth(Moments<E> now) {
    apply(now.finite, r(), smoothed_.data());
    add_multiple<Dynamic>(n_, E(1), now.x, smoothed_.data());
    if (!now.diffuse) return;
    apply(now.diffuse, row_of(r_, 1), row_.data());
    add_multiple<Dynamic>(n_, E(1), row_.data(), smoothed_.data());
  }

  /// The score of row j of H: u x^H - K^H (1 - N P), with no 1 for a reading that is conditioned
  /// on.
  void find_row(Index j, const E* K, bool counts, bool is_diffuse) {
    E* row = row_of(rows_, j);
    for (Index i = 0; i < n_; ++i) {
      row[i] = (u_[j] * conjugate(smoothed_[i])) - (counts ? conjugate(K[i]) : E{});
    }
    for (Index part = 0; part < (is_diffuse ? 2 : 1); ++part) {
      apply(row_of(N_, part), K, row_.data());
      apply(row_of(part == 0 ? finite_ : diffuse_, j + 1), row_.data(), row_of(row_, 1));
      add_multiple<Dynamic, true>(n_, E(1), row_of(row_, 1), row);
    }
  }

  /// Takes the terms in 1 / k back through a component, while r and N are still those after it.
  void read_diffuse(Index j, const E* h, Gains<E> gains, E innovation, double noise) {
    const E* K = gains.K + (j * n_);
    E* r1 = row_of(r_, 1);
    E* N1 = row_of(N_, 1);
    E* spare = row_of(row_, 2);
    add_multiple<Dynamic, true>(n_, -inner(K, r1), h, r1);
    step_back(h, K, 0, N1, spare);
    if (!fixes_diffuse_state(gains, j, n_)) return;

    // The gain's own term in 1 / k.
    E* K1 = row_of(row_, 1);
    scale<Dynamic, true>(n_, 1.0, h, spare);
    apply(row_of(finite_, j), spare, K1);
    subtract_multiple<Dynamic>(n_, noise + dot<Dynamic>(n_, h, K1), K, K1);
    scale<Dynamic>(n_, 1 / gains.variance[j], K1, K1);
    add_multiple<Dynamic, true>(n_, (innovation / gains.variance[j]) - inner(K1, r()), h, r1);
    apply(N(), K1, spare);
    add_multiple<Dynamic, true>(n_, -inner(K, spare), h, spare);
    for (Index i = 0; i < n_; ++i) {
      add_multiple<Dynamic>(n_, -spare[i], h, N1 + (i * n_));
      add_multiple<Dynamic, true>(n_, -conjugate(h[i]), spare, N1 + (i * n_));
    }
  }

  Index n_;
  Index m_;
  Matrix<E> r_;  // The second row is the term in 1 / k; likewise in the next.
  Matrix<E> N_;
  Vector<E> smoothed_;
  Matrix<E> row_;
  Vector<E> u_;  // R u is the smoothed noise of the reading, and D is the covariance of u.
  Matrix<E> D_;
  Matrix<E> links_;
  Matrix<E> rows_;
  Matrix<E> finite_;
  Matrix<E> diffuse_;
  Matrix<E> product_;
  Matrix<E> spare_;
};

}  // namespace filtrum::detail
