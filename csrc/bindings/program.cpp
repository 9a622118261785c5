// Model functions: traced programs, Python callbacks and C function pointers.
#include "program.hpp"

#include <algorithm>
#include <limits>

namespace filtrum::bindings {
namespace {

namespace program = kernels::program;

// NOLINTNEXTLINE(*-macro-usage)
#define FILTRUM_QUOTE(name, value) #name,
constexpr std::array kOperations{FILTRUM_OPERATIONS(FILTRUM_QUOTE)};
#undef FILTRUM_QUOTE

}  // namespace

ModelFunction::ModelFunction(const py::kwargs& given) {
  static std::uint64_t made = 0;
  program::Function& f = function_;
  f.identity = ++made;
  f.states = given["states"].cast<Index>();
  f.inputs = given["inputs"].cast<Index>();
  f.aux = given["aux"].cast<Index>();
  f.readings = given["readings"].cast<Index>();
  f.normals = given["normals"].cast<Index>();
  f.uniforms = given["uniforms"].cast<Index>();
  f.outputs = given["outputs"].cast<Index>();
  f.takes_state = given["takes_state"].cast<bool>();
  f.takes_dt = given["takes_dt"].cast<bool>();
  f.takes_time = given["takes_time"].cast<bool>();
  f.is_affine = given["is_affine"].cast<bool>();
  require(f.states > 0 && std::min({f.inputs, f.aux, f.readings, f.normals, f.uniforms}) >= 0 &&
              f.outputs > 0,
          "function");
  owned_.append(entry(given, "angles"));
  f.is_angle = buffer_of<const bool>(entry(given, "angles"), f.outputs);
  f.values = load(given["values"], f.outputs);
  if (given.contains("slopes")) f.slopes = load(given["slopes"], f.outputs * (f.states + 1));
  if (given.contains("callback")) {
    callback_ = py::weakref(given["callback"]);
    f.foreign = {call_python, this};
  } else if (given.contains("address")) {
    pointer_ = reinterpret_cast<CPointer>(PyLong_AsVoidPtr(given["address"].ptr()));
    f.foreign = {call_c, this};
  }
  require(!f.foreign.call || (!f.is_affine && f.values.registers == f.arguments() + f.outputs &&
                              (callback_ || pointer_)),
          "function");
}

program::Program ModelFunction::load(py::handle parts, Index results) {
  const auto fields = parts.cast<py::tuple>();
  owned_.append(fields);
  program::Program p;
  p.length = static_cast<Index>(py::len(fields[0]));
  p.code = buffer_of<const program::Instruction>(fields[0], p.length);
  p.constant_count = static_cast<Index>(py::len(fields[1]));
  p.constants = buffer_of<const double>(fields[1], p.constant_count);
  p.registers = fields[2].cast<Index>();
  p.results = buffer_of<const std::int32_t>(fields[3], results);

  const Index fixed = function_.arguments() + p.constant_count;
  const auto is_register = [&p](Index index) { return index >= 0 && index < p.registers; };
  const auto is_sound = [&](const program::Instruction& i) {
    return i.operation >= 0 && i.operation < static_cast<Index>(kOperations.size()) &&
           i.result >= fixed && is_register(i.result) && is_register(i.a) && is_register(i.b) &&
           is_register(i.c);
  };
  require(p.results && fixed <= p.registers && std::all_of(p.code, p.code + p.length, is_sound) &&
              std::all_of(p.results, p.results + results, is_register),
          "program");
  return p;
}

/// The callback takes a copy of the arguments, a row each, and returns the outputs likewise.
bool ModelFunction::call_python(const void* context, double* registers, Index points) {
  const auto& self = *static_cast<const ModelFunction*>(context);
  const program::Function& f = self.function_;
  // Not a guard object: see `without_gil`.
  const PyGILState_STATE gil = PyGILState_Ensure();
  bool returned = false;
  try {
    const py::object out =
        self.callback_()(py::array_t<double>({f.arguments(), points}, registers));
    const auto* values = buffer_of<const double>(out, f.outputs * points);
    require(values != nullptr, "callback");
    std::copy_n(values, f.outputs * points, registers + (f.arguments() * points));
    returned = true;
  } catch (py::error_already_set& error) {
    error.restore();
  } catch (const std::exception& error) {
    PyErr_SetString(PyExc_RuntimeError, error.what());
  }
  PyGILState_Release(gil);
  return returned;
}

bool ModelFunction::call_c(const void* context, double* registers, Index points) {
  const auto& self = *static_cast<const ModelFunction*>(context);
  const program::Function& f = self.function_;
  constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
  const Index count = f.arguments();
  thread_local std::vector<double> room;
  std::vector<double> point = std::move(room);  // The function may itself run a filter.
  point.resize(static_cast<std::size_t>(count + f.outputs));
  double* x = point.data();
  const double* clock = x + f.states;
  for (Index p = 0; p < points; ++p) {
    for (Index k = 0; k < count; ++k) x[k] = registers[(k * points) + p];
    // An output that the function fails to write is then an error, not a stale value.
    std::fill_n(x + count, f.outputs, kNaN);
    self.pointer_(x, clock + 2, f.takes_dt ? clock[0] : kNaN, f.takes_time ? clock[1] : kNaN,
                  clock + 2 + f.inputs, x + count);
    for (Index k = count; k < count + f.outputs; ++k) registers[(k * points) + p] = x[k];
  }
  room = std::move(point);
  return true;
}

py::array ModelFunction::evaluate(const py::array& arguments, bool slopes, bool in_lanes) const {
  const program::Function& f = function_;
  const program::Program& chosen = slopes ? f.slopes : f.values;
  require(chosen.results && !f.foreign.call, "program");
  const auto rows = static_cast<Index>(py::len(arguments));
  const Index results = f.outputs * (slopes ? f.states + 1 : 1);
  py::array_t<double> out({rows, results});
  loaded_kernels().program.evaluate(f, chosen, results, rows,
                                    buffer_of<const double>(arguments, rows * f.arguments()),
                                    in_lanes, out.mutable_data());
  return out;
}

void bind_program(py::module_& module) {
  py::list names;
  for (const char* name : kOperations) names.append(name);
  module.attr("OPERATIONS") = names;
  py::class_<ModelFunction>(module, "Function")
      .def(py::init<const py::kwargs&>())
      .def("evaluate", &ModelFunction::evaluate);
}

}  // namespace filtrum::bindings
