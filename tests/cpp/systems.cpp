// The particle filter, the node, the spectral filter and the robot. What is printed, the Python
// tests compare with the library's own.
#include <filtrum/filtrum.hpp>

#include "check.hpp"

using filtrum::Status;
using filtrum::Vector;

namespace {

void particles_converge_to_the_kalman_filter() {
  filtrum::ParticleFilter<1> pf(20'003, [](filtrum::Rng& rng) { return rng.normal(); });
  const auto walk = [](const Vector<1>& x, filtrum::Rng& rng) { return x[0] + rng.normal(); };
  double mean = 0;
  double variance = 1;
  double loglik = 0;
  const NoAllocation watch;
  for (const double z : {1.0, 2.0, 0.5, 3.0, 2.5}) {
    const auto density = [z](double at, double spread) {
      return -(((z - at) * (z - at) / spread) + std::log(2 * M_PI * spread)) / 2;
    };
    CHECK_OK(pf.step(walk, [&](const Vector<1>& x) { return density(x[0], 1); }));
    loglik += density(mean, variance + 2);
    variance = (variance + 1) / (variance + 2);
    mean += variance * (z - mean);
    CHECK(std::abs(pf.x()[0] - mean) < 0.04 && std::abs(pf.P()(0, 0) - variance) < 0.04);
  }
  CHECK(std::abs(pf.loglik() - loglik) < 0.06);
  const double before = pf.x()[0];
  CHECK(pf.step(walk, [](const Vector<1>&) { return -kHuge; }) == Status::kNoWeight);
  CHECK(pf.update([](const Vector<1>&) { return kGap; }) == Status::kModelNotFinite);
  CHECK(pf.predict([](const Vector<1>&, filtrum::Rng&) { return kHuge; }) ==
        Status::kModelNotFinite);
  CHECK(pf.x()[0] == before);
  CHECK(pf.update([](const Vector<1>& x) { return 1e6 * x[0]; }) == Status::kCollapsed);
  CHECK_OK(pf.predict(walk));
  CHECK(pf.effective_size() == pf.size());
}

void particles_average_angles_across_the_cut() {
  const auto near_pi = [](filtrum::Rng& rng) { return Vector<2>(M_PI + (0.1 * rng.normal()), 5); };
  const filtrum::ParticleFilter<2> pf(1000, near_pi, {3, 0.5, {true, false}});
  CHECK(std::abs(std::abs(pf.x()[0]) - M_PI) < 0.02 && std::abs(pf.P()(0, 0) - 0.01) < 0.002);
  CHECK(filtrum::ParticleFilter<2>(0, near_pi).status() == Status::kBadArgument);
}

/// A chain of three. The last is blind, and the first restarts.
void nodes_in_a_chain(filtrum::Scheme scheme, filtrum::Weights weights) {
  filtrum::Tuning<2, 1> tuning;
  tuning.x0 = {3, 1};
  tuning.Q = 0.1;
  tuning.state_angles = {true, false};
  const filtrum::Network network{3, 4, scheme, weights};
  using Node = filtrum::Node<2, 1>;
  std::array nodes{Node(tuning, network, 0, {{1, 2}}), Node(tuning, network, 1, {{2, 1}, {0, 1}}),
                   Node(tuning, network, 2, {{1, 2}})};
  CHECK(Node(tuning, network, 0, {{0, 1}}).status() == Status::kBadArgument);
  const filtrum::Matrix<2, 2> F{{1, 0.1}, {0, 1}};
  const auto h = [](const Vector<2>& x) { return std::sin(x[0]) + x[1]; };
  const NoAllocation watch;
  for (int step = 0; step < 4; ++step) {
    if (step == 2) CHECK_OK(nodes[0].rejoin(2));
    for (std::size_t k = 0; k < 3; ++k) {
      CHECK_OK(nodes[k].begin(k == 2 ? kGap : (0.3 * step) + static_cast<double>(k), F, h));
    }
    CHECK(nodes[0].begin(0, F, h) == Status::kBadArgument);
    while (nodes[0].is_exchanging()) {
      for (const auto& [from, to] : {std::pair(0U, 1U), {1U, 0U}, {1U, 2U}, {2U, 1U}}) {
        const auto& bytes = nodes[from].message();
        CHECK(nodes[to].receive(bytes.data(), 40) == filtrum::Receipt::kTruncated);
        CHECK(nodes[to].receive(bytes.data(), bytes.size()) == filtrum::Receipt::kAccepted);
      }
      std::printf("message:");
      for (const std::uint8_t byte : nodes[1].message()) std::printf(" %02x", byte);
      std::printf("\n");
      for (Node& node : nodes) {
        CHECK(node.has_heard_all());
        CHECK_OK(node.advance());
      }
    }
  }
  for (const Node& node : nodes) std::printf("node: %.17g %.17g\n", node.x()[0], node.x()[1]);
}

/// These are the standard forms, for which the last mean and variance are known.
void spectral_reference_values() {
  using filtrum::Process;
  const double root2 = std::sqrt(2.0);
  const std::array processes{Process::ornstein_uhlenbeck(1, 0, root2),
                             Process::cox_ingersoll_ross(1, 2.5, root2),
                             Process::wright_fisher(4.5, -1.0 / 3, root2, -1, 1)};
  const std::array expected{Vector<2>(0.391888175963, 0.729614435171),
                            Vector<2>(1.606381838917, 0.830687095716),
                            Vector<2>(-0.162030117017, 0.167813354464)};
  for (std::size_t k = 0; k < 3; ++k) {
    filtrum::SpectralFilter kf(processes[k], {100, k == 2 ? 3.0 : 1.0}, 64);
    const NoAllocation watch;
    for (int step = 1; step <= 200; ++step)
      CHECK_OK(kf.step(1 + (2 * std::sin(step / 10.0)), 0.01));
    CHECK(kf.step(1e6, 0.01) == Status::kPrecisionLost);
    CHECK(kf.predict(-1) == Status::kBadArgument);
    CHECK(is_close(Vector<2>(kf.x(), kf.P()), expected[k], 1e-10));
    CHECK(std::abs(kf.cdf(kf.quantile(0.9)) - 0.9) < 1e-9);
    if (k == 0) CHECK(std::abs(kf.density(kf.x()) - (1 / std::sqrt(2 * M_PI * kf.P()))) < 1e-9);
  }
  CHECK(filtrum::SpectralFilter(Process::cox_ingersoll_ross(1, -1, 1), {}).status() ==
        Status::kBadArgument);
  filtrum::SpectralFilter blurred(processes[0], {0.01, 1, 0, true});
  CHECK(blurred.step(0, 0.1) == Status::kPrecisionLost);
}

void a_robot_follows_a_line() {
  filtrum::DiffDrive robot;
  robot.max_torque = 2;
  filtrum::RobotTracker tracker(robot);
  filtrum::RobotState state{{0, 1, 0.5}, {0, 0}};
  const NoAllocation watch;
  CHECK(tracker.step({kGap, 0, 0}, state, 0.01) == Status::kBadArgument);
  for (int step = 0; step < 2000; ++step) {
    CHECK_OK(tracker.step({(0.01 * step) + (0.1 * std::sin(2.0 * step)), 0, 0}, state, 0.01));
    CHECK(tracker.step({kHuge, 0, 0}, state, 0.01) == Status::kNotFinite);
    state = robot.step(state, tracker.command().torques, 0.01);
  }
  CHECK(std::hypot(state.pose.x - 20, state.pose.y) < 0.05);
  std::printf("robot: %.17g %.17g %.17g\n", state.pose.x, state.pose.y, state.pose.heading);
}

}  // namespace

void test_systems() {
  particles_converge_to_the_kalman_filter();
  particles_average_angles_across_the_cut();
  nodes_in_a_chain(filtrum::Scheme::kCapped, filtrum::Weights::kMetropolis);
  nodes_in_a_chain(filtrum::Scheme::kHybrid, filtrum::Weights::kRunningPushSum);
  spectral_reference_values();
  a_robot_follows_a_line();
}
