// The scaled unscented transform (Julier, 2002), written as a regression.
//
// The points are x and x +- g l_j, where P = L L' and g^2 = alpha^2 (n + kappa). With
//
//   d_j = (y_j+ - y_j-) / 2        a_j = (y_j+ + y_j-) / 2 - y_0        b = sum a_j / g^2
//
// the transform's mean is y_0 + b, and its covariances are those of y = mean + A (x' - x) + e:
//
//   A g L = d        cov(e) = sum a_j a_j' / g^2 + (beta - alpha^2) b b'
//
// So an unscented step is a linear step with slope A and extra noise cov(e). No large weights of
// opposite sign cancel, and cov(e) is semidefinite if beta >= max(0, -alpha^2 kappa / n).
#pragma once

#include "filtrum/engine/space.hpp"
#include "filtrum/linalg/ldl.hpp"

namespace filtrum::detail {

struct UnscentedScaling {
  double alpha;
  double beta;
  double kappa;
};

/// What `regress` needs of the points that were drawn.
template <class S>
struct SigmaBasis {
  Matrix<S> U;             ///< Above its diagonal, L' with each row scaled to lead with 1.
  Vector<S> inverse_step;  ///< 1 / (g L_jj), or zero where a state has no variance.
  S inverse_g2 = 0.0;
  S centre_weight = 0.0;  ///< beta - alpha^2.
  Matrix<S> padded;       ///< Working space where the size is not fixed; likewise the next.
  Vector<S> steps;

