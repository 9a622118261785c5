#include "kalman/passes.hpp"

#include "filtrum/kalman/mean.hpp"
#include "kalman/innovations.hpp"
#include "kalman/model_tape.hpp"
#include "kalman/state.hpp"

namespace filtrum::kernels::kalman {
namespace {

template <class S, int N>
class SizedPasses final : public Passes {
  using E = Element<S>;
  using State = Covariance<S, N>;

 public:
  [[gnu::cold]] SizedPasses(const Problem& problem, PassShape shape)
      : problem_(problem),
        n_(problem.states),
        m_(problem.readings),
        tape_(problem, shape.block_length),
        recursion_(n_, m_, form_of(problem)),
        steps_(static_cast<std::size_t>(shape.block_length)),
        gains_(shape.block_length, m_, n_),
        states_{State(n_), State(n_)},
        history_(shape.smoothing ? steps_.size() : 0, zeros<S, N, N>(n_, n_)),
        smoothed_(shape.smoothing ? 4 : 0, zeros<S, N, N>(n_, n_)),
        last_trusted_(shape.smoothing ? kLanes<S> : 0, n_ * n_),
        spare_(n_) {}

  void start(const Index* leaders) override {
    tape_.select(leaders);
    for (int lane = 0; lane < kLanes<S>; ++lane) {
      read_covariance(problem_, leaders[lane], recursion_, *now_, lane);
    }
    normaliser_ = {};
  }

  void filter(Block block, const double* readings, const CovarianceBuffers& out,
              const MeanBuffers* means, StepPerLane& overflows, Pulse& pulse) override {
    const S* z = reinterpret_cast<const S*>(readings);
    for (Index t = 0; t < block.count; ++t, z += m_) {
      const Index step = block.first + t;
      Step& entry = steps_[static_cast<std::size_t>(t)];
      entry.transition = predicts_at(problem_, step) ? &tape_.transition(step) : nullptr;
      entry.sensor = &tape_.sensor(step, z);
      entry.gains = gains_[t];
      if (!history_.empty()) copy(now_->P, history_[static_cast<std::size_t>(t)]);
      if (out.predicted_cov) report_prediction(entry, step, t, out);

      const StepOutcome outcome =
          recursion_.advance(*now_, entry.transition, entry.sensor, z, entry.gains, *next_);
      std::swap(now_, next_);
      entry.has_certain_reading = outcome.has_certain_reading;
      if (outcome.overflowed != 0) abandon(outcome.overflowed, step, overflows);
      // In the same loop, the mean's chain of dependent operations hides behind the covariance's.
      if (means) filter_mean<S>(block, t, *means);
      write(now_->P, t, out);
      if constexpr (N == Dynamic) pulse.beat(covariance_work(problem_));
    }
    normaliser_.add_all(gains_[0].variance, gains_[0].precision, block.count * m_);
  }

  void filter_followers(Block block, const MeanBuffers& io) override {
    if constexpr (kLanes<S> == 1) {
      for (Index t = 0; t < block.count; ++t) filter_mean<PackOf<E>>(block, t, io);
    }
  }

  [[nodiscard]] Normaliser<double> normaliser(int lane) const override {
    return normaliser_.lane(lane);
  }

  void write_last(int lane, const StateOutput& out, Index slot) const override {
    write_covariance(*now_, lane, out, slot);
  }

  [[gnu::cold]] void save_checkpoint(Index index) override {
    const auto slot = static_cast<std::size_t>(index);
    if (slot == checkpoints_.size()) checkpoints_.push_back(std::make_unique<State>(n_, false));
    checkpoints_[slot]->assign(*now_);
  }

  [[gnu::cold]] void restore_checkpoint(Index index) override {
    now_->assign(*checkpoints_[static_cast<std::size_t>(index)]);
  }

  void begin_smoothing(const CovarianceBuffers& out) override {
    copy(now_->P, smoothed_at(problem_.steps - 1));
    write(now_->P, 0, out);
  }

