// When a step is taken, and in what circumstances.
#pragma once

#include "filtrum/linalg/chunk.hpp"

namespace filtrum::detail {

/// The arguments of a model function beside the state.
template <class S>
struct Context {
  Real<S> dt = 0.0;
  Real<S> time = 0.0;
  const S* u = nullptr;
  const S* aux = nullptr;
  const S* z = nullptr;
};

template <class S>
struct Moment {
  Index step = 0;  ///< Which of the model's matrices applies.
  Context<S> context;
};

}  // namespace filtrum::detail
