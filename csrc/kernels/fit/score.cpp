// The log-likelihood of a linear model and its gradient: the filter runs forwards and is written
// down, and the disturbance smoother runs back through that.
#include "filtrum/kalman/score.hpp"

#include "fit/api.hpp"
#include "nonlinear/recorded.hpp"

namespace filtrum::kernels::fit {
namespace {

using namespace nonlinear;

template <class E>
struct Sums {
  E* totals;
  E* Q;
  E* R;
  E* r;
  E* N;
  E* F;
  E* H;
  E* moment;

  Sums(E* row, Index n, Index m)
      : totals(row),
        Q(row + kTotals),
        R(Q + (n * n)),
        r(R + (m * m)),
        N(r + n),
        F(N + (n * n)),
        H(F + (n * n)),
        moment(H + (m * n)) {}
};

/// Belongs to one thread, and keeps its buffers from series to series.
template <class E>
class Scorer final : public Witness<E> {
 public:
  [[gnu::noinline]] Scorer(const Problem& p, Wanted wanted)
      : problem_(p),
        n_(p.states),
        m_(p.readings),
        goes_back_(wanted != Wanted::kLikelihood),
        keeps_states_(wanted == Wanted::kMatrices),
        filter_(p),
        gains_(goes_back_ ? p.steps : 1, m_, n_),
        readings_(goes_back_ ? p.steps : 1, 2 * m_),
        states_(keeps_states_ ? (2 * p.steps) + 1 : 0, n_ * (n_ + 1)),
        backward_(n_, m_),
        pending_(zeros<Matrix<E>>(n_, n_)) {
    filter_.stepper.witness = this;
  }

  /// Returns false if the filter failed.
  [[gnu::noinline]] bool add(Index series, Sums<E> sums, Pulse& pulse) {
    sums_ = &sums;
    diffuse_.clear();
    filter_.start(&series);
    keep(0, filter_.stepper.belief());
    for (Index index = 0; index < filter_.feed.blocks(); ++index) {
      const Block block = filter_.feed.block(index);
      filter_.feed.load(block);
      for (step_ = block.first; step_ < block.first + block.count; ++step_) {
        Faults faults;
        filter_.advance(step_, faults, pulse);
        if (faults.lanes != 0) return false;
        if (keeps_states_) keep((2 * step_) + 2, filter_.stepper.belief());
      }
    }
    sums.totals[kLoglik] += filter_.stepper.loglik(0);
    sums.totals[kNis] += filter_.stepper.total_nis;
    sums.totals[kReadings] += filter_.stepper.normaliser.readings;
    if (goes_back_) go_back(series, sums, pulse);
    return true;
  }

  [[nodiscard]] bool wants_gaps() const override { return goes_back_; }

  void observed(const Belief<E>& predicted, const Moment<E>& /*moment*/, const E* z) override {
    if (!goes_back_) return;
    keep((2 * step_) + 1, predicted);
    for (Index j = 0; j < m_; ++j) {
      readings_(step_, j) = z[j];
      set_no_gain<Dynamic>(gains_[step_], j, n_, 1.0);  // It stays so if the reading is a gap.
    }
  }

  void updated(Observation<E> /*seen*/, const E* /*x*/) override {
    const Gains<E> gains = filter_.stepper.gains();
    for (Index j = 0; j < m_; ++j) {
      if (!fixes_diffuse_state(gains, j, n_)) continue;
      sums_->totals[kOfDiffuseReadings] -= std::log(gains.variance[j]) / (kIsComplex<E> ? 1 : 2);
    }
    if (!goes_back_) return;
    const Gains<E> kept = gains_[step_];
    copy<Dynamic>(m_ * n_, gains.K, kept.K);
    copy<Dynamic>(m_, gains.precision, kept.precision);
    copy<Dynamic>(m_, gains.variance, kept.variance);
    copy<Dynamic>(m_, filter_.stepper.innovations(), row_of(readings_, step_) + m_);
  }

 private:
  /// Row 0 is the prior, and each step then has its prediction and its update.
  void keep(Index row, const Belief<E>& belief) {
    if (!keeps_states_) return;
    E* kept = row_of(states_, row);
    copy<Dynamic>(n_, belief.x.data(), kept);
    const Factors<E>& factors = belief.covariance.factors[0];
    if (belief.covariance.factored == 0 || !factors.diffuse) {
      return copy<Dynamic>(n_ * n_, belief.covariance.P.data(), kept + n_);
    }
    diffuse_.resize(static_cast<std::size_t>((row + 1) * n_ * n_));
    gram(top_rows(factors.C, n_), n_, kept + n_);
    gram(top_rows(factors.D, n_), n_, &item_of(diffuse_, row * n_ * n_));
  }

