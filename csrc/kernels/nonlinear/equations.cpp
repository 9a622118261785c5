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
class SizedEquations final : public SmoothingRoom<S> {
  static constexpr bool kIsReal = !kIsComplex<S>;

 public:
  using SmoothingRoom<S>::SmoothingRoom;

  void predict_mean(const Transition<S>& transition, const S* u, const S* x, S* next) override {
    detail::predict_mean<N>(transition, u, x, next);
  }

  StepOutcome predict(const Transition<S>& transition, const Covariance<S>& now,
                      Covariance<S>& next) override {
    return advance(now, {&transition}, next);
  }

  Correction<S> update(Observation<S> seen, Gains<S> gains, const Belief<S>& now,
                       Belief<S>& next) override {
    const Sensor<S>& sensor = *seen.sensor;
    const StepOutcome outcome =
        advance(now.covariance, {nullptr, &sensor, seen.z, gains}, next.covariance);
    Scratch<S, N> x(next.x.data());
    copy<N>(size(), now.x.data(), x.data());
    const Real<S> nis = update_mean<N>(sensor, gains, seen.z, x.data());
    if constexpr (N != Dynamic) copy<N>(N, x.data(), next.x.data());
    return {outcome, nis};
  }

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

  void derive(Transition<S>& transition) override { transition.template derive<N>(); }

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
      const Index n = size();
      S* shift = curvature.shift.data();
      for (Index k = 0; k < slope.rows(); ++k) {
        const S* y = points.result(k);
        shift[k] = regress<N>(basis, y, is_angle && is_angle[k], slope.data() + (k * n),
                              curvature.along_axes.data() + (k * n));
        value[k] = y[2 * n] + shift[k];
      }
      add_unexplained<N>(basis, curvature.along_axes, shift, noise, total);
    }
  }

  Mask<S> restate(const Linearisation<S>& near, const S* point, const S* noise,
                  const bool* is_angle, const S* z, Sensor<S>& sensor, S* pseudo) override {
    if constexpr (kIsReal) {
      return restate_reading<N>(near, point, noise, is_angle, z, sensor, pseudo);
    } else {
      return false;
    }
  }

  Mask<S> decorrelate(const S* noise, Sensor<S>& sensor, S* pseudo, S* spare) override {
    if constexpr (kIsReal) {
      return decorrelate_in_order<N>(noise, sensor, pseudo, spare);
    } else {
      return false;
    }
  }

 private:
  [[nodiscard]] Index size() const { return extent<N>(this->smoothed_.rows()); }

  FILTRUM_INLINE StepOutcome advance(const Covariance<S>& now, const Step<S>& step,
                                     Covariance<S>& next) {
    if constexpr (N == Dynamic) {
      return this->recursion.advance_any_size(now, step, next);
    } else {
      return this->recursion.template advance<N>(now, step, next);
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
