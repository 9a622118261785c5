// How a Gaussian filter judges its readings and learns its noise. Plain data.
#pragma once

#include <cstddef>

namespace filtrum::detail {

struct GaussianSettings {
  std::ptrdiff_t iterations = 1;

  double gate = 0;  ///< A probability; zero for no gate.
  double dof = 0;   ///< Of Student's t; zero for Gaussian noise.
  double patience = 0;

  bool adapts_R = false;
  bool adapts_Q = false;
  bool diagonal = false;
  double forgetting = 1;

  [[nodiscard]] bool screens() const { return gate > 0 || dof > 0; }
  [[nodiscard]] bool adapts() const { return adapts_R || adapts_Q; }
};

}  // namespace filtrum::detail
