// The settings and the fields of a Kalman filter.
#pragma once

#include "engine/method.hpp"

namespace filtrum::kernels::kalman {

struct Kalman : Estimator {
  using Estimator::Estimator;

  /// For a covariance that does not depend on the values read.
  void run(Team& team) override;
  [[nodiscard]] bool may_share() const override;
  bool shares(Team& team) override;
  [[nodiscard]] double room() const override;

  /// All that a covariance depends on, gaps aside.
  [[nodiscard]] std::array<const Array*, 13> causes() const {
    const Problem& p = problem;
    return {&p.F,
            &p.Q,
            &p.B,
            &p.H,
            &p.R,
            &p.times,
            &p.lengths,
            &p.start_time,
            &steady_cov,
            &last_cov.start,
            &factors.start,
            &factored.start,
            &low_water.start};
  }

  bool sqrt_form = settings.get<bool>("sqrt_form");
  /// The steady predicted covariance, for the constant-gain mode.
  Array steady_cov = settings.array("steady_cov", n* n);

  Field& low_water = held("_low_water", {n}).real().common().follows(last_cov);
  Field& factored = held("_factored").of(Field::Type::kFlag).common().follows(last_cov);
  /// Written only where `factored`.
  Field& factors = held("_factors", {2, n, n}).by_rows().common().follows(last_cov);
};

}  // namespace filtrum::kernels::kalman
