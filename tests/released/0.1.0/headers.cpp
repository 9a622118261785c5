// Uses every public declaration of the headers, with its type, and a header that was exported.
#include <filtrum/filtrum.hpp>
#include <type_traits>

#define TAG_IMPLEMENTATION
#include "tag.h"

using namespace filtrum;

#define GIVES(Type, ...)                                                  \
  static_assert(std::is_same_v<std::decay_t<decltype(__VA_ARGS__)>, Type>); \
  (void)(__VA_ARGS__)

template <class Enum, class... Rest>
constexpr bool count_from_zero(Enum first, Rest... rest) {
  int next = 1;
  return static_cast<int>(first) == 0 && ((static_cast<int>(rest) == next++) && ...);
}

static_assert(count_from_zero(Status::kOk, Status::kBadArgument, Status::kBadCovariance,
                              Status::kNotFinite, Status::kModelNotFinite, Status::kContradiction,
                              Status::kPrecisionLost, Status::kSingular, Status::kNoWeight,
                              Status::kCollapsed, Status::kNoMemory));
static_assert(count_from_zero(Scheme::kCapped, Scheme::kHybrid, Scheme::kIcf, Scheme::kMeasurements,
                              Scheme::kPaper));
static_assert(count_from_zero(Weights::kMetropolis, Weights::kPaper, Weights::kEqual,
                              Weights::kChebyshev, Weights::kPushSum, Weights::kRunningPushSum));
static_assert(count_from_zero(Receipt::kAccepted, Receipt::kLate, Receipt::kRepeated,
                              Receipt::kEarly, Receipt::kTruncated, Receipt::kOversized,
                              Receipt::kNonFinite, Receipt::kUnknownSender, Receipt::kCorrupt,
                              Receipt::kIncompatible, Receipt::kMissed));
static_assert(count_from_zero(Switching::kLayer, Switching::kSign, Switching::kVariable));
static_assert(describe(Status::kOk)[0] == 'o');
static_assert(std::is_same_v<Vector<2>, Eigen::Vector2d> &&
              std::is_same_v<Matrix<2, 2, float>, Eigen::Matrix2f> &&
              std::is_same_v<Angles<2>, std::array<bool, 2>>);

// Members by name and by place, with their defaults.
constexpr SageHusa kAdapt;
static_assert(kAdapt.forgetting == 0.99 && kAdapt.R && !kAdapt.Q && !kAdapt.diagonal);
static_assert(SageHusa{0.5, false, true, false}.Q);
constexpr Options kOptions;
static_assert(!kOptions.square_root && kOptions.gate == 0 && kOptions.student_dof == 0 &&
              kOptions.patience == 2 && !kOptions.adapt);
static_assert(Options{true, 0.9, 4, 3, kAdapt}.student_dof == 4);
constexpr SigmaPoints kPoints;
static_assert(kPoints.alpha == 1 && kPoints.beta == 2 && kPoints.kappa == 0);
static_assert(SigmaPoints{3, 4, 5}.beta == 4);
constexpr ParticleOptions<2> kParticles;
static_assert(kParticles.seed == 0 && kParticles.threshold == 0.5 && !kParticles.state_angles[1]);
static_assert(ParticleOptions<2>{1, 0.25, {}}.threshold == 0.25);
constexpr Network kNetwork;
static_assert(kNetwork.nodes == 1 && kNetwork.rounds == 10 && kNetwork.scheme == Scheme::kCapped &&
              kNetwork.weights == Weights::kMetropolis);
static_assert(Network{3, 4, Scheme::kIcf, Weights::kEqual}.rounds == 4);
static_assert(Neighbour{1, 2}.id == 1 && Neighbour{1, 2}.degree == 2);
constexpr SpectralSensor kSensor;
static_assert(kSensor.R == 1 && kSensor.H == 1 && kSensor.offset == 0 && !kSensor.increments);
static_assert(SpectralSensor{2, 3, 4, true}.H == 3);
constexpr DiffDrive kDrive;
static_assert(kDrive.mass == 5 && kDrive.inertia == 2 && kDrive.wheel_radius == 0.1 &&
              kDrive.track == 0.5 && kDrive.max_torque > 1e308);
