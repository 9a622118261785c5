// What the bindings may ask for the diagnostics of a fit. Plain data only.
#pragma once

#include "engine/array.hpp"

namespace filtrum::kernels::fit {

struct Api {
  double (*chi_square_tail)(double x, Index dof);
  double (*chi_square_quantile)(double probability, Index dof);
};

extern const Api kApi;

}  // namespace filtrum::kernels::fit
