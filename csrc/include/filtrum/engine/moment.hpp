// When a step is taken, and in what circumstances.
#pragma once

#include "filtrum/engine/interface.hpp"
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

/// The motion or the sensor of a model, in the form that some filter takes.
class Part : public Interface {
 public:
  /// Chooses the series of each lane.
  virtual void select(const Index* /*series*/) {}
};

}  // namespace filtrum::detail
