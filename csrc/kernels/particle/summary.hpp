// What follows from weighted particles, worked out when it is first wanted.
#pragma once

#include "particle/rows.hpp"

namespace filtrum::kernels::particle {

class Summary {
 public:
  /// If `is_selected`, weights are 0 or 1, and the covariance is that of a sample.
  [[gnu::noinline]] Summary(const Particles& method, bool is_selected)
      : method_(method),
        layout_(method),
        space_(layout_.states, method.problem.state_angles),
        is_selected_(is_selected),
        survivors_(is_selected ? (layout_.states + 1) * layout_.length : 0),
        places_(static_cast<std::size_t>(is_selected ? layout_.length + 1 : 0)),
        mean_(layout_.states),
        cov_(layout_.states, layout_.states),
        scatter_(layout_.states) {}

  /// Nothing is copied.
  void view(const Sample& sample) {
    all_ = counted_ = sample;
    has_mean_ = has_cov_ = false;
  }

  const double* mean() {
    if (!std::exchange(has_mean_, true)) {
      if (is_selected_) drop_the_dead();
      weighted_mean(space_, counted_, mean_.data());
    }
    return mean_.data();
  }

  const Matrix<double>& cov() {
    const double* centre = mean();
    if (!std::exchange(has_cov_, true)) {
      const double divisor = is_selected_ ? std::max(all_.total - 1, 1.0) : all_.total;
      scatter_.find(space_, counted_, centre, divisor, cov_.data());
    }
    return cov_;
  }

  /// Fills the fields of a step. Null `logs` stand for those of the weights.
  [[gnu::noinline]] void write(Sheet<double>& sheet, WeightTotals totals, const double* logs) {
    const Index parts = layout_.parts;
    if (method_.mean) sheet.write(method_.mean, mean());
    if (method_.cov) from_real(cov(), parts, sheet.row(method_.cov));
    double* variances = sheet.row(method_.var);
    for (Index i = 0; variances && i < layout_.states; ++i) {
      variances[i / parts] = cov()(i, i) + (i % parts == 0 ? 0.0 : variances[i / parts]);
    }
    if (method_.ess) *sheet.row(method_.ess) = totals.effective_size();
    if (method_.quantiles && method_.levels) write_quantiles(sheet.row(method_.quantiles));
    if (method_.particles) write_particles(sheet.row(method_.particles));
    if (!method_.log_weights) return;
    double* out = sheet.row(method_.log_weights);
    const double log_sum = std::log(totals.sum);
    for (Index i = 0; i < layout_.count; ++i) {
      out[i] = (logs ? logs[i] - totals.peak : std::log(all_.weights[i])) - log_sum;
    }
  }

  /// Writes (particle, state).
  [[gnu::noinline]] void write_particles(double* out) const {
    for (Index i = 0; i < layout_.count; ++i) {
      for (Index state = 0; state < layout_.states; ++state) *out++ = particle(i)[state];
    }
  }

 private:
  struct Particle {
    const double* first;
    Index stride;
    double operator[](Index state) const { return first[state * stride]; }
  };

  [[nodiscard]] Particle particle(Index i) const { return {all_.rows + i, all_.length}; }

  /// Writes (level, state). Each is on the side of the mean that it is nearest, so that they stay
  /// in order.
  void write_quantiles(double* out) {
    const double* centre = mean();
    for (Index state = 0; state < layout_.states; ++state) {
      const bool is_bounded = space_.reach(state) < kInfinity;
      const auto value = [&](Index i) {
        return is_bounded ? centre[state] + space_.minus(particle(i), centre, state)
                          : particle(i)[state];
      };
      quantiles_.sort(value, {all_.weights, layout_.count, all_.total});
      for (Index k = 0; k < method_.level_count; ++k) {
        out[(k * layout_.states) + state] = quantiles_.at(method_.levels.data[k]);
      }
    }
  }

  /// Selection keeps few, and their moments are quicker to find once they lie together.
  [[gnu::noinline]] void drop_the_dead() {
    const Index kept = places_of_positive(all_.weights, layout_.length, places_.data());
    const Index length = whole_streams(kept);
    std::fill(places_.begin() + kept, places_.begin() + length, places_[0]);
    for (Index state = 0; state < layout_.states; ++state) {
      gather_row(all_.rows + (state * layout_.length), places_.data(), length,
                 survivors_.data() + (state * length));
    }
    double* weights = survivors_.data() + (layout_.states * length);
    std::fill(std::fill_n(weights, kept, 1.0), weights + length, 0.0);
    counted_ = {survivors_.data(), length, weights, all_.total};
  }

  const Particles& method_;
  Layout layout_;
  Space space_;
  bool is_selected_;
  Sample all_{};
  Sample counted_{};          // What the moments are of.
  Vector<double> survivors_;  // Their rows, and then their weights.
  std::vector<Ancestor> places_;
  bool has_mean_ = false;
  bool has_cov_ = false;
  Vector<double> mean_;
  Matrix<double> cov_;
  Scatter scatter_;
  WeightedQuantiles quantiles_;
};

}  // namespace filtrum::kernels::particle