constexpr TrackerOptions kTracker;
static_assert(kTracker.gains[2] == 2 && kTracker.alpha == 5 && kTracker.beta == 1.5 &&
              kTracker.switching == Switching::kLayer && kTracker.layer == 0.1 &&
              kTracker.epsilon == 1 && kTracker.q[2] == 1e-4 && kTracker.r[0] == 1 &&
              kTracker.forgetting == 0.99);

template <class T, class Filter>
void gaussian(Filter& kf) {
  using State = Vector<2, T>;
  using Square = Matrix<2, 2, T>;
  using One = Matrix<1, 1, T>;
  const Filter& seen = kf;
  static_assert(std::is_move_constructible_v<Filter> && std::is_move_assignable_v<Filter>);
  GIVES(Status, seen.status());
  GIVES(State, seen.x());
  GIVES(Square, seen.P());
  GIVES(Square, seen.Q());
  GIVES(One, seen.R());
  GIVES(double, seen.loglik());
  GIVES(T, seen.weight());
  GIVES(Status, kf.reset());
  GIVES(Status, kf.reset({1, 2}, 3));
}

template <class T, class Filter>
void nonlinear(Filter kf) {
  const auto f = [](const auto& x) { return filtrum::vector(x[0] * x[1], x[1]); };
  const auto h = [](const auto& x) { return x[0]; };
  const auto tangent = [](const Vector<2, T>& x) { return Tangent<1, 2, T>{x[0], {1, 0}}; };
  const auto line = [](const Vector<2, T>& x) { return Line<1, 2, T>{x[0], {1, 0}}; };
  gaussian<T>(kf);
  GIVES(Status, kf.predict(f));
  GIVES(Status, kf.predict(Matrix<2, 2, T>::Identity().eval(), Covariance<2, T>(1, 2)));
  GIVES(Status, kf.update(1, tangent));
  GIVES(Status, kf.update(1, line, 2));
  GIVES(Status, kf.update(1, h, 2, {true}));
  GIVES(Status, kf.step(1, f, h));
  GIVES(Status, kf.step(1, f, Vector<2, T>(1, 2), h));
}

template <class T>
void fixed_size() {
  Tuning<2, 1, T> tuning{Values<2, T>(1, 2), 1, {1, 2}, 1, {false, true}, {false}};
  tuning = {tuning.x0, tuning.P0, tuning.Q, tuning.R, tuning.state_angles, tuning.measurement_angles};
  const Matrix<2, 2, T> F = Matrix<2, 2, T>::Identity();
  const Matrix<1, 2, T> H(1, 0);
  KalmanFilter<2, 1, T> kf(F, H, tuning);
  kf = KalmanFilter<2, 1, T>(F, H, tuning, kOptions);
  gaussian<T>(kf);
  GIVES(Status, kf.set_motion(F, 1));
  GIVES(Status, kf.predict());
  GIVES(Status, kf.predict({1, 2}));
  GIVES(Status, kf.update(1));
  GIVES(Status, kf.update(1, H, 2));
  GIVES(Status, kf.step(1));
  GIVES(Status, kf.step(1, {1, 2}));
  nonlinear<T>(ExtendedKalmanFilter<2, 1, T>(tuning));
  nonlinear<T>(ExtendedKalmanFilter<2, 1, T>(tuning, kOptions, 3));
  nonlinear<T>(UnscentedKalmanFilter<2, 1, T>(tuning));
  nonlinear<T>(UnscentedKalmanFilter<2, 1, T>(tuning, kOptions, kPoints));

  using Square = Matrix<2, 2, T>;
  using Column = Matrix<2, 1, T>;
  Discretiser<2, 1, T> steps(Matrix<2, 2>::Zero(), 1, Vector<2>(0, 1));
  const typename Discretiser<2, 1, T>::Step step = steps(0.1);
  GIVES(Square, step.F);
  GIVES(Square, step.Q);
  GIVES(Column, step.B);
  Discretiser<2>(Matrix<2, 2>::Zero(), 1)(0.1);
}
template void fixed_size<double>();
template void fixed_size<float>();

