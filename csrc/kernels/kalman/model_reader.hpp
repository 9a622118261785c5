// Reads a problem's matrices for one series and step at a time, redoing only what changed.
#pragma once

#include <vector>

#include "engine/reading.hpp"
#include "filtrum/kalman/decorrelate.hpp"
#include "filtrum/kalman/discretise.hpp"
#include "kalman/sizes.hpp"

namespace filtrum::kernels::kalman {

/// The time that the prediction into `step` covers.
double step_length(const Problem& problem, Index series, Index step);

/// One of the problem's arrays, with the part of it that was last asked for.
template <class E>
class CachedMatrix {
 public:
  /// Returns whether `out` was rewritten.
  bool refresh(const Array& array, Index series, Index step, Matrix<E>& out) {
    if (!array.data) return false;
    const char* wanted = address(array, series, step);
    if (wanted == held_) return false;
    held_ = wanted;
    read_step(array, series, step, out.data());
    return true;
  }

 private:
  const char* held_ = nullptr;
};

template <class E>
class DynamicsReader {
 public:
  explicit DynamicsReader(const Problem& problem);

  /// Returns whether `dynamics()` changed.
  bool seek(Index series, Index step, double dt);
  [[nodiscard]] const Dynamics<E>& dynamics() const { return discrete_; }
  Discretiser<E>& discretiser() { return discretiser_; }

 private:
  const Problem* problem_;
  Dynamics<E> discrete_;
  Dynamics<E> rates_;
  Discretiser<E> discretiser_;
  CachedMatrix<E> F_;
  CachedMatrix<E> Q_;
  CachedMatrix<E> B_;
  double dt_ = -1;
};

template <class E>
class SensorReader {
 public:
  explicit SensorReader(const Problem& problem);

  /// Makes `H()` and `R()` those of a step.
  void seek(Index series, Index step);
  [[nodiscard]] const Matrix<E>& H() const { return H_; }
  [[nodiscard]] const Matrix<E>& R() const { return R_; }

  /// The sensor at the step sought, for a reading whose gaps are those of `z`, or for a whole one.
  const Sensor<E>& sensor(const E* z = nullptr);

 private:
  /// A decorrelation, and what it was made for.
  struct Slot {
    Decorrelator<E> decorrelator;
    std::vector<char> observed;
    bool H_is_current = false;
    bool R_is_current = false;
  };

  const Problem* problem_;
  Matrix<E> H_;
  Matrix<E> R_;
  CachedMatrix<E> H_source_;
  CachedMatrix<E> R_source_;
  std::vector<Slot> slots_;  // The first is for whole readings.
};

extern template class DynamicsReader<double>;
extern template class DynamicsReader<Complex>;
extern template class SensorReader<double>;
extern template class SensorReader<Complex>;

}  // namespace filtrum::kernels::kalman
