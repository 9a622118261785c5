// Replaces a function by a straight line. A function gives its own tangent, or is regressed here
// over the sigma points.
#pragma once

#include "filtrum/nonlinear/unscented.hpp"

namespace filtrum::detail {

/// The slope takes errors of the space `From` to errors of `To`.
template <class S, class From = Space, class To = Space>
class Lineariser {
 public:
  /// Every line's slope goes to `destination`. With no `scaling`, it has no room to regress.
  [[gnu::noinline]] Lineariser(From domain, To range, Matrix<S>& destination,
                               const UnscentedScaling* scaling)
      : from(domain),
        to(range),
        value(zeros<Vector<S>>(to.size())),
        slope(destination),
        basis_(scaling ? from.errors() : 0) {
    if (!scaling) return;
    scaling_ = *scaling;
    curvature_.resize(to.errors(), from.errors());
    shift_.resize(to.errors());
    total_.resize(to.errors(), to.errors());
    if (!from.is_flat()) step_.resize(from.errors());
    if (!to.is_flat()) errors_.resize(to.errors(), (2 * from.errors()) + 1);
  }

  /// `points` has a `row` for each entry of the state, `stride()` apart. Once it has `run`, it has
  /// the `result` of each output. Returns `noise` with whatever the line leaves unexplained.
  template <int N, class Points>
  [[gnu::noinline]] const S* regress(Points& points, const S* mean, const S* P, const S* noise) {
    const Index n = extent<N>(from.errors());
    draw_sigma_points(scaling_, from, mean, Square<S, N>(const_cast<S*>(P), n), basis_,
                      points.row(0), points.stride());
    for (Index j = 0; !from.is_flat() && j < points.stride(); ++j) {
      for (Index k = 0; k < n; ++k) step_[k] = points.row(k)[j] - mean[k];
      for (Index i = 0; i < from.size(); ++i) {
        points.row(i)[j] = from.plus(state_in(from, mean), step_, i);
      }
    }
    points.run();

    const auto output = [&](Index j) {
      return Entries{[&points, j](Index i) { return points.result(i)[j]; }};
    };
    S* shift = shift_.data();
    for (Index k = 0; k < to.errors(); ++k) {
      for (Index j = 0; !to.is_flat() && j <= 2 * n; ++j) {
        errors_(k, j) = to.minus(output(j), output(2 * n), k);
      }
      shift[k] =
          detail::regress<N>(basis_, to.is_flat() ? points.result(k) : row_of(errors_, k),
                             errors_of(to), k, slope.data() + (k * n), curvature_.data() + (k * n));
    }
    // A reading that is expected stays in the turn that its function gave.
    for (Index i = 0; i < to.size(); ++i) {
      value.data()[i] =
          to.is_flat() ? output(2 * n)[i] + shift[i] : to.plus(output(2 * n), shift, i);
    }
    add_unexplained<N>(basis_, curvature_, shift, noise, total_.data());
    return total_.data();
  }

  From from;
  To to;
  Vector<S> value;
  Matrix<S>& slope;

 private:
  static Space errors_of(Space flat) { return flat; }
  template <class Other>
  static Space errors_of(const Other& space) {
    return Space(space.errors());
  }

  UnscentedScaling scaling_{};
  SigmaBasis<S> basis_;
  Matrix<S> curvature_;
  Vector<S> shift_;
  Matrix<S> total_;
  Vector<S> step_;  // Only for a space that is not flat; likewise the next.
  Matrix<S> errors_;
};

}  // namespace filtrum::detail
