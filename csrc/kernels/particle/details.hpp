// What `details` adds to a run, from the particles before each reading.
#pragma once

#include "filtrum/kalman/mean.hpp"
#include "particle/likelihood.hpp"
#include "particle/summary.hpp"

namespace filtrum::kernels::particle {

class Details {
 public:
  explicit Details(const Particles& method)
      : method_(method),
        layout_(method),
        m_(method.nis ? method.m * layout_.parts : 0),
        expected_(m_, layout_.length),
        S_(m_, m_),
        scatter_(m_) {
    if (method.nis) likelihood_.emplace(method, method.problem.functions.h, method.m);
  }

  void write(Index series, const Turn<double>& turn, Summary& summary, Sample particles,
             Sheet<double>& sheet) {
    sheet.write(method_.predicted_mean, summary.mean());
    from_real(summary.cov(), layout_.parts, sheet.row(method_.predicted_cov));
    if (!likelihood_) return;

    Faults left_to_the_update;
    likelihood_->select(&series);
    likelihood_->seek(turn, left_to_the_update);
    for (Index first = 0; first < layout_.length; first += layout_.block) {
      likelihood_->predict({particles.rows + first, layout_.length},
                           {expected_.data() + first, layout_.length});
    }
    const Sample sample{expected_.data(), layout_.length, particles.weights, particles.total};
    double* predicted = sheet.row(method_.predicted_reading);
    weighted_mean(likelihood_->space(), sample, predicted);
    scatter_.find(likelihood_->space(), sample, predicted, sample.total, S_.data());
    for (Index i = 0; i < m_ * m_; ++i) S_.data()[i] += likelihood_->R().data()[i];
    from_real(S_, layout_.parts, sheet.row(method_.innovation_cov));

    double* innovation = sheet.row(method_.innovation);
    std::copy_n(predicted, m_, innovation);
    likelihood_->to_residuals({innovation, 1}, 1);
    const Sensor<double>& white = likelihood_->whiten(S_);
    double nis = 0;
    for (Index j = 0; j < m_; ++j) {
      if (white.variance[j] > 0) {
        nis += abs2(unmixed_reading(white, j, innovation)) / white.variance[j];
      }
    }
    *sheet.row(method_.nis) = nis / static_cast<double>(layout_.parts);
  }

 private:
  const Particles& method_;
  Layout layout_;
  Index m_;
  std::optional<AdditiveLikelihood> likelihood_;
  Matrix<double> expected_;
  Matrix<double> S_;
  Scatter scatter_;
};

}  // namespace filtrum::kernels::particle
