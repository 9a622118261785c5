// The alpha recursion, with a point in each lane.
#include "filtrum/pearson/kernel.hpp"

#include "engine/transfer.hpp"
#include "engine/workers.hpp"
#include "filtrum/linalg/elementary.hpp"
#include "pearson/entries.hpp"

namespace filtrum::kernels::pearson {
namespace {

using namespace filtrum::detail;

constexpr Index kPointsPerTask = 256;

template <class S>
class KernelRunner {
  using E = Element<S>;
  static constexpr Index kParts = kIsComplex<S> ? 2 : 1;

 public:
  explicit KernelRunner(const KernelPoints& points)
      : points_(points),
        n_(points.order),
        recurrence_(points.signal.family, n_ + 1),
        room_(3, n_ + 1),
        lone_(2, n_ + 1) {
    const Signal& signal = points.signal;
    for (Index k = 0; k < n_ + 3; ++k) {
      recurrence_.a[k] *= signal.scale;
      recurrence_.b[k] *= signal.scale;
      recurrence_.rates[k] *= signal.rate;
    }
  }

  void run(Index first) {
    const Index count = std::min<Index>(kPackWidth, points_.count - first);
    std::array<const double*, kPackWidth> from{};
    std::array<double*, kPackWidth + 1> to{};
    for (Index lane = 0; lane < kPackWidth; ++lane) {
      item_of(from, lane) = points_.arguments + ((first + std::min(lane, count - 1)) * n_ * kParts);
      if (lane < count) item_of(to, lane) = points_.out + ((first + lane) * (n_ + 1) * kParts);
    }
    S* s = row_of(room_, 2);
    gather(from.data(), n_ * kParts, kPackWidth, reinterpret_cast<double*>(s));
    const S* alpha = in_lanes(s);
    scatter(reinterpret_cast<const double*>(alpha), (n_ + 1) * kParts, kPackWidth, to.data());

    // The square of a huge argument overflows, and would make its quotient zero.
    constexpr double kHuge = 1e150;
    Pack total = 0.0;
    for (Index p = 0; p <= n_; ++p) total += abs1(alpha[p]) * 0.0;
    for (Index k = 0; k < n_; ++k) total += abs1(s[k]);
    const PackMask is_sound = total < kHuge;
    for (int lane = 0; !all(is_sound) && lane < count; ++lane) {
      if (!lane_of(is_sound, lane)) with_care(first + lane);
    }
  }

 private:
  [[gnu::noinline]] const S* in_lanes(const S* __restrict s) {
    const double* rates = recurrence_.rates.data();
    const auto find = [&](auto damp) FILTRUM_LAMBDA {
      return find_kernel(recurrence_, points_.signal.mean, n_, damp, row_of(room_, 0),
                         row_of(room_, 1));
    };
    if constexpr (kIsComplex<S>) {
      return find([&](Index k, Index p, const S& value) FILTRUM_LAMBDA {
        const S divisor{s[k].re + rates[p], s[k].im};
        return value * conjugate(divisor) * (1.0 / abs2(divisor));
      });
    } else {
      return find([&](Index k, Index p, S value) FILTRUM_LAMBDA {
        return points_.in_time ? value * exponential(s[k] * -rates[p]) : value / (s[k] + rates[p]);
      });
    }
  }

  /// Tells a pole from an overflow, and from a term that is zero anyway.
  [[gnu::cold, gnu::noinline]] void with_care(Index point) {
    const E* s = reinterpret_cast<const E*>(points_.arguments) + (point * n_);
    bool has_pole = false;
    const auto damp = [&](Index k, Index p, E value) -> E {
      if (points_.in_time) return value * std::exp(-real_part(s[k]) * recurrence_.rates[p]);
      if (value == E{}) return value;
      has_pole |= s[k] + recurrence_.rates[p] == E{};
      return value / (s[k] + recurrence_.rates[p]);
    };
    const E* alpha =
        find_kernel(recurrence_, points_.signal.mean, n_, damp, row_of(lone_, 0), row_of(lone_, 1));
    std::copy_n(alpha, n_ + 1, reinterpret_cast<E*>(points_.out) + (point * (n_ + 1)));
    if (!is_finite<Dynamic>(n_ + 1, alpha) || !is_finite<Dynamic>(n_, s))
      points_.faults[point] = has_pole ? 1 : 2;
  }

  const KernelPoints& points_;
  Index n_;
  Recurrence recurrence_;
  Matrix<S> room_;
  Matrix<E> lone_;
};

template <class S>
void run_points(const KernelPoints& points, Team& team) {
  team.for_each((points.count + kPointsPerTask - 1) / kPointsPerTask,
                [&](int, Index task, Pulse& pulse) {
                  KernelRunner<S> runner(points);
                  const Index end = std::min((task + 1) * kPointsPerTask, points.count);
                  for (Index first = task * kPointsPerTask; first < end; first += kPackWidth) {
                    runner.run(first);
                    pulse.beat(10 * (points.order + 1) * (points.order + 1));
                  }
                });
}

}  // namespace

bool kernel(const KernelPoints& points, int threads, Monitor monitor) {
  return with_team(threads, monitor, [&](Team& team) {
    (points.is_complex ? run_points<ComplexPack> : run_points<Pack>)(points, team);
  });
}

}  // namespace filtrum::kernels::pearson
