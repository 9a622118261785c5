#include "live.hpp"

#include "long_call.hpp"

namespace filtrum::bindings {
namespace {

/// A step of fewer operations than this is over before another thread could use the GIL.
constexpr Index kWorkWorthReleasing = 500'000;

PyObject* declined() {
  if (PyErr_Occurred()) return nullptr;  // A callback raised.
  Py_RETURN_NONE;
}

int unless_raised(Failure failure) {
  if (failure == Failure::kRaised) throw py::error_already_set();
  return static_cast<int>(failure);
}

/// Calls `visit(field, place)` on each that is held, and returns the doubles that they take.
template <class Visit>
std::size_t lay_out(kernels::Method& method, bool is_complex, Visit visit) {
  std::size_t place = 0;
  for (Field& field : method.fields) {
    if (!field.exists || field.role != Field::Role::kHeld) continue;
    visit(field, place);
    const bool is_wide = is_complex && field.type == Field::Type::kComplex;
    place += static_cast<std::size_t>(field.width() * (is_wide ? 2 : 1));
  }
  return place;
}

}  // namespace

Live::Live(py::object method, const py::tuple& totals)
    : owner_(std::move(method)),
      method_(&owner_.cast<const Method&>()),
      requests_(problem()),
      is_slow_((*method_)->work() > kWorkWorthReleasing) {
  require(problem().is_live && problem().series == 1 && problem().steps > 0, "live problem");
  filter_ = (*method_)->make_live();
  const auto number = [&totals](std::size_t place) { return totals[place].cast<double>(); };
  const auto step = totals[0].cast<std::int64_t>();
  require(filter_ && step >= -1 && (problem().steps == 1 || step < problem().steps), "live filter");
  start({step, number(1), number(2), number(3), number(4), number(5), number(6)});
}

void Live::start(const kernels::Totals& totals) {
  unless_raised(filter_->start(totals));
  step_ = totals.step;
  ++revision_;
}

PyObject* Live::step(PyObject* const* args) {
  const Index n = problem().states;
  double* out = args[4] == Py_None ? nullptr : requests_.values.room_in(args[4], n);
  Request request(true, true);
  if (busy_ || (!out && args[4] != Py_None) || !has_steps_left() ||
      !requests_.read_context(Py_None, args[1], args[3], request) ||
      !requests_.read_step_length(args[2], request) || !requests_.read_reading(args[0], request) ||
      run(request) != Failure::kNone) {
    return declined();
  }
  if (!out) return requests_.values.new_vector(filter_->mean(), n);
  std::copy_n(filter_->mean(), n * problem().parts(), out);
  return Py_NewRef(args[4]);
}

PyObject* Live::predict(PyObject* const* args) {
  Request request(true, false);
  if (!busy_ && has_steps_left() && requests_.read_context(Py_None, args[0], args[2], request) &&
      requests_.read_step_length(args[1], request) && run(request) == Failure::kNone) {
    Py_RETURN_TRUE;
  }
  return declined();
}

PyObject* Live::update(PyObject* const* args) {
  Request request(false, true);
  if (!busy_ && requests_.read_context(args[5], args[4], args[3], request) &&
      requests_.read_reading(args[0], args[1], args[2], request) &&
      run(request) == Failure::kNone) {
    Py_RETURN_TRUE;
  }
  return declined();
}

PyObject* Live::assign(PyObject* const* args) {
  const Field* field = method_->field(args[0], true);
  if (!field) return PyErr_Format(PyExc_AttributeError, "this filter holds no %S", args[0]);
  keep(assigned_);
  double* to = field->data;
  const Index n = field->shape[0];
  const Index doubles = field->bytes() / Index{sizeof(double)};
  const PlainValues& plain = requests_.values;
  if (args[2] == Py_True) {
    std::copy_n(buffer_of<const double>(args[1], doubles), doubles, to);
  } else if (field->axes == 2 ? !plain.read_matrix(args[1], n, n, to) ||
                                    !is_plain_covariance(to, n, is_complex())
                              : !plain.read_vector(args[1], n, to) || !all_finite(to, doubles)) {
    Py_RETURN_NONE;
  }
  restore(assigned_, field);
  Py_RETURN_TRUE;
}

Failure Live::run(const Request& request) {
  Failure failure{};
  if (is_slow_ || requests_.is_foreign) {
    const InUse mark(busy_);
    const auto advance = [&] { failure = filter_->advance(request); };
    requests_.is_foreign ? advance() : without_gil(advance);
  } else {
    failure = filter_->advance(request);
  }
  if (failure == Failure::kNone) {
    ++revision_;
    step_ = request.step_after(step_);
  }
  return failure;
}

void Live::require_at(py::handle revision) const {
  InUse::require_idle(busy_ || (!revision.is_none() && revision.cast<std::int64_t>() != revision_));
}

py::tuple Live::advance(const py::tuple& request, const py::dict& given, bool insists,
                        py::handle revision) {
  require_at(revision);
  Request checked = requests_.checked(request);
  checked.insists = insists;
  require(
      (!checked.predict || has_steps_left()) && (!checked.update || checked.z || !given.empty()),
      "step");
  Method::Bound bound(*method_, py::tuple(), given, Method::Use::kStep);
  const py::tuple arrays = bound.allocate();
  const int failure = unless_raised(run(checked));
  return py::make_tuple(failure, arrays[1], mean());
}

py::tuple Live::report(py::handle request, const py::tuple& wanted) {
  const InUse mark(busy_);
  const Request checked =
      request.is_none() ? Request() : requests_.checked(request.cast<py::tuple>());
  Method::Bound bound(*method_, wanted, py::dict(),
                      request.is_none() ? Method::Use::kLook : Method::Use::kStep);
  const py::tuple arrays = bound.allocate();
  return py::make_tuple(unless_raised(filter_->report(checked)), arrays[1], arrays[0]);
}

py::tuple Live::save() {
  const InUse mark(busy_);
  Method::Bound bound(*method_, py::make_tuple("last"), py::dict(), Method::Use::kLook);
  const py::tuple arrays = bound.allocate();
  const auto [step, mantissa, exponent, readings, nis, dt, time] = filter_->save();
  return py::make_tuple(arrays[2], py::make_tuple(step, mantissa, exponent, readings, nis, dt),
                        time);
}

void Live::become(Live& other, py::handle revision) {
  require_at(revision);
  other.require_idle();
  other.revision_ = revision_ + 1;
  std::swap(*this, other);
}

py::object Live::mean() {
  require_idle();
  return own(requests_.values.new_vector(filter_->mean(), problem().states));
}

double Live::loglik() {
  require_idle();
  return filter_->loglik();
}

void Live::keep(Checkpoint& checkpoint) {
  require_idle();
  checkpoint.is_complex = is_complex();
  checkpoint.numbers.resize(lay_out(**method_, is_complex(), [](Field&, std::size_t) {}));
  lay_out(**method_, is_complex(),
          [&](Field& field, std::size_t place) { field.data = checkpoint.numbers.data() + place; });
  checkpoint.totals = filter_->save();
}

void Live::restore(const Checkpoint& checkpoint, const Field* assigned) {
  using kernels::Dtype;
  require_idle();
  require(is_complex() || !checkpoint.is_complex, "checkpoint");
  lay_out(**method_, checkpoint.is_complex, [&](Field& field, std::size_t place) {
    const bool is_left_out = assigned && (field.leaders >> assigned->index & 1U) != 0;
    const bool is_wide = checkpoint.is_complex && field.type == Field::Type::kComplex;
    const bool is_byte = field.type == Field::Type::kFlag || field.type == Field::Type::kByte;
    kernels::Array& start = field.start;
    start.data = is_left_out ? nullptr : reinterpret_cast<const char*>(&checkpoint.numbers[place]);
    start.dtype = is_wide ? Dtype::kComplex128 : Dtype::kFloat64;
    start.item_stride = is_wide ? 16 : 8;
    if (is_byte) std::tie(start.dtype, start.item_stride) = std::pair(Dtype::kUint8, 1);
    start.byte_swapped = false;
    start.width = field.width() / field.rows();
    start.step_stride = start.width * start.item_stride;
  });
  start(checkpoint.totals);
}

kernels::Live& Live::lend() {
  require_idle();
  busy_ = true;
  return *filter_;
}

void Live::take_back(Index step) {
  step_ = step;
  ++revision_;
  busy_ = false;
}

void bind_live(py::module_& module) {
  py::class_<Live>(module, "Live")
      .def(py::init<py::object, const py::tuple&>())
      .def("direct_calls",
           [](const py::object& self) {
             return py::make_tuple(direct_function<Live, &Live::step, 5>(self),
                                   direct_function<Live, &Live::predict, 3>(self),
                                   direct_function<Live, &Live::update, 6>(self),
                                   direct_function<Live, &Live::assign, 3>(self));
           })
      .def("advance", &Live::advance)
      .def("report", &Live::report)
      .def("save", &Live::save)
      .def("become", &Live::become)
      .def("stand", &Live::stand)
      .def("mean", &Live::mean)
      .def("loglik", &Live::loglik)
      .def("is_complex", &Live::is_complex)
      .def("step_index", &Live::step_index)
      .def("revision", &Live::revision);
}

}  // namespace filtrum::bindings