void particles() {
  const auto initial = [](Rng& rng) { return filtrum::vector(rng.normal(), rng.uniform()); };
  const auto move = [](const Vector<2>& x, Rng&) { return x; };
  const auto weigh = [](const Vector<2>& x) { return -x[0]; };
  ParticleFilter<2> pf(10, initial);
  const ParticleFilter<2> seen = pf = ParticleFilter<2>(10, initial, kParticles);
  using Square = Matrix<2, 2>;
  GIVES(Status, seen.status());
  GIVES(Status, pf.reset(initial));
  GIVES(Status, pf.predict(move));
  GIVES(Status, pf.update(weigh));
  GIVES(Status, pf.step(move, weigh));
  GIVES(Vector<2>, seen.x());
  GIVES(Square, seen.P());
  GIVES(double, seen.loglik());
  GIVES(double, seen.effective_size());
  GIVES(int, seen.size());
  GIVES(Vector<2>, seen.particle(0));
  GIVES(double, seen.weight(0));
}

void network() {
  const auto f = [](const Vector<2>& x) { return x; };
  const auto h = [](const Vector<2>& x) { return x[0]; };
  Node<2, 1> node({}, kNetwork, 0, {});
  const Node<2, 1>& seen = node = Node<2, 1>({}, kNetwork, 0, {{1, 1}}, 1, kPoints);
  using Square = Matrix<2, 2>;
  GIVES(Status, seen.status());
  GIVES(Vector<2>, seen.x());
  GIVES(Square, seen.P());
  GIVES(std::int64_t, seen.step_index());
  GIVES(bool, seen.is_exchanging());
  GIVES(bool, seen.has_heard_all());
  GIVES(std::vector<std::uint8_t>, seen.message());
  GIVES(Status, node.begin(1, f, h));
  GIVES(Status, node.begin(1, f, 2, h));
  GIVES(Receipt, node.receive(seen.message().data(), seen.message().size()));
  GIVES(Receipt, node.receive(seen.message().data(), seen.message().size(), 1));
  GIVES(Status, node.advance());
  GIVES(Status, node.rejoin(3));
  node.reset();
  node.reset(3);
}

void pearson() {
  GIVES(Process, Process::ornstein_uhlenbeck(1, 2, 3));
  GIVES(Process, Process::cox_ingersoll_ross(1, 2, 3));
  GIVES(Process, Process::wright_fisher(1, 2, 3, 0, 4));
  SpectralFilter kf(Process::wright_fisher(1, 0.5, 1), kSensor);
  const SpectralFilter seen = kf = SpectralFilter(Process::wright_fisher(1, 0.5, 1), kSensor, 8);
  GIVES(Status, seen.status());
  GIVES(Status, kf.predict(1));
  GIVES(Status, kf.update(1));
  GIVES(Status, kf.step(1, 2));
  kf.reset();
  GIVES(double, seen.x());
  GIVES(double, seen.P());
  GIVES(double, seen.loglik());
  GIVES(double, seen.density(1));
  GIVES(double, seen.cdf(1));
  GIVES(double, seen.quantile(1));
}

void robot() {
  RobotTracker tracker;
  const RobotTracker seen = tracker = RobotTracker(kDrive, kTracker);
  const RobotState state{Pose{1, 2, 3}, Twist{4, 5}};
  GIVES(RobotState, kDrive.step(state, Wheels{1, 2}, 0.1));
  GIVES(Status, seen.status());
  GIVES(Status, tracker.step(state.pose, state, 0.1));
  GIVES(Command, seen.command());
  GIVES(Pose, seen.reference());
  GIVES(double, state.pose.x + state.pose.y + state.pose.heading + state.speeds.linear);
  GIVES(double, seen.command().speeds.angular);
  GIVES(double, seen.command().torques.right + seen.command().torques.left);
  tracker.reset();
}
