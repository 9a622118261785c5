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

  Correction<S> update(Observation<S> seen, Gains<S> gains, const Belief<S>& now, Belief<S>& next,
                       S* innovations) override {
    const Sensor<S>& sensor = *seen.sensor;
    const StepOutcome outcome =
        advance(now.covariance, {nullptr, &sensor, seen.z, gains}, next.covariance);
    Scratch<S, N> x(next.x.data());
    copy<N>(size(), now.x.data(), x.data());
    const Real<S> nis =
        update_mean<N>(sensor, gains, seen.z, x.data(),
                       [innovations](Index j, const S& e) FILTRUM_LAMBDA { innovations[j] = e; });
    if constexpr (N != Dynamic) copy<N>(N, x.data(), next.x.data());
    return {outcome, nis, is_finite<N>(size(), x.data())};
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

  Mask<S> decorrelate(const S* noise, Sensor<S>& sensor, S* pseudo, S* spare) override {
    if constexpr (kIsReal) {
      return decorrelate_in_order<N>(noise, sensor, pseudo, spare);
    } else {
      return false;
    }
  }

 private:
  [[nodiscard]] Index size() const { return extent<N>(this->smoothed_.rows()); }

  FILTRUM_INLINE static void run(Machine<S>* tangent, const S* x, const Context<S>& context) {
    if constexpr (kIsReal) {
      if (tangent) tangent->template run_at<N>(x, context);
    }
  }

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
