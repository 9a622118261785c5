// How particles lie in memory: a row for each state, worked on a block at a time.
//
// A complex state is two rows, and a complex matrix the real one of twice its size.
#pragma once

#include "engine/step.hpp"
#include "filtrum/linalg/semidefinite.hpp"
#include "filtrum/particle/moments.hpp"
#include "filtrum/particle/rank.hpp"
#include "particle/method.hpp"
#include "program/machine.hpp"

namespace filtrum::kernels::particle {

using program::Function;
using Machine = program::Machine<double>;
using Moment = detail::Moment<double>;

struct Layout {
  Index parts;  ///< Real numbers to each number of the model.
  Index states;
  Index count;
  Index block;   ///< Short enough for a program's registers to stay in the first-level cache.
  Index length;  ///< Of a row: whole blocks. The particles beyond `count` have no weight.

  explicit Layout(const Particles& method)
      : parts(method.problem.parts()), states(method.n * parts), count(method.count) {
    constexpr Index kLongestBlock = 128;
    const Index blocks = (count + kLongestBlock - 1) / kLongestBlock;
    block = whole_streams((count + blocks - 1) / blocks);
    length = (count + block - 1) / block * block;
  }
};

/// A block of rows that lie `stride` apart.
template <class T>
struct Strip {
  T* first;
  Index stride;
  T* operator[](Index row) const { return first + (row * stride); }
};

inline void copy_row(const double* from, Index length, double* to) {
#pragma GCC unroll 2
  for (Index i = 0; i < length; i += kPackWidth) Pack::load(from + i).store(to + i);
}

inline void gather_row(const double* from, const Ancestor* ancestors, Index length, double* to) {
  for (Index i = 0; i < length; i += kPackWidth) {
    const auto own = [=](Index lane) FILTRUM_LAMBDA { return from[ancestors[i + lane]]; };
    Chunk<double, kPackWidth>::gather(own).store(to + i);
  }
}

/// out = start + the sum of weights[k] rows[k], where `start` is a row, or `level` if it is null.
/// `out` may be `start`. Zero weights cost nothing.
[[gnu::noinline]] inline void combine(const double* start, double level, const double* weights,
                                      Index terms, Strip<const double> rows, Index length,
                                      double* out) {
  // Up to two terms a pass.
  for (Index k = 0; k < terms; ++k) {
    if (weights[k] == 0) continue;
    const Index first = k;
    while (k + 1 < terms && weights[k + 1] == 0) ++k;
    const bool is_pair = ++k < terms;
    const double* a = rows[first];
    const double* b = is_pair ? rows[k] : a;
    const Pack a_weight = weights[first];
    const Pack b_weight = is_pair ? weights[k] : 0.0;
    const auto pass = [&](auto base) FILTRUM_LAMBDA {
      for (Index i = 0; is_pair && i < length; i += kPackWidth) {
        (base(i) + (a_weight * Pack::load(a + i)) + (b_weight * Pack::load(b + i))).store(out + i);
      }
      for (Index i = 0; !is_pair && i < length; i += kPackWidth) {
        (base(i) + (a_weight * Pack::load(a + i))).store(out + i);
      }
    };
    if (start) {
      pass([start](Index i) FILTRUM_LAMBDA { return Pack::load(start + i); });
    } else {
      pass([level](Index /*i*/) FILTRUM_LAMBDA { return Pack(level); });
    }
    start = out;
  }
  if (!start) std::fill_n(out, length, level);
  if (start && start != out) copy_row(start, length, out);
}

/// `matrix` as it acts on real and imaginary parts. Circular noise has half its variance in each.
inline void to_real(const double* matrix, Index parts, bool is_covariance, Matrix<double>& out) {
  if (parts == 1) {
    std::copy_n(matrix, out.size(), out.data());
    return;
  }
  const double scale = is_covariance ? 0.5 : 1.0;
  for (Index i = 0; i < out.rows(); i += 2) {
    for (Index j = 0; j < out.cols(); j += 2, matrix += 2) {
      out(i, j) = out(i + 1, j + 1) = scale * matrix[0];
      out(i + 1, j) = scale * matrix[1];
      out(i, j + 1) = -out(i + 1, j);
    }
  }
}

/// The reverse, for any covariance of parts.
inline void from_real(const Matrix<double>& P, Index parts, double* out) {
  if (parts == 1) {
    std::copy_n(P.data(), P.size(), out);
    return;
  }
  for (Index i = 0; i < P.rows(); i += 2) {
    for (Index j = 0; j < P.cols(); j += 2, out += 2) {
      out[0] = P(i, j) + P(i + 1, j + 1);
      out[1] = P(i + 1, j) - P(i, j + 1);
    }
  }
}

/// Adds Gaussian noise of one covariance to blocks of particles.
class Spreader {
 public:
  explicit Spreader(const Layout& layout)
      : root_(layout.states, layout.states),
        unit_(layout.states, layout.block),
        factoriser_(layout.states) {}

  void set_covariance(const double* P) { rank_ = factoriser_.square_root(P, root_); }
  [[nodiscard]] const Matrix<double>& root() const { return root_; }

  /// Each row of `out` is centred on `centres(row)`, or if that is null on `mean[row]`.
  template <class Centres>
  void spread(Random& random, Centres centres, const double* mean, Strip<double> out) {
    const Index block = unit_.cols();
    random.normals(unit_.data(), rank_ * block);
    for (Index i = 0; i < root_.rows(); ++i) {
      combine(centres(i), mean ? mean[i] : 0.0, row_of(root_, i), rank_, {unit_.data(), block},
              block, out[i]);
    }
  }

  void draw(Random& random, const double* mean, Strip<double> out) {
    spread(random, [](Index) -> const double* { return nullptr; }, mean, out);
  }

 private:
  Matrix<double> root_;
  Matrix<double> unit_;
  SemidefiniteFactoriser<double> factoriser_;
  Index rank_ = 0;
};

/// Fills the rows from which a function takes its random numbers, and runs it.
inline void run_with_draws(Machine& machine, const Function& function, Index block,
                           Random& random) {
  double* draws = machine.row(function.arguments() - function.normals - function.uniforms);
  for (Index k = 0; k < function.normals + function.uniforms; ++k, draws += machine.stride()) {
    k < function.normals ? random.normals(draws, block) : random.uniforms(draws, block);
  }
  machine.run();
}

}  // namespace filtrum::kernels::particle
