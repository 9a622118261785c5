// A recorded run: plans the series a window at a time and shares the jobs among threads.
#include "kalman/method.hpp"

#include "engine/recorded.hpp"
#include "kalman/runner.hpp"

namespace filtrum::kernels::kalman {

void Kalman::run(Team& team) {
  constexpr std::size_t kModes = 3;
  require(problem.z.data && last_mean.start.data && last_cov.start.data && (mean || !smooths),
          "run");
  std::vector<std::array<std::unique_ptr<Runner>, kModes>> runners(
      static_cast<std::size_t>(team.threads()));
  FirstFailure first_failure(*this);
  Plan plan;
  for (Index first = 0; first < problem.series && !first_failure.is_before(first);
       first += kSeriesPerPlan) {
    make_plan(*this, first, std::min(kSeriesPerPlan, problem.series - first), team, plan);
    team.for_each(static_cast<Index>(plan.jobs.size()), [&](int worker, Index index, Pulse& pulse) {
      const Job& job = item_of(plan.jobs, index);
      if (first_failure.is_before(job.series[0])) return;
      auto& runner = item_of(runners, worker)[static_cast<std::size_t>(job.mode)];
      if (!runner) runner = std::make_unique<Runner>(*this, job.mode);
      runner->run(job, pulse);
      first_failure.look_at(job.series, job.count);
    });
  }
}

bool Kalman::may_share() const {
  const auto all = causes();
  return problem.series > 1 &&
         std::all_of(all.begin(), all.end(), [](auto* array) { return array->series_axes == 0; });
}

bool Kalman::shares(Team& team) { return have_same_gaps(problem, team); }

double Kalman::room() const {
  const double checkpoints = smooths ? 12 * std::sqrt(static_cast<double>(problem.steps)) : 0;
  return Method::room() + (checkpoints * static_cast<double>(n * n));
}

}  // namespace filtrum::kernels::kalman
