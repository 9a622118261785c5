// Takes readings with their own times into a live filter, and goes back for those that come late.
//
// Python holds the filter and the list of readings, each (time, z, R, H, aux, u, sensor), and lends
// them to each call. So the collector can see through them, to break a cycle.
#include <pybind11/stl.h>

#include <deque>

#include "live.hpp"

namespace filtrum::bindings {
namespace {

class Timeline {
 public:
  /// A state is kept before every `kStride`-th reading; and if it is small, before recent ones.
  static constexpr Index kStride = 32;

  Timeline(py::object live, const py::dict& rules)
      : owner_(std::move(live)),
        live_(owner_.cast<Live&>()),
        history_(rules["history"].cast<Index>()),
        max_delay_(rules["max_delay"].cast<double>()),
        is_dated_(rules["is_dated"].cast<bool>()),
        is_direct_(rules["is_direct"].cast<bool>()),
        moves_by_u_(rules["moves_by_u"].cast<bool>()),
        moves_by_aux_(rules["moves_by_aux"].cast<bool>()) {}

  /// (filter, readings, time, z, R, H, aux, u, sensor, is_checked). Returns whether it was taken.
  PyObject* add(PyObject* const* args) {
    const InUse mark(busy);
    const py::handle readings = args[1];
    require(PyList_CheckExact(args[1]) && PyList_GET_SIZE(args[1]) + 1 == size(), "timeline");
    double time = 0;
    const bool is_checked = args[9] == Py_True;
    if (!PlainValues::read_real(args[2], time) ||
        !(is_checked || (!is_dated_ && std::abs(time) < 0x1p53 && is_usual_input(args[7])))) {
      Py_RETURN_NONE;
    }
    const py::tuple reading(7);
    PyTuple_SET_ITEM(reading.ptr(), 0, own(PyFloat_FromDouble(time)).release().ptr());
    for (int k = 1; k < 7; ++k) {
      PyObject* value = is_checked || k == 6 ? Py_NewRef(args[k + 2]) : copy_of(args[k + 2]);
      if (!value) return PyErr_Occurred() ? nullptr : Py_NewRef(Py_None);
      PyTuple_SET_ITEM(reading.ptr(), k, value);
    }

    const Index held = size() - 1;
    Index place = held;
    while (place > 0 && held - place <= history_ && time < time_of(readings, place - 1)) --place;
    if (held - place > history_ || time < std::max(marks_[0]->clock.time, now_.time - max_delay_)) {
      ++counts[2];
      Py_RETURN_FALSE;
    }
    const bool is_late = time < now_.time;
    insert(args[0], readings, place, reading);
    ++counts[is_late ? 1 : 0];
    forget(readings);
    Py_RETURN_TRUE;
  }

  /// Takes the filter's state, with that (time, u, aux), as the one before reading `place`.
  void mark(Index place, const py::tuple& clock) {
    require(place >= size() - 1 && (place == 0 || size() > 0), "mark");
    marks_.resize(static_cast<std::size_t>(place + 1));
    now_ = {clock[0].cast<double>(), clock[1], clock[2]};
    marks_.back() = present(now_);
  }

  /// Puts another filter in the state before reading `place`, and returns its clock.
  py::tuple visit(Index place, Live& other) const {
    require(place >= 0 && place < size() && mark_at(place), "mark");
    other.restore(mark_at(place)->state);
    return tuple_of(mark_at(place)->clock);
  }

  [[nodiscard]] py::tuple clock() const { return tuple_of(now_); }

  std::array<Index, 3> counts{};      ///< In order, late, and refused.
  std::optional<Extent> input_shape;  ///< Of the last u that Python has checked.
  bool busy = false;

 private:
  /// The time, and the last u and aux that were given.
  struct Clock {
    double time = 0;
    py::object u;
    py::object aux;
  };
  struct Mark {
    Clock clock;
    Live::Checkpoint state;
  };

  static py::tuple tuple_of(const Clock& clock) {
    return py::make_tuple(clock.time, clock.u, clock.aux);
  }
  static double time_of(py::handle readings, Index place) {
    return PyFloat_AsDouble(PyTuple_GetItem(PyList_GET_ITEM(readings.ptr(), place), 0));
  }
  [[nodiscard]] Index size() const { return static_cast<Index>(marks_.size()); }
  [[nodiscard]] const Mark* mark_at(Index place) const {
    return marks_[static_cast<std::size_t>(place)].get();
  }

  std::unique_ptr<Mark> present(const Clock& clock) {
    auto made = spare_ ? std::move(spare_) : std::make_unique<Mark>();
    made->clock = clock;
    live_.keep(made->state);
    return made;
  }

  /// A caller's buffer may have been refilled by the time that a reading is taken again. Null if
  /// Python must make the copy.
  [[nodiscard]] PyObject* copy_of(PyObject* value) const {
    const auto is_number = [](PyObject* one) {
      return PyFloat_Check(one) || PyLong_CheckExact(one);
    };
    if (value == Py_None || is_number(value)) return Py_NewRef(value);
    if (plain_.axes_of(value) >= 0) return PyObject_CallMethodNoArgs(value, copy_.ptr());
    if (!PyList_CheckExact(value) && !PyTuple_CheckExact(value)) return nullptr;
    PyObject** items = PySequence_Fast_ITEMS(value);
    const bool is_flat = std::all_of(items, items + PySequence_Fast_GET_SIZE(value), is_number);
    return is_flat ? PySequence_Tuple(value) : nullptr;
  }

