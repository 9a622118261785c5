// Any method of the engine: its problem, its settings, its fields and its recorded runs.
#include "method.hpp"

#include "long_call.hpp"
#include "plain_values.hpp"

namespace filtrum::bindings {
namespace {

using Role = Field::Role;

// NOLINTNEXTLINE(*-macro-usage)
#define FILTRUM_QUOTE_FAILURE(name) #name,
constexpr std::array kFailures{FILTRUM_FAILURES(FILTRUM_QUOTE_FAILURE)};
#undef FILTRUM_QUOTE_FAILURE

py::dtype dtype_of(Field::Type type) {
  static const std::array kNumbers{py::dtype::num_of<double>(), py::dtype("complex128").num(),
                                   py::dtype::num_of<bool>(), py::dtype::num_of<std::uint8_t>(),
                                   py::dtype::num_of<std::int64_t>()};
  return py::dtype(kNumbers[static_cast<std::size_t>(type)]);
}

bool is_named(py::handle name, const char* text) {
  PyObject* given = name.ptr();
  return PyUnicode_Check(given) && PyUnicode_GET_LENGTH(given) > 0 &&
         PyUnicode_READ_CHAR(given, 0) == static_cast<Py_UCS4>(*text) &&
         PyUnicode_CompareWithASCIIString(given, text) == 0;
}

template <class T>
T value_or(const py::dict& values, const char* name, T otherwise) {
  const py::handle value = entry(values, name);
  return value.is_none() ? otherwise : value.cast<T>();
}

}  // namespace

Method::Method(const char* name, py::dict settings, py::dict given, const py::dict& start,
               const py::tuple& batch, Index steps)
    : settings_(std::move(settings)),
      given_(std::move(given)),
      series_(extent_of(batch, steps)),
      readings_(series_) {
  method_ = loaded_kernels().engine.declare(name, describe_problem(), *this);
  for (const auto [key, value] : start) {
    Field* held = field(key, true);
    if (!held) continue;
    const Extent extent{series_.series, held->has_rows ? held->rows() : -1};
    try {
      held->start = describe_items(value, extent, held->width() / held->rows(),
                                   held->axes - (held->has_rows ? 1 : 0));
    } catch (const std::invalid_argument&) {
      throw py::key_error(held->name);  // It is another filter's, and Python says so.
    }
  }
}

kernels::Array Method::describe_items(py::handle value, const Extent& extent, Index width,
                                      int axes) {
  if (value.is_none()) return {};
  py::array array = py::isinstance<py::array>(value) ? py::reinterpret_borrow<py::array>(value)
                                                     : py::array::ensure(value);
  require(static_cast<bool>(array), "array");
  if (axes == 2 && !has_flat_matrices(array)) array = array.attr("copy")();
  copies_.append(array);
  return describe(array, extent, width, axes);
}

kernels::Problem Method::describe_problem() {
  kernels::Problem p;
  const auto size = [this](const char* name) { return value_or<Index>(given_, name, 0); };
  const auto flag = [this](const char* name) { return value_or(given_, name, false); };
  const auto function = [this](const char* name) { return ModelFunction::of(entry(given_, name)); };
  p.series = series_.count();
  p.steps = series_.steps;
  p.sensors = size("sensors");
  const Index n = p.states = size("states");
  const Index m = p.readings = size("readings");
  p.inputs = size("inputs");
  const Index aux = size("aux_size");
  require(n > 0 && m > 0 && std::min({p.sensors, p.inputs, aux, p.steps}) >= 0, "size");
  p.is_complex = flag("is_complex");
  p.is_live = flag("is_live");
  p.continuous = flag("continuous");
  p.correlated = flag("correlated");
  p.update_first = flag("update_first");
  p.dt = value_or(given_, "dt", 0.0);

  if (p.sensors > 0) readings_.series.insert(readings_.series.begin(), p.sensors);
  const auto stepped = [this](const char* name, Index width, int axes) {
    return describe_items(entry(given_, name), readings_, width, axes);
  };
  p.F = stepped("F", n * n, 2);
  p.Q = stepped("Q", n * n, 2);
  p.B = stepped("B", n * p.inputs, 2);
  p.H = stepped("H", m * n, 2);
  p.R = stepped("R", m * m, 2);
  p.z = stepped("z", m, 1);
  p.z_mask = stepped("z_mask", m, 1);
  p.u = stepped("u", p.inputs, 1);
  p.aux = stepped("aux", aux, 1);
  p.times = stepped("times", 1, 0);
  p.lengths = stepped("lengths", 1, 0);
  p.start_time = describe_items(entry(given_, "start_time"), {series_.series, -1}, 1, 0);
  p.identities = describe_items(entry(given_, "identities"), {series_.series, -1}, 1, 0);

  p.nonlinear = !p.F.data;
  if (p.nonlinear) {
    p.functions = {function("f"), function("Q_function"), function("h")};
    p.initial = function("initial");
    require_fit(p.functions, p, p.u.width, p.aux.width);
  }
  p.state_angles = buffer_of<const bool>(entry(given_, "state_angles"), n);
  const auto [f, Q, h] = p.functions;
  const bool has_functions = f && h && components_of(*h) == m && (Q || p.Q.data || p.initial);
  require(p.nonlinear ? !p.is_complex && (p.is_live || has_functions)
                      : p.Q.data && p.H.data && (p.inputs == 0 || p.B.data),
          "model");
  require(p.initial ? p.initial->outputs == n &&
                          p.initial->inputs + p.initial->aux + p.initial->readings == 0
                    : p.R.data != nullptr,
          "model");
  require(p.times.data ? p.update_first || p.start_time.data : !p.lengths.data, "clock");
  return p;
}

double Method::number(const char* name, double otherwise) const {
  return value_or(settings_, name, otherwise);
}

std::uint64_t Method::bits(const char* name) const {
  return value_or<std::uint64_t>(settings_, name, 0);
}

kernels::Array Method::array(const char* name, Index width) const {
  return describe(entry(settings_, name), readings_, width);
}

const void* Method::object(const char* name) const {
  const py::handle capsule = entry(settings_, name);
  return PyCapsule_IsValid(capsule.ptr(), name) ? PyCapsule_GetPointer(capsule.ptr(), name)
                                                : nullptr;
}

Field* Method::field(py::handle name, bool is_held) const {
  for (Field& one : method_->fields) {
    if (one.exists && (one.role == Role::kHeld) == is_held && is_named(name, one.name)) return &one;
  }
  return nullptr;
}

Method::Bound::Bound(const Method& method, const py::tuple& wanted, const py::dict& given, Use use)
    : method_(method), is_run_(use == Use::kRun) {
  for (Field& field : method->fields) {
    field.data = nullptr;
    const auto is_asked = [&](py::handle word) {
      return is_named(word, field.group) ||
             (use != Use::kRun && field.role != Role::kHeld && is_named(word, field.name));
    };
    const bool is_always = use != Use::kLook && field.role == Role::kEachSeries;
    if (field.exists && (is_always || std::any_of(wanted.begin(), wanted.end(), is_asked))) {
      wanted_ |= 1ULL << field.index;
    }
  }
  for (const auto [name, array] : given) {
    Field* field = method.field(name, false);
    require(field != nullptr, "field");
    Index count = is_run_ && field->role != Role::kOnce ? method.problem().series : 1;
    if (is_run_ && field->role == Role::kEachStep) count *= method.problem().steps;
    const bool is_read = !py::reinterpret_borrow<py::array>(array).writeable();
    require(!is_read || field->role == Role::kOnce, "field");
    field->data = reinterpret_cast<double*>(
        const_cast<char*>(buffer_of<const char>(array, count * field->bytes())));
    wanted_ &= ~(1ULL << field->index);
  }
}

Method::Bound::~Bound() {
  for (Field& field : method_->fields) field.data = nullptr;
}

double Method::Bound::bytes() const {
  const kernels::Problem& p = method_.problem();
  double total = 0;
  for (const Field& field : method_->fields) {
    if ((wanted_ >> field.index & 1U) == 0) continue;
    const bool is_one = field.role == Role::kOnce || (field.is_common && method_->is_shared);
    total += static_cast<double>(field.bytes()) * static_cast<double>(is_one ? 1 : p.series) *
             static_cast<double>(field.role == Role::kEachStep ? p.steps : 1);
  }
  return total;
}

py::tuple Method::Bound::allocate() {
  const py::dict results;
  const py::dict of_series;
  const py::dict held;
  for (Field& field : method_->fields) {
    if ((wanted_ >> field.index & 1U) == 0) continue;
    const py::dict& others = field.role == Role::kEachSeries ? of_series : results;
    const py::object array = allocate(field);
    (field.role == Role::kHeld ? held : others)[key_of(field.name)] = array;
  }
  return py::make_tuple(results, of_series, held);
}

py::object Method::Bound::allocate(Field& field) const {
  std::array<Index, kernels::kMaxSeriesAxes + 4> shape{};
  Index* end = shape.data();
  const std::vector<Index>& series = method_.series_.series;
  if (is_run_ && field.role != Role::kOnce) end = std::copy(series.begin(), series.end(), end);
  Index* first = field.is_common && method_->is_shared ? end : shape.data();
  if (is_run_ && field.role == Role::kEachStep) *end++ = method_.problem().steps;
  end = std::copy_n(field.shape.begin(), field.axes, end);
  const auto tuple_from = [end](const Index* at) {
    py::list lengths;
    for (; at != end; ++at) lengths.append(*at);
    return lengths;
  };

  const py::dtype dtype = dtype_of(field.type);
  const Index bytes = std::accumulate(first, end, dtype.itemsize(), std::multiplies<>());
  // The system clears a large array only as it is touched, and much of it may never be.
  constexpr Index kLargestCleared = 1 << 16;
  py::object array;
  if (field.role != Role::kEachStep && bytes > kLargestCleared) {
    array = py::module_::import("numpy").attr("zeros")(tuple_from(first), dtype);
    field.data = reinterpret_cast<double*>(buffer_of<char>(array, bytes));
  } else {
    array = own(PlainValues::new_array(dtype, static_cast<int>(end - first), first, field.data));
    if (field.role != Role::kEachStep) std::memset(field.data, 0, static_cast<std::size_t>(bytes));
  }
  if (field.role == Role::kHeld) array = own(PlainValues::read_only(array.ptr()));
  if (first == shape.data()) return array;
  return py::module_::import("numpy").attr("broadcast_to")(array, tuple_from(shape.data()));
}

py::tuple Method::run(const py::tuple& wanted, const py::dict& given, bool smooths,
                      bool stops_at_failure, int threads, py::handle require_memory,
                      py::handle progress) {
  require(threads > 0 && !problem().is_live, "run");
  const kernels::engine::Api& api = loaded_kernels().engine;
  kernels::Method& method = *method_;
  method.smooths = smooths;
  method.stops_at_failure = stops_at_failure;
  Bound bound(*this, wanted, given, Use::kRun);
  const auto ask_for_memory = [&] {
    constexpr double kTooSmallToAsk = 1 << 26;
    const double room = method.room() * static_cast<double>(threads * problem().parts() * 8);
    if (const double needed = bound.bytes() + room;
        needed > kTooSmallToAsk && !require_memory.is_none())
      require_memory(needed);
  };
  method.is_shared = method.may_share();
  if (method.is_shared) {
    ask_for_memory();  // Before a scan that could take long.
    run_long(Py_None, api.look_for_sharing, method, threads);
  }
  ask_for_memory();
  const py::tuple arrays = bound.allocate();
  run_long(progress, api.run, method, threads);
  const auto* failures = method.failure.at<Failure>();
  const bool is_sound = std::all_of(failures, failures + problem().series,
                                    [](Failure failure) { return failure == Failure::kNone; });
  return py::make_tuple(arrays[0], arrays[1], arrays[2], is_sound);
}

void require_fit(const kernels::Functions& functions, const kernels::Problem& problem, Index inputs,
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

void bind_method(py::module_& module) {
  py::list failures;
  for (const char* name : kFailures) failures.append(name);
  module.attr("FAILURES") = failures;
  py::class_<Method>(module, "Method")
      .def(py::init<const char*, py::dict, py::dict, const py::dict&, const py::tuple&, Index>())
      .def("run", &Method::run)
      .def("work", [](const Method& self) { return self->work(); })
      .def("room", [](const Method& self) { return self->room(); });
}

}  // namespace filtrum::bindings
