// The Wiener series of the filter, cut at an order, as linear filters and multipliers (Wong, 1981):
//
//   dy_n = -Lambda y_n dt + g J y_{n-1} dX,   where the density is p(z) sum_n y_n(z)
#pragma once

#include "filtrum/pearson/spectral.hpp"

namespace filtrum::detail {

class Lattice {
 public:
  /// The series is in powers of z - b_0 + `offset`.
  Lattice(const Family& family, Index order, double offset)
      : recurrence_(family, order + 1),
        offset_(offset),
        y_(order + 1, order + 1),
        room_(4, order + 1) {}

  void start() {
    y_.setZero();
    y_(0, 0) = 1;
  }

  void advance(const SpectralReading& reading) {
    damp(reading.before);
    if (is_observed(reading.value)) weigh(reading);
    damp(reading.after);
  }

  /// For each order: its term of the total mass, and the estimate from the orders up to it.
  void read(double* terms, double* shifts, double* variances) const {
    std::array<double, 3> sum{};
    for (Index n = 0; n < y_.rows(); ++n) {
      add_multiple<3>(3, 1.0, row_of(y_, n), sum.data());
      const Spread spread = recurrence_.spread(sum[1] / sum[0], sum[2] / sum[0]);
      terms[n] = y_(n, 0);
      shifts[n] = spread.shift;
      variances[n] = spread.variance;
    }
  }

 private:
  void damp(double time) {
    double* decay = row_of(room_, 3);
    if (time == 0) return;
    for (Index p = 0; time != decay_time_ && p < y_.rows(); ++p) {
      decay[p] = std::exp(-recurrence_.rates[p] * time);
    }
    decay_time_ = time;
    for (Index n = 0; n < y_.rows(); ++n) {
      for (Index p = 0; p <= n; ++p) y_(n, p) *= decay[p];
    }
  }

  /// The likelihood ratio exp(g z x - (g z)^2 / 2) is the sum of He_m(x) (g z)^m / m!.
  void weigh(const SpectralReading& reading) {
    const Index size = y_.rows();
    const double deviation = std::sqrt(reading.variance);
    const double g = reading.gain / deviation;
    double* hermite = row_of(room_, 2);
    hermite[0] = 1;
    hermite[1] = (reading.value / deviation) + (g * offset_);
    for (Index m = 2; m < size; ++m) {
      hermite[m] = ((hermite[1] * hermite[m - 1]) - hermite[m - 2]) / static_cast<double>(m);
    }
    for (Index n = size - 2; n >= 0; --n) {
      double* power = row_of(room_, 0);
      double* next = row_of(room_, 1);
      std::copy_n(row_of(y_, n), n + 1, power);
      for (Index to = n + 1; to < size; ++to, std::swap(power, next)) {
        for (Index p = 0; p <= to; ++p) next[p] = g * recurrence_.times_z(power, to, p, offset_);
        add_multiple<Dynamic>(to + 1, hermite[to - n], next, row_of(y_, to));
      }
    }
  }

  Recurrence recurrence_;
  double offset_;
  Matrix<double> y_;  // Order n has the degrees up to n.
  Matrix<double> room_;
  double decay_time_ = 0;
};

}  // namespace filtrum::detail
