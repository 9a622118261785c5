// The particle filter of one series.
//
// Particles are renewed at the start of the next prediction, so those in view are the weighted
// ones. Each use of random numbers takes a stream of its own, named by the seed, the series and a
// count.
#pragma once

#include "particle/cloud.hpp"
#include "particle/dynamics.hpp"
#include "particle/likelihood.hpp"

namespace filtrum::kernels::particle {

/// `predict` and `update` build on `cloud`; `commit` keeps what they did and `revert` drops it.
/// It allocates on construction only.
class Filter {
 public:
  explicit Filter(const Problem& problem);

  /// Begins at the problem's starting state.
  void start(Index series, Faults& faults);
  void predict(Dynamics& dynamics, const Moment& moment, Faults& faults);
  /// Does nothing for a reading that is missing altogether.
  void update(Likelihood& likelihood, const Moment& moment, const Reading& reading, Faults& faults);
  /// Ends a step, whichever halves it had.
  void finish(Faults& faults);

  void commit() { kept_ = now_; }
  void revert();
  void save(const StateOutput& out, Index slot);

  [[nodiscard]] double loglik() const { return now_.loglik; }
  void set_loglik(double loglik) { now_.loglik = kept_.loglik = loglik; }
  /// Whether the last update left all the weight on one particle.
  [[nodiscard]] bool has_collapsed() const { return has_collapsed_; }
  /// Of the last prediction; null if each particle is its own.
  [[nodiscard]] const Ancestor* ancestors() const {
    return resampled_ ? ancestors_.data() : nullptr;
  }

  Cloud cloud;

 private:
  /// Which of each pair of buffers is in use, and the running totals.
  struct Standing {
    int particles = 0;
    int logs = 0;
    std::uint64_t streams = 0;
    double loglik = 0;
  };

  [[nodiscard]] bool refits() const { return method_.selection >= Selection::kBest; }
  double* particles() { return row_of(particles_, now_.particles * layout_.states); }
  double* logs() { return row_of(logs_, now_.logs); }
  double* fresh_particles();
  double* fresh_logs();

  void next_stream();
  void make_equal();
  void draw_from_prior(Index series);
  void draw(const double* mean);
  void resample();
  void renew(Strip<const double> before, Index first, Strip<double> block);
  void predict_line(Dynamics& dynamics, const Matrix<double>& Q);
  void keep_best(bool is_bounded);

  const Problem& problem_;
  Method method_;
  Layout layout_;
  Matrix<double> particles_;
  Matrix<double> logs_;
  Standing now_;
  Standing kept_;
  std::uint64_t key_ = 0;
  Random random_;
  Spreader spreader_;
  Vector<double> mean_;
  Matrix<double> cov_;
  Matrix<double> probes_;
  std::vector<Ancestor> ancestors_;
  Vector<double> spare_;
  std::optional<Machine> initial_;
  bool resampled_ = false;
  bool has_collapsed_ = false;
};

}  // namespace filtrum::kernels::particle
