// The loops over steps. Only these are compiled for each size of state.
#include "kalman/passes_state.hpp"

namespace filtrum::kernels::kalman {
namespace {

template <class S, int N>
class SizedPasses final : public PassesState<S> {
  using Base = PassesState<S>;
  using Wide = Followers<Element<S>>;
  using Base::entries_, Base::gains_, Base::next_, Base::now_, Base::problem_, Base::recursion_,
      Base::tape_;
  using typename Base::Entry;

 public:
  using Base::Base;

  void filter(Block block, const double* readings, const CovarianceBuffers& buffers,
              const MeanBuffers* own_means, CovarianceFailures& failures, Pulse& pulse) override {
    const Index n = extent<N>(this->n_);
    const Index m = this->m_;
    const CovarianceBuffers out = buffers;
    const MeanBuffers means = own_means ? *own_means : MeanBuffers{};
    const Index first_prediction = problem_.predicts_at(block.first) ? 0 : 1;
    SteadyState<S>* steady = this->steady_.get();
    Entry* entry = entries_.data();
    LinearStep<S> step{nullptr, nullptr, reinterpret_cast<const S*>(readings), gains_[0]};
    for (Index t = 0; t < block.count; ++t, step.z += m, step.gains = step.gains.next(m, n)) {
      const Index index = block.first + t;
      if (t >= first_prediction) step.transition = &tape_.transition(index);
      step.sensor = &tape_.sensor(index, step.z);
      if (out.predicted_cov) this->report_prediction(step.transition, index, t, buffers);

      const StepOutcome outcome = advance<N>(recursion_, steady, true, *now_, step, *next_);
      std::swap(now_, next_);
      if (outcome.failed != 0) this->abandon(outcome, index, failures);
      // In the same loop, the mean's chain of dependent operations hides behind the covariance's.
      if (own_means) {
        filter_mean(step, step.z, outcome.has_certain_reading, index, t, means);
      } else {
        entry[t] = {step.transition, step.sensor, outcome.has_certain_reading};
      }
      Base::write(view<N>(now_->P), t, out);
      if constexpr (N == Dynamic) pulse.beat(covariance_work(problem_));
    }
    this->normaliser_.add_all(gains_[0].variance, gains_[0].precision, block.count * m);
  }

  void filter_followers(Block block, const MeanBuffers& followers) override {
    if constexpr (kLanes<S> == 1) {
      const Index m = this->m_;
      const MeanBuffers means = followers;
      const auto* z = reinterpret_cast<const Wide*>(means.z);
      const Entry* entry = entries_.data();
      Gains<S> gains = gains_[0];
      for (Index t = 0; t < block.count; ++t, ++entry, z += m) {
        filter_mean({entry->transition, entry->sensor, nullptr, gains}, z,
                    entry->has_certain_reading, block.first + t, t, means);
        gains = gains.next(m, extent<N>(this->n_));
      }
    }
  }

  void smooth(Block block, const CovarianceBuffers& buffers, const MeanBuffers* own_means,
              StepPerLane& untrusted, Pulse& pulse) override {
    const Index n = extent<N>(this->n_);
    const CovarianceBuffers out = buffers;
    for (Index t = block.count - 1; t >= 0; --t) {
      const Index index = block.first + t;
      const Transition<S>& transition = tape_.transition(index + 1);
      const Square<S, N> filtered(reinterpret_cast<S*>(out.cov) + (t * n * n), n);
      const Square<S, N> later(this->smoothed_at(index + 1), n);
      Square<S, N> smoothed(this->smoothed_at(index), n);
      Square<S, N> G_adjoint(row_of(this->smoother_gains_, own_means ? 0 : t), n);
      const Mask<S> trusted = smooth_covariance(transition, filtered, later, G_adjoint, smoothed,
                                                recursion_.workspace());
      if (!all(trusted)) this->hand_over(trusted, index, untrusted);
      if (own_means) {
        smooth_mean_at<S>(transition, G_adjoint, t, *own_means);
      } else {
        entries_.data()[t].transition = &transition;
      }
      Base::write(smoothed, t, out);
      if constexpr (N == Dynamic) pulse.beat(3 * covariance_work(problem_));
    }
  }

  void smooth_followers(Block block, const MeanBuffers& followers) override {
    if constexpr (kLanes<S> == 1) {
      for (Index t = block.count - 1; t >= 0; --t) {
        smooth_mean_at<Wide>(*entries_.data()[t].transition,
                             {row_of(this->smoother_gains_, t), this->n_}, t, followers);
      }
    }
  }

 private:
  template <class M>
  FILTRUM_INLINE void filter_mean(const LinearStep<S>& step, const M* z, bool has_certain_reading,
                                  Index index, Index t, const MeanBuffers& io) {
    const Index n = extent<N>(this->n_);
    M* carried = reinterpret_cast<M*>(io.carried);
    Scratch<M, N> x(reinterpret_cast<M*>(this->spare_mean_.data()));
    if (step.transition) {
      predict_mean<N>(*step.transition, input<M>(io, t), carried, x.data());
    } else {
      copy<N>(n, carried, x.data());
    }
    if (io.nis) copy<N>(n, x.data(), reinterpret_cast<M*>(io.predicted_mean) + (t * n));
    const Real<M> nis = update_mean<N>(*step.sensor, step.gains, z, x.data());
    copy<N>(n, x.data(), carried);
    copy<N>(n, x.data(), reinterpret_cast<M*>(io.mean) + (t * n));
    *reinterpret_cast<Real<M>*>(carried + n) += nis;
    if (io.nis) reinterpret_cast<Real<M>*>(io.nis)[t] = nis;
    if (has_certain_reading)
      Base::check_certain(LinearStep<S>(step), z, carried, index, *io.contradictions);
  }

  template <class M>
  FILTRUM_INLINE void smooth_mean_at(const Transition<S>& transition, const Square<S, N>& G_adjoint,
                                     Index t, const MeanBuffers& io) {
    const Index n = G_adjoint.size();
    M* carried = reinterpret_cast<M*>(io.carried);
    M* mean = reinterpret_cast<M*>(io.mean) + (t * n);
    Scratch<M, N> predicted(reinterpret_cast<M*>(this->spare_mean_.data()));
    predict_mean<N>(transition, input<M>(io, t), mean, predicted.data());
    smooth_mean(G_adjoint, predicted.data(), carried, mean);
    copy<N>(n, mean, carried);
  }

  template <class M>
  [[nodiscard]] FILTRUM_INLINE const M* input(const MeanBuffers& io, Index t) const {
    return io.u ? reinterpret_cast<const M*>(io.u) + (t * problem_.inputs) : nullptr;
  }
};

template <class S>
std::unique_ptr<Passes> make_passes_of(const Kalman& method, PassShape shape) {
  return with_size<Element<S>>(method.n, [&](auto size) {
    return std::unique_ptr<Passes>(new SizedPasses<S, decltype(size)::value>(method, shape));
  });
}

}  // namespace

std::unique_ptr<Passes> make_passes(const Kalman& method, PassShape shape) {
  if (method.problem.is_complex) {
    return shape.packed ? make_passes_of<ComplexPack>(method, shape)
                        : make_passes_of<Complex>(method, shape);
  }
  return shape.packed ? make_passes_of<Pack>(method, shape) : make_passes_of<double>(method, shape);
}

}  // namespace filtrum::kernels::kalman
