// Takes one job through its blocks, moving data between the caller's arrays and the passes.
#pragma once

#include <vector>

#include "kalman/model_reader.hpp"
#include "kalman/passes.hpp"
#include "kalman/plan.hpp"

namespace filtrum::kernels::kalman {

/// Belongs to one thread and one mode, and keeps its buffers from job to job.
class Runner {
 public:
  Runner(const Kalman& method, Mode mode);

  void run(const Job& job, Pulse& pulse);

 private:
  /// Doubles, aligned for packs.
  class Buffer {
   public:
    Buffer() = default;
    explicit Buffer(Index doubles) : packs_((doubles + kPackWidth - 1) / kPackWidth) {}
    /// Null if the size is zero.
    double* data() { return as_doubles(packs_.data()); }

   private:
    Vector<Pack> packs_;
  };

  /// Up to a pack of the job's series. Spare lanes repeat the last one, and are never written out.
  struct Bundle {
    std::array<Index, kMostLanes> series;
    int count;
    double* carried;
  };

  using Rows = std::array<double*, kMostLanes>;

  [[nodiscard]] Index bundle_count() const;
  Bundle bundle(Index index);
  [[nodiscard]] Block block_at(Index index) const;
  [[nodiscard]] int leader_lane(int lane) const { return mode_ == Mode::kLanes ? lane : 0; }
  [[nodiscard]] bool refilters() const;
  [[nodiscard]] bool all_failed() const;
  void fail(Index series, Index step, Failure failure) const;

  void start();
  void filter_block(Block block, Pulse& pulse);
  MeanBuffers stage_for_filter(Block block, const Bundle& lanes, StepPerLane& contradictions);
  void collect_filtered(Block block, const Bundle& lanes, const MeanBuffers& io,
                        const CovarianceFailures& failures);
  void finish();
  void smooth(Pulse& pulse);
  void smooth_block(Block block, const CovarianceBuffers& buffers, StepPerLane& untrusted,
                    Pulse& pulse);
  void smooth_untrusted(const StepPerLane& untrusted, Pulse& pulse);

  const double* stage_inputs(Block block, const Bundle& lanes);
  [[nodiscard]] Rows rows(double* array, Index width, Block block, const Bundle& lanes) const;
  double* workspace(Buffer& buffer, double* array, Index width, Block block) const;
  CovarianceBuffers estimate_workspace(Block block);
  void write_means(const double* buffer, double* array, Index width, Block block,
                   const Bundle& lanes) const;
  void write_covariances(const double* buffer, double* array, Index width, Block block);
  void write_estimates(const CovarianceBuffers& buffers, Block block);

  const Problem& problem_;
  const Kalman& method_;
  Mode mode_;
  Index parts_;  // Doubles per number.
  Index covariance_lanes_;
  Index mean_lanes_;
  Index mean_width_;  // Doubles per step and series; likewise the next.
  Index cov_width_;
  Index block_length_;
  std::unique_ptr<Passes> passes_;
  Job job_{};

  Buffer z_, u_, mean_, predicted_mean_, nis_;
  Buffer cov_, var_, predicted_cov_, innovation_cov_;
  Buffer carried_;
  Index carried_bundles_ = 0;
  std::function<void(Index, Block)> write_innovations_;
};

}  // namespace filtrum::kernels::kalman
