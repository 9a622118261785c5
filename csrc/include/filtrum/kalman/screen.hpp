// What to make of a reading that the filter did not expect: the gate, Student's t, and the way
// back for a filter that has lost its target.
//
// Each reading outside the gate is a strike against the states that it reads, and each one inside
// wears their strikes down. Past `patience` strikes the gate widens, ever faster, and the filter
// falls back towards one with no gate. If the readings have also pulled one way throughout, it is
// the prediction that was wrong, and the covariance grows to explain them. So a few wild readings
// change nothing, no error lasts, and two sensors that disagree do not throw the state about.
#pragma once

#include <vector>

#include "filtrum/kalman/model.hpp"
#include "filtrum/linalg/elementary.hpp"
#include "filtrum/linalg/product.hpp"

namespace filtrum::detail {

/// P(chi-square > x).
inline double chi_square_tail(double x, Index dof) {
  const bool odd = dof % 2 == 1;
  double tail = odd ? std::erfc(std::sqrt(x / 2)) : 0.0;
  // In logarithms, since a single term can underflow where the sum is near 1.
  double log_term = (odd ? std::log(2 * x / kPi) / 2 : 0.0) - (x / 2);
  for (Index k = odd ? 3 : 2; k <= dof; k += 2) {
    tail += std::exp(log_term);
    log_term += std::log(x / static_cast<double>(k));
  }
  return tail;
}

inline double chi_square_quantile(double probability, Index dof) {
  double low = 0;
  double high = (2 * static_cast<double>(dof)) + 100;
  for (int halving = 0; halving < 64; ++halving) {
    const double middle = (low + high) / 2;
    (chi_square_tail(middle, dof) > 1 - probability ? low : high) = middle;
  }
  return high;
}

/// The logarithm of the peak of Student's density in `dims` dimensions, over the Gaussian's.
inline double log_student_peak(double dof, Index dims) {
  constexpr double kLargeDof = 200;
  double total = 0;
  if (dims % 2 == 1 && dof < kLargeDof) {
    total = std::log(std::tgamma((dof + 1) / 2) / std::tgamma(dof / 2) / std::sqrt(dof / 2));
  } else if (dims % 2 == 1) {
    total = (-0.25 + (((1.0 / 24) - (1 / (20 * dof * dof))) / (dof * dof))) / dof;
  }
  for (Index k = dims % 2; k < dims; k += 2) total += std::log1p(static_cast<double>(k) / dof);
  return total;
}

enum class Verdict : std::uint8_t { kExpected, kOutlier, kReadmitted, kBelieved };

/// A reading's normalised innovation squared, and its degrees of freedom, counted as real numbers.
struct Surprise {
  double nis;
  Index dims;
};

class Screen {
 public:
  /// `gate` and `dof` are zero where not wanted. `readings` sizes the tables.
  Screen(double gate, double dof, double patience, Index readings)
      : gate_(gate), dof_(dof), patience_(patience) {
    limits(readings);
  }

  [[nodiscard]] bool is_expected(Surprise surprise) {
    return surprise.nis <= limits(surprise.dims).gate;
  }

  /// Judges a reading. `pull[i]` is 0 unless it reads state i, and is then the sign of its
  /// correction. `record` holds each state's strikes, then each one's signed run of outliers that
  /// pulled one way.
  Verdict judge(Surprise surprise, const std::vector<int>& pull, double* record) {
    constexpr double kMemory = 0.8;
    constexpr double kForgotten = 0.01;
    constexpr double kMostExcess = 20;
    const bool expected = is_expected(surprise);
    double excess = 0;
    bool is_one_sided = false;
    for (std::size_t i = 0; i < pull.size(); ++i) {
      if (pull[i] == 0) continue;
      double& strikes = record[i];
      double& run = record[pull.size() + i];
      strikes = expected ? strikes * kMemory : strikes + 1;
      strikes = strikes < kForgotten ? 0 : std::min(strikes, patience_ + kMostExcess);
      run = expected ? 0 : (run * pull[i] > 0 ? run : 0) + pull[i];
      excess = std::max(excess, strikes - patience_);
      is_one_sided |= std::abs(run) > patience_;
    }
    if (expected) return Verdict::kExpected;
    const double widening = std::exp2(excess * (excess + 4) / 4);
    if (surprise.nis > limits(surprise.dims).gate * widening) return Verdict::kOutlier;
    return is_one_sided ? Verdict::kBelieved : Verdict::kReadmitted;
  }

  /// What the reading's noise is divided by; zero rejects it.
  [[nodiscard]] double weight(Surprise surprise, Verdict verdict) const {
    constexpr double kNegligible = 1e-100;
    if (gate_ > 0 && verdict == Verdict::kOutlier) return 0;
    if (dof_ == 0 || verdict == Verdict::kReadmitted) return 1;
    const double weight = (dof_ + static_cast<double>(surprise.dims)) / (dof_ + surprise.nis);
    return weight > kNegligible ? weight : 0;
  }