  [[nodiscard]] Moments<E> moments(Index row) const {
    if (!keeps_states_) return {};
    const bool is_diffuse = row * n_ * n_ < static_cast<Index>(diffuse_.size());
    const E* kept = row_of(states_, row);
    return {kept, kept + n_, is_diffuse ? &item_of(diffuse_, row * n_ * n_) : nullptr};
  }

  void go_back(Index series, Sums<E> sums, Pulse& pulse) {
    ModelTape<E>& tape = filter_.parts.tape();
    backward_.start();
    for (Index step = problem_.steps - 1; step >= 0; --step) {
      const E* z = row_of(readings_, step);
      if (keeps_states_) backward_.add_second_moment(moments((2 * step) + 2), sums.moment);
      if (std::any_of(z, z + m_, [](const E& value) { return is_observed(value); })) {
        backward_.read(tape.sensor(step, z), gains_[step], z + m_, moments((2 * step) + 1),
                       moments((2 * step) + 2), sums.R, keeps_states_ ? sums.H : nullptr);
      }
      if (!predicts_at(problem_, step)) break;
      if (problem_.continuous) {
        const double dt = step_length(problem_, series, step);
        if (dt != pending_dt_ || problem_.F.step_stride != 0) add_pending(sums.Q, dt);
      }
      backward_.add_noise_score(problem_.continuous ? pending_.data() : sums.Q);
      backward_.predict(tape.transition(step), moments(2 * step), keeps_states_ ? sums.F : nullptr);
      pulse.beat(3 * filter_.work());
    }
    add_pending(sums.Q, -1);
    if (keeps_states_) backward_.add_second_moment(moments(0), sums.moment);
    add_multiple<Dynamic>(n_, E(1), backward_.r(), sums.r);
    add_multiple<Dynamic>(n_ * n_, E(1), backward_.N(), sums.N);
  }

  /// Steps of one length are summed before they are taken from Q back to its density.
  void add_pending(E* sum, double next_dt) {
    if (pending_dt_ >= 0) filter_.parts.tape().discretiser().pull_back(pending_dt_, pending_, sum);
    std::fill_n(pending_.data(), pending_.size(), E{});
    pending_dt_ = next_dt;
  }

  const Problem& problem_;
  Index n_;
  Index m_;
  bool goes_back_;
  bool keeps_states_;
  RecordedFilter<E> filter_;
  GainTable<E> gains_;
  Matrix<E> readings_;  // Each beside its innovations.
  Matrix<E> states_;
  std::vector<E> diffuse_;  // For the first rows of `states_`.
  Backward<E> backward_;
  Matrix<E> pending_;
  double pending_dt_ = -1;
  Sums<E>* sums_ = nullptr;
  Index step_ = 0;
};

template <class E>
void score_groups(const Problem& problem, Wanted wanted, double* rows, Team& team) {
  const Index size = sums_size(problem.states, problem.readings);
  std::vector<std::unique_ptr<Scorer<E>>> scorers(static_cast<std::size_t>(team.threads()));
  team.for_each((problem.series + kGroup - 1) / kGroup, [&](int worker, Index group, Pulse& pulse) {
    auto& scorer = item_of(scorers, worker);
    if (!scorer) scorer = std::make_unique<Scorer<E>>(problem, wanted);
    E* row = reinterpret_cast<E*>(rows) + (group * size);
    std::fill_n(row, size, E{});
    const Index end = std::min((group + 1) * kGroup, problem.series);
    for (Index series = group * kGroup; series < end; ++series) {
      if (scorer->add(series, {row, problem.states, problem.readings}, pulse)) continue;
      row[kLoglik] = std::numeric_limits<double>::quiet_NaN();
      return;
    }
  });
}

bool score(const Problem& problem, Wanted wanted, double* sums, int threads, Monitor monitor) {
  return with_team(threads, monitor, [&](Team& team) {
    (problem.is_complex ? score_groups<Complex> : score_groups<double>)(problem, wanted, sums,
                                                                        team);
  });
}

}  // namespace

constexpr Api kApi{score, chi_square_tail, chi_square_quantile};

}  // namespace filtrum::kernels::fit
