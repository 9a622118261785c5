// The settings and the fields of the Kalman, extended and unscented filters.
#pragma once

#include <optional>

#include "filtrum/gaussian/adapter.hpp"
#include "filtrum/nonlinear/unscented.hpp"
#include "kalman/method.hpp"

namespace filtrum::kernels::gaussian {

using namespace filtrum::detail;

/// Null unless the settings ask for sigma points.
inline std::optional<UnscentedScaling> scaling_in(const Settings& settings) {
  if (!settings.get<bool>("unscented")) return {};
  return {{settings.get("alpha", 1.0), settings.get("beta", 2.0), settings.get("kappa", 0.0)}};
}

struct Gaussian : kalman::Kalman {
  using Kalman::Kalman;

  void run(Team& team) override;
  std::unique_ptr<Live> make_live() override;
  [[nodiscard]] bool may_share() const override { return !is_data_driven && Kalman::may_share(); }
  [[nodiscard]] double room() const override;
  [[nodiscard]] Index work() const override { return Method::work() * rules.iterations; }

  std::optional<UnscentedScaling> scaling = scaling_in(settings);
  GaussianSettings rules{settings.get<Index>("iterations", 1), settings.get<double>("gate"),
                         settings.get<double>("dof"),          settings.get<double>("patience"),
                         settings.get<bool>("adapts_R"),       settings.get<bool>("adapts_Q"),
                         settings.get<bool>("diagonal"),       settings.get("forgetting", 1.0)};
  /// Whether the covariance depends on the values read.
  bool is_data_driven = problem.nonlinear || rules.screens() || rules.adapts();

  Field& strikes = held("_strikes", {2 * n}).real().only_if(rules.screens()).follows(last_cov);
  Field& adapted = held("_adapted", {Adapter<double>::size(n, m)}).only_if(rules.adapts());
  Field& weight = each_step("weight").real().with("details").only_if(rules.screens());
  Field& Q = each_step("Q", {n, n}).with("details").only_if(rules.adapts_Q);
  Field& R = each_step("R", {m, m}).with("details").only_if(rules.adapts_R);
};

/// Smooths one series by the linear smoother, on the linear models that its filter used.
void smooth_by_replay(const Gaussian& method, Index series, Pulse& pulse);

}  // namespace filtrum::kernels::gaussian