  void smooth(Block block, const CovarianceBuffers& out, const MeanBuffers* means,
              StepPerLane& untrusted, Pulse& pulse) override {
    const Block earlier = step_before(block);
    for (Index at = earlier.count - 1; at >= 0; --at) {
      const Index step = earlier.first + at;
      const Index t = step + 1 - block.first;
      const auto slot = static_cast<std::size_t>(t);
      // The filtered covariance is needed no more, so the smoother's gain takes its place.
      auto&& P = scratch(next_->P);
      copy(history_[slot], P);
      const Mask<S> trusted =
          smooth_covariance(*steps_[slot].transition, P, smoothed_at(step + 1), history_[slot],
                            smoothed_at(step), recursion_.workspace());
      if (!all(trusted)) hand_over(trusted, step, untrusted);
      if (means) smooth_mean_at<S>(t, at, *means);
      write(smoothed_at(step), at, out);
      if constexpr (N == Dynamic) pulse.beat(3 * covariance_work(problem_));
    }
  }

  void smooth_followers(Block block, const MeanBuffers& io) override {
    if constexpr (kLanes<S> == 1) {
      const Index count = step_before(block).count;
      for (Index at = count - 1; at >= 0; --at) {
        smooth_mean_at<PackOf<E>>(at + block.count - count, at, io);
      }
    }
  }

  [[nodiscard]] const double* last_trusted(int lane) const override {
    return as_doubles(row_of(last_trusted_, lane));
  }

 private:
  struct Step {
    const Transition<S, N>* transition = nullptr;
    const Sensor<S>* sensor = nullptr;
    Gains<S> gains{};
    bool has_certain_reading = false;
  };

  /// Room for one mean: registers if the size is fixed, and `spare_` if not.
  template <class M>
  class Mean {
   public:
    explicit Mean(void* spare) : spare_(static_cast<M*>(spare)) {}
    FILTRUM_INLINE M* data() { return N == Dynamic ? spare_ : local_.data(); }

   private:
    M* spare_;
    std::array<M, std::max(N, 1)> local_;
  };

  template <class M>
  FILTRUM_INLINE void filter_mean(Block block, Index t, const MeanBuffers& io) {
    const Index n = extent<N>(n_);
    const Step& entry = steps_[static_cast<std::size_t>(t)];
    const M* z = reinterpret_cast<const M*>(io.z) + (t * m_);
    M* carried = reinterpret_cast<M*>(io.carried);
    Mean<M> x(spare_.data());
    if (entry.transition) {
      predict_mean(*entry.transition, input<M>(io, t), carried, x.data());
    } else {
      copy<N>(n, carried, x.data());
    }
    if (io.nis) copy<N>(n, x.data(), reinterpret_cast<M*>(io.predicted_mean) + (t * n));
    const Real<M> nis = update_mean<N>(*entry.sensor, entry.gains, z, x.data());
    copy<N>(n, x.data(), carried);
    copy<N>(n, x.data(), reinterpret_cast<M*>(io.mean) + (t * n));
    *reinterpret_cast<Real<M>*>(carried + n) += nis;
    if (io.nis) reinterpret_cast<Real<M>*>(io.nis)[t] = nis;
    if (entry.has_certain_reading) check_certain(entry, z, carried, block.first + t, io);
  }

  template <class M>
  [[gnu::cold]] static void check_certain(const Step& entry, const M* z, const M* x, Index step,
                                          const MeanBuffers& io) {
    const S* F = entry.transition ? entry.transition->F.data() : nullptr;
    const Mask<M> found = contradicts(F, *entry.sensor, entry.gains, z, x);
    for (int lane = 0; lane < kLanes<M>; ++lane) {
      if (lane_of(found, lane)) io.contradictions->note(lane, step);
    }
  }

  /// Uses the link into step `t` of the tape to smooth entry `at` of the buffer.
  template <class M>
  FILTRUM_INLINE void smooth_mean_at(Index t, Index at, const MeanBuffers& io) {
    const Index n = extent<N>(n_);
    const auto slot = static_cast<std::size_t>(t);
    M* carried = reinterpret_cast<M*>(io.carried);
    M* mean = reinterpret_cast<M*>(io.mean) + (at * n);
    Mean<M> spare(spare_.data());
    smooth_mean(*steps_[slot].transition, history_[slot], input<M>(io, t), carried, mean,
                spare.data());
    copy<N>(n, mean, carried);
  }

