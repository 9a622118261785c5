// A recorded run: plans the series a window at a time and shares the jobs among threads.
#include "kalman/entries.hpp"
#include "kalman/first_failure.hpp"
#include "kalman/runner.hpp"

namespace filtrum::kernels::kalman {
namespace {

constexpr std::size_t kModes = 3;

void run_all(const Problem& problem, const Output& output, RunOptions options, Team& team) {
  std::vector<std::array<std::unique_ptr<Runner>, kModes>> runners(
      static_cast<std::size_t>(team.threads()));
  FirstFailure first_failure(output, options);
  const auto run_job = [&](const Job& job, int worker, Pulse& pulse) {
    if (first_failure.is_before(job.series[0])) return;
    auto& runner = runners[static_cast<std::size_t>(worker)][static_cast<std::size_t>(job.mode)];
    if (!runner) runner = std::make_unique<Runner>(problem, output, options, job.mode);
    runner->run(job, pulse);
    first_failure.look_at(job.series, job.count);
  };

  Plan plan;
  for (Index first = 0; first < problem.series && !first_failure.is_before(first);
       first += kSeriesPerPlan) {
    make_plan(problem, first, std::min(kSeriesPerPlan, problem.series - first),
              output.one_covariance, team, plan);
    team.for_each(static_cast<Index>(plan.jobs.size()), [&](int worker, Index job, Pulse& pulse) {
      run_job(plan.jobs[static_cast<std::size_t>(job)], worker, pulse);
    });
  }
}

}  // namespace

bool run(const Problem& problem, const Output& output, RunOptions options, Monitor monitor) {
  return with_team(options.threads, monitor,
                   [&](Team& team) { run_all(problem, output, options, team); });
}

}  // namespace filtrum::kernels::kalman
