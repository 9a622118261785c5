// Collects the results of a recorded run a block at a time, and hands each lane's to its series.
#pragma once

#include "kalman/innovations.hpp"
#include "nonlinear/feed.hpp"
#include "nonlinear/stepper.hpp"

namespace filtrum::kernels::nonlinear {

/// Up to a pack of series. Spare lanes repeat the last one, and are never written out.
struct Bundle {
  std::array<Index, kPackWidth> series{};
  int count = 0;
};

/// One of the caller's arrays. A single series is written where it is to end up.
template <class T>
class Column {
 public:
  Column(const Problem& problem, double* array, Index width)
      : array_(array),
        steps_(problem.steps),
        width_(width),
        buffer_(array && kLanes<T> > 1 ? block_length(problem, kLanes<T>) * width : 0) {}

  explicit operator bool() const { return array_ != nullptr; }

  void open(const Bundle& bundle, Block block) {
    first_ = block.first;
    rows_ = kLanes<T> > 1 || !array_ ? buffer_.data()
                                     : reinterpret_cast<T*>(start_of(bundle.series[0], block));
  }

  T* operator[](Index step) { return rows_ + ((step - first_) * width_); }

  void close(const Bundle& bundle, Block block) {
    if (kLanes<T> > 1 && array_) write(bundle, block, buffer_.data());
  }

  /// Writes a block that was collected elsewhere.
  [[gnu::noinline]] void write(const Bundle& bundle, Block block, const T* values) const {
    std::array<double*, kPackWidth + 1> starts{};
    for (std::size_t lane = 0; lane < static_cast<std::size_t>(bundle.count); ++lane) {
      starts[lane] = start_of(bundle.series[lane], block);
    }
    scatter(as_doubles(values), block.count * width_ * kParts, kLanes<T>, starts.data());
  }

 private:
  static constexpr Index kParts = kIsComplex<T> ? 2 : 1;

  [[nodiscard]] double* start_of(Index series, Block block) const {
    return array_ + (((series * steps_) + block.first) * width_ * kParts);
  }

  double* array_;
  Index steps_;
  Index width_;
  Vector<T> buffer_;
  T* rows_ = nullptr;
  Index first_ = 0;
};

/// What `details` adds to a run.
template <class S>
class Details final : public Witness<S> {
  using E = Element<S>;

 public:
  [[gnu::noinline]] Details(const Problem& p, const Output& out, OpenObserver<S>& observer)
      : observer_(observer),
        mean_(p, out.predicted_mean, p.states),
        cov_(p, out.predicted_cov, p.states * p.states),
        reading_(p, out.predicted_reading, p.readings),
        innovation_(p, out.innovation, p.readings),
        innovation_cov_(p, out.innovation_cov, p.readings * p.readings),
        R_(p, out.R, p.readings * p.readings),
        Q_(p, out.Q, p.states * p.states),
        nis_(p, out.nis, 1),
        weight_(p, out.weight, 1),
        whole_(p.readings, p.states),
        spread_(p.states, p.readings) {}

  [[gnu::noinline]] void open(const Bundle& bundle, Block block) {
    for_each_column([&](auto& column) { column.open(bundle, block); });
  }

  [[gnu::noinline]] void close(const Bundle& bundle, Block block) {
    for_each_column([&](auto& column) { column.close(bundle, block); });
  }

  [[nodiscard]] bool wants_gaps() const override { return true; }

  void observed(const Belief<S>& predicted, const Moment<S>& moment, const S* z) override {
    const Covariance<S>& covariance = predicted.covariance;
    const Index step = moment.step;
    const Index m = whole_.predicted.size();
    std::copy_n(predicted.x.data(), predicted.x.size(), mean_[step]);
    std::copy_n(covariance.P.data(), covariance.P.size(), cov_[step]);
    for (int lane = 0; lane < kLanes<S>; ++lane) {
      observer_.describe(predicted.x.data(), moment, z, lane, whole_);
      insert_lane(whole_.predicted.data(), m, reading_[step], lane);
      insert_lane(whole_.innovation.data(), m, innovation_[step], lane);
      const auto& factors = covariance.factors[static_cast<std::size_t>(lane)];
      spread_.write(whole_.H, whole_.R, covariance.P.data(),
                    contains(covariance.factored, lane) ? &factors : nullptr, innovation_cov_[step],
                    lane);
    }
  }

  void judged(Index step, Stepper<S>& stepper) {
    *nis_[step] = stepper.nis;
    if (weight_) *weight_[step] = stepper.weight;
    if (R_) std::copy_n(stepper.adapter()->R(), whole_.R.size(), R_[step]);
    if (Q_) {
      std::copy_n(stepper.adapter()->process()->latest(), whole_.H.cols() * whole_.H.cols(),
                  Q_[step]);
    }
  }

 private:
  template <class Visit>
  void for_each_column(Visit visit) {
    for (Column<S>* column : {&mean_, &cov_, &reading_, &innovation_, &innovation_cov_, &R_, &Q_}) {
      visit(*column);
    }
    for (Column<Real<S>>* column : {&nis_, &weight_}) visit(*column);
  }

  OpenObserver<S>& observer_;
  Column<S> mean_;
  Column<S> cov_;
  Column<S> reading_;
  Column<S> innovation_;
  Column<S> innovation_cov_;
  Column<S> R_;
  Column<S> Q_;
  Column<Real<S>> nis_;
  Column<Real<S>> weight_;
  WholeSensor<E> whole_;
  InnovationCovariance<E> spread_;
};

}  // namespace filtrum::kernels::nonlinear
