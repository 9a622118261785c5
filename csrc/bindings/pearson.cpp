// Pearson diffusions: their polynomials, kernels, paths and filters.
#include "arrays.hpp"
#include "long_call.hpp"

namespace filtrum::bindings {
namespace {

namespace pearson = kernels::pearson;

/// `given` is (weight, alpha, beta, mean, scale, rate).
pearson::Signal signal_of(const py::tuple& given) {
  const auto number = [&given](int k) { return given[static_cast<std::size_t>(k)].cast<double>(); };
  const pearson::Family family{static_cast<detail::Weight>(given[0].cast<std::uint8_t>()),
                               number(1), number(2)};
  require(family.weight <= detail::Weight::kJacobi && family.alpha > -1 && family.beta > -1,
          "process");
  return {family, number(3), number(4), number(5)};
}

pearson::Basis basis_of(const py::array& nodes, const py::array& U) {
  const Index size = nodes.size();
  require(size >= 3, "basis");
  return {size, buffer_of<const double>(nodes, size), buffer_of<const double>(U, size * size)};
}

pearson::Readings sensor_of(const py::dict& given) {
  pearson::Readings readings{};
  readings.signal = signal_of(given["signal"]);
  readings.offset = given["offset"].cast<double>();
  readings.are_increments = given["increments"].cast<bool>();
  return readings;
}

pearson::Readings readings_of(const py::dict& given, const py::array& chosen) {
  pearson::Readings r = sensor_of(given);
  const Extent extent = extent_of(given["batch"], r.steps = given["steps"].cast<Index>());
  r.z = describe(given["z"], extent, 1);
  r.gain = describe(given["H"], extent, 1);
  r.noise = describe(given["R"], extent, 1);
  r.lengths = describe(given["lengths"], extent, 1);
  r.chosen = buffer_of<const std::int64_t>(chosen, r.count = chosen.size());
  const auto exists = [series = extent.count()](Index index) {
    return index >= 0 && index < series;
  };
  require(r.z.data && r.gain.data && r.noise.data && r.lengths.data && r.steps >= 0 &&
              std::all_of(r.chosen, r.chosen + r.count, exists),
          "readings");
  return r;
}

template <class T>
T* required(const py::dict& arrays, const char* name, Index count) {
  T* buffer = buffer_of<T>(arrays[name], count);
  require(buffer != nullptr, name);
  return buffer;
}

void tabulate_pearson(const py::tuple& signal, const py::array& out) {
  const Index size = out.size() / 3;
  loaded_kernels().pearson.tabulate(signal_of(signal).family, size,
                                    buffer_of<double>(out, 3 * size));
}

void pearson_polynomials(const py::tuple& signal, const py::array& z, Index size,
                         const py::array& out) {
  require(size > 0, "size");
  loaded_kernels().pearson.polynomials(signal_of(signal).family, size, z.size(),
                                       buffer_of<const double>(z, z.size()),
                                       buffer_of<double>(out, z.size() * size));
}

void pearson_kernel(const py::tuple& signal, bool in_time, const py::array& arguments,
                    const py::array& out, const py::array& faults, int threads) {
  const bool is_complex = arguments.dtype().kind() == 'c';
  require(arguments.ndim() == 2 && !(in_time && is_complex) && threads > 0, "kernel");
  const Index count = arguments.shape(0);
  const Index order = arguments.shape(1);
  const Index numbers = is_complex ? 2 * count : count;
  const pearson::KernelPoints points{signal_of(signal),
                                     in_time,
                                     is_complex,
                                     count,
                                     order,
                                     buffer_of<const double>(arguments, numbers * order),
                                     buffer_of<double>(out, numbers * (order + 1)),
                                     buffer_of<std::uint8_t>(faults, count)};
  run_long(Py_None, loaded_kernels().pearson.kernel, points, threads);
}

void filter_spectral(const py::dict& given, const py::array& chosen, const py::array& nodes,
                     const py::array& U, const py::dict& out, int threads,
                     const py::object& progress) {
  const pearson::Readings r = readings_of(given, chosen);
  const pearson::Basis basis = basis_of(nodes, U);
  const Index each = r.count * r.steps;
  const pearson::SpectralRun run{required<double>(out, "state", r.count * basis.size),
                                 required<bool>(out, "is_certain", r.count),
                                 required<double>(out, "mean", each),
                                 required<double>(out, "var", each),
                                 required<std::uint8_t>(out, "health", each),
                                 required<double>(out, "loglik", r.count),
                                 buffer_of<double>(entry(out, "forward"), each * basis.size),
                                 buffer_of<double>(entry(out, "backward"), each * basis.size)};
  require((run.forward || !run.backward) && threads > 0, "output");
  run_long(progress, loaded_kernels().pearson.filter, r, basis, run, threads);
}

void filter_lattice(const py::dict& given, const py::array& chosen, Index order, bool is_centred,
                    const py::dict& out, int threads) {
  const pearson::Readings r = readings_of(given, chosen);
  require(order >= 2 && threads > 0, "lattice");
  const Index each = r.count * r.steps * (order + 1);
  const pearson::LatticeRun run{order, is_centred, required<double>(out, "terms", each),
                                required<double>(out, "mean", each),
                                required<double>(out, "var", each)};
  run_long(Py_None, loaded_kernels().pearson.lattice, r, run, threads);
}

class SpectralStep {
 public:
  SpectralStep(const py::dict& sensor, const py::array& nodes, const py::array& U)
      : size_(nodes.size()),
        filter_(loaded_kernels().pearson.make_live(sensor_of(sensor), basis_of(nodes, U))) {}

