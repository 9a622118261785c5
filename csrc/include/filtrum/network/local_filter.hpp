// One node's information filter, on estimates that the caller holds.
#pragma once

#include <memory>

#include "filtrum/gaussian/parts.hpp"
#include "filtrum/linalg/semidefinite.hpp"
#include "filtrum/network/information.hpp"

namespace filtrum::detail {

/// A node leaves its reading out if the target that it predicts is further than `radius` from it.
struct Reach {
  double radius = 0;
  Index dims = 0;  ///< Zero for no limit.
};

/// An estimate is x, P, the stored information, and one of these. Stored data has their numbers.
enum class Knowledge : std::uint8_t {
  kMoments,  ///< x and P alone.
  kBoth,
  kInformation,  ///< It is singular, and P is infinite in the states that it leaves open.
  kNothing,      ///< The node has just restarted.
};

constexpr Index estimate_size(Index n) { return n + (n * n) + information_size(n) + 1; }

/// A view of an estimate.
template <class E>
struct Estimate {
  E* x;
  E* P;
  E* information;
  double* code;

  /// Of one that lies in a row of `estimate_size` numbers.
  static Estimate in_row(E* row, Index n) {
    return {row, row + n, row + n + (n * n), reinterpret_cast<double*>(row + estimate_size(n) - 1)};
  }

  void assign(Estimate other, Index n) const {
    copy<Dynamic>(n, other.x, x);
    copy<Dynamic>(n * n, other.P, P);
    copy<Dynamic>(information_size(n), other.information, information);
    *code = *other.code;
  }

  [[nodiscard]] Knowledge knowledge() const {
    return static_cast<Knowledge>(static_cast<int>(*code));
  }
  void set(Knowledge knowledge) const { *code = static_cast<int>(knowledge); }
  [[nodiscard]] bool is_proper() const { return knowledge() <= Knowledge::kBoth; }
};

/// The two conversions, behind an interface that hides the size of the state. Each returns the
/// growth of rounding error.
template <class E>
class Conversions : public Interface {
 public:
  /// Sets the information of `next`, and first its P from `P` if there is a transition.
  virtual double inform(const Transition<E>* transition, E* P, Estimate<E> next,
                        StandardWorkspace<E>& work) = 0;
  virtual double resolve(const E* near, Estimate<E> next, StandardWorkspace<E>& work) = 0;
};

template <class E>
class LocalFilter {
 public:
  LocalFilter(Space space, bool is_nonlinear, LinearEquations<E>& equations,
              std::unique_ptr<Conversions<E>> conversions);
  ~LocalFilter();

  /// With no `motion`, `next` is `now` with its information.
  void predict(Estimate<E> now, Motion<E>* motion, const Moment<E>& moment, Estimate<E> next,
               Faults& faults);
  [[nodiscard]] bool can_see(Estimate<E> estimate, const E* z, Index m, Reach reach,
                             const double* place) const;
  void contribute(Estimate<E> estimate, Observer<E>& observer, const Moment<E>& moment, const E* z,
                  E* information, Faults& faults) const;
  /// Completes `next`, whose information is set.
  void settle(Estimate<E> predicted, Estimate<E> next, Faults& faults);

  /// Allocates now what a singular information would otherwise.
  void reserve() { singular(); }

 private:
  struct Singular;

  void adopt_diffuse(Estimate<E> now, Estimate<E> next, Faults& faults);
  bool predict_information(const E* information, Motion<E>& motion, const Moment<E>& moment,
                           Estimate<E> next, Faults& faults);
  void describe_singular(const E* near, Estimate<E> next);
  Singular& singular();

  Index n_;
  Space space_;
  bool is_nonlinear_;
  LinearEquations<E>* equations_;
  std::unique_ptr<Conversions<E>> conversions_;
  std::unique_ptr<Singular> singular_;
};

/// An inversion that magnifies rounding error by more than this has failed.
inline constexpr double kMostGrowth = 1e10;

/// Rounding y = Y x moves the mean along the vaguest direction. It must be by a negligible share of
/// a deviation, unless that is no worse than rounding x itself.
template <class E>
bool keeps_its_mean(Estimate<E> estimate, Index n, double growth) {
  constexpr double kHarmlessGrowth = 100;
  constexpr double kNegligible = 1e-4;
  double distance2 = 0;  // From the origin, in deviations.
  for (Index i = 0; growth > kHarmlessGrowth && i < n; ++i) {
    distance2 += real_part(estimate.information[packed_at(n, i, i)]) * abs2(estimate.x[i]);
  }
  return distance2 * growth <= abs2(kNegligible / kEpsilon);
}

template <class E, int N>
class SizedConversions final : public Conversions<E> {
 public:
  double inform(const Transition<E>* transition, E* P, Estimate<E> next,
                StandardWorkspace<E>& work) override {
    const Index n = work.row.size();
    Square<E, N> predicted(next.P, n);
    Scratch<double, N> terms(work.terms.data());
    if (transition) {
      SquareScratch<E, N> cross_room(work.product.data());
      Square<E, N> cross(cross_room.data(), n);
      SquareScratch<E, N> room(next.P);
      Square<E, N> result(room.data(), n);
      propagate(*transition, Square<E, N>(P, n), cross, result, terms.data(), work);
      finish_hermitian(result, predicted);
    }
    return to_information(next.x, predicted, transition ? terms.data() : nullptr, next.information,
                          work);
  }

