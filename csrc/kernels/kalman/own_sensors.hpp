// Live readings that come with their own H or R.
#pragma once

#include "filtrum/linalg/covariance_check.hpp"
#include "kalman/model_reader.hpp"

namespace filtrum::kernels::kalman {

/// Decorrelates them, and keeps room for each size it has seen.
template <class E>
class OwnSensors {
 public:
  struct Slot {
    Decorrelator<E> decorrelator;
    GainTable<E> gains;
  };

  /// The model's H or R stands in for one that the request lacks.
  [[gnu::noinline]] Slot& prepare(const Request& request, Index n, const E* model_H,
                                  const E* model_R) {
    const E* H = request.H ? reinterpret_cast<const E*>(request.H) : model_H;
    const E* R = request.R ? reinterpret_cast<const E*>(request.R) : model_R;
    const E* z = reinterpret_cast<const E*>(request.z);
    const Index m = request.readings;
    const bool correlated = is_correlated(R, m);
    const auto key = static_cast<std::size_t>((2 * m) + (correlated ? 1 : 0));
    if (key >= slots_.size()) slots_.resize(key + 1);
    auto& slot = slots_[key];
    if (!slot) slot.reset(new Slot{Decorrelator<E>(m, n, correlated), GainTable<E>(1, m, n)});
    slot->decorrelator.set_R(R, [z](Index j) { return is_observed(z[j]); });
    slot->decorrelator.set_H(H);
    return *slot;
  }

 private:
  std::vector<std::unique_ptr<Slot>> slots_;
};

}  // namespace filtrum::kernels::kalman
