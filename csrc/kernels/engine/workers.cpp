#include "engine/workers.hpp"

#include <algorithm>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

namespace filtrum::kernels {
namespace {

/// Joins on every way out, including the unwinding of a daemon thread at interpreter exit.
class Helpers {
 public:
  explicit Helpers(std::atomic<bool>& cancelled) : cancelled_(cancelled) {}
  Helpers(const Helpers&) = delete;
  Helpers& operator=(const Helpers&) = delete;
  ~Helpers() {
    if (!finished_) cancelled_ = true;
    for (auto& thread : threads_) thread.join();
  }

  /// A thread that the system refuses only leaves more work to the others.
  void try_start(const std::function<void(int)>& work, int worker) {
    const std::scoped_lock lock(mutex_);
    try {
      threads_.emplace_back([this, &work, worker] {
        work(worker);
        const std::scoped_lock finishing(mutex_);
        --running_;
        idle_.notify_one();
      });
      ++running_;
    } catch (const std::system_error&) {
      return;
    }
  }

  bool wait_for(std::chrono::milliseconds timeout) {
    std::unique_lock lock(mutex_);
    finished_ = idle_.wait_for(lock, timeout, [this] { return running_ == 0; });
    return finished_;
  }

 private:
  std::atomic<bool>& cancelled_;
  std::vector<std::thread> threads_;
  std::mutex mutex_;
  std::condition_variable idle_;
  int running_ = 0;
  bool finished_ = false;
};

}  // namespace

void Pulse::check() {
  team_.steps_done_ += steps_;
  work_ = steps_ = 0;
  if (is_caller_) team_.poll_if_due();
  if (team_.cancelled_) throw Cancelled{};
}

void Team::poll_if_due() {
  if (cancelled_ || Clock::now() - last_poll_ < kPollInterval) return;
  if (!monitor_.poll(monitor_.context, steps_done_)) cancelled_ = true;
  last_poll_ = Clock::now();
}

void Team::for_each(Index count, const std::function<void(int, Index, Pulse&)>& task) {
  std::atomic<Index> next{0};
  std::exception_ptr failure;
  const std::function<void(int)> work = [&](int worker) {
    Pulse pulse(*this, worker == 0);
    try {
      // Long runs of neighbours keep two threads from faulting in the same page of an output;
      // they shorten towards the end, so that the threads finish together.
      while (next < count) {
        const Index run = std::max<Index>((count - next) / (Index{2} * threads_), 1);
        const Index first = next.fetch_add(run);
        for (Index item = first; item < std::min(first + run, count); ++item)
          task(worker, item, pulse);
      }
      pulse.check();
    } catch (const Cancelled&) {
      cancelled_ = true;
    } catch (const std::exception&) {
      if (!cancelled_.exchange(true)) failure = std::current_exception();
    }
  };
  {
    Helpers helpers(cancelled_);
    for (int worker = 1; worker < threads_ && worker < count; ++worker) {
      helpers.try_start(work, worker);
    }
    work(0);
    while (!helpers.wait_for(kPollInterval / 4)) poll_if_due();
  }
  if (failure) std::rethrow_exception(failure);
  if (cancelled_) throw Cancelled{};
}

}  // namespace filtrum::kernels
