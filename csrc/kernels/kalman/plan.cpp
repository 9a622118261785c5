#include "kalman/plan.hpp"

#include <algorithm>
#include <numeric>

#include "kalman/model_reader.hpp"

namespace filtrum::kernels::kalman {
namespace {

/// Finds the gaps of a series, a block at a time.
class GapReader {
 public:
  explicit GapReader(const Problem& problem)
      : problem_(problem),
        parts_(problem.is_complex ? 2 : 1),
        block_length_(
            std::clamp<Index>(4096 / problem.readings, 1, std::max<Index>(problem.steps, 1))),
        z_(static_cast<std::size_t>(block_length_ * problem.readings * parts_)) {}

  /// A hash that is the same for series with the same gaps, and zero for one with none.
  std::uint64_t hash(Index series, Pulse& pulse) {
    std::uint64_t hash = 0;
    for (Index first = 0; first < problem_.steps; first += block_length_) {
      read_gaps(series, first, pulse, mine_);
      for (const Index gap : mine_) hash = mix(hash, static_cast<std::uint64_t>(gap)) | 1U;
    }
    return hash;
  }

  bool same(Index series, Index leader, Pulse& pulse) {
    for (Index first = 0; first < problem_.steps; first += block_length_) {
      if (leader != leader_ || first != leader_first_) read_gaps(leader, first, pulse, leaders_);
      leader_ = leader;
      leader_first_ = first;
      read_gaps(series, first, pulse, mine_);
      if (mine_ != leaders_) return false;
    }
    return true;
  }

  static std::uint64_t mix(std::uint64_t hash, std::uint64_t value) {
    constexpr std::uint64_t kOddConstant = 0x9E3779B97F4A7C15;
    hash = (hash ^ (value + 1)) * kOddConstant;
    return hash ^ (hash >> 29U);
  }

 private:
  void read_gaps(Index series, Index first, Pulse& pulse, std::vector<Index>& gaps) {
    const Block block{first, std::min(block_length_, problem_.steps - first)};
    const Index items = block.count * problem_.readings;
    const double* z = plain_doubles(problem_.z, series, block, problem_.is_complex);
    if (!z || problem_.z_mask.data) {
      read_readings(problem_, &series, block, z_.data());
      z = z_.data();
    }
    pulse.beat(50 + (4 * items));
    gaps.clear();
    const auto note_gaps = [&](Index from, Index to) {
      for (Index i = from; i < to; i += parts_) {
        if (std::isunordered(z[i], z[i + parts_ - 1])) {
          gaps.push_back((first * problem_.readings) + (parts_ == 1 ? i : i / 2));
        }
      }
    };
    Index at = 0;
    for (; at + kPackWidth <= items * parts_; at += kPackWidth) {
      if (!all(is_observed(Pack::load(z + at)))) note_gaps(at, at + kPackWidth);
    }
    note_gaps(at, items * parts_);
  }

