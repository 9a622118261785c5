#pragma once

#include <atomic>
#include <limits>

#include "kalman/api.hpp"

namespace filtrum::kernels::kalman {

/// Lets a run that is to raise an error skip series. Only those after a failure are skipped, so
/// the first failure is found whatever the number of threads.
class FirstFailure {
 public:
  FirstFailure(const Output& output, RunOptions options)
      : failures_(options.stop_at_failure ? output.failure : nullptr) {}

  [[nodiscard]] bool is_before(Index series) const { return first_ < series; }

  /// Call on series that have been run.
  void look_at(const Index* series, Index count) {
    for (Index i = 0; failures_ && i < count; ++i) {
      if (failures_[series[i]] != Failure::kNone && series[i] < first_) first_ = series[i];
    }
  }

 private:
  const Failure* failures_;
  std::atomic<Index> first_{std::numeric_limits<Index>::max()};
};

}  // namespace filtrum::kernels::kalman
