// The step of the particle filter.
//
// Particles are renewed at the start of the next prediction, so those in view are the weighted
// ones. Each use of random numbers takes a stream of its own, named by the seed, the series and a
// count.
#pragma once

#include "engine/recent_parts.hpp"
#include "particle/details.hpp"
#include "particle/dynamics.hpp"
#include "particle/lineage.hpp"

namespace filtrum::kernels::particle {

class ParticleStep : public Step<double> {
 public:
  explicit ParticleStep(const Particles& method);

  void start(const Index* series, Faults& faults);
  void predict(const Turn<double>& turn, Faults& faults);
  /// Does nothing for a reading that is missing altogether.
  void update(const Turn<double>& turn, Faults& faults);
  void finish(Faults& faults);
  void report(const Turn<double>& turn, Faults& faults);
  void save(int lane, Index series);

  void commit() {
    Step::commit();
    cloud_.commit();
  }
  void revert() {
    Step::revert();
    cloud_.revert();
  }
  void abandon(int /*lane*/) { cloud_.revert(); }

  const double* mean() { return summary().mean(); }
  [[nodiscard]] double loglik(int /*lane*/) const { return cloud_.loglik(); }
  void count(Totals& totals) const { totals.nis = -2 * cloud_.loglik(); }
  void resume(const Totals& totals) {
    cloud_.set_loglik(totals.nis / -2);
    cloud_.commit();
  }

  /// The lineage has smoothed on the way forward.
  template <class Walk>
  void backward(Walk& /*walk*/) {
    pulse->beat(0, problem.steps);
  }

 private:
  Summary& summary();
  void next_stream();
  void draw_from_prior();
  void fit_gaussian(Faults& faults);
  void draw(const double* mean);
  void renew(Strip<const double> before, Index first, Strip<double> block);
  void predict_line(Dynamics& dynamics, const Matrix<double>& Q);
  void keep_best(bool is_bounded);
  void note_collapse(const Turn<double>& turn, Faults& faults) const;

  const Particles& method_;
  Layout layout_;
  Space space_;
  Cloud cloud_;
  Summary summary_;
  std::uint64_t summarised_ = 0;  // That revision of the cloud.
  double* streams_;
  Index series_ = 0;
  std::uint64_t key_ = 0;
  Random random_;
  Spreader spreader_;
  Vector<double> mean_;
  Matrix<double> cov_;
  Matrix<double> probes_;
  Vector<double> spare_;
  std::optional<Machine> initial_;
  RecentParts<Dynamics> dynamics_;
  RecentParts<Likelihood> likelihoods_;
  std::optional<Lineage> lineage_;
  std::optional<Details> details_;
};

}  // namespace filtrum::kernels::particle
