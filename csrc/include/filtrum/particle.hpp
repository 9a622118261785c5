// The bootstrap particle filter of `N` states, with systematic resampling.
#pragma once

#include <vector>

#include "filtrum/particle/moments.hpp"
#include "filtrum/particle/resample.hpp"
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
        length_(detail::whole_streams(count_)),
        options_(options),
        rng_(options.seed),
        ancestors_(static_cast<std::size_t>(length_ + 2)) {
    if (count < 1 || !(0 <= options.threshold && options.threshold <= 1)) {
      status_ = Status::kBadArgument;
    }
    status_ = reset(initial);
  }

  /// Of the construction. Unless it is `kOk`, every call returns it.
  Status status() const { return status_; }

  template <class Initial>
  Status reset(const Initial& initial) {
    return attempt([&] {
      make_equal();
      next_.loglik = 0;
      return place([&](Index) { return Values<N>(detail::safely_returned(initial(rng_))); });
    });
  }

  template <class Transition>
  Status predict(const Transition& transition) {
    return attempt([&] { return move(transition); });
  }

  template <class LogLikelihood>
  Status update(const LogLikelihood& log_likelihood) {
    return attempt([&] {
      next_ = now_;
      return weigh(log_likelihood);
    });
  }

  /// Both halves, or neither.
  template <class Transition, class LogLikelihood>
  Status step(const Transition& transition, const LogLikelihood& log_likelihood) {
    return attempt([&] {
      const Status moved = move(transition);
      return moved == Status::kOk ? weigh(log_likelihood) : moved;
    });
  }

  [[nodiscard]] Vector<N> x() const {
    Vector<N> mean;
    detail::weighted_mean(sample(), mean.data());
    return mean;
  }

  [[nodiscard]] Matrix<N, N> P() const {
    Matrix<N, N> cov;
    scatter_.find(sample(), x().data(), now_.totals.sum, cov.data());
    return cov;
  }

  [[nodiscard]] double loglik() const { return now_.loglik; }
  [[nodiscard]] double effective_size() const { return now_.totals.effective_size(); }
  [[nodiscard]] int size() const { return static_cast<int>(count_); }
  [[nodiscard]] Vector<N> particle(int index) const { return now_.rows.col(index); }
  /// They add up to 1.
  [[nodiscard]] double weight(int index) const { return now_.weights[index] / now_.totals.sum; }

 private:
  struct Cloud {
    detail::Matrix<double> rows;
    detail::Vector<double> logs;
    detail::Vector<double> weights;
    detail::WeightTotals totals;
    double loglik = 0;

    explicit Cloud(Index length)
        : rows(detail::Matrix<double>::Zero(N, length)),
          logs(detail::Vector<double>::Constant(length, -detail::kInfinity)),
          weights(detail::Vector<double>::Zero(length)) {}
  };

  template <class Body>
  Status attempt(Body body) {
    if (status_ != Status::kOk) return status_;
    const Status status = body();
    if (status == Status::kOk || status == Status::kCollapsed) std::swap(now_, next_);
    return status;
  }

  [[nodiscard]] detail::Sample sample() const {
    return {now_.rows.data(), N,
            length_,          now_.weights.data(),
            now_.totals.sum,  options_.state_angles.data()};
  }

  void make_equal() {
    next_.logs.head(count_).setZero();
    next_.weights.head(count_).setOnes();
    next_.totals = {0, static_cast<double>(count_), static_cast<double>(count_)};
  }

  template <class Draw>
  Status place(Draw draw) {
    for (Index i = 0; i < count_; ++i) {
      if (next_.logs[i] == -detail::kInfinity) continue;
      Values<N> state = draw(i);
      if (!state.allFinite()) return Status::kModelNotFinite;
      detail::wrap_angles(options_.state_angles.data(), N, state.data());
      next_.rows.col(i) = state;
    }
    return Status::kOk;
  }

  template <class Transition>
  Status move(const Transition& transition) {
    const bool resamples = effective_size() < options_.threshold * static_cast<double>(count_);
    next_ = now_;
    if (resamples) {
      detail::resample_systematic({now_.weights.data(), count_, now_.totals.sum}, rng_.random_,
                                  ancestors_.data());
      make_equal();
    }
    return place([&](Index i) {
      const int ancestor = resamples ? detail::item_of(ancestors_, i) : static_cast<int>(i);
      return Values<N>(detail::safely_returned(transition(particle(ancestor), rng_)));
    });
  }

  template <class LogLikelihood>
  Status weigh(const LogLikelihood& log_likelihood) {
    double peak = -detail::kInfinity;
    for (Index i = 0; i < count_; ++i) {
      double& log = next_.logs[i];
      if (log == -detail::kInfinity) continue;
      log = (log - next_.totals.peak) + log_likelihood(Vector<N>(next_.rows.col(i)));
      if (!(log < detail::kInfinity)) return Status::kModelNotFinite;
      peak = std::max(peak, log);
    }
    if (peak == -detail::kInfinity) return Status::kNoWeight;
    const double before = std::log(next_.totals.sum);
    next_.totals = detail::to_weights(next_.logs.data(), length_, peak, next_.weights.data());
    next_.loglik += next_.totals.log_sum() - before;
    return count_ > 1 && next_.totals.has_collapsed() ? Status::kCollapsed : Status::kOk;
  }

  Index count_;
  Index length_;
  ParticleOptions<N> options_;
  Rng rng_;
  Cloud now_{length_};
  Cloud next_{length_};
  std::vector<detail::Ancestor> ancestors_;
  mutable detail::Scatter scatter_{N};
  Status status_ = Status::kOk;
};

}  // namespace filtrum
