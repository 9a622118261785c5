// An observer that makes a sensor of its own for each reading, since its noise changes every time.
#pragma once

#include "filtrum/gaussian/parts.hpp"
#include "filtrum/kalman/decorrelate.hpp"
#include "filtrum/kalman/mean.hpp"

namespace filtrum::detail {

template <class S>
class RestatingObserver : public OpenObserver<S> {
  using E = Element<S>;

 protected:
  [[gnu::noinline]] RestatingObserver(Index m, Index n, LinearEquations<S>& equations)
      : equations_(equations),
        m_(m),
        sensor_(m, n, false),
        pseudo_(m),
        spare_(m, m),
        unmix_(m, m),
        pivoted_(m, n, true),
        lane_(m, n) {}

  /// Takes `sensor_` and `pseudo_`, which were filled as if `noise` were diagonal, to independent
  /// components. Lanes that are not `sound` do not matter.
  FILTRUM_INLINE Observation<S> decorrelated(const S* noise, bool is_adapted, Mask<S> sound,
                                             const S* x, const Moment<S>& moment, const S* z) {
    const Mask<S> trusted =
        equations_.decorrelate(noise, sensor_, pseudo_.data(), spare_.data()) || !sound;
    if constexpr (!kIsComplex<S>) {
      if (is_adapted && was_pivoted_) clear_unmix();
      if (is_adapted) find_unmix(m_, spare_.data(), unmix_.data());
    }
    for (int lane = 0; !all(trusted) && lane < kLanes<S>; ++lane) {
      if (!lane_of(trusted, lane)) decorrelate_with_pivots(x, moment, z, lane);
    }
    return {&sensor_, pseudo_.data(), is_adapted, unmix_.data()};
  }

  LinearEquations<S>& equations_;
  Index m_;
  Sensor<S> sensor_;
  Vector<S> pseudo_;

 private:
  [[gnu::noinline]] void clear_unmix() {
    for (Index i = 0; i < m_ * m_; ++i) unmix_.data()[i] = i % (m_ + 1) == 0 ? 1.0 : 0.0;
    was_pivoted_ = false;
  }

  [[gnu::cold, gnu::noinline]] void decorrelate_with_pivots(const S* x, const Moment<S>& moment,
                                                            const S* z, int lane) {
    this->describe(x, moment, z, lane, lane_);
    const Index n = lane_.H.cols();
    E* pseudo = lane_.innovation.data();
    const auto observed = [pseudo](Index j) { return is_observed(pseudo[j]); };
    for (Index j = 0; j < m_; ++j) {
      for (Index i = 0; i < n; ++i) {
        if (!observed(j)) lane_.H(j, i) = 0;
        pseudo[j] += lane_.H(j, i) * lane_of(x[i], lane);
      }
    }
    pivoted_.set_R(lane_.R.data(), observed);
    pivoted_.set_H(lane_.H.data());
    const Sensor<E>& sensor = pivoted_.sensor();
    insert_lane(sensor.H.data(), m_ * n, sensor_.H.data(), lane);
    insert_lane(sensor.variance.data(), m_, sensor_.variance.data(), lane);
    insert_lane(sensor.unmix.data(), m_ * m_, unmix_.data(), lane);
    was_pivoted_ = true;
    for (Index j = 0; j < m_; ++j) {
      // A repeated exact sensor cancels to nothing, and its residue must not contradict that.
      constexpr double kResidue = 1e-9;
      double terms = 0;
      for (Index k = 0; k < m_; ++k) terms += abs1(sensor.unmix(j, k) * zero_if_missing(pseudo[k]));
      const E unmixed = without_residue(unmixed_reading(sensor, j, pseudo), terms,
                                        sensor.variance[j] > 0 ? 0.0 : kResidue);
      set_lane(pseudo_.data()[j], lane, observed(j) ? unmixed : pseudo[j]);
    }
  }

  Matrix<S> spare_;
  Matrix<S> unmix_;
  bool was_pivoted_ = true;  // If not, `unmix_` is the identity on and above its diagonal.
  Decorrelator<E> pivoted_;
  WholeSensor<E> lane_;
};

}  // namespace filtrum::detail
