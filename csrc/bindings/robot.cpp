// The robot's tracker, live and in closed loops.
#include "arrays.hpp"
#include "long_call.hpp"
#include "plain_values.hpp"

namespace filtrum::bindings {
namespace {

namespace robot = kernels::robot;

template <std::size_t kCount>
std::array<double, kCount> numbers_of(py::handle values) {
  std::array<double, kCount> numbers{};
  require(PlainValues(false).read_vector(values.ptr(), kCount, numbers.data()), "setting");
  return numbers;
}

robot::Drive drive_of(py::handle values) {
  const auto [mass, inertia, wheel_radius, track, max_torque] = numbers_of<5>(values);
  return {mass, inertia, wheel_radius, track, max_torque};
}

robot::TrackerSettings settings_of(const py::dict& given) {
  const auto number = [&given](const char* name) { return given[name].cast<double>(); };
  return {drive_of(given["drive"]),
          numbers_of<3>(given["gains"]),
          number("alpha"),
          number("beta"),
          static_cast<detail::Switching>(given["switching"].cast<std::uint8_t>()),
          number("layer"),
          number("epsilon"),
          given["filtered"].cast<bool>(),
          numbers_of<3>(given["q"]),
          numbers_of<3>(given["r"]),
          number("forgetting")};
}

class RobotTracker {
 public:
  /// The state lives in `held`.
  RobotTracker(const py::dict& settings, const py::array& held)
      : filters_(settings["filtered"].cast<bool>()),
        owner_(held),
        held_(buffer_of<double>(held, robot::kHeld)),
        tracker_(loaded_kernels().robot.make_tracker(settings_of(settings))) {}

  /// Returns None, and changes nothing, unless the arguments are plain and the result is finite.
  py::object step(py::handle reference, py::handle state, py::handle dt, py::handle rates) {
    std::array<double, 3> measured{};
    std::array<double, 5> now{};
    std::array<double, 4> known{};
    std::array<double, 4> command{};
    double length = 0;
    const bool has_rates = !rates.is_none();
    const bool is_done =
        values_.read_vector(reference.ptr(), 3, measured.data()) &&
        values_.read_vector(state.ptr(), 5, now.data()) &&
        PlainValues::read_real(dt.ptr(), length) && length >= 0 && std::isfinite(length) &&
        (has_rates ? values_.read_vector(rates.ptr(), 2, known.data()) ||
                         values_.read_vector(rates.ptr(), 4, known.data())
                   : filters_) &&
        std::all_of(measured.begin(), measured.end(), [this](double z) { return can_take(z); }) &&
        tracker_->step(held_, measured.data(), has_rates ? known.data() : nullptr, now.data(),
                       length, command.data());
    if (!is_done) return py::none();
    return py::make_tuple(command[0], command[1], command[2], command[3]);
  }

 private:
  /// A gap needs an earlier step.
  [[nodiscard]] bool can_take(double z) const {
    constexpr Index kFirstCount = 13;
    return std::isfinite(z) || (std::isnan(z) && held_[kFirstCount] != 0);
  }

  bool filters_;
  py::array owner_;
  double* held_;
  PlainValues values_{false};
  std::unique_ptr<robot::LiveTracker> tracker_;
};

void simulate_robot(const py::dict& settings, const py::dict& given, const py::array& out,
                    int threads, const py::object& progress) {
  require(out.ndim() == 3 && threads > 0, "simulation");
  const Index runs = out.shape(0);
  const Index steps = out.shape(1);
  const auto doubles = [&given](const char* name, Index count) {
    return buffer_of<const double>(given[name], count);
  };
  const robot::ClosedLoop loop{settings_of(settings),
                               drive_of(given["plant"]),
                               runs,
                               steps,
                               doubles("lengths", steps + 1),
                               doubles("reference", 3 * steps),
                               doubles("rates", 4 * steps),
                               doubles("start", 5 * runs),
                               numbers_of<5>(given["deviations"]),
                               numbers_of<2>(given["bias"]),
                               given["seed"].cast<std::uint64_t>(),
                               buffer_of<double>(out, runs * steps * robot::kRecorded)};
  require(loop.lengths && loop.reference && loop.start, "simulation");
  run_long(progress, loaded_kernels().robot.simulate, loop, threads);
}

void move_robot(py::handle drive, double dt, const py::array& rows) {
  const Index count = rows.size() / 9;
  loaded_kernels().robot.move(drive_of(drive), dt, count, buffer_of<double>(rows, 9 * count));
}

void wheel_torques(py::handle drive, const py::array& rows) {
  const Index count = rows.size() / 2;
  loaded_kernels().robot.to_torques(drive_of(drive), count, buffer_of<double>(rows, 2 * count));
}

}  // namespace

void bind_robot(py::module_& module) {
  py::class_<RobotTracker>(module, "RobotTracker")
      .def(py::init<const py::dict&, const py::array&>())
      .def("step", &RobotTracker::step);
  module.def("simulate_robot", simulate_robot);
  module.def("move_robot", move_robot);
  module.def("wheel_torques", wheel_torques);
}

}  // namespace filtrum::bindings