  /// The mean NIS of all Gaussian readings, over that of those within the gate.
  double stretch(Surprise surprise, Verdict verdict) {
    return gate_ > 0 && dof_ == 0 && verdict == Verdict::kExpected ? limits(surprise.dims).stretch
                                                                   : 1;
  }

  /// What stands for the NIS in the log-likelihood of a reading that was not rejected.
  double penalty(Surprise surprise) {
    if (dof_ == 0) return surprise.nis;
    return ((dof_ + static_cast<double>(surprise.dims)) * std::log1p(surprise.nis / dof_)) -
           (2 * limits(surprise.dims).log_peak);
  }

  /// Works out the limits for readings of `slot` dimensions.
  [[gnu::noinline]] void tabulate(std::size_t slot) {
    constexpr double kThreeSigma = 0.9973;
    const auto dims = static_cast<Index>(slot);
    if (slot >= limits_.size()) limits_.resize(slot + 1);
    limits_[slot] = {dims == 0 ? 0 : chi_square_quantile(gate_ > 0 ? gate_ : kThreeSigma, dims),
                     dof_ > 0 ? log_student_peak(dof_, dims) : 0};
    if (dims > 0)
      limits_[slot].stretch = gate_ / (1 - chi_square_tail(limits_[slot].gate, dims + 2));
  }

 private:
  struct Limits {
    double gate = -1;
    double log_peak = 0;
    double stretch = 1;
  };

  const Limits& limits(Index dims) {
    const auto slot = static_cast<std::size_t>(dims);
    if (slot >= limits_.size() || limits_[slot].gate < 0) tabulate(slot);
    return limits_[slot];
  }

  double gate_;
  double dof_;
  double patience_;
  std::vector<Limits> limits_;
};

/// Sets `pull` for `Screen::judge`. A lane reads the states that bring a real share of the
/// variance.
template <class S>
void find_pull(const Sensor<S>& sensor, Gains<S> gains, const Matrix<S>& P, const S* before,
               const S* after, int lane, std::vector<int>& pull) {
  constexpr double kRealShare = 0.01;
  std::fill(pull.begin(), pull.end(), 0);
  for (Index j = 0; j < sensor.H.rows(); ++j) {
    if (lane_of(gains.precision[j], lane) == 0) continue;
    const auto term = [&](Index i) {
      const double coefficient = abs2(lane_of(row_of(sensor.H, j)[i], lane));
      return coefficient > 0 ? coefficient * lane_of(diagonal(P, i), lane) : 0.0;
    };
    double total = 0;
    for (Index i = 0; i < P.rows(); ++i) total += term(i);
    for (Index i = 0; i < P.rows(); ++i) {
      if (term(i) == 0 || term(i) < kRealShare * total) continue;
      pull[static_cast<std::size_t>(i)] =
          real_part(lane_of(after[i] - before[i], lane)) < 0 ? -1 : 1;
    }
  }
}

/// Sets one lane of `extra` to the process noise that would have made a reading ordinary: c W P W,
/// where the diagonal W spares the states that the reading says little about.
/// `excess` is the NIS over its expected value, and `spare` holds a number for each state.
template <class S>
void explain_surprise(const Sensor<S>& sensor, Gains<S> gains, const Matrix<S>& P, double excess,
                      int lane, double* spare, Matrix<S>& extra) {
  const Index n = P.rows();
  double components = 0;
  double from_states = 0;  // The share of the innovations' variance that is not the sensor's.
  std::fill_n(spare, n, 0.0);
  for (Index j = 0; j < sensor.H.rows(); ++j) {
    if (lane_of(gains.precision[j], lane) == 0) continue;
    ++components;
    for (Index i = 0; i < n; ++i) {
      const Element<S> gain = lane_of(gains.K[(j * n) + i], lane);
      const double variance = lane_of(diagonal(P, i), lane);
      from_states += real_part(lane_of(row_of(sensor.H, j)[i], lane) * gain);
      if (variance > kTiny) spare[i] += abs2(gain) * lane_of(gains.variance[j], lane) / variance;
    }
  }
  const double most = *std::max_element(spare, spare + n);
  if (excess <= 1 || most * from_states <= kTiny) return;
  const double growth = (excess - 1) * components / from_states;
  for (Index i = 0; i < n; ++i) spare[i] = std::sqrt(growth * spare[i] / most);
  for (Index i = 0; i < n; ++i) {
    for (Index k = 0; k < n; ++k) {
      const double factor = spare[i] * spare[k];
      if (factor > 0) set_lane(row_of(extra, i)[k], lane, lane_of(row_of(P, i)[k], lane) * factor);
    }
  }
}

}  // namespace filtrum::detail
