// The extended and unscented filters of `N` states and `M` components, in double or float.
#pragma once

#include "filtrum/fixed/filter.hpp"

namespace filtrum {

/// A model is a generic lambda, which is differentiated; one that returns a `Tangent`; or a matrix.
template <int N, int M, class T = double>
class ExtendedKalmanFilter : public detail::FixedNonlinearFilter<N, M, T, detail::Kind::kExtended> {
 public:
  explicit ExtendedKalmanFilter(const Tuning<N, M, T>& tuning, const Options& options = {},
                                int iterations = 1)
      : ExtendedKalmanFilter::FixedNonlinearFilter(tuning, options, iterations, {}) {}
};

/// A model is any lambda, or a matrix.
template <int N, int M, class T = double>
class UnscentedKalmanFilter
    : public detail::FixedNonlinearFilter<N, M, T, detail::Kind::kUnscented> {
 public:
  explicit UnscentedKalmanFilter(const Tuning<N, M, T>& tuning, const Options& options = {},
                                 SigmaPoints points = {})
      : UnscentedKalmanFilter::FixedNonlinearFilter(tuning, options, 1, points) {}
};

}  // namespace filtrum
