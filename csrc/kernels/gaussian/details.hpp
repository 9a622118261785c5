// What `details` adds to a run: the prediction of each state and reading.
#pragma once

#include "filtrum/gaussian/stepper.hpp"
#include "gaussian/parts.hpp"
#include "kalman/innovations.hpp"

namespace filtrum::kernels::gaussian {

template <class S>
class Details final : public Witness<S> {
 public:
  [[gnu::noinline]] Details(const Estimator& method, Sheet<S>& sheet, Parts<S>& parts)
      : method_(method),
        sheet_(sheet),
        parts_(parts),
        whole_(method.m, method.n),
        spread_(method.n, method.m) {
    usual_.functions = method.problem.functions;
  }

  [[nodiscard]] bool wants_gaps() const override { return true; }

  void observed(const Belief<S>& predicted, const Moment<S>& moment, const S* z) override {
    const Covariance<S>& covariance = predicted.covariance;
    sheet_.write(method_.predicted_mean, predicted.x.data());
    sheet_.write(method_.predicted_cov, covariance.P.data());
    for (int lane = 0; lane < kLanes<S>; ++lane) {
      parts_.usual_observer(usual_).describe(predicted.x.data(), moment, z, lane, whole_);
      insert_lane(whole_.predicted.data(), method_.m, sheet_.row(method_.predicted_reading), lane);
      insert_lane(whole_.innovation.data(), method_.m, sheet_.row(method_.innovation), lane);
      spread_.write(
          whole_.H, whole_.R, covariance.P.data(),
          contains(covariance.factored, lane) ? &item_of(covariance.factors, lane) : nullptr,
          sheet_.row(method_.innovation_cov), lane);
    }
  }

 private:
  const Estimator& method_;
  Sheet<S>& sheet_;
  Parts<S>& parts_;
  Request usual_;
  WholeSensor<Element<S>> whole_;
  InnovationCovariance<Element<S>> spread_;
};

}  // namespace filtrum::kernels::gaussian
