// The bootstrap particle filter of `N` states, with systematic resampling.
#pragma once

#include "filtrum/particle/cloud.hpp"
#include "filtrum/types.hpp"

namespace filtrum {

template <int N>
class ParticleFilter;

/// What a model draws from.
class Rng {
 public:
  /// In (0, 1).
  double uniform() { return random_.uniform(); }

  double normal() {
    if (left_ == 0) random_.normals(normals_.data(), left_ = kBatch);
    return detail::item_of(normals_, --left_);
  }

 private:
  template <int N>
  friend class ParticleFilter;
  static constexpr detail::Index kBatch = 128;

  explicit Rng(std::uint64_t seed) {
    random_.seed(detail::branch(seed, 0));
    normal();  // The first one builds a table.
  }

  detail::Random random_;
  std::array<double, kBatch> normals_{};
  detail::Index left_ = 0;
};

template <int N>
struct ParticleOptions {
  std::uint64_t seed = 0;
  double threshold = 0.5;  ///< It resamples when the effective size is below this share.
  Angles<N> state_angles{};
};

/// Its models are for one particle: `initial(rng)` and `transition(x, rng)` return a state, and
/// `log_likelihood(x)` is that of the reading. It allocates on construction only.
template <int N>
class ParticleFilter {
  using Index = detail::Index;

 public:
  template <class Initial>
  ParticleFilter(int count, const Initial& initial, const ParticleOptions<N>& options = {})
      : count_(std::max(count, 1)),
        options_(options),
        rng_(options.seed),
        cloud_(N, count_, detail::whole_streams(count_)) {
    cloud_.sample();
    if (count < 1 || !(0 <= options.threshold && options.threshold <= 1)) {
      status_ = Status::kBadArgument;
    }
    status_ = reset(initial);
  }

  /// Of the construction. Unless it is `kOk`, every call returns it.
  Status status() const { return status_; }

  template <class Initial>
  Status reset(const Initial& initial) {
    return attempt([&](Faults& faults) {
      cloud_.make_equal();
      cloud_.set_loglik(0);
      place([&](const Vector<N>&) { return Values<N>(detail::safely_returned(initial(rng_))); },
            nullptr, faults);
    });
  }

  template <class Transition>
  Status predict(const Transition& transition) {
    return attempt([&](Faults& faults) { move(transition, faults); });
  }

  template <class LogLikelihood>
  Status update(const LogLikelihood& log_likelihood) {
    return unless_collapsed(attempt([&](Faults& faults) { weigh(log_likelihood, faults); }));
  }

  /// Both halves, or neither.
  template <class Transition, class LogLikelihood>
  Status step(const Transition& transition, const LogLikelihood& log_likelihood) {
    return unless_collapsed(attempt([&](Faults& faults) {
      move(transition, faults);
      if (faults.lanes == 0) weigh(log_likelihood, faults);
    }));
  }

  [[nodiscard]] Vector<N> x() const {
    Vector<N> mean;
    detail::weighted_mean(space(), cloud_.sample(), mean.data());
    return mean;
  }

  [[nodiscard]] Matrix<N, N> P() const {
    Matrix<N, N> cov;
    scatter_.find(space(), cloud_.sample(), x().data(), cloud_.totals().sum, cov.data());
    return cov;
  }

  [[nodiscard]] double loglik() const { return cloud_.loglik(); }
  [[nodiscard]] double effective_size() const { return cloud_.totals().effective_size(); }
  [[nodiscard]] int size() const { return static_cast<int>(count_); }
  [[nodiscard]] Vector<N> particle(int index) const { return column(cloud_.particles(), index); }
  /// They add up to 1.
  [[nodiscard]] double weight(int index) const {
    const detail::Sample sample = cloud_.sample();
    return sample.weights[index] / sample.total;
  }

 private:
  using Faults = detail::Faults;

  [[nodiscard]] detail::Space space() const {
    return detail::Space(N, options_.state_angles.data());
  }

  template <class Number>
  [[nodiscard]] auto column(Number* rows, Index index) const {
    using State = std::conditional_t<std::is_const_v<Number>, const Vector<N>, Vector<N>>;
    return Eigen::Map<State, 0, Eigen::InnerStride<>>(
        rows + index, Eigen::InnerStride<>(detail::whole_streams(count_)));
  }

  template <class Body>
  Status attempt(Body body) {
    if (status_ != Status::kOk) return status_;
    const Status status = detail::status_of(detail::attempt(cloud_, body));
    cloud_.sample();  // So that looking at the filter changes nothing in it.
    return status;
  }

  Status unless_collapsed(Status status) {
    return status == Status::kOk && cloud_.has_collapsed() ? Status::kCollapsed : status;
  }

  /// Draws each particle that has any weight from its ancestor.
  template <class Draw>
  void place(Draw draw, const detail::Ancestor* ancestors, Faults& faults) {
    const double* before = cloud_.particles();
    double* after = cloud_.new_particles();
    for (Index i = 0; i < count_ && faults.lanes == 0; ++i) {
      Vector<N> state = column(before, ancestors ? ancestors[i] : i);
      if (cloud_.logs()[i] != -detail::kInfinity) state = draw(state);
      faults.require<double>(state.allFinite(), detail::Failure::kParticlesNotFinite);
      space().normalise(state.data());
      column(after, i) = state;
    }
  }

  template <class Transition>
  void move(const Transition& transition, Faults& faults) {
    cloud_.resample(detail::Resampling::kSystematic, options_.threshold, rng_.random_);
    const auto draw = [&](const Vector<N>& x) {
      return Values<N>(detail::safely_returned(transition(Vector<N>(x), rng_)));
    };
    place(draw, cloud_.ancestors(), faults);
  }

  template <class LogLikelihood>
  void weigh(const LogLikelihood& log_likelihood, Faults& faults) {
    constexpr Index kBlock = detail::Random::kStreams;
    std::array<double, kBlock> own{};
    const auto of = [&](Index first, const double* logs) {
      for (Index i = 0; i < kBlock; ++i) {
        if (logs[i] == -detail::kInfinity) continue;
        detail::item_of(own, i) = log_likelihood(particle(static_cast<int>(first + i)));
      }
      return own.data();
    };
    cloud_.weigh(kBlock, of, 0, faults);
  }

  Index count_;
  ParticleOptions<N> options_;
  Rng rng_;
  mutable detail::Cloud cloud_;
  mutable detail::Scatter scatter_{N};
  Status status_ = Status::kOk;
};

}  // namespace filtrum
