// Recorded runs and simulation for every filter.
#include "kalman.hpp"

#include "long_call.hpp"

namespace filtrum::bindings {
namespace {

namespace kalman = kernels::kalman;
using namespace py::literals;

constexpr Index kMostParticles = 1'000'000'000;

kalman::Method method_of(py::handle method) {
  if (method.is_none()) return {};
  const auto number = [method](const char* name) { return method.attr(name).cast<double>(); };
  return {method.attr("unscented").cast<bool>(),
          number("alpha"),
          number("beta"),
          number("kappa"),
          method.attr("iterations").cast<Index>(),
          number("gate"),
          number("dof"),
          number("patience"),
          method.attr("particles").cast<Index>(),
          static_cast<kalman::Selection>(method.attr("selection").cast<std::uint8_t>()),
          number("share"),
          method.attr("seed").cast<std::uint64_t>(),
          method.attr("lag").cast<Index>(),
          method.attr("adapts_R").cast<bool>(),
          method.attr("adapts_Q").cast<bool>(),
          method.attr("diagonal").cast<bool>(),
          number("forgetting")};
}

KalmanProblem make_problem(const py::tuple& batch, Index steps, const py::kwargs& given) {
  kalman::Problem p;
  const Extent each_step = extent_of(batch, steps);
  p.series = each_step.count();
  p.steps = steps;
  const Index n = p.states = given["states"].cast<Index>();
  const Index m = p.readings = given["readings"].cast<Index>();
  p.inputs = given["inputs"].cast<Index>();
  p.is_complex = given["is_complex"].cast<bool>();
  p.sqrt_form = given["sqrt_form"].cast<bool>();
  p.continuous = given["continuous"].cast<bool>();
  p.correlated = given["correlated"].cast<bool>();
  p.update_first = given["update_first"].cast<bool>();
  p.dt = given["dt"].cast<double>();
  p.nonlinear = !given.contains("F");
  p.method = method_of(entry(given, "method"));
  const Index aux = given.contains("aux") ? given["aux_size"].cast<Index>() : 0;
  require(n > 0 && m > 0 && p.inputs >= 0 && aux >= 0 && steps >= 0, "size");
  p.state_angles = buffer_of<const bool>(entry(given, "state_angles"), n);
  p.functions = {ModelFunction::of(entry(given, "f")),
                 ModelFunction::of(entry(given, "Q_function")),
                 ModelFunction::of(entry(given, "h"))};
  p.initial = ModelFunction::of(entry(given, "initial"));
  require_fit(p.functions, p, given.contains("u") ? p.inputs : 0, aux);
  const kalman::Method& method = p.method;
  require(method.particles >= 0 && method.particles <= kMostParticles && method.lag > 0 &&
              method.share >= 0 && method.share <= 1 &&
              (!p.initial || (method.particles > 0 && p.nonlinear && p.initial->outputs == n &&
                              p.initial->inputs + p.initial->aux + p.initial->readings == 0)),
          "method");

  const Extent once{each_step.series, 1};
  p.F = describe(entry(given, "F"), each_step, n * n);
  p.Q = describe(entry(given, "Q"), each_step, n * n);
  p.B = describe(entry(given, "B"), each_step, n * p.inputs);
  p.H = describe(entry(given, "H"), each_step, m * n);
  p.R = describe(entry(given, "R"), each_step, m * m);
  p.z = describe(entry(given, "z"), each_step, m);
  p.z_mask = describe(entry(given, "z_mask"), each_step, m);
  p.u = describe(entry(given, "u"), each_step, p.inputs);
  p.aux = describe(entry(given, "aux"), each_step, aux);
  p.times = describe(entry(given, "times"), each_step, 1);
  p.lengths = describe(entry(given, "lengths"), each_step, 1);
  p.identities = describe(entry(given, "identities"), once, 1);
  p.steady_cov = describe(entry(given, "steady_cov"), once, n * n);
  p.start_time = describe(entry(given, "start_time"), once, 1);
  p.mean = describe(entry(given, "mean"), once, n);
  p.cov = describe(entry(given, "cov"), once, n * n);
  p.strikes = describe(entry(given, "strikes"), once, 2 * n);
  p.adapted = describe(entry(given, "adapted"), once, kalman::adapted_size(n, m));
  p.particles = describe(entry(given, "particles"), {each_step.series, method.particles}, n);
  p.log_weights = describe(entry(given, "log_weights"), once, method.particles);
  p.streams = describe(entry(given, "streams"), once, 1);
  p.low_water = describe(entry(given, "low_water"), once, n);
  p.factored = describe(entry(given, "factored"), once, 1);
  p.factors = describe(entry(given, "factors"), {each_step.series, 2}, n * n);
  require(
      p.nonlinear ? !p.is_complex : p.F.data && p.Q.data && p.H.data && (p.inputs == 0 || p.B.data),
      "model");
  require((p.initial || (p.R.data && p.mean.data)) && !p.mean.data == !p.cov.data &&
              !p.particles.data == !p.log_weights.data && (!p.factored.data || p.factors.data) &&
              (!p.times.data || p.update_first || p.start_time.data) &&
              (p.times.data || !p.lengths.data),
          "problem");
  return {p, given};
}

bool have_same_gaps(const KalmanProblem& owner, int threads) {
  require(owner.problem.z.data != nullptr && threads > 0, "problem");
  const kalman::Api& api = loaded_kernels().kalman;
  bool answer = false;
  run_long(Py_None, [&](kernels::Monitor monitor) {
    return api.have_same_gaps(owner.problem, threads, monitor, answer);
  });
  return answer;
}

void run(const KalmanProblem& owner, const py::dict& out, bool one_covariance, bool smooth,
         bool stop_at_failure, int threads, const py::object& progress) {
  const kalman::Problem& p = owner.problem;
  require_functions(p);
  require(!one_covariance || !p.is_data_driven(), "output");
  const Index covariances = one_covariance ? 1 : p.series;
  const Index per_mean = p.series * p.steps * owner.parts();
  const Index per_covariance = covariances * p.steps * owner.parts();
  const auto doubles = [&out](const char* name, Index count) {
    return buffer_of<double>(entry(out, name), count);
  };
  kalman::Output o;
  o.one_covariance = one_covariance;
  o.mean = doubles("mean", per_mean * p.states);
  o.cov = doubles("cov", per_covariance * p.states * p.states);
  o.var = doubles("var", covariances * p.steps * p.states);
  o.loglik = doubles("loglik", p.series);
  o.last = state_output(owner, out, p.series, covariances);
  o.predicted_mean = doubles("predicted_mean", per_mean * p.states);
  o.predicted_cov = doubles("predicted_cov", per_covariance * p.states * p.states);
  o.predicted_reading = doubles("predicted_reading", per_mean * p.readings);
  o.innovation = doubles("innovation", per_mean * p.readings);
  o.innovation_cov = doubles("innovation_cov", per_covariance * p.readings * p.readings);
  o.nis = doubles("nis", p.series * p.steps);
  o.weight = doubles("weight", p.series * p.steps);
  o.R = doubles("R", p.method.adapts_R ? per_mean * p.readings * p.readings : 0);
  o.Q = doubles("Q", p.method.adapts_Q ? per_mean * p.states * p.states : 0);
  const Index particles = p.method.particles;
  o.ess = doubles("ess", p.series * p.steps);
  o.level_count = out.contains("levels") ? static_cast<Index>(py::len(out["levels"])) : 0;
  o.levels = buffer_of<const double>(entry(out, "levels"), o.level_count);
  o.quantiles = doubles("quantiles", per_mean * o.level_count * p.states);
  o.particles = doubles("particles", per_mean * particles * p.states);
  o.log_weights = doubles("log_weights", p.series * p.steps * particles);
  o.collapses = buffer_of<std::int64_t>(entry(out, "collapses"), 2 * p.series);
  require(particles == 0 || (o.collapses && !one_covariance && !o.particles == !o.log_weights &&
                             !(p.initial && o.nis)),
          "output");
  o.failure = buffer_of<kalman::Failure>(entry(out, "failure"), p.series);
  o.failed_step = buffer_of<std::int64_t>(entry(out, "failed_step"), p.series);
  require(p.z.data && o.loglik && o.failure && o.failed_step && (o.mean || !smooth) && threads > 0,
          "output");

  const kalman::Api& api = loaded_kernels().kalman;
  run_long(progress, [&](kernels::Monitor monitor) {
    return api.run(p, o, {smooth, stop_at_failure, threads}, monitor);
  });
}

void simulate(const KalmanProblem& owner, const py::array& start, const py::array& states,
              const py::array& readings) {
  const kalman::Problem& p = owner.problem;
  require_functions(p);
  require(!p.initial, "problem");
  const Index per_series = p.series * owner.parts();
  const auto* x0 = buffer_of<const double>(start, per_series * p.states);
  auto* x = buffer_of<double>(states, per_series * p.steps * p.states);
  auto* z = buffer_of<double>(readings, per_series * p.steps * p.readings);
  const kalman::Api& api = loaded_kernels().kalman;
  run_long(Py_None, [&](kernels::Monitor monitor) { return api.simulate(p, x0, x, z, monitor); });
}

void recurse(const KalmanProblem& owner, const py::dict& out, int threads) {
  const kalman::Problem& p = owner.problem;
  const Index per_column = p.series * p.steps * p.states * owner.parts();
  const kalman::RecursionOutput o{buffer_of<double>(out["predicted_cov"], per_column * p.states),
                                  buffer_of<double>(out["filtered_cov"], per_column * p.states),
                                  buffer_of<double>(out["gain"], per_column * p.readings),
                                  buffer_of<kalman::Failure>(out["failure"], p.series),
                                  buffer_of<std::int64_t>(out["failed_step"], p.series)};
  require(threads > 0 && !p.nonlinear, "problem");
  const kalman::Api& api = loaded_kernels().kalman;
  run_long(Py_None, [&](kernels::Monitor monitor) { return api.recurse(p, o, threads, monitor); });
}

void discretise(const KalmanProblem& owner, const py::array& F, const py::array& Q,
                const py::array& B) {
  const kalman::Problem& p = owner.problem;
  const Index per_column = p.series * p.steps * p.states * owner.parts();
  require(!p.nonlinear, "problem");
  auto* F_out = buffer_of<double>(F, per_column * p.states);
  auto* Q_out = buffer_of<double>(Q, per_column * p.states);
  auto* B_out = buffer_of<double>(B, per_column * p.inputs);
  const kalman::Api& api = loaded_kernels().kalman;
  run_long(Py_None, [&](kernels::Monitor monitor) {
    return api.discretise(p, F_out, Q_out, B_out, monitor);
  });
}

}  // namespace

void require_functions(const kalman::Problem& p) {
  const auto [f, Q, h] = p.functions;
  require(
      !p.nonlinear || (f && h && components_of(*h) == p.readings && (Q || p.Q.data || p.initial)),
      "problem");
}

void require_fit(const kalman::Functions& functions, const kalman::Problem& problem, Index inputs,
                 Index aux) {
  const Index n = problem.states;
  const bool sampled = problem.initial != nullptr;
  for (const auto* f : {functions.f, functions.Q, functions.h}) {
    if (!f) continue;
    const bool has_slopes = f == functions.Q || f->foreign.call || f->slopes.results;
    require(f->states == n && f->inputs <= inputs && f->aux <= aux && (sampled || has_slopes) &&
                (f->readings > 0) == (sampled && f == functions.h),
            "function");
  }
  require((!functions.f || functions.f->outputs == n) &&
              (!functions.Q || functions.Q->outputs == n * n),
          "function");
}

kalman::StateOutput state_output(const KalmanProblem& owner, const py::dict& out, Index series,
                                 Index covariances) {
  if (!out.contains("last_mean")) return {};
  const Index n = owner.problem.states;
  const Index particles = owner.problem.method.particles;
  const auto doubles = [&out](const char* name, Index count) {
    return buffer_of<double>(entry(out, name), count);
  };
  const kalman::StateOutput state{
      doubles("last_mean", series * n * owner.parts()),
      doubles("last_cov", covariances * n * n * owner.parts()),
      doubles("last_low_water", covariances * n),
      buffer_of<bool>(entry(out, "last_factored"), covariances),
      doubles("last_factors", covariances * 2 * n * n * owner.parts()),
      doubles("last_strikes", series * 2 * n),
      doubles("last_adapted",
              series * kalman::adapted_size(n, owner.problem.readings) * owner.parts()),
      doubles("last_time", series),
      doubles("last_particles", series * particles * n * owner.parts()),
      doubles("last_log_weights", series * particles),
      doubles("last_streams", series)};
  require(state.cov && (particles > 0 ? state.particles && state.log_weights && state.streams
                                      : state.low_water && state.factored && state.factors),
          "output");
  return state;
}

void bind_kalman(py::module_& module) {
  const auto name = [&module](const char* text, kalman::Failure failure) {
    module.attr(text) = static_cast<int>(failure);
  };
  name("MEAN_NOT_FINITE", kalman::Failure::kMeanNotFinite);
  name("COVARIANCE_OVERFLOW", kalman::Failure::kCovarianceOverflow);
  name("PRECISION_LOST", kalman::Failure::kPrecisionLost);
  name("CONTRADICTION", kalman::Failure::kContradiction);
  name("MOTION_NOT_FINITE", kalman::Failure::kMotionNotFinite);
  name("SENSOR_NOT_FINITE", kalman::Failure::kSensorNotFinite);
  name("NOISE_NOT_COVARIANCE", kalman::Failure::kNoiseNotCovariance);
  name("PARTICLES_NOT_FINITE", kalman::Failure::kParticlesNotFinite);
  name("LIKELIHOOD_NOT_FINITE", kalman::Failure::kLikelihoodNotFinite);
  name("NO_WEIGHT", kalman::Failure::kNoWeight);
  name("EXACT_READING", kalman::Failure::kExactReading);
  name("EXACT_SENSOR", kalman::Failure::kExactSensor);
  name("COVARIANCE_SINGULAR", kalman::Failure::kCovarianceSingular);
  name("INFORMATION_SINGULAR", kalman::Failure::kInformationSingular);
  name("MOTION_SINGULAR", kalman::Failure::kMotionSingular);
  name("FAR_FROM_ORIGIN", kalman::Failure::kFarFromOrigin);
  name("ALL_FORGOT", kalman::Failure::kAllForgot);
  name("COLLAPSED", kalman::Failure::kCollapsed);
  module.attr("MOST_PARTICLES") = kMostParticles;
  py::class_<KalmanProblem>(module, "KalmanProblem")
      .def(py::init(&make_problem))
      .def("have_same_gaps", have_same_gaps)
      .def("run", run, "out"_a, "one_covariance"_a, "smooth"_a, "stop_at_failure"_a, "threads"_a,
           "progress"_a)
      .def("simulate", simulate)
      .def("recurse", recurse)
      .def("discretise", discretise);
}

}  // namespace filtrum::bindings