  /// Returns the new state, whether it is certain, the health, the mean, the variance and the
  /// log-likelihood.
  py::tuple step(const py::array& state, bool is_certain, double z, double H, double R,
                 double length) {
    py::array_t<double> next(size_);
    std::copy_n(buffer_of<const double>(state, size_), size_, next.mutable_data());
    const std::array given{z, H, R, length};
    std::array<double, 3> out{};
    const int health = filter_->step(given.data(), next.mutable_data(), is_certain, out.data());
    return py::make_tuple(next, is_certain, health, out[0], out[1], out[2]);
  }

 private:
  Index size_;
  std::unique_ptr<pearson::LiveSpectral> filter_;
};

/// `f` is (rows, size). So is `g`, or it holds one number.
void query_pearson(const py::tuple& signal, std::uint8_t kind, const py::array& f,
                   const py::array& g, const py::array& spreads, const py::array& points,
                   const py::array& out) {
  require(f.ndim() == 2 && f.shape(1) > 0 && g.ndim() == 2 && kind <= 2, "query");
  const Index rows = f.shape(0);
  const Index g_size = g.shape(1);
  require(g_size > 0 && g_size <= f.shape(1), "query");
  const bool has_own_points = rows > 1 && points.size() == out.size();
  const Index count = points.size() / (has_own_points ? rows : 1);
  const pearson::Queries queries{signal_of(signal).family,
                                 static_cast<pearson::Query>(kind),
                                 rows,
                                 f.shape(1),
                                 g_size,
                                 buffer_of<const double>(f, f.size()),
                                 buffer_of<const double>(g, g_size > 1 ? rows * g_size : 1),
                                 buffer_of<const double>(spreads, 2 * rows),
                                 count,
                                 buffer_of<const double>(points, points.size()),
                                 has_own_points,
                                 buffer_of<double>(out, rows * count)};
  run_long(Py_None, loaded_kernels().pearson.query, queries);
}

void draw_pearson(const py::tuple& signal, const py::tuple& batch, Index steps,
                  const py::array& start, const py::array& lengths, std::uint64_t seed,
                  const py::array& out) {
  const Extent extent = extent_of(batch, steps);
  const pearson::Family family = signal_of(signal).family;
  const kernels::Array times = describe(lengths, extent, 1);
  const auto* first = buffer_of<const double>(start, extent.count());
  auto* paths = buffer_of<double>(out, extent.count() * steps);
  run_long(Py_None, loaded_kernels().pearson.draw, family, extent.count(), steps, first, times,
           seed, paths);
}

}  // namespace

void bind_pearson(py::module_& module) {
  module.def("tabulate_pearson", tabulate_pearson);
  module.def("pearson_polynomials", pearson_polynomials);
  module.def("pearson_kernel", pearson_kernel);
  module.def("filter_spectral", filter_spectral);
  module.def("filter_lattice", filter_lattice);
  module.def("query_pearson", query_pearson);
  module.def("draw_pearson", draw_pearson);
  py::class_<SpectralStep>(module, "SpectralStep")
      .def(py::init<const py::dict&, const py::array&, const py::array&>())
      .def("step", &SpectralStep::step);
}

}  // namespace filtrum::bindings
