// The arithmetic of a recorded run, a block of steps at a time.
//
// The covariance recursion runs on one series or on a pack of them (the leaders). In a linear
// filter it never depends on the values read, so it leaves its gains on a tape, and a tape from one
// series serves any number of packs of others (the followers) that have its model and its gaps.
//
// This interface hides the state size and scalar type, so what drives it is compiled once.
// Buffers hold doubles, laid out (step, item, lane).
#pragma once

#include <array>
#include <memory>

#include "engine/transfer.hpp"
#include "engine/workers.hpp"
#include "filtrum/kalman/likelihood.hpp"
#include "kalman/method.hpp"
#include "kalman/sizes.hpp"

namespace filtrum::kernels::kalman {

inline constexpr Index kNever = -1;

/// A step for each lane, or `kNever`.
struct StepPerLane {
  std::array<Index, kMostLanes> steps{};

  StepPerLane() { steps.fill(kNever); }
  Index operator[](int lane) const { return steps[static_cast<std::size_t>(lane)]; }
  /// Returns whether this was the lane's first.
  bool note(int lane, Index step) {
    if ((*this)[lane] != kNever) return false;
    steps[static_cast<std::size_t>(lane)] = step;
    return true;
  }
};

/// The first step at which each lane's covariance failed, and how.
struct CovarianceFailures {
  StepPerLane steps;
  std::array<Failure, kMostLanes> causes{};
};

/// Null buffers are not wanted.
struct CovarianceBuffers {
  double* cov = nullptr;
  double* var = nullptr;
  double* predicted_cov = nullptr;
  double* innovation_cov = nullptr;
};

struct MeanBuffers {
  const double* z = nullptr;
  const double* u = nullptr;
  double* carried = nullptr;  ///< The mean from block to block, then the sum of the NIS.
  double* mean = nullptr;
  double* predicted_mean = nullptr;
  double* nis = nullptr;
  StepPerLane* contradictions = nullptr;  ///< Readings that differ from a certain prediction.
};

class Passes : public Interface {
 public:
  /// Begins at the problem's starting state, with one leader per lane.
  virtual void start(const Index* leaders) = 0;

  /// `z` gives the leaders' gaps. `means`, if given, are the leaders' own.
  virtual void filter(Block block, const double* z, const CovarianceBuffers& out,
                      const MeanBuffers* means, CovarianceFailures& failures, Pulse& pulse) = 0;
  /// Replays the last `filter` on a pack of followers.
  virtual void filter_followers(Block block, const MeanBuffers& io) = 0;

  [[nodiscard]] virtual Normaliser<double> normaliser(int lane) const = 0;
  virtual void write_last(int lane, Index slot) const = 0;

  // Where filtered covariances are not kept, smoothing keeps the state at the start of each block,
  // and filters the block again on the way back.
  virtual void save_checkpoint(Index index) = 0;
  virtual void restore_checkpoint(Index index) = 0;
  /// Writes the last step, where smoothed and filtered agree.
  virtual void begin_smoothing(const CovarianceBuffers& out) = 0;
  /// Smooths the filtered `out.cov` and `means` in place, and notes the latest step that could not
  /// be trusted. `carried` and the inputs are those of the steps one later.
  virtual void smooth(Block block, const CovarianceBuffers& out, const MeanBuffers* means,
                      StepPerLane& untrusted, Pulse& pulse) = 0;
  virtual void smooth_followers(Block block, const MeanBuffers& io) = 0;
  /// The smoothed covariance two steps after the lane's untrusted one.
  [[nodiscard]] virtual const double* last_trusted(int lane) const = 0;
};

struct PassShape {
  bool packed;
  Index block_length;
  bool smoothing;
};

std::unique_ptr<Passes> make_passes(const Kalman& method, PassShape shape);

inline Index mean_work(const Problem& p) {
  return 20 + ((p.states + p.readings) * (p.states + (p.correlated ? p.readings : 0)));
}

}  // namespace filtrum::kernels::kalman
