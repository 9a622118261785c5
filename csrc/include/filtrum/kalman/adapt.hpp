// Learning the noise from the innovations, after Sage and Husa (1969).
//
// An estimate is an average in which older readings fade: the k-th gets the share
// d = (1 - b) / (1 - b^(k+1)). Its `count` holds 1 / d.
#pragma once

#include "filtrum/kalman/model.hpp"
#include "filtrum/linalg/elementary.hpp"

namespace filtrum::detail {

/// No variance falls below this share of the model's, or it could never rise again.
inline constexpr double kLeastShare = 1e-12;

/// What is held for each component besides R: its count, its roughness and its last residual.
inline constexpr Index kHeldPerComponent = 3;

/// One update. A component counts if its precision is not zero.
template <class S>
struct Evidence {
  const Sensor<S>* sensor;
  const S* unmix;  ///< Takes the reading to the sensor's components; null if they are its own.
  Gains<S> gains;
  const S* innovations;
  Real<S> weight = 1.0;   ///< What the reading's noise was divided by.
  Real<S> stretch = 1.0;  ///< The variance of all innovations over that of those a gate admits.
};

/// Returns d, or zero if there is no news.
template <class S>
FILTRUM_INLINE Real<S> count_news(Mask<S> is_news, double forgetting, S& count) {
  const Real<S> grown = (real_part(count) * forgetting) + 1.0;
  count = select(is_news, S(grown), count);
  return select(is_news, 1.0 / grown, Real<S>(0.0));
}

/// What an update's residuals are multiplied by. One wild reading would otherwise raise R so far
/// that the filter could not undo the error that the same reading has caused.
template <int M, class S>
FILTRUM_INLINE Real<S> taming(const Evidence<S>& seen, Index m) {
  using V = Real<S>;
  constexpr double kWildNis = 400;
  constexpr double kTamedNis = 25;
  V nis = 0.0;
  repeat<M>(0, m, [&](Index j) FILTRUM_LAMBDA {
    nis += seen.gains.precision[j] * abs2(seen.innovations[j]);
  });
  const Mask<S> is_wild = V(kWildNis) < nis;
  return any(is_wild) ? select(is_wild, square_root(kTamedNis / nis), V(1.0)) : V(1.0);
}

/// Moves a component's roughness towards half the squared change of its residual. `explained` is
/// the share of its noise that a residual shows.
template <class S>
FILTRUM_INLINE void learn_roughness(Mask<S> is_seen, S residual, Real<S> stretch, Real<S> explained,
                                    Real<S> share, S& roughness, S& last) {
  const Real<S> surprise =
      (abs2(residual - last) * stretch * 0.5) - (real_part(roughness) * explained);
  roughness += S(select(is_seen, surprise * share, Real<S>(0.0)));
  last = select(is_seen, residual, last);
}

/// Scales row and column `i` of R down, if its variance is above `most`.
template <class S>
[[gnu::cold, gnu::noinline]] void limit_variance(Index m, Index i, Real<S> most, S* R) {
  const Real<S> variance = real_part(R[i * (m + 1)]);
  const Real<S> root = select(most < variance, square_root(most / variance), Real<S>(1.0));
  for (Index l = 0; l < m; ++l) {
    R[(i * m) + l] = R[(i * m) + l] * root;
    R[(l * m) + i] = R[(l * m) + i] * root;
  }
}

/// R <- (1 - d) R + d E[v v^H | z], which is semidefinite whatever is missing. For a whole reading
/// of a linear sensor, that mean is (z - H x)(z - H x)^H + H P H^H after the update.
///
/// A filter that lags would learn its own error as R, and lag more. So each variance stays below a
/// few times its roughness, which is learnt likewise from the changes between residuals. For white
/// noise the two are equal.
///
/// `held` has all the counts, the roughnesses and then the last residuals. `room` has m (m + 1).
template <int M, class S>
FILTRUM_INLINE void learn_reading_noise(const Evidence<S>& seen, double forgetting, bool diagonal,
                                        const Real<S>* least, S* __restrict R, S* __restrict held,
                                        S* __restrict room) {
  using V = Real<S>;
  const Index m = extent<M>(seen.sensor->H.rows());
  const Index n = seen.sensor->H.cols();
  const V* precision = seen.gains.precision;
  S* counts = held;
  S* roughness = held + m;
  S* last = roughness + m;
  // Row j of W is the covariance of innovation j with v.
  Scratch<S, M == Dynamic ? Dynamic : M * (M + 1)> scratch(room);
  S* W = scratch.data();
  S* residual = W + (m * m);
  Mask<S> is_news = !every_lane<S>();
  repeat<M>(0, m, [&](Index j) FILTRUM_LAMBDA {
    is_news = is_news || V(0.0) < precision[j];
    S* row = W + (j * m);
    repeat<M>(0, m, [&](Index i) FILTRUM_LAMBDA {
      row[i] = !seen.unmix ? R[(j * m) + i] : sum_of<M>(m, [&](Index k) FILTRUM_LAMBDA {
        return seen.unmix[(j * m) + k] * R[(k * m) + i];
      });
    });
    repeat<M>(0, j, [&](Index k) FILTRUM_LAMBDA {
      const S overlap = dot<Dynamic>(n, row_of(seen.sensor->H, j), seen.gains.K + (k * n));
      repeat<M>(0, m, [&](Index i) FILTRUM_LAMBDA { row[i] -= overlap * W[(k * m) + i]; });
    });
  });
  // Correlations give way a little, so that rounding cannot take R past singular.
  const V slack = select(is_news, V(1 - by_precision<S>(1e-12, 1e-6)), V(1.0));
  const V per_weight = select(is_news, 1.0 / seen.weight, V(0.0));
  const V tame = taming<M>(seen, m);
  repeat<M>(0, m, [&](Index i) FILTRUM_LAMBDA {
    residual[i] = sum_of<M>(m,
                            [&](Index j) FILTRUM_LAMBDA {
                              return conjugate(W[(j * m) + i]) * precision[j] * seen.innovations[j];
                            }) *
                  tame;
    const V share =
        per_weight * count_news(diagonal ? V(0.0) < precision[i] : is_news, forgetting, counts[i]);
    repeat<M>(diagonal ? i : 0, i + 1, [&](Index l) FILTRUM_LAMBDA {
      const S expected = sum_of<M>(m, [&](Index j) FILTRUM_LAMBDA {
        return conjugate(W[(j * m) + i]) * precision[j] * W[(j * m) + l];
      });
      const S surprise = (residual[i] * conjugate(residual[l]) * seen.stretch) - expected;
      if (l == i) {
        learn_roughness<S>(V(0.0) < precision[i], residual[i], seen.stretch,
                           real_part(expected) / larger(real_part(R[i * (m + 1)]), V(kTiny)), share,
                           roughness[i], last[i]);
      }
      const S entry = (R[(i * m) + l] + (surprise * share)) * (l == i ? V(1.0) : slack);
      R[(l * m) + i] = conjugate(entry);
      R[(i * m) + l] = l == i ? S(larger(real_part(entry), least[i])) : entry;
    });
  });
  repeat<M>(0, m, [&](Index i) FILTRUM_LAMBDA {
    // The ratio is 3 + 30 d, since a few readings may be smooth by chance.
    const V count = real_part(counts[i]);
    const V rough = larger(real_part(roughness[i]), least[i]);
    roughness[i] = S(rough);
    const V most = rough * ((3.0 * count) + 30.0);
    if (any(most < real_part(R[i * (m + 1)]) * count)) limit_variance(m, i, most / count, R);
  });
}

}  // namespace filtrum::detail
