// The settings and the fields of the particle filter.
#pragma once

#include "engine/method.hpp"

namespace filtrum::kernels::particle {

struct Particles final : Estimator {
  using Estimator::Estimator;

  void run(Team& team) override;
  std::unique_ptr<Live> make_live() override;
  [[nodiscard]] Index work() const override { return Method::work() * ((count + 7) / 8); }
  [[nodiscard]] double room() const override {
    const Index of_lineage = smooths ? (2 * lag * (n + 1)) + 3 : 0;
    return Method::room() +
           (static_cast<double>(count) * static_cast<double>((3 * n) + m + 7 + of_lineage));
  }

  Index count = settings.get<Index>("particles");
  std::uint64_t seed = settings.bits("seed");
  double dof = settings.get<double>("dof");  ///< Of Student's t; zero for Gaussian noise.
  /// A scheme and its threshold; or which particles to keep, and to fit a Gaussian to.
  std::uint8_t resampling = settings.get<std::uint8_t>("resampling");
  double threshold = settings.get<double>("threshold");
  double best_share = settings.get<double>("best_share");
  double likely_level = settings.get<double>("likely_level");
  bool refits = best_share > 0 || likely_level > 0;
  Index lag = std::min(settings.get<Index>("lag", 1), problem.steps);
  Index level_count = settings.get<Index>("level_count");

  Field& last_particles =
      held("particles", {count, n}).by_rows().follows(last_mean).follows(last_cov);
  /// They are not normalised.
  Field& last_logs = held("_log_weights", {count}).real().follows(last_mean).follows(last_cov);
  Field& streams = held("_streams").real();  ///< How many random streams have been used.
  Field& ess = each_step("ess").real().with("mean");
  Field& particles = each_step("particles", {count, n});
  Field& log_weights = each_step("log_weights", {count}).real().with("particles");
  Field& quantiles = each_step("quantiles", {level_count, n});
  Field& levels = once("levels", {level_count}).real();
  Field& collapses = each_series("collapses").of(Field::Type::kCount);
  Field& first_collapse = each_series("first_collapse").of(Field::Type::kCount);
};

}  // namespace filtrum::kernels::particle
