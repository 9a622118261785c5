// Weighted particles, and what follows from them.
//
// The particles and the logarithms of their weights are the whole state. Everything else is worked
// out from those when it is first wanted, so a restored cloud behaves exactly as the original.
#pragma once

#include "particle/rows.hpp"

namespace filtrum::kernels::particle {

class Cloud {
 public:
  /// If `is_selected`, weights are 0 or 1, and M particles give a covariance with the divisor M
  /// - 1.
  [[gnu::noinline]] Cloud(const Layout& layout, const bool* angles, bool is_selected)
      : layout_(layout),
        angles_(angles),
        is_selected_(is_selected),
        weights_(layout.length),
        survivors_(is_selected ? (layout.states + 1) * layout.length : 0),
        places_(static_cast<std::size_t>(is_selected ? layout.length + 1 : 0)),
        mean_(layout.states),
        cov_(layout.states, layout.states),
        scatter_(layout.states) {}

  /// Neither is copied. `peak` is the largest of `logs`.
  void view(const double* particles, const double* logs, double peak) {
    particles_ = particles;
    logs_ = logs;
    totals_ = {peak};
    known_ = Known::kLogs;
  }

  /// As `view`, where the first `layout.count` of `logs` are zero.
  void view_equal(const double* particles, const double* logs) {
    view(particles, logs, 0);
    totals_.sum = totals_.squares = static_cast<double>(layout_.count);
  }

  /// Views particles whose weights `fill(weights)` gives; `logs` may be null.
  template <class Fill>
  void view_weighted(const double* particles, const double* logs, Fill fill) {
    view(particles, logs, 0);
    fill(weights_.data());
    totals_ = totals_of(weights_.data(), layout_.length);
    known_ = Known::kWeights;
  }

  /// The particles have changed, and their weights have not.
  void moved_to(const double* particles) {
    particles_ = particles;
    known_ = std::min(known_, Known::kWeights);
  }

  [[nodiscard]] const double* particles() const { return particles_; }
  [[nodiscard]] const double* logs() const { return logs_; }
  [[nodiscard]] double peak() const { return totals_.peak; }

  const WeightTotals& totals() {
    if (totals_.sum == 0) weights();
    return totals_;
  }

  Weights weights() {
    if (learn(Known::kWeights)) {
      totals_ = to_weights(logs_, layout_.length, totals_.peak, weights_.data());
    }
    return {weights_.data(), layout_.count, totals_.sum};
  }

  /// Any rows, with these weights.
  Sample sample(const double* rows, Index states, const bool* angles) {
    const Weights all = weights();
    return {rows, states, layout_.length, all.values, all.total, angles};
  }

  const double* mean() {
    if (known_ < Known::kMean) {
      counted_ = sample(particles_, layout_.states, angles_);
      if (is_selected_) drop_the_dead();
      weighted_mean(counted_, mean_.data());
      known_ = Known::kMean;
    }
    return mean_.data();
  }

  const Matrix<double>& cov() {
    const double* centre = mean();
    if (learn(Known::kCov)) {
      const double divisor = is_selected_ ? std::max(totals_.sum - 1, 1.0) : totals_.sum;
      scatter_.find(counted_, centre, divisor, cov_.data());
    }
    return cov_;
  }

  /// Writes (level, state). An angle's are on the turn of its mean, so that they stay in order.
  [[gnu::noinline]] void write_quantiles(const double* levels, Index count, double* out) {
    for (Index state = 0; state < layout_.states; ++state) {
      const double* row = particles_ + (state * layout_.length);
      const bool wraps = angles_ && angles_[state];
      const double centre = mean()[state];
      quantiles_.sort(
          [=](Index i) { return wraps ? centre + wrap_angle(row[i] - centre) : row[i]; },
          weights());
      for (Index k = 0; k < count; ++k) {
        out[(k * layout_.states) + state] = quantiles_.at(levels[k]);
      }
    }
  }

  /// Writes (particle, state).
  [[gnu::noinline]] void write_particles(double* out) const {
    for (Index i = 0; i < layout_.count; ++i) {
      for (Index state = 0; state < layout_.states; ++state) {
        *out++ = particles_[(state * layout_.length) + i];
      }
    }
  }

  /// Of weights that sum to 1.
  [[gnu::noinline]] void write_log_weights(double* out) {
    const double log_sum = std::log(totals().sum);
    for (Index i = 0; i < layout_.count; ++i) {
      out[i] = (logs_ ? logs_[i] - peak() : std::log(weights_[i])) - log_sum;
    }
  }

 private:
  enum class Known : std::uint8_t { kLogs, kWeights, kMean, kCov };

  /// Returns whether it is new.
  bool learn(Known fact) { return std::exchange(known_, std::max(known_, fact)) < fact; }

  /// Selection keeps few, and their moments are quicker to find once they lie together.
  [[gnu::noinline]] void drop_the_dead() {
    const Index kept = places_of_positive(weights_.data(), layout_.length, places_.data());
    const Index length = whole_streams(kept);
    std::fill(places_.begin() + kept, places_.begin() + length, places_[0]);
    for (Index state = 0; state < layout_.states; ++state) {
      gather_row(particles_ + (state * layout_.length), places_.data(), length,
                 survivors_.data() + (state * length));
    }
    double* weights = survivors_.data() + (layout_.states * length);
    std::fill(std::fill_n(weights, kept, 1.0), weights + length, 0.0);
    counted_ = {survivors_.data(), layout_.states, length, weights, counted_.total, angles_};
  }

  Layout layout_;
  const bool* angles_;
  bool is_selected_;
  const double* particles_ = nullptr;
  const double* logs_ = nullptr;
  Known known_ = Known::kLogs;
  WeightTotals totals_;
  Vector<double> weights_;
  Vector<double> survivors_;  // Their rows, and then their weights.
  std::vector<Ancestor> places_;
  Sample counted_{};  // What the moments are of.
  Vector<double> mean_;
  Matrix<double> cov_;
  Scatter scatter_;
  WeightedQuantiles quantiles_;
};

}  // namespace filtrum::kernels::particle