  template <class M>
  FILTRUM_INLINE const M* input(const MeanBuffers& io, Index t) const {
    return io.u ? reinterpret_cast<const M*>(io.u) + (t * problem_.inputs) : nullptr;
  }

  FILTRUM_INLINE void write(const Square<S, N>& P, Index t, const CovarianceBuffers& out) const {
    const Index n = P.rows();
    if (out.cov) copy_rows<N>(n, n, P.data(), reinterpret_cast<S*>(out.cov) + (t * n * n));
    if (!out.var) return;
    for (Index i = 0; i < n; ++i) reinterpret_cast<Real<S>*>(out.var)[(t * n) + i] = diagonal(P, i);
  }

  /// Predicts on the side, so that asking for details does not change the rounding of the run.
  [[gnu::cold]] void report_prediction(const Step& entry, Index step, Index t,
                                       const CovarianceBuffers& out) {
    if (!innovation_) innovation_ = std::make_unique<InnovationCovariance<E>>(n_, m_);
    if (entry.transition) recursion_.advance(*now_, entry.transition, nullptr, nullptr, {}, *next_);
    const State& predicted = entry.transition ? *next_ : *now_;
    std::copy_n(predicted.P.data(), n_ * n_,
                reinterpret_cast<S*>(out.predicted_cov) + (t * n_ * n_));
    for (int lane = 0; lane < kLanes<S>; ++lane) {
      const auto& factors = predicted.factors[static_cast<std::size_t>(lane)];
      innovation_->write(tape_.sensor_reader(lane, step), predicted.P.data(),
                         contains(predicted.factored, lane) ? &factors : nullptr,
                         reinterpret_cast<S*>(out.innovation_cov) + (t * m_ * m_), lane);
    }
  }

  /// Zeroes lanes that overflowed, so that they do not slow the others down from here on.
  [[gnu::cold]] void abandon(LaneSet lanes, Index step, StepPerLane& overflows) {
    for (int lane = 0; lane < kLanes<S>; ++lane) {
      if (!contains(lanes, lane)) continue;
      overflows.note(lane, step);
      for (Index i = 0; i < n_ * n_; ++i) set_lane(now_->P.data()[i], lane, E{});
      recursion_.adopt(*now_, lane);
    }
  }

  [[gnu::cold]] void hand_over(Mask<S> trusted, Index step, StepPerLane& untrusted) {
    for (int lane = 0; lane < kLanes<S>; ++lane) {
      if (lane_of(trusted, lane) || !untrusted.note(lane, step)) continue;
      extract_lane(smoothed_at(step + 2).data(), lane, n_ * n_, row_of(last_trusted_, lane));
    }
  }

  Square<S, N>& smoothed_at(Index step) { return smoothed_[static_cast<std::size_t>(step) % 4]; }

  const Problem& problem_;
  Index n_;
  Index m_;
  ModelTape<S, N> tape_;
  CovarianceRecursion<S, N> recursion_;
  std::vector<Step> steps_;
  GainTable<S> gains_;
  std::array<State, 2> states_;
  State* now_ = states_.data();
  State* next_ = &states_[1];
  Normaliser<Real<S>> normaliser_;
  std::vector<std::unique_ptr<State>> checkpoints_;
  std::vector<Square<S, N>> history_;
  std::vector<Square<S, N>> smoothed_;
  Matrix<E> last_trusted_;
  Vector<PackOf<E>> spare_;
  std::unique_ptr<InnovationCovariance<E>> innovation_;
};

template <class S>
std::unique_ptr<Passes> make_passes_of(const Problem& problem, PassShape shape) {
  return with_size<Element<S>>(problem.states, [&](auto size) {
    return std::unique_ptr<Passes>(new SizedPasses<S, decltype(size)::value>(problem, shape));
  });
}

}  // namespace

std::unique_ptr<Passes> make_passes(const Problem& problem, PassShape shape) {
  if (problem.is_complex) {
    return shape.packed ? make_passes_of<ComplexPack>(problem, shape)
                        : make_passes_of<Complex>(problem, shape);
  }
  return shape.packed ? make_passes_of<Pack>(problem, shape)
                      : make_passes_of<double>(problem, shape);
}

}  // namespace filtrum::kernels::kalman
