#include "nonlinear/equations.hpp"

#include "filtrum/kalman/mean.hpp"
#include "kalman/state.hpp"

namespace filtrum::kernels::nonlinear {
namespace {

template <class S>
class SmoothingRoom : public Equations<S> {
 public:
  [[gnu::noinline]] explicit SmoothingRoom(const Problem& p)
      : Equations<S>(p.states, p.readings, form_of(p)),
        G_adjoint_(p.states, p.states),
        smoothed_(p.states, p.states) {}
  [[gnu::noinline]] ~SmoothingRoom() override = default;

 protected:
  Matrix<S> G_adjoint_;
  Matrix<S> smoothed_;
};

template <class S, int N>
class SizedEquations final : public SizedSteps<S, N, SmoothingRoom<S>> {
  using Base = SizedSteps<S, N, SmoothingRoom<S>>;
  using Base::size;
  static constexpr bool kIsReal = !kIsComplex<S>;

 public:
  using Base::Base;

  Mask<S> smooth(const Transition<S>& transition, const S* predicted, const S* later_x,
                 const S* later_P, S* x, S* P) override {
    Square<S, N> filtered(P, size());
    Square<S, N> G_adjoint(this->G_adjoint_);
    Square<S, N> smoothed(this->smoothed_);
    const Mask<S> trusted =
        smooth_covariance(transition, filtered, Square<S, N>(const_cast<S*>(later_P), size()),
                          G_adjoint, smoothed, this->recursion.workspace());
    copy(smoothed, filtered);
    smooth_mean(G_adjoint, predicted, later_x, x);
    return trusted;
  }

  Mask<S> move(Machine<S>* tangent, const S* x, const Context<S>& context, const S* value,
               Transition<S>* changed, S* next) override {
    const Index n = size();
    run(tangent, x, context);
    // The values were stored one at a time, and a wider load would wait for them all to land.
    const Mask<S> finite = every_chunk<N, S>(n, [&](auto chunk, Index i) FILTRUM_LAMBDA {
      const auto part = chunk.gather([&](Index k) FILTRUM_LAMBDA { return value[i + k]; });
      chunk.store(next + i, part);
      return is_observed(part * 0.0);
    });
    if (!changed) return finite;
    changed->template derive<N>();
    Mask<S> sound = finite;
    repeat<N>(0, n, [&](Index i) FILTRUM_LAMBDA {
      sound = sound && is_finite<N>(n, row_of(changed->F_adjoint, i));
    });
    return sound;
  }

  void draw(UnscentedScaling scaling, const bool* is_angle, const S* x, const S* P,
            SigmaBasis<S>& basis, Machine<S>& points) override {
    if constexpr (kIsReal) {
      draw_sigma_points(scaling, is_angle, x, Square<S, N>(const_cast<S*>(P), size()), basis,
                        points.row(0), points.stride());
    }
  }

  void fit(const SigmaBasis<S>& basis, Machine<S>& points, const bool* is_angle, S* value,
           Matrix<S>& slope, Curvature<S>& curvature, const S* noise, S* total) override {
    if constexpr (kIsReal) {
      fit_sigma_points<N>(
          basis, [&](Index k) FILTRUM_LAMBDA { return points.result(k); }, is_angle, value, slope,
          curvature, noise, total);
    }
  }

  Mask<S> restate(Machine<S>* tangent, const S* x, const Context<S>& context,
                  const Restatement<S>& parts, const S* z) override {
    run(tangent, x, context);
    if constexpr (kIsReal) {
      return restate_reading<N>(parts.near, x, parts.noise, parts.is_angle, z, *parts.sensor,
                                parts.pseudo);
    } else {
      return false;
    }
  }

 private:
  FILTRUM_INLINE static void run(Machine<S>* tangent, const S* x, const Context<S>& context) {
    if constexpr (kIsReal) {
      if (tangent) tangent->template run_at<N>(x, context);
    }
  }
};

}  // namespace

template <class S>
std::unique_ptr<Equations<S>> make_equations(const Problem& problem) {
  const auto make = [&](auto size) {
    return std::unique_ptr<Equations<S>>(new SizedEquations<S, decltype(size)::value>(problem));
  };
  if constexpr (kIsComplex<S>) {
    return make(Size<Dynamic>());
  } else {
    // A turning target has five states, and so has a moving one with a bias.
    return problem.states == 5 ? make(Size<5>()) : with_size<double>(problem.states, make);
  }
}

template std::unique_ptr<Equations<double>> make_equations(const Problem&);
template std::unique_ptr<Equations<Pack>> make_equations(const Problem&);
template std::unique_ptr<Equations<Complex>> make_equations(const Problem&);

}  // namespace filtrum::kernels::nonlinear
