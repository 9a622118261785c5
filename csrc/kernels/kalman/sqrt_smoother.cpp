#include "kalman/sqrt_smoother.hpp"

#include "filtrum/kalman/mean.hpp"
#include "filtrum/kalman/sqrt_smoother.hpp"
#include "kalman/model_tape.hpp"
#include "kalman/passes.hpp"
#include "kalman/state.hpp"

namespace filtrum::kernels::kalman {
namespace {

/// Filters forwards keeping a checkpoint per block, then takes the blocks in reverse: each is
/// filtered again for its links, which are then followed back.
template <class E>
class SqrtSmoother {
 public:
  SqrtSmoother(const Kalman& method, const SqrtSmoothing& task, Pulse& pulse)
      : problem_(method.problem),
        method_(method),
        task_(task),
        pulse_(pulse),
        n_(method.n),
        m_(method.m),
        steps_(task.end + (task.smoothed_at_end ? 1 : 0)),
        length_(checkpoint_spacing(steps_)),
        tape_(problem_, length_),
        plain_(n_),
        linked_(n_, true, m_),
        records_(static_cast<std::size_t>(length_), Record{Factors<E>(n_), {}, nullptr, nullptr}),
        gains_(length_, m_, n_),
        now_(n_),
        smoothed_(n_),
        coordinates_(Matrix<E>::Zero(task.count, 2 * n_)),
        z_(length_, m_),
        u_(length_, problem_.inputs),
        P_(n_, n_),
        x_(n_),
        earlier_(Vector<E>::Zero(2 * n_)),
        innovations_(m_) {}

  void run() {
    tape_.select(task_.series);
    if (!read_factors(method_, task_.series[0], now_)) {
      read_step(method_.last_cov.start, task_.series[0], 0, P_.data());
      now_.assign(P_.data(), plain_.factoriser());
    }
    std::vector<Factors<E>> checkpoints;
    for (Index first = 0; first < steps_; first += length_) {
      checkpoints.push_back(now_);
      filter_covariances(block_at(first), false);
      for (Index i = 0; i < task_.count; ++i) filter_means(block_at(first), i);
    }
    begin();
    for (; !checkpoints.empty(); checkpoints.pop_back()) {
      const Block block = block_at(static_cast<Index>(checkpoints.size() - 1) * length_);
      now_ = checkpoints.back();
      filter_covariances(block, true);
      smooth_covariances(block);
      for (Index i = 0; i < task_.count; ++i) smooth_means(block, i);
    }
  }

 private:
  struct Record {
    Factors<E> before;
    Link<E> link;
    const Transition<E>* transition;
    const Sensor<E>* sensor;
  };

  [[nodiscard]] Block block_at(Index first) const {
    return {first, std::min(length_, steps_ - first)};
  }
  Record& record(Index t) { return records_[static_cast<std::size_t>(t)]; }
  E* mean(Index i, Index step) {
    return method_.mean.at<E>((task_.series[i] * problem_.steps) + step);
  }
  const E* input(Index t) { return problem_.u.data ? row_of(u_, t) : nullptr; }

  /// The reading at `end` is left out: the smoothed state given there already holds it.
  void read_block(Block block, Index i) {
    read_readings(problem_, task_.series + i, block, as_doubles(z_.data()));
    if (block.first + block.count > task_.end) {
      std::fill_n(row_of(z_, block.count - 1), m_, E(std::numeric_limits<double>::quiet_NaN()));
    }
    if (problem_.u.data)
      read(problem_.u, task_.series[i], block, kIsComplex<E>, as_doubles(u_.data()));
    pulse_.beat(4 * block.count * mean_work(problem_));
  }

  void filter_covariances(Block block, bool with_links) {
    SqrtStep<E>& equations = with_links ? linked_ : plain_;
    read_block(block, 0);
    for (Index t = 0; t < block.count; ++t) {
      const Index step = block.first + t;
      Record& entry = record(t);
      entry.transition = problem_.predicts_at(step) ? &tape_.transition(step) : nullptr;
      entry.sensor = &tape_.sensor(step, row_of(z_, t));
      std::swap(entry.before, now_);
      equations.begin(entry.before);
      if (entry.transition)
        equations.predict(entry.transition->F.data(), entry.transition->Q.data());
      equations.update(m_, entry.sensor->H.data(), entry.sensor->variance.data(), row_of(z_, t),
                       gains_[t]);
      equations.finish(now_);
      if (with_links) equations.finish(entry.link);
      pulse_.beat(10 * covariance_work(problem_));
    }
  }

