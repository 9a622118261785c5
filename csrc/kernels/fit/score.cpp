// The log-likelihood of a linear model and its gradient: the filter runs forwards and is written
// down, and the disturbance smoother runs back through that.
#include "filtrum/kalman/score.hpp"

#include "engine/engine.hpp"
#include "fit/api.hpp"
#include "gaussian/step.hpp"

namespace filtrum::kernels::fit {
namespace {

using namespace gaussian;

/// Its results are sums over the series, and kalman/score.hpp defines the matrices among them. A
/// series that fails makes the total NaN.
struct Score final : Gaussian {
  using Gaussian::Gaussian;
  void run(Team& team) override;
  [[nodiscard]] bool may_share() const override { return false; }

  Field& total = once("total").with("likelihood");
  Field& of_diffuse = once("of_diffuse").with("likelihood");
  Field& total_nis = once("total_nis").with("likelihood");
  Field& count = once("count").with("likelihood");
  Field& of_Q = once("Q", {n, n});
  Field& of_R = once("R", {m, m});
  Field& r = once("x0", {n});
  Field& N = once("N", {n, n}).with("x0");
  Field& of_F = once("F", {n, n});
  Field& of_H = once("H", {m, n});
  Field& moment = once("xx", {n, n});

  [[nodiscard]] bool keeps_states() const { return of_F || of_H || moment; }
  [[nodiscard]] bool goes_back() const { return keeps_states() || of_Q || of_R || r; }
};

/// One group's sums: a row that has room for every field from `total` on.
template <class E>
class Sums {
 public:
  Sums(const Score& score, E* row) : score_(score), row_(row) {}

  static Index place(const Score& score, std::size_t index) {
    Index at = 0;
    for (std::size_t k = score.total.index; k < index; ++k) at += score.fields[k].width();
    return at;
  }
  E* operator[](const Field& field) const { return row_ + place(score_, field.index); }

 private:
  const Score& score_;
  E* row_;
};

/// Belongs to one thread, and keeps its buffers from series to series.
template <class E>
class Scorer final : public Witness<E> {
 public:
  [[gnu::noinline]] explicit Scorer(const Score& score)
      : score_(score),
        problem_(score.problem),
        n_(score.n),
        m_(score.m),
        goes_back_(score.goes_back()),
        keeps_states_(score.keeps_states()),
        walk_(score),
        gains_(goes_back_ ? problem_.steps : 1, m_, n_),
        readings_(goes_back_ ? problem_.steps : 1, 2 * m_),
        states_(keeps_states_ ? (2 * problem_.steps) + 1 : 0, n_ * (n_ + 1)),
        backward_(n_, m_),
        pending_(zeros<Matrix<E>>(n_, n_)) {
    walk_.step.stepper.witness = this;
  }