  const Problem& problem_;
  Index parts_;
  Index block_length_;
  std::vector<double> z_;
  std::vector<Index> mine_;
  std::vector<Index> leaders_;
  Index leader_ = -1;
  Index leader_first_ = -1;
};

/// Series share a model when they read it from the same memory.
auto model_addresses(const Kalman& method, Index series) {
  const auto causes = method.causes();
  std::array<const char*, causes.size()> all{};
  std::transform(causes.begin(), causes.end(), all.begin(), [series](const Array* array) {
    return array->data ? address(*array, series, 0) : nullptr;
  });
  return all;
}

/// Calls `visit(reader, i, pulse)` for each i below `count`, in runs long enough to share out.
template <class Visit>
void visit_all(const Problem& problem, Index count, Team& team, Visit visit) {
  const Index run =
      std::max<Index>(65536 / std::max<Index>(problem.steps * problem.readings, 1), 1);
  team.for_each((count + run - 1) / run, [&](int, Index item, Pulse& pulse) {
    GapReader reader(problem);
    for (Index i = item * run; i < std::min(count, (item + 1) * run); ++i) {
      if (!visit(reader, i, pulse)) return;
    }
  });
}

void add_shared_jobs(const Index* series, Index count, int threads, Plan& plan) {
  // Each job repeats the covariance recursion, so there are only as many as threads.
  const Index packs = (count + kMostLanes - 1) / kMostLanes;
  const Index length = (packs + threads - 1) / threads * kMostLanes;
  for (Index at = 0; at < count; at += length) {
    plan.jobs.push_back({Mode::kShared, series + at, std::min(length, count - at)});
  }
}

void add_separate_jobs(const Problem& problem, const Index* series, Index count, Plan& plan) {
  const bool packed = count > 1 && problem.states <= kLargestStateInLanes;
  const Index length = packed ? kPackWidth : 1;
  for (Index at = 0; at < count; at += length) {
    plan.jobs.push_back(
        {packed ? Mode::kLanes : Mode::kSingle, series + at, std::min(length, count - at)});
  }
}

struct Candidate {
  std::uint64_t key;
  Index series;
  bool has_gaps;
  Index leader;  // `kAlone` unless it shares.
};

constexpr Index kAlone = std::numeric_limits<Index>::max();

std::vector<Candidate> find_leaders(const Kalman& method, Index first, Index count, Team& team) {
  const Problem& problem = method.problem;
  std::vector<Candidate> candidates(static_cast<std::size_t>(count));
  visit_all(problem, count, team, [&](GapReader& reader, Index i, Pulse& pulse) {
    const std::uint64_t gaps = reader.hash(first + i, pulse);
    std::uint64_t key = gaps;
    for (const char* at : model_addresses(method, first + i)) {
      key = GapReader::mix(key, reinterpret_cast<std::uintptr_t>(at));
    }
    candidates[static_cast<std::size_t>(i)] = {key, first + i, gaps != 0, kAlone};
    return true;
  });
  std::sort(candidates.begin(), candidates.end(), [](const Candidate& a, const Candidate& b) {
    return std::tie(a.key, a.series) < std::tie(b.key, b.series);
  });

  // A pack of separate recursions costs about what one shared recursion does.
  const Index worth_sharing = problem.states <= kLargestStateInLanes ? kPackWidth : 2;
  std::vector<std::pair<Candidate*, const Candidate*>> to_confirm;
  for (auto group = candidates.begin(); group != candidates.end();) {
    const auto end = std::find_if(group, candidates.end(),
                                  [&](const Candidate& other) { return other.key != group->key; });
    for (auto member = group; member != end && end - group >= worth_sharing; ++member) {
      to_confirm.emplace_back(&*member, &*group);
    }
    group = end;
  }
  // Equal hashes are not proof.
  visit_all(
      problem, static_cast<Index>(to_confirm.size()), team,
      [&](GapReader& reader, Index i, Pulse& pulse) {
        const auto [member, leader] = to_confirm[static_cast<std::size_t>(i)];
        const bool gapless = !member->has_gaps && !leader->has_gaps;
        if (model_addresses(method, member->series) == model_addresses(method, leader->series) &&
            (gapless || reader.same(member->series, leader->series, pulse))) {
          member->leader = leader->series;
        }
        return true;
      });
  return candidates;
}

}  // namespace

bool have_same_gaps(const Problem& problem, Team& team) {
  // Series with gaps of their own show it at once, before any thread is worth starting.
  Pulse caller(team, true);
  if (!GapReader(problem).same(1, 0, caller)) return false;
  std::atomic<bool> same{true};
  visit_all(problem, problem.series - 2, team, [&](GapReader& reader, Index i, Pulse& pulse) {
    if (same && !reader.same(i + 2, 0, pulse)) same = false;
    return same.load();
  });
  return same;
}

void make_plan(const Kalman& method, Index first, Index count, Team& team, Plan& plan) {
  const Problem& problem = method.problem;
  plan.jobs.clear();
  plan.series.resize(static_cast<std::size_t>(count));
  Index* series = plan.series.data();
  std::iota(series, series + count, first);
  if (problem.series == 1) {
    add_separate_jobs(problem, series, count, plan);
    return;
  }
  if (method.is_shared) {
    add_shared_jobs(series, count, team.threads(), plan);
    return;
  }

  std::vector<Candidate> candidates = find_leaders(method, first, count, team);
  std::sort(candidates.begin(), candidates.end(), [](const Candidate& a, const Candidate& b) {
    return std::tie(a.leader, a.series) < std::tie(b.leader, b.series);
  });
  const Candidate* sorted = candidates.data();
  for (Index at = 0, end = 0; at < count; at = end) {
    for (; end < count && sorted[end].leader == sorted[at].leader; ++end) {
      series[end] = sorted[end].series;
    }
    if (sorted[at].leader == kAlone) {
      add_separate_jobs(problem, series + at, end - at, plan);
    } else {
      add_shared_jobs(series + at, end - at, team.threads(), plan);
    }
  }
}

}  // namespace filtrum::kernels::kalman