  void filter_means(Block block, Index i) {
    read_block(block, i);
    for (Index t = 0; t < block.count; ++t) {
      const Index step = block.first + t;
      if (step == 0) {
        read_step(method_.last_mean.start, task_.series[i], 0, x_.data());
      } else {
        std::copy_n(mean(i, step - 1), n_, x_.data());
      }
      E* x = step < task_.end ? mean(i, step) : row_of(coordinates_, i);
      std::copy_n(x_.data(), n_, x);
      if (record(t).transition)
        predict_mean<Dynamic>(*record(t).transition, input(t), x_.data(), x);
      update_mean<Dynamic>(*record(t).sensor, gains_[t], row_of(z_, t), x);
    }
  }

  void begin() {
    if (!task_.smoothed_at_end) {
      smoothed_.start();
      write_covariance_at(steps_ - 1, now_);
      return;
    }
    plain_.factoriser().square_root(reinterpret_cast<const E*>(task_.smoothed_at_end), P_);
    smoothed_.start(now_, P_);
    for (Index i = 0; i < task_.count; ++i) {
      E* offset = row_of(coordinates_, i);  // `filter_means` left the predicted mean here.
      for (Index k = 0; k < n_; ++k) offset[k] = mean(i, task_.end)[k] - offset[k];
      SmoothedCoordinates<E>::to_coordinates(now_, offset);
    }
  }

  void smooth_covariances(Block block) {
    if (!method_.cov && !method_.var) return;
    for (Index t = block.count - 1; t >= 0 && block.first + t > 0; --t) {
      smoothed_.step_back(record(t).link);
      write_covariance_at(block.first + t - 1, record(t).before);
      pulse_.beat(10 * covariance_work(problem_));
    }
  }

  void smooth_means(Block block, Index i) {
    read_block(block, i);
    E* coordinates = row_of(coordinates_, i);
    for (Index t = block.count - 1; t >= 0 && block.first + t > 0; --t) {
      const Record& entry = record(t);
      E* x = mean(i, block.first + t - 1);
      predict_mean<Dynamic>(*entry.transition, input(t), x, x_.data());
      update_mean<Dynamic>(*entry.sensor, gains_[t], row_of(z_, t), x_.data(),
                           [this](Index j, E e) { innovations_[j] = e; });
      step_back_mean(entry.link, innovations_.data(), coordinates, earlier_.data());
      std::copy_n(earlier_.data(), entry.link.carry.rows(), coordinates);
      add_coordinates(entry.before, coordinates, x);
    }
  }

  void write_covariance_at(Index step, const Factors<E>& filtered) {
    smoothed_.covariance(filtered, P_.data());
    for (Index i = 0; i < task_.count; ++i) {
      const Index slot = covariance_slot(method_, task_.series[i]);
      if (slot < 0) return;
      const Index at = (slot * problem_.steps) + step;
      if (method_.cov) std::copy_n(P_.data(), n_ * n_, method_.cov.at<E>(at));
      for (Index k = 0; method_.var && k < n_; ++k) method_.var.at(at)[k] = diagonal(P_, k);
    }
  }

  const Problem& problem_;
  const Kalman& method_;
  const SqrtSmoothing& task_;
  Pulse& pulse_;
  Index n_;
  Index m_;
  Index steps_;
  Index length_;
  ModelTape<E> tape_;
  SqrtStep<E> plain_;
  SqrtStep<E> linked_;
  std::vector<Record> records_;
  GainTable<E> gains_;
  Factors<E> now_;
  SmoothedCoordinates<E> smoothed_;
  Matrix<E> coordinates_;  // A row per series.
  Matrix<E> z_;
  Matrix<E> u_;
  Matrix<E> P_;
  Vector<E> x_;
  Vector<E> earlier_;
  Vector<E> innovations_;
};

}  // namespace

void smooth_with_factors(const Kalman& method, const SqrtSmoothing& task, Pulse& pulse) {
  if (method.problem.is_complex) {
    SqrtSmoother<Complex>(method, task, pulse).run();
  } else {
    SqrtSmoother<double>(method, task, pulse).run();
  }
}

}  // namespace filtrum::kernels::kalman