  /// An input is first used by a later reading, which must not be the one to fail. So it must be
  /// finite, and of the shape that Python has checked.
  bool is_usual_input(PyObject* u) {
    if (u == Py_None) return true;
    input_.resize(static_cast<std::size_t>(input_shape ? input_shape->count() : 0));
    return input_shape && plain_.read_shaped(u, input_shape->series, input_.data()) &&
           all_finite(input_.data(), input_shape->count());
  }

  void insert(py::handle filter, py::handle readings, Index place, const py::tuple& reading) {
    const Index held = size() - 1;
    Index first = place;
    while (place < held && !mark_at(first)) --first;
    const auto stored = [readings](Index k) { return PyList_GET_ITEM(readings.ptr(), k); };
    Clock clock = place < held ? mark_at(first)->clock : now_;
    fresh_.clear();
    try {
      if (place < held) live_.restore(mark_at(first)->state);
      for (Index k = first; k <= held; ++k) {
        if (k > first && PyErr_CheckSignals() != 0) throw py::error_already_set();
        take(filter, k == place ? reading.ptr() : stored(k < place ? k : k - 1), clock);
        const bool is_kept = (k + 1) % kStride == 0 || (held - k < kStride && is_small());
        fresh_.push_back(is_kept ? present(clock) : nullptr);
      }
      if (PyList_Insert(readings.ptr(), place, reading.ptr()) != 0) throw py::error_already_set();
    } catch (const std::exception&) {
      for (first = held; !mark_at(first);) --first;
      live_.restore(mark_at(first)->state);
      for (clock = mark_at(first)->clock; first < held; ++first) take(filter, stored(first), clock);
      throw;
    }
    marks_.resize(static_cast<std::size_t>(first + 1));
    std::move(fresh_.begin(), fresh_.end(), std::back_inserter(marks_));
    now_ = std::move(clock);
  }

  [[nodiscard]] bool is_small() const {
    constexpr std::size_t kMostNumbers = 4096;
    return marks_[0]->state.numbers.size() <= kMostNumbers;
  }

  void forget(py::handle readings) {
    const Index old = size() - 1 - kStride;
    if (old > 0 && old % kStride != 0) spare_ = std::move(marks_[static_cast<std::size_t>(old)]);
    if (old <= history_) return;
    if (PyList_SetSlice(readings.ptr(), 0, kStride, nullptr) != 0) throw py::error_already_set();
    marks_.erase(marks_.begin(), marks_.begin() + kStride);
  }

  /// Whether a direct call did the work.
  static bool is_done(PyObject* answer) { return !own(answer).is_none(); }

  void take(py::handle filter, PyObject* reading, Clock& clock) {
    require(PyTuple_Check(reading) && PyTuple_GET_SIZE(reading) == 7, "reading");
    const auto part = [reading](int k) { return py::handle(PyTuple_GET_ITEM(reading, k)); };
    const auto time = part(0).cast<double>();
    if (!part(4).is_none()) clock.aux = py::reinterpret_borrow<py::object>(part(4));
    if (time > clock.time) {
      const py::float_ dt(time - clock.time);
      const std::array args{moves_by_u_ ? clock.u.ptr() : Py_None, dt.ptr(),
                            moves_by_aux_ ? clock.aux.ptr() : Py_None};
      if (!is_direct_ || !is_done(live_.predict(args.data()))) {
        filter.attr("predict")(py::handle(args[0]), dt, py::handle(args[2]));
      }
    }
    clock.time = time;
    if (!part(5).is_none()) clock.u = py::reinterpret_borrow<py::object>(part(5));
    const py::handle u = live_.problem().nonlinear && part(3).is_none() ? clock.u.ptr() : Py_None;
    const py::handle sensor = part(6);
    const py::object key = sensor.is_none() ? py::none() : py::getattr(sensor, key_, sensor);
    const std::array args{part(1).ptr(), part(2).ptr(), part(3).ptr(),
                          part(4).ptr(), u.ptr(),       key.ptr()};
    if (!is_direct_ || !is_done(live_.update(args.data()))) {
      filter.attr("update")(part(1), part(2), part(3), part(4), py::arg("u") = u,
                            py::arg("sensor") = sensor);
    }
  }

  py::object owner_;
  Live& live_;
  Index history_;
  double max_delay_;
  bool is_dated_;
  bool is_direct_;  // Whether the filter's own `predict` and `update` may be passed by.
  bool moves_by_u_;
  bool moves_by_aux_;
  PlainValues plain_{false};
  py::str copy_{"copy"};
  py::str key_{"_key"};
  std::vector<double> input_;
  Clock now_;
  std::deque<std::unique_ptr<Mark>> marks_;  // One before each reading, and one after the last.
  std::vector<std::unique_ptr<Mark>> fresh_;
  std::unique_ptr<Mark> spare_;
};

}  // namespace

void bind_timeline(py::module_& module) {
  module.attr("TIMELINE_STRIDE") = Timeline::kStride;
  py::class_<Timeline>(module, "Timeline")
      .def(py::init<py::object, const py::dict&>())
      .def("direct_add", direct_function<Timeline, &Timeline::add, 10>)
      .def("mark", &Timeline::mark)
      .def("visit", &Timeline::visit)
      .def("clock", &Timeline::clock)
      .def("allow_input",
           [](Timeline& self, const py::tuple& shape) { self.input_shape = extent_of(shape, 0); })
      .def_readwrite("counts", &Timeline::counts)
      .def("__enter__", [](Timeline& self) { InUse::require_idle(std::exchange(self.busy, true)); })
      .def("__exit__", [](Timeline& self, const py::args&) { self.busy = false; });
}

}  // namespace filtrum::bindings