  /// Returns false if the filter failed.
  [[gnu::noinline]] bool add(Index series, Sums<E> sums, Pulse& pulse) {
    const auto& stepper = walk_.step.stepper;
    of_diffuse_ = sums[score_.of_diffuse];
    diffuse_.clear();
    step_ = 0;
    walk_.start({{series}, 1}, pulse);
    keep(0, stepper.belief());
    walk_.forward([&](const Turn<E>&, Faults&) { keep(2 * ++step_, stepper.belief()); });
    if (walk_.failed != 0) return false;
    *sums[score_.total] += stepper.loglik(0);
    *sums[score_.total_nis] += stepper.total_nis;
    *sums[score_.count] += stepper.normaliser.readings;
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
    const Gains<E> gains = walk_.step.stepper.gains();
    for (Index j = 0; j < m_; ++j) {
      if (!fixes_diffuse_state(gains, j, n_)) continue;
      *of_diffuse_ -= std::log(gains.variance[j]) / (kIsComplex<E> ? 1 : 2);
    }
    if (!goes_back_) return;
    const Gains<E> kept = gains_[step_];
    copy<Dynamic>(m_ * n_, gains.K, kept.K);
    copy<Dynamic>(m_, gains.precision, kept.precision);
    copy<Dynamic>(m_, gains.variance, kept.variance);
    copy<Dynamic>(m_, walk_.step.stepper.innovations(), row_of(readings_, step_) + m_);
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
    ModelTape<E>& tape = walk_.step.parts.tape();
    E* of_Q = sums[score_.of_Q];
    E* of_R = sums[score_.of_R];
    E* of_F = keeps_states_ ? sums[score_.of_F] : nullptr;
    E* of_H = keeps_states_ ? sums[score_.of_H] : nullptr;
    E* moment = sums[score_.moment];
    backward_.start();
    for (Index step = problem_.steps - 1; step >= 0; --step) {
      const E* z = row_of(readings_, step);
      if (keeps_states_) backward_.add_second_moment(moments((2 * step) + 2), moment);
      if (std::any_of(z, z + m_, [](const E& value) { return is_observed(value); })) {
        backward_.read(tape.sensor(step, z), gains_[step], z + m_, moments((2 * step) + 1),
                       moments((2 * step) + 2), of_R, of_H);
      }
      if (!problem_.predicts_at(step)) break;
      if (problem_.continuous) {
        const double dt = step_length(problem_, series, step);
        if (dt != pending_dt_ || problem_.F.step_stride != 0) add_pending(of_Q, dt);
      }
      backward_.add_noise_score(problem_.continuous ? pending_.data() : of_Q);
      backward_.predict(tape.transition(step), moments(2 * step), of_F);
      pulse.beat(3 * covariance_work(problem_));
    }
    add_pending(of_Q, -1);
    if (keeps_states_) backward_.add_second_moment(moments(0), moment);
    add_multiple<Dynamic>(n_, E(1), backward_.r(), sums[score_.r]);
    add_multiple<Dynamic>(n_ * n_, E(1), backward_.N(), sums[score_.N]);
  }

  /// Steps of one length are summed before they are taken from Q back to its density.
  void add_pending(E* sum, double next_dt) {
    if (pending_dt_ >= 0)
      walk_.step.parts.tape().discretiser().pull_back(pending_dt_, pending_, sum);
    std::fill_n(pending_.data(), pending_.size(), E{});
    pending_dt_ = next_dt;
  }

  const Score& score_;
  const Problem& problem_;
  Index n_;
  Index m_;
  bool goes_back_;
  bool keeps_states_;
  Walk<GaussianStep<E>> walk_;
  GainTable<E> gains_;
  Matrix<E> readings_;  // Each beside its innovations.
  Matrix<E> states_;
  std::vector<E> diffuse_;  // For the first rows of `states_`.
  Backward<E> backward_;
  Matrix<E> pending_;
  double pending_dt_ = -1;
  E* of_diffuse_ = nullptr;
  Index step_ = 0;
};

template <class E>
void score_groups(const Score& score, Team& team) {
  // Series are summed in groups, so that threads cannot change the rounding.
  constexpr Index kGroup = 16;
  const Index series = score.problem.series;
  auto rows =
      zeros<Matrix<E>>((series + kGroup - 1) / kGroup, Sums<E>::place(score, score.fields.size()));
  const auto add_group = [&](Scorer<E>& scorer, Index group, Pulse& pulse) {
    const Sums<E> sums(score, row_of(rows, group));
    for (Index one = group * kGroup; one < std::min((group + 1) * kGroup, series); ++one) {
      if (scorer.add(one, sums, pulse)) continue;
      *sums[score.total] = std::numeric_limits<double>::quiet_NaN();
      return;
    }
  };
  team.for_each_with<Scorer<E>>(rows.rows(), add_group, score);
  for (const Field& field : score.fields) {
    for (Index group = 0; field && field.role == Field::Role::kOnce && group < rows.rows();
         ++group) {
      add_multiple<Dynamic>(field.width(), E(1), Sums<E>(score, row_of(rows, group))[field],
                            field.at<E>());
    }
  }
}

void Score::run(Team& team) {
  require(!is_data_driven && problem.z.data, "problem");
  (problem.is_complex ? score_groups<Complex> : score_groups<double>)(*this, team);
}

const Registered<Score> kScore("score");

}  // namespace

constexpr Api kApi{chi_square_tail, chi_square_quantile};

}  // namespace filtrum::kernels::fit
