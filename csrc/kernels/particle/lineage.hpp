// The smoother: each step's particles, weighted by what has become of their descendants.
//
// After many resamplings all particles share one ancestor, so a step is settled once it lies at
// least `lag` behind. That is done for `lag` steps at a time, which keeps the cost linear.
#pragma once

#include "filtrum/particle/cloud.hpp"
#include "particle/summary.hpp"

namespace filtrum::kernels::particle {

class Lineage {
 public:
  Lineage(const Particles& method, const Layout& layout)
      : layout_(layout),
        steps_(method.problem.steps),
        lag_(method.lag),
        depth_(std::min(2 * lag_, steps_)),
        particles_(depth_, layout.states * layout.length),
        ancestors_(depth_, layout.count),
        resampled_(static_cast<std::size_t>(depth_)),
        later_(layout.length),
        earlier_(layout.length),
        summary_(method, false) {}

  /// Call after each step. It writes the steps that are now done.
  void record(Index step, Cloud& cloud, Sheet<double>& sheet) {
    if (step == 0) unsettled_ = 0;
    const Index slot = step % depth_;
    std::copy_n(cloud.particles(), particles_.cols(), row_of(particles_, slot));
    const Ancestor* ancestors = cloud.ancestors();
    resampled_[static_cast<std::size_t>(slot)] = ancestors ? 1 : 0;
    if (ancestors) std::copy_n(ancestors, layout_.count, row_of(ancestors_, slot));
    const bool is_last = step + 1 == steps_;
    if (!is_last && step + 1 - unsettled_ < depth_) return;

    const Index end = is_last ? steps_ : unsettled_ + lag_;
    std::copy_n(cloud.sample().weights, layout_.length, later_.data());
    for (Index t = step; t >= unsettled_; --t) {
      if (t < end) {
        const WeightTotals totals = totals_of(later_.data(), layout_.length);
        summary_.view({row_of(particles_, t % depth_), layout_.length, later_.data(), totals.sum});
        sheet.seek(t);
        summary_.write(sheet, totals, nullptr);
      }
      if (resampled_[static_cast<std::size_t>(t % depth_)] != 0) pass_back(t % depth_);
    }
    unsettled_ = end;
  }

 private:
  void pass_back(Index slot) {
    earlier_.setZero();
    const Ancestor* ancestors = row_of(ancestors_, slot);
    for (Index i = 0; i < layout_.count; ++i) earlier_[ancestors[i]] += later_[i];
    later_.swap(earlier_);
  }

  Layout layout_;
  Index steps_;
  Index lag_;
  Index depth_;
  Index unsettled_ = 0;       // The first such step.
  Matrix<double> particles_;  // A ring of steps; likewise the next two.
  Matrix<Ancestor> ancestors_;
  std::vector<char> resampled_;
  Vector<double> later_;
  Vector<double> earlier_;
  Summary summary_;
};

}  // namespace filtrum::kernels::particle
