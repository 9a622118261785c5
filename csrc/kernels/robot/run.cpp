// The live tracker, and closed loops with a run in each lane.
#include "engine/transfer.hpp"
#include "engine/workers.hpp"
#include "filtrum/particle/random.hpp"
#include "filtrum/robot/tracker.hpp"
#include "robot/api.hpp"

namespace filtrum::kernels::robot {
namespace {

using namespace filtrum::detail;

/// A struct of scalars, from as many plain numbers; in every lane if they are packs.
template <class T, class S = double>
FILTRUM_INLINE T load(const double* numbers) {
  std::array<S, sizeof(T) / sizeof(S)> scalars;  // NOLINT(*-member-init)
  std::copy_n(numbers, scalars.size(), scalars.begin());
  return __builtin_bit_cast(T, scalars);
}

static_assert(sizeof(TrackerState<double>) == kHeld * sizeof(double));

class OneTracker final : public LiveTracker {
 public:
  explicit OneTracker(const TrackerSettings& settings) : tracker_(settings) {}

  bool step(double* held, const double* measured, const double* rates, const double* state,
            double dt, double* command) override {
    auto next = load<TrackerState<double>>(held);
    const auto known = rates ? load<Rates<double>>(rates) : Rates<double>{};
    const Command<double> result =
        tracker_.step(next, load<Pose<double>>(measured), rates ? &known : nullptr,
                      load<RobotState<double>>(state), dt);
    std::memcpy(command, &result, sizeof result);
    const auto numbers = __builtin_bit_cast(std::array<double, kHeld>, next);
    if (!is_finite<4>(4, command) || !is_finite<Dynamic>(kHeld, numbers.data())) return false;
    std::copy(numbers.begin(), numbers.end(), held);
    return true;
  }

 private:
  Tracker<double> tracker_;
};

template <class S>
struct Record {
  RobotState<S> robot;
  Command<S> command;
  Pose<S> measured;
  Pose<S> estimated;
  std::array<S, 3> R;
};

static_assert(sizeof(Record<double>) == kRecorded * sizeof(double));

template <class S>
class LoopRunner {
 public:
  explicit LoopRunner(const ClosedLoop& loop)
      : loop_(loop),
        tracker_(loop.tracker),
        draws_(kLanes<S>, kBlock * kDraws),
        noise_(kBlock, kDraws),
        records_(kBlock) {}

  void run(Index first, Pulse& pulse) {
    const Index count = std::min<Index>(kLanes<S>, loop_.runs - first);
    std::array<const double*, kPackWidth> rows{};
    for (Index lane = 0; lane < kLanes<S>; ++lane) {
      const Index run = first + std::min(lane, count - 1);
      item_of(random_, lane).seed(branch(loop_.seed, static_cast<std::uint64_t>(run)));
      item_of(rows, lane) = loop_.start + (5 * run);
    }
    gather(rows.data(), 5, kLanes<S>, reinterpret_cast<double*>(&robot_));
    state_ = {};
    for (Index step = 0; step < loop_.steps; step += kBlock) {
      const Index steps = std::min(kBlock, loop_.steps - step);
      std::array<double*, kPackWidth + 1> starts{};
      for (Index lane = 0; lane < kLanes<S>; ++lane) {
        item_of(rows, lane) = row_of(draws_, std::min(lane, count - 1));
        if (lane >= count) continue;
        item_of(random_, lane).normals(row_of(draws_, lane), draws_.cols());
        item_of(starts, lane) = loop_.out + ((((first + lane) * loop_.steps) + step) * kRecorded);
      }
      gather(rows.data(), draws_.cols(), kLanes<S>, reinterpret_cast<double*>(noise_.data()));
      for (Index k = 0; k < steps; ++k) advance(step + k, row_of(noise_, k), item_of(records_, k));
      scatter(reinterpret_cast<const double*>(records_.data()), steps * kRecorded, kLanes<S>,
              starts.data());
      pulse.beat(steps * kWorkOfStep, steps * count);
    }
  }

 private:
  static constexpr Index kBlock = 32;
  static constexpr Index kDraws = 5;
  static constexpr Index kWorkOfStep = 2000;

  void advance(Index step, const S* noise, Record<S>& record) {
    const double* goal = loop_.reference + (3 * step);
    const auto noisy = [&](double mean, std::size_t k) {
      return mean + (loop_.deviations[k] * noise[k]);
    };
    const Pose<S> measured{noisy(goal[0], 0), noisy(goal[1], 1), wrap_angle(noisy(goal[2], 2))};
    Rates<S> rates{};
    if (loop_.rates) rates = load<Rates<S>, S>(loop_.rates + (4 * step));
    const Command<S> command = tracker_.step(state_, measured, loop_.rates ? &rates : nullptr,
                                             robot_, loop_.lengths[step]);
    const auto& [x, y, heading] = state_.axes;
    record = {robot_, command, measured, Tracker<S>::pose_in(state_), {x.R, y.R, heading.R}};
    robot_ =
        move_robot(loop_.plant, robot_, command.torques,
                   {noisy(loop_.bias[0], 3), noisy(loop_.bias[1], 4)}, loop_.lengths[step + 1]);
  }

  const ClosedLoop& loop_;
  Tracker<S> tracker_;
  std::array<Random, kLanes<S>> random_;
  Matrix<double> draws_;
  Matrix<S> noise_;
  std::vector<Record<S>> records_;
  RobotState<S> robot_{};
  TrackerState<S> state_{};
};

bool simulate(const ClosedLoop& loop, int threads, Monitor monitor) {
  return with_team(threads, monitor, [&](Team& team) {
    team.for_each((loop.runs + kPackWidth - 1) / kPackWidth, [&](int, Index bundle, Pulse& pulse) {
      if (loop.runs == 1) {
        LoopRunner<double>(loop).run(0, pulse);
      } else {
        LoopRunner<Pack>(loop).run(bundle * kPackWidth, pulse);
      }
    });
  });
}

void move(const Drive& drive, double dt, Index count, double* rows) {
  for (double* row = rows; row < rows + (9 * count); row += 9) {
    const RobotState<double> next =
        move_robot(drive, load<RobotState<double>>(row), load<Wheels<double>>(row + 5),
                   load<Twist<double>>(row + 7), dt);
    std::memcpy(row, &next, sizeof next);
  }
}

void to_torques(const Drive& drive, Index count, double* rows) {
  for (double* row = rows; row < rows + (2 * count); row += 2) {
    const Wheels<double> torques = wheel_torques(drive, load<Twist<double>>(row));
    std::memcpy(row, &torques, sizeof torques);
  }
}

}  // namespace

constexpr Api kApi{
    [](const TrackerSettings& settings) -> std::unique_ptr<LiveTracker> {
      return std::make_unique<OneTracker>(settings);
    },
    simulate,
    move,
    to_torques,
};

}  // namespace filtrum::kernels::robot