  explicit SigmaBasis(Index n) : U(n, n), inverse_step(n), padded(n, n), steps(n) {}
};

/// Row i of `points` gets state i of each point: n above x, n below, then x to the end of the row.
template <class S, int N, class StateSpace>
FILTRUM_INLINE void draw_sigma_points(UnscentedScaling scaling, const StateSpace& space, const S* x,
                                      const Square<S, N>& P, SigmaBasis<S>& basis, S* points,
                                      Index stride) {
  // The points only probe the function, and the filter keeps its own P. So they may be spread a
  // little along directions of no variance, which lets one branch-free factorisation serve.
  constexpr double kPadding = by_precision<S>(1e-12, 1e-5);
  // A point beyond the reach of its space would be taken for one on the other side.
  constexpr double kShareOfReach = 3.0 / kPi;
  const Index n = P.size();
  SquareScratch<S, N> padded_room(basis.padded.data());
  Square<S, N> padded(padded_room.data(), n);
  repeat<N>(0, n, [&](Index i) FILTRUM_LAMBDA {
    for_each_chunk<N, S>(n, [&](auto chunk, Index j) FILTRUM_LAMBDA {
      const auto factor =
          chunk.gather([&](Index k) FILTRUM_LAMBDA { return S(j + k == i ? 1 + kPadding : 1.0); });
      chunk.store(padded[i] + j, chunk.load(P[i] + j) * factor);
    });
  });
  Square<S, N> U(basis.U);
  Scratch<S, N> steps(basis.steps.data());
  factor_ldl(padded, x, U, steps.data());  // Its measure of lost digits is not wanted.

  const double size = static_cast<double>(n) + scaling.kappa;
  S g2 = scaling.alpha * scaling.alpha * size;
  for (Index i = 0; space.is_bounded() && i < n; ++i) {
    const S variance = diagonal(P, i);
    const S limit = abs2(kShareOfReach * space.reach(i));
    g2 = select(limit < g2 * variance, limit / variance, g2);
  }
  const S inverse_g2 = basis.inverse_g2 = 1.0 / g2;
  basis.centre_weight = scaling.beta - (g2 * (1 / size));
  for_each_chunk<N, S>(n, [&](auto chunk, Index j) FILTRUM_LAMBDA {
    using Value = typename decltype(chunk)::Value;
    const Value inverse = square_root(
        inverse_g2 * chunk.gather([&](Index k) FILTRUM_LAMBDA { return steps.data()[j + k]; }));
    chunk.store(basis.inverse_step.data() + j, inverse);
    const Value step = select(Value(0.0) < inverse, 1.0 / inverse, Value(0.0));
    repeat<N>(0, n, [&](Index i) FILTRUM_LAMBDA {
      const Value offset = step * chunk.gather([&](Index k) FILTRUM_LAMBDA {
        return j + k < i ? U[j + k][i] : S(j + k == i ? 1.0 : 0.0);
      });
      chunk.store(points + (i * stride) + j, x[i] + offset);
      chunk.store(points + (i * stride) + n + j, x[i] - offset);
    });
  });
  repeat<N>(0, n, [&](Index i) FILTRUM_LAMBDA {
    S* row = points + (i * stride);
    for_each_chunk<Dynamic, S>(stride - (2 * n), [&](auto chunk, Index j) FILTRUM_LAMBDA {
      chunk.store(row + (2 * n) + j, x[i]);
    });
  });
}

/// Row `output` of A and of a, from its values `y` at the points. Returns its b.
template <int N, class S>
FILTRUM_INLINE S regress(const SigmaBasis<S>& basis, const S* y, Space space, Index output,
                         S* __restrict slope, S* __restrict curvature) {
  const Square<S, N> U = view<N>(basis.U);
  const Index n = U.size();
  const S centre = y[2 * n];
  Scratch<S, N> row(slope);
  const S total = sum_of_chunks<N, S>(n, [&](auto chunk, Index j) FILTRUM_LAMBDA {
    using Value = typename decltype(chunk)::Value;
    Value above = chunk.load(y + j) - centre;
    Value below = chunk.load(y + n + j) - centre;
    if (space.reach(output) < kInfinity) {
      // Opposite points that balance have not crossed a cut, however far apart they are.
      const auto is_cut = Value(space.reach(output)) < abs1(above + below);
      const auto from_centre = [&](const S* side) FILTRUM_LAMBDA {
        return space.minus(Entries{[&](Index) FILTRUM_LAMBDA { return chunk.load(side + j); }},
                           Entries{[&](Index) FILTRUM_LAMBDA { return centre; }}, output);
      };
      above = select(is_cut, from_centre(y), above);
      below = select(is_cut, from_centre(y + n), below);
    }
    chunk.store(row.data() + j, (above - below) * 0.5 * chunk.load(basis.inverse_step.data() + j));
    // Rounding must not pass for curvature: a small alpha would magnify it, and an exact reading
    // would no longer be exact.
    const Value bend = (above + below) * 0.5;
    const Value rounding = (abs1(above) + abs1(centre)) * (2 * by_precision<S>(kEpsilon, 0x1p-23));
    const Value kept = select(abs1(bend) < rounding, Value(0.0), bend);
    chunk.store(curvature + j, kept);
    return kept;
  });
  repeat<N>(1, n, [&](Index up) FILTRUM_LAMBDA {
    const Index j = n - 1 - up;
    S value = row.data()[j];
    repeat<N>(0, up, [&](Index later) FILTRUM_LAMBDA {
      value -= row.data()[n - 1 - later] * U[j][n - 1 - later];
    });
    row.data()[j] = value;
  });
  if constexpr (N != Dynamic) {
    for_each_chunk<N, S>(n, [&](auto chunk, Index j) FILTRUM_LAMBDA {
      chunk.store(slope + j,
                  chunk.gather([&](Index k) FILTRUM_LAMBDA { return row.data()[j + k]; }));
    });
  }
  return total * basis.inverse_g2;
}

/// total = noise + cov(e), from the rows of a and the b of `regress`.
template <int N, class S>
FILTRUM_INLINE void add_unexplained(const SigmaBasis<S>& basis, const Matrix<S>& curvature,
                                    const S* shift, const S* noise, S* __restrict total) {
  const Index outputs = curvature.rows();
  const Index n = extent<N>(curvature.cols());
  for (Index r = 0; r < outputs; ++r) {
    const S* a = curvature.data() + (r * n);
    const S weighted_shift = basis.centre_weight * shift[r];
    for (Index s = 0; s <= r; ++s) {
      const S overlap = dot<N>(n, a, curvature.data() + (s * n));
      total[(r * outputs) + s] = total[(s * outputs) + r] =
          noise[(r * outputs) + s] + (overlap * basis.inverse_g2) + (weighted_shift * shift[s]);
    }
  }
}

}  // namespace filtrum::detail