  double resolve(const E* near, Estimate<E> next, StandardWorkspace<E>& work) override {
    Square<E, N> P(next.P, work.row.size());
    return to_moments(next.information, near, next.x, P, work);
  }
};

/// Room for an information that cannot be inverted.
template <class E>
struct LocalFilter<E>::Singular {
  InformationPredictor<E> predictor;
  SemidefiniteFactoriser<E> factoriser;
  Matrix<E> Y;
  Vector<E> spare;
  Vector<E> z;
  Vector<E> origin;
  Vector<E> adopted;
  Sensor<E> sensor;
  GainTable<E> gains;
  Belief<E> before;
  Belief<E> after;

  explicit Singular(Index n)
      : predictor(n),
        factoriser(n),
        Y(n, n),
        spare(n),
        z(n),
        origin(zeros<Vector<E>>(n)),
        adopted(estimate_size(n)),
        sensor(n, n, false),
        gains(1, n, n),
        before(n, n),
        after(n, n) {}
};

template <class E>
LocalFilter<E>::LocalFilter(Space space, bool is_nonlinear, LinearEquations<E>& equations,
                            std::unique_ptr<Conversions<E>> conversions)
    : n_(space.size()),
      space_(space),
      is_nonlinear_(is_nonlinear),
      equations_(&equations),
      conversions_(std::move(conversions)) {}

template <class E>
LocalFilter<E>::~LocalFilter() = default;

template <class E>
typename LocalFilter<E>::Singular& LocalFilter<E>::singular() {
  if (!singular_) singular_ = std::make_unique<Singular>(n_);
  return *singular_;
}

template <class E>
void LocalFilter<E>::predict(Estimate<E> now, Motion<E>* motion, const Moment<E>& moment,
                             Estimate<E> next, Faults& faults) {
  StandardWorkspace<E>& work = equations_->recursion.workspace();
  if (now.knowledge() == Knowledge::kMoments && !is_finite<Dynamic>(n_ * n_, now.P)) {
    const auto adopted = Estimate<E>::in_row(singular().adopted.data(), n_);
    adopt_diffuse(now, adopted, faults);
    now = adopted;
  }
  // A nonlinear model cannot move an estimate that has no mean to be linearised about.
  if (now.knowledge() == Knowledge::kNothing || (!now.is_proper() && motion && is_nonlinear_)) {
    std::fill_n(next.information, information_size(n_), E{});
    describe_singular(singular().origin.data(), next);
    return;
  }
  if (!motion) {
    next.assign(now, n_);
    if (now.knowledge() != Knowledge::kMoments) return;
    space_.normalise(next.x);
  }
  if (!now.is_proper()) {
    motion->predict(now.x, now.P, moment, next.x, faults);
    faults.require<E>(predict_information(now.information, *motion, moment, next, faults),
                      Failure::kMotionSingular);
    describe_singular(next.x, next);
    return;
  }
  const Transition<E>* transition =
      motion ? &motion->predict(now.x, now.P, moment, next.x, faults) : nullptr;
  const double growth = conversions_->inform(transition, now.P, next, work);
  next.set(Knowledge::kBoth);
  if (growth <= kTrustedLoss) return;
  // What a vague state swamps in P is kept by predicting the information itself.
  const bool is_rescued = motion && !is_nonlinear_ && now.knowledge() == Knowledge::kBoth &&
                          predict_information(now.information, *motion, moment, next, faults);
  faults.require<E>(is_finite<Dynamic>(n_ * n_, next.P), Failure::kCovarianceOverflow);
  faults.require<E>(is_rescued || growth <= kMostGrowth, Failure::kCovarianceSingular);
}

template <class E>
bool LocalFilter<E>::can_see(Estimate<E> estimate, const E* z, Index m, Reach reach,
                             const double* place) const {
  if (std::none_of(z, z + m, [](const E& value) { return is_observed(value); })) return false;
  if (!estimate.is_proper()) return !is_nonlinear_;
  double distance2 = 0;
  for (Index i = 0; i < reach.dims; ++i) distance2 += abs2(estimate.x[i] - place[i]);
  return distance2 <= abs2(reach.radius) || std::isnan(distance2);
}

template <class E>
void LocalFilter<E>::contribute(Estimate<E> estimate, Observer<E>& observer,
                                const Moment<E>& moment, const E* z, E* information,
                                Faults& faults) const {
  const Observation<E> seen = observer.observe(estimate.x, estimate.P, moment, z, faults);
  if (faults.lanes != 0) return;
  faults.require<E>(add_reading(*seen.sensor, seen.z, information), Failure::kExactSensor);
}

template <class E>
void LocalFilter<E>::settle(Estimate<E> predicted, Estimate<E> next, Faults& faults) {
  const E* near = predicted.is_proper() ? predicted.x : singular().origin.data();
  const double growth = conversions_->resolve(near, next, equations_->recursion.workspace());
  if (growth > kMostGrowth) {
    const bool finite = is_finite<Dynamic>(information_size(n_), next.information);
    faults.require<E>(finite && !predicted.is_proper(), Failure::kInformationSingular);
    if (faults.lanes == 0) describe_singular(predicted.x, next);
    return;
  }
  next.set(Knowledge::kBoth);
  faults.require<E>(is_finite<Dynamic>(n_, next.x), Failure::kMeanNotFinite);
  faults.require<E>(keeps_its_mean(next, n_, growth), Failure::kFarFromOrigin);
  if constexpr (!kIsComplex<E>) {
    for (Index i = 0; space_.is_bounded() && i < n_; ++i) {
      const double usual = space_.plus(next.x, Entries{[](Index) { return 0.0; }}, i);
      const double shift = usual - std::exchange(next.x[i], usual);
      if (shift != 0) shift_information(next.information, n_, i, shift);
    }
  }
}

/// A state of infinite variance has no covariance with the others, and gets no information.
template <class E>
[[gnu::cold]] void LocalFilter<E>::adopt_diffuse(Estimate<E> now, Estimate<E> next,
                                                 Faults& faults) {
  next.assign(now, n_);
  const auto is_diffuse = [&](Index i) { return real_part(now.P[i * (n_ + 1)]) == kInfinity; };
  for (Index i = 0; i < n_; ++i) {
    if (is_diffuse(i)) next.P[i * (n_ + 1)] = 1;
  }
  const double growth =
      conversions_->inform(nullptr, nullptr, next, equations_->recursion.workspace());
  faults.require<E>(growth <= kMostGrowth, Failure::kCovarianceSingular);
  for (Index i = 0; i < n_; ++i) {
    if (is_diffuse(i)) next.information[i] = next.information[packed_at(n_, i, i)] = 0;
  }
  std::copy_n(now.P, n_ * n_, next.P);
  next.set(Knowledge::kInformation);
}

template <class E>
[[gnu::cold]] bool LocalFilter<E>::predict_information(const E* information, Motion<E>& motion,
                                                       const Moment<E>& moment, Estimate<E> next,
                                                       Faults& faults) {
  Singular& room = singular();
  E* offset = room.spare.data();
  const Transition<E>& transition =
      motion.predict(room.origin.data(), next.P, moment, offset, faults);
  return room.predictor.predict(transition, offset, information, next.information);
}

/// Reads the information as a reading of a diffuse state, so that x and P are a Kalman filter's.
template <class E>
[[gnu::cold]] void LocalFilter<E>::describe_singular(const E* near, Estimate<E> next) {
  constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
  Singular& room = singular();
  Square<E, Dynamic> Y(room.Y);
  unpack_matrix(next.information, Y);
  E* y = room.spare.data();
  for (Index i = 0; i < n_; ++i) {
    y[i] = next.information[i];
    room.z[i] = kNaN;
    room.before.x[i] = is_nonlinear_ ? E{} : near[i];
    for (Index j = 0; j < n_; ++j) room.before.covariance.P(i, j) = i == j ? kInfinity : 0;
  }
  room.factoriser.factor(
      Y.data(), [](Index) { return true; },
      [&](Index pivot, double d, const E* l) {
        if (d * kMostGrowth < diagonal(Y, pivot)) return;
        const E part = y[pivot];
        subtract_multiple<Dynamic>(n_, part, l, y);
        for (Index i = 0; i < n_; ++i) room.sensor.H(pivot, i) = conjugate(l[i]);
        room.sensor.variance[pivot] = 1 / d;
        room.z[pivot] = part / d;
      });
  equations_->recursion.adopt(room.before.covariance, 0);
  equations_->update({&room.sensor, room.z.data()}, room.gains[0], room.before, room.after, y);
  std::copy_n(room.after.covariance.P.data(), n_ * n_, next.P);
  for (Index i = 0; i < n_; ++i) {
    const bool is_open = diagonal(room.after.covariance.P, i) == kInfinity;
    next.x[i] = is_open && is_nonlinear_ ? kNaN : room.after.x[i];
  }
  next.set(Knowledge::kInformation);
}

}  // namespace filtrum::detail
