// Holds the noise that each lane has learnt.
#pragma once

#include "filtrum/gaussian/settings.hpp"
#include "filtrum/kalman/adapt_process.hpp"

namespace filtrum::detail {

template <class S>
class Adapter {
 public:
  /// The numbers that it holds: R, a few for each component, and `ProcessNoiseLearner`'s.
  static constexpr Index size(Index n, Index m) {
    return (m * (m + kHeldPerComponent)) + ProcessNoiseLearner<S>::size(n);
  }

  [[gnu::noinline]] Adapter(Index states, Index readings, const GaussianSettings& settings)
      : n_(states),
        settings_(settings),
        m_(readings),
        held_(size(n_, m_)),
        least_(m_),
        room_(m_ * (m_ + 1)),
        process_(n_, settings_.forgetting, settings_.diagonal, of_process()) {}

  /// `load_model(R, Q)` gives the model's noise, and `load_learnt(held)` may give what `save` did.
  template <class LoadModel, class LoadLearnt>
  void start(LoadModel load_model, LoadLearnt load_learnt) {
    S* R = held_.data();
    std::fill_n(counts(), m_, S(1.0));
    ProcessNoiseLearner<S>::start(n_, settings_.forgetting, of_process());
    load_model(R, of_process() + (n_ * n_));
    for (Index j = 0; j < m_; ++j) {
      least_.data()[j] = real_part(R[j * (m_ + 1)]) * kLeastShare;
      counts()[m_ + j] = R[j * (m_ + 1)];
      counts()[(2 * m_) + j] = S(0.0);
    }
    load_learnt(R);
    for (Index i = 0; settings_.diagonal && i < m_ * m_; ++i) {
      if (i % (m_ + 1) != 0) R[i] = S(0.0);
    }
    process_.resume();
  }

  [[nodiscard]] const S* held() const { return held_.data(); }

  /// Each is null unless it is adapted.
  [[nodiscard]] const S* R() const { return settings_.adapts_R ? held_.data() : nullptr; }
  ProcessNoiseLearner<S>* process() { return settings_.adapts_Q ? &process_ : nullptr; }

  /// `P` is the covariance after the update.
  FILTRUM_INLINE void learn(const Evidence<S>& seen, bool used_R, const Matrix<S>& P) {
    if (used_R && m_ == 1) learn_R<1>(seen);
    if (used_R && m_ == 2) learn_R<2>(seen);
    if (used_R && m_ == 3) learn_R<kIsComplex<S> ? Dynamic : 3>(seen);
    if (used_R && m_ > 3) learn_R<Dynamic>(seen);
    if (!settings_.adapts_Q) return;
    process_.learn(seen, P);
    if (used_R) process_.balance(seen, least_.data(), held_.data());
  }

 private:
  S* counts() { return held_.data() + (m_ * m_); }
  S* of_process() { return counts() + (kHeldPerComponent * m_); }

  template <int M>
  [[gnu::noinline]] void learn_R(const Evidence<S>& seen) {
    learn_reading_noise<M>(seen, settings_.forgetting, settings_.diagonal, least_.data(),
                           held_.data(), counts(), room_.data());
  }

  Index n_;
  GaussianSettings settings_;
  Index m_;
  Vector<S> held_;
  Vector<Real<S>> least_;
  Vector<S> room_;
  ProcessNoiseLearner<S> process_;
};

}  // namespace filtrum::detail
