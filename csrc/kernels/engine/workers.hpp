// Threads, cancellation and progress for long calls.
//
// Threads live for one call, so there is no pool for `fork` to break.
#pragma once

#include <atomic>
#include <chrono>
#include <exception>
#include <functional>
#include <memory>
#include <vector>

#include "engine/array.hpp"

namespace filtrum::kernels {

/// Thrown through a worker to stop it.
struct Cancelled : std::exception {};

class Team;

/// A worker's line to its team. Long loops call `beat`, which throws `Cancelled` when told to.
class Pulse {
 public:
  Pulse(Team& team, bool is_caller) : team_(team), is_caller_(is_caller) {}

  /// `work` is a rough count of operations, `steps` is what the progress display counts.
  void beat(Index work, Index steps = 0) {
    steps_ += counts_steps_ ? steps : 0;
    work_ += work;
    if (work_ > kWorkBetweenChecks) check();
  }

  void check();

  /// For work whose steps have been counted already.
  [[nodiscard]] Pulse uncounted() const {
    Pulse quiet(team_, is_caller_);
    quiet.counts_steps_ = false;
    return quiet;
  }

 private:
  static constexpr Index kWorkBetweenChecks = 200'000;

  Team& team_;
  bool is_caller_;
  bool counts_steps_ = true;
  Index work_ = 0;
  Index steps_ = 0;
};

class Team {
 public:
  Team(int threads, Monitor monitor) : threads_(threads), monitor_(monitor) {}

  [[nodiscard]] int threads() const { return threads_; }

  /// Calls `task(worker, item, pulse)` for each item below `count`; `worker` is below `threads()`.
  /// The calling thread is worker 0. Rethrows the first exception, or `Cancelled`.
  void for_each(Index count, const std::function<void(int, Index, Pulse&)>& task);

  /// As `for_each`, where each thread makes one `Worker` of the `arguments`, and passes it along.
  template <class Worker, class Task, class... Arguments>
  void for_each_with(Index count, Task task, const Arguments&... arguments) {
    std::vector<std::unique_ptr<Worker>> workers(static_cast<std::size_t>(threads_));
    for_each(count, [&](int index, Index item, Pulse& pulse) {
      auto& worker = workers[static_cast<std::size_t>(index)];
      if (!worker) worker = std::make_unique<Worker>(arguments...);
      task(*worker, item, pulse);
    });
  }

 private:
  friend class Pulse;
  using Clock = std::chrono::steady_clock;
  static constexpr std::chrono::milliseconds kPollInterval{40};

  void poll_if_due();

  int threads_;
  Monitor monitor_;
  Clock::time_point last_poll_ = Clock::now();
  std::atomic<bool> cancelled_{false};
  std::atomic<std::int64_t> steps_done_{0};
};

/// Runs `body(team)`. Returns false if the monitor cancelled it.
template <class Body>
bool with_team(int threads, Monitor monitor, Body body) {
  try {
    Team team(threads, monitor);
    body(team);
    return true;
  } catch (const Cancelled&) {
    return false;
  }
}

}  // namespace filtrum::kernels
