// What the bindings may ask of the Pearson kernels. Plain data and pure interfaces only.
//
// Everything is in the standard form's units. Python holds the map to the user's.
#pragma once

#include <memory>

#include "engine/array.hpp"
#include "filtrum/engine/interface.hpp"
#include "filtrum/pearson/family.hpp"

namespace filtrum::kernels::pearson {

using detail::Family;
using detail::Signal;

struct KernelPoints {
  Signal signal;
  bool in_time;
  bool is_complex;
  Index count;
  Index order;
  const double* arguments;  ///< (count, order).
  double* out;              ///< (count, order + 1).
  std::uint8_t* faults;     ///< Zeroed. 1 marks a pole, and 2 an overflow.
};

/// Some series of readings, of `gain` times the signal plus `offset`.
struct Readings {
  Signal signal;
  double offset;
  bool are_increments;
  Array z, gain, noise, lengths;
  Index steps;
  const std::int64_t* chosen;  ///< The series to take. Results are in this order.
  Index count;
};

/// The eigenvalues and eigenvectors of the recurrence's matrix, less b_0.
struct Basis {
  Index size;
  const double* nodes;
  const double* U;
};

struct SpectralRun {
  double* state;     ///< (count, size): the first on entry, and the last on return.
  bool* is_certain;  ///< (count): whether it is one point. Likewise in and out.
  double* mean;      ///< (count, steps), in the signal's units; likewise the next.
  double* var;
  std::uint8_t* health;  ///< (count, steps).
  double* loglik;        ///< (count).
  double* forward;       ///< (count, steps, size), or null.
  double* backward;      ///< Likewise. If it is given, so is `forward`, and the run smooths.
};

/// All are (count, steps, order + 1).
struct LatticeRun {
  Index order;
  bool is_centred;
  double* terms;
  double* mean;
  double* var;
};

class LiveSpectral : public detail::Interface {
 public:
  /// `given` is z, the gain, the noise and the length. `out` gets the mean, the variance and the
  /// log-likelihood. Returns the health.
  virtual int step(const double* given, double* state, bool& is_certain, double* out) = 0;
};

enum class Query : std::uint8_t { kDensity, kCdf, kQuantile };

/// Each of `rows` densities p f g, at each of `count` points or levels.
struct Queries {
  Family family;
  Query kind;
  Index rows;
  Index f_size;
  Index g_size;
  const double* f;
  const double* g;
  const double* spreads;  ///< (rows, 2): the mean and the deviation of z, for quantiles.
  Index count;
  const double* points;
  bool has_own_points;  ///< If so, `points` are (rows, count).
  double* out;
};

struct Api {
  /// Writes three rows of `size`: a, b - b_0 and the rates.
  void (*tabulate)(const Family&, Index size, double* out);
  /// `out` is (count, size).
  void (*polynomials)(const Family&, Index size, Index count, const double* z, double* out);
  bool (*kernel)(const KernelPoints&, int threads, Monitor);
  bool (*filter)(const Readings&, Basis, const SpectralRun&, int threads, Monitor);
  bool (*lattice)(const Readings&, const LatticeRun&, int threads, Monitor);
  /// It uses only the first three members of the readings.
  std::unique_ptr<LiveSpectral> (*make_live)(const Readings&, Basis);
  bool (*query)(const Queries&, Monitor);
  /// `out` is (series, steps). A start that is NaN is drawn from the stationary density.
  bool (*draw)(const Family&, Index series, Index steps, const double* start, const Array& lengths,
               std::uint64_t seed, double* out, Monitor);
};

extern const Api kApi;

}  // namespace filtrum::kernels::pearson
