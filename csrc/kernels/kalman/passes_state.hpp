// Everything about a recorded run's passes that does not depend on the size of the state.
#pragma once

#include "filtrum/kalman/mean.hpp"
#include "kalman/innovations.hpp"
#include "kalman/model_tape.hpp"
#include "kalman/passes.hpp"
#include "kalman/state.hpp"

namespace filtrum::kernels::kalman {

template <class S>
class PassesState : public Passes {
  using E = Element<S>;

 public:
  [[gnu::noinline]] PassesState(const Kalman& method, PassShape shape)
      : method_(method),
        problem_(method.problem),
        n_(method.n),
        m_(method.m),
        tape_(problem_, shape.block_length),
        recursion_(n_, m_, form_of(method), false),
        entries_(static_cast<std::size_t>(shape.block_length)),
        gains_(shape.block_length, m_, n_),
        smoother_gains_(shape.smoothing ? shape.block_length : 0, n_ * n_),
        spare_mean_(n_),
        states_{Covariance<S>(n_), Covariance<S>(n_)},
        smoothed_(zeros<Matrix<S>>(shape.smoothing ? kSmoothedKept : 0, n_ * n_)),
        last_trusted_(shape.smoothing ? kLanes<S> : 0, n_ * n_) {}
  [[gnu::noinline]] ~PassesState() override = default;

  void start(const Index* leaders) final {
    tape_.select(leaders);
    for (int lane = 0; lane < kLanes<S>; ++lane) {
      read_covariance(method_, leaders[lane], recursion_, *now_, lane);
    }
    normaliser_ = {};
    read_steady_state(method_, leaders, tape_, recursion_, steady_);
    if (steady_) steady_->recognise(*now_);
    next_->steady = Steady::kNo;
  }

  [[nodiscard]] Normaliser<double> normaliser(int lane) const final {
    return normaliser_.lane(lane);
  }

  void write_last(int lane, Index slot) const final {
    write_covariance(*now_, lane, method_, slot);
  }

  void save_checkpoint(Index index) final {
    const auto slot = static_cast<std::size_t>(index);
    if (slot == checkpoints_.size()) checkpoints_.emplace_back(n_, false);
    checkpoints_[slot].assign(*now_);
  }

  void restore_checkpoint(Index index) final {
    now_->assign(checkpoints_[static_cast<std::size_t>(index)]);
  }

  void begin_smoothing(const CovarianceBuffers& out) final {
    std::copy_n(now_->P.data(), n_ * n_, smoothed_at(problem_.steps - 1));
    write(view<Dynamic>(now_->P), 0, out);
  }

  [[nodiscard]] const double* last_trusted(int lane) const final {
    return as_doubles(row_of(last_trusted_, lane));
  }

 protected:
  /// One step of the tape.
  struct Entry {
    const Transition<S>* transition = nullptr;
    const Sensor<S>* sensor = nullptr;
    bool has_certain_reading = false;
  };

  template <int N>
  FILTRUM_INLINE static void write(const Square<S, N>& P, Index t, const CovarianceBuffers& out) {
    const Index n = P.size();
    if (out.cov) {
      Square<S, N> to(reinterpret_cast<S*>(out.cov) + (t * n * n), n);
      copy(P, to);
    }
    if (!out.var) return;
    for (Index i = 0; i < n; ++i) reinterpret_cast<Real<S>*>(out.var)[(t * n) + i] = diagonal(P, i);
  }

  /// Predicts on the side, so that asking for details does not change the rounding of the run.
  [[gnu::noinline]] void report_prediction(const Transition<S>* transition, Index step, Index t,
                                           const CovarianceBuffers& out) {
    if (!innovation_) innovation_ = std::make_unique<InnovationCovariance<E>>(n_, m_);
    if (transition) recursion_.advance_any_size(*now_, {transition}, *next_);
    const Covariance<S>& predicted = transition ? *next_ : *now_;
    write(view<Dynamic>(predicted.P), t, {out.predicted_cov});
    for (int lane = 0; lane < kLanes<S>; ++lane) {
      const auto& factors = predicted.factors[static_cast<std::size_t>(lane)];
      const SensorReader<E>& model = tape_.sensor_reader(lane, step);
      innovation_->write(model.H(), model.R(), predicted.P.data(),
                         contains(predicted.factored, lane) ? &factors : nullptr,
                         reinterpret_cast<S*>(out.innovation_cov) + (t * m_ * m_), lane);
    }
  }

  template <class M>
  [[gnu::cold, gnu::noinline]] static void check_certain(const LinearStep<S>& step, const M* z,
                                                         const M* x, Index index,
                                                         StepPerLane& contradictions) {
    const S* F = step.transition ? step.transition->F.data() : nullptr;
    const Mask<M> found = contradicts(F, *step.sensor, step.gains, z, x);
    for (int lane = 0; lane < kLanes<M>; ++lane) {
      if (lane_of(found, lane)) contradictions.note(lane, index);
    }
  }

  /// Zeroes lanes that failed, so that they do not slow the others down from here on.
  [[gnu::cold, gnu::noinline]] void abandon(StepOutcome outcome, Index step,
                                            CovarianceFailures& failures) {
    for (int lane = 0; lane < kLanes<S>; ++lane) {
      if (!contains(outcome.failed, lane)) continue;
      if (failures.steps.note(lane, step)) {
        failures.causes[static_cast<std::size_t>(lane)] = failure_of(outcome, lane);
      }
      for (Index i = 0; i < n_ * n_; ++i) set_lane(now_->P.data()[i], lane, E{});
      recursion_.adopt(*now_, lane);
      now_->steady = Steady::kNo;
    }
  }

  [[gnu::cold, gnu::noinline]] void hand_over(Mask<S> trusted, Index step, StepPerLane& untrusted) {
    for (int lane = 0; lane < kLanes<S>; ++lane) {
      if (lane_of(trusted, lane) || !untrusted.note(lane, step)) continue;
      extract_lane(smoothed_at(step + 2), lane, n_ * n_, row_of(last_trusted_, lane));
    }
  }

  S* smoothed_at(Index step) { return row_of(smoothed_, step & (kSmoothedKept - 1)); }

  const Kalman& method_;
  const Problem& problem_;
  Index n_;
  Index m_;
  ModelTape<S> tape_;
  CovarianceRecursion<S> recursion_;
  std::vector<Entry> entries_;
  GainTable<S> gains_;
  Matrix<S> smoother_gains_;
  Vector<Followers<E>> spare_mean_;
  std::array<Covariance<S>, 2> states_;
  Covariance<S>* now_ = states_.data();
  Covariance<S>* next_ = &states_[1];
  Normaliser<Real<S>> normaliser_;
  std::unique_ptr<SteadyState<S>> steady_;

 private:
  static constexpr Index kSmoothedKept = 4;

  std::vector<Covariance<S>> checkpoints_;
  Matrix<S> smoothed_;
  Matrix<E> last_trusted_;
  std::unique_ptr<InnovationCovariance<E>> innovation_;
};

}  // namespace filtrum::kernels::kalman
