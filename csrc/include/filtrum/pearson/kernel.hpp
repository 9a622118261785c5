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
  alpha[0] = S(1.0);
  for (Index k = 0; k < n; ++k, std::swap(alpha, spare)) {
    for (Index p = 0; p <= k + 1; ++p)
      spare[p] = damp(k, p, recurrence.times_z(alpha, k + 1, p, offset));
  }
  return alpha;
}

}  // namespace filtrum::detail
