// Equations (4.2) and (4.6) of Wong (1981): the coefficients alpha_{n,p} of the conditional
// moments, in time or in the Laplace domain.
#pragma once

#include "filtrum/pearson/recurrence.hpp"

namespace filtrum::detail {

/// Leaves alpha_{n,0} to alpha_{n,n} in `alpha` or `spare`, and returns which. The signal is
/// z - b_0 + `offset`, and `damp(k, p, value)` applies argument k to a value of degree p.
template <class S, class Damp>
FILTRUM_INLINE S* find_kernel(const Recurrence& recurrence, double offset, Index n, Damp damp,
                              S* __restrict alpha, S* __restrict spare) {
  alpha[0] = S(Real<S>(1.0));
  for (Index k = 0; k < n; ++k, std::swap(alpha, spare)) {
    const auto find = [&](Index p) FILTRUM_LAMBDA {
      spare[p] = damp(k, p, recurrence.times_z(alpha, k + 1, p, offset));
    };
    // The ends go apart, so that the loop has no branch.
    find(0);
    for (Index p = 1; p < k; ++p) find(p);
    for (Index p = std::max<Index>(k, 1); p <= k + 1; ++p) find(p);
  }
  return alpha;
}

}  // namespace filtrum::detail
