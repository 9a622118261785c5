// Weighted particles, and what a particle filter does to them: resample, move and weigh.
//
// The particles and the logarithms of their weights are the whole state. Everything else is worked
// out from those when it is first wanted, so a restored cloud behaves exactly as the original.
#pragma once

#include <vector>

#include "filtrum/engine/attempt.hpp"
#include "filtrum/particle/moments.hpp"
#include "filtrum/particle/resample.hpp"

namespace filtrum::detail {

enum class Resampling : std::uint8_t { kSystematic, kStratified, kResidual, kMultinomial };

/// `commit` keeps what has been done to it, and `revert` drops that. It allocates on construction
/// only.
class Cloud {
 public:
  /// Each entry of the state has a row of `length`, in whole streams. The particles beyond `count`
  /// have no weight.
  [[gnu::noinline]] Cloud(Index rows, Index count, Index length)
      : rows_(rows),
        count_(count),
        length_(length),
        particles_(Matrix<double>::Zero(2 * rows, length)),
        logs_(Matrix<double>::Constant(2, length, -kInfinity)),
        weights_(Vector<double>::Zero(length)),
        ancestors_(static_cast<std::size_t>(length + 2)),
        spare_(length + Random::kStreams) {}

  [[nodiscard]] const double* particles() const { return row_of(particles_, now_.rows * rows_); }
  [[nodiscard]] const double* logs() const { return row_of(logs_, now_.logs); }
  [[nodiscard]] double peak() const { return totals_.peak; }
  [[nodiscard]] double loglik() const { return now_.loglik; }
  void set_loglik(double loglik) { now_.loglik = loglik; }
  /// It differs after any change.
  [[nodiscard]] std::uint64_t revision() const { return revision_; }
  /// From the last `resample`; null if each particle is its own.
  [[nodiscard]] const Ancestor* ancestors() const {
    return resampled_ ? ancestors_.data() : nullptr;
  }

  /// Rows for the caller to fill, which become the particles. The weights stay.
  double* new_particles() {
    ++revision_;
    now_.rows = 1 - kept_.rows;
    return row_of(particles_, now_.rows * rows_);
  }

  /// Likewise for the logarithms, which then take a `review`.
  double* new_logs() {
    now_.logs = 1 - kept_.logs;
    return row_of(logs_, now_.logs);
  }

  void review() {
    Largest peak;
    for (Index i = 0; i < length_; i += kPackWidth) peak.show(Pack::load(logs() + i));
    forget({peak.value()});
  }

  void make_equal() {
    double* equal = new_logs();
    std::fill(std::fill_n(equal, count_, 0.0), equal + length_, -kInfinity);
    forget({0, static_cast<double>(count_), static_cast<double>(count_)});
  }

  /// Keeps those whose logarithm is at least `least`, with equal weights.
  void keep_from(double least) {
    const double* scores = logs();
    double* kept = new_logs();
    for (Index i = 0; i < length_; i += kPackWidth) {
      const PackMask dropped = Pack::load(scores + i) < least;
      select(dropped, Pack(0.0), Pack(1.0)).store(weights_.data() + i);
      select(dropped, Pack(-kInfinity), Pack(0.0)).store(kept + i);
    }
    forget(totals_of(weights_.data(), length_));
    has_weights_ = true;
  }

  const WeightTotals& totals() {
    if (totals_.sum == 0) sample();
    return totals_;
  }

  Sample sample() {
    if (!has_weights_) {
      totals_ = to_weights(logs(), length_, totals_.peak, weights_.data());
      has_weights_ = true;
    }
    return {particles(), length_, weights_.data(), totals_.sum};
  }

  /// If the effective size is below that share of the particles, chooses `ancestors` and makes the
  /// weights equal. The caller then moves each particle from its ancestor.
  [[gnu::noinline]] void resample(Resampling scheme, double share, Random& random) {
    resampled_ = totals().effective_size() < share * static_cast<double>(count_);
    if (!resampled_) return;
    const Sample all = sample();
    const Weights weights{all.weights, count_, all.total};
    Ancestor* ancestors = ancestors_.data();
    if (scheme == Resampling::kSystematic) {
      resample_systematic(weights, random, ancestors);
    } else if (scheme == Resampling::kStratified) {
      resample_stratified(weights, random, spare_.data(), ancestors);
    } else if (scheme == Resampling::kResidual) {
      resample_residual(weights, random, spare_.data(), ancestors);
    } else {
      resample_multinomial(weights, random, spare_.data(), ancestors);
    }
    std::fill(ancestors + count_, ancestors + length_, ancestors[0]);
    make_equal();
  }

  /// `of(first, logs)` gives the log-likelihoods, less `common`, of the `block` of particles from
  /// `first`, whose weights have those `logs`.
  template <class LogLikelihoods>
  void weigh(Index block, LogLikelihoods of, double common, Faults& faults) {
    const double log_sum_before = std::log(totals().sum);
    const double peak_before = peak();
    const double* before = logs();
    double* after = new_logs();
    Largest largest;
    for (Index first = 0; first < length_; first += block) {
      const double* own = of(first, before + first);
      for (Index i = 0; i < block; i += kPackWidth) {
        const Pack prior = Pack::load(before + first + i) - peak_before;
        const Pack posterior = select(prior == -kInfinity, prior, prior + Pack::load(own + i));
        posterior.store(after + first + i);
        largest.show(posterior);
      }
    }
    forget({largest.value()});
    if (std::isfinite(peak())) {
      now_.loglik += common + totals().log_sum() - log_sum_before;
      return;
    }
    faults.require<double>(is_finite<Dynamic>(rows_ * length_, particles()),
                           Failure::kParticlesNotFinite);
    faults.note(0, peak() < 0 ? Failure::kNoWeight : Failure::kLikelihoodNotFinite);
  }

  bool has_collapsed() { return count_ > 1 && totals().has_collapsed(); }

  static void finish(Faults& /*faults*/) {}
  void commit() { kept_ = now_; }
  void revert() {
    now_ = kept_;
    review();
  }

 private:
  /// Which of each pair of buffers is in use.
  struct Standing {
    Index rows = 0;
    Index logs = 0;
    double loglik = 0;
  };

  void forget(WeightTotals known) {
    totals_ = known;
    has_weights_ = false;
    ++revision_;
  }

  Index rows_;
  Index count_;
  Index length_;
  Matrix<double> particles_;
  Matrix<double> logs_;
  Standing now_;
  Standing kept_;
  std::uint64_t revision_ = 0;
  WeightTotals totals_;  // A sum of zero is not known yet.
  Vector<double> weights_;
  bool has_weights_ = false;
  std::vector<Ancestor> ancestors_;
  bool resampled_ = false;
  Vector<double> spare_;
};

}  // namespace filtrum::detail
