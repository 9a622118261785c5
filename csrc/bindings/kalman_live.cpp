// The live linear filter.
//
// A pybind11 call costs more than a small filter's whole step, so `step`, `predict` and `update`
// are also offered as bare CPython functions. They take plain arguments only, and answer None to
// anything else, a numerical failure included; Python then checks the arguments and calls
// `advance`.
#include <algorithm>
#include <cmath>
#include <limits>

#include "kalman.hpp"
#include "long_call.hpp"
#include "plain_matrices.hpp"
#include "plain_values.hpp"

namespace filtrum::bindings {
namespace {

namespace kalman = kernels::kalman;

/// A step of fewer operations than this is over before another thread could use the GIL.
constexpr Index kWorkWorthReleasing = 500'000;

class Live {
 public:
  Live(const KalmanProblem& owner, const py::tuple& totals)
      : owner_(one_series(owner)),
        values_(owner.problem.is_complex),
        filter_(loaded_kernels().kalman.make_live(
            owner.problem,
            {totals[0].cast<std::int64_t>(), totals[1].cast<double>(), totals[2].cast<double>(),
             totals[3].cast<double>(), totals[4].cast<double>()})),
        step_(filter_->totals().step) {
    const kalman::Problem& p = problem();
    if (p.steps > 1) last_step_ = p.steps - 1;
    require(step_ >= -1 && step_ <= last_step_, "step");
    is_slow_ = p.states * p.states * (p.states + p.readings) > kWorkWorthReleasing;
    room(z_, p.readings);
    room(u_, p.inputs);
  }

  PyObject* step(PyObject* const* args) {
    kalman::LiveStep request;
    if (!read_prediction(args[1], args[2], request) ||
        !read_reading(args[0], problem().readings, request) || !try_advance(request)) {
      Py_RETURN_NONE;
    }
    return values_.new_vector(filter_->mean(), problem().states);
  }

  PyObject* predict(PyObject* const* args) {
    kalman::LiveStep request;
    if (read_prediction(args[0], args[1], request) && try_advance(request)) Py_RETURN_TRUE;
    Py_RETURN_NONE;
  }

  PyObject* update(PyObject* const* args) {
    kalman::LiveStep request;
    const Index rows = args[2] == Py_None ? problem().readings : values_.rows_of(args[2]);
    if (!busy_ && rows > 0 && rows <= std::max(kMostPlainRows, problem().readings) &&
        read_reading(args[0], rows, request) && read_sensor(args[1], args[2], request) &&
        try_advance(request)) {
      Py_RETURN_TRUE;
    }
    Py_RETURN_NONE;
  }

  /// Takes contiguous arrays of the filter's own dtype. Returns the failure and the new mean.
  py::tuple advance(bool predict, py::handle u, double dt, py::handle z, Index rows, py::handle R,
                    py::handle H) {
    require_idle();
    const kalman::Problem& p = problem();
    const auto numbers = [this](py::handle array, Index count) {
      return buffer_of<const double>(array, count * owner_.parts());
    };
    const kalman::LiveStep request{predict,
                                   numbers(u, p.inputs),
                                   dt,
                                   numbers(z, rows),
                                   rows,
                                   numbers(H, rows * p.states),
                                   numbers(R, rows * rows)};
    require(rows > 0 && (rows == p.readings || (request.H && request.R)) &&
                (!predict || step_ < last_step_),
            "step");
    const auto failure = static_cast<int>(run(request));
    return py::make_tuple(failure, mean());
  }

  py::object mean() {
    require_idle();
    return own(values_.new_vector(filter_->mean(), problem().states));
  }

  py::object flat_cov() {
    require_idle();
    return own(values_.new_vector(filter_->cov(), problem().states * problem().states));
  }

  double loglik() {
    require_idle();
    return filter_->loglik();
  }

  /// Fills `out` and returns the totals and the revision that they belong to.
  py::tuple save(const py::dict& out) {
    const kalman::StateOutput state = state_output(owner_, out, 1, 1);
    require(state.mean != nullptr, "output");
    require_idle();
    filter_->save(state);
    const kalman::LiveTotals t = filter_->totals();
    const std::int64_t revision = revision_;
    return py::make_tuple(py::make_tuple(t.step, t.mantissa, t.exponent, t.readings, t.nis),
                          revision);
  }

  /// Takes over the state of `other`, unless this one has moved on since `revision`.
  void become(Live& other, const py::object& revision) {
    const bool stale = !revision.is_none() && revision.cast<std::int64_t>() != revision_;
    if (stale || busy_ || other.busy_) throw_in_use();
    other.revision_ = revision_ + 1;
    std::swap(*this, other);
  }

  [[nodiscard]] bool is_complex() const { return problem().is_complex; }
  [[nodiscard]] Index step_index() const { return step_; }

 private:
  static constexpr Index kMostPlainRows = 64;

  [[nodiscard]] const kalman::Problem& problem() const { return owner_.problem; }

  static KalmanProblem one_series(const KalmanProblem& owner) {
    require(owner.problem.series == 1 && owner.problem.steps > 0, "live problem");
    return owner;
  }

  [[noreturn]] static void throw_in_use() {
    throw std::runtime_error(
        "this filter is in use by another thread; give each thread its own, or share a lock");
  }

  void require_idle() const {
    if (busy_) throw_in_use();
  }

  static py::object own(PyObject* object) {
    if (!object) throw py::error_already_set();
    return py::reinterpret_steal<py::object>(object);
  }

  double* room(std::vector<double>& buffer, Index count) const {
    const auto size = static_cast<std::size_t>(count * owner_.parts());
    if (buffer.size() < size) buffer.resize(size);
    return buffer.data();
  }

  bool read_prediction(PyObject* u, PyObject* dt, kalman::LiveStep& request) {
    const kalman::Problem& p = problem();
    if (busy_ || step_ >= last_step_) return false;
    request.predict = true;
    request.dt = p.dt;
    if (dt != Py_None && !(p.continuous && PlainValues::read_real(dt, request.dt))) return false;
    if (!std::isfinite(request.dt) || request.dt < 0) return false;
    if (u == Py_None) return true;
    request.u = u_.data();
    return p.inputs > 0 && values_.read_vector(u, p.inputs, u_.data());
  }

  bool read_reading(PyObject* z, Index rows, kalman::LiveStep& request) {
    double* values = room(z_, rows);
    request.z = values;
    request.readings = rows;
    if (z != Py_None) return values_.read_vector(z, rows, values);
    std::fill_n(values, rows * owner_.parts(), std::numeric_limits<double>::quiet_NaN());
    return true;
  }

  bool read_sensor(PyObject* R, PyObject* H, kalman::LiveStep& request) {
    const Index m = request.readings;
    const Index parts = owner_.parts();
    if (H != Py_None) {
      double* values = room(H_, m * problem().states);
      request.H = values;
      if (!values_.read_matrix(H, m, problem().states, values) ||
          !all_finite(values, m * problem().states * parts)) {
        return false;
      }
    }
    if (R == Py_None) return m == problem().readings;

    double* values = room(R_, m * (m + 1));
    double* variances = values + (m * m * parts);
    request.R = values;
    if (!values_.read_matrix(R, m, m, values)) {
      const bool scalar = PlainValues::read_real(R, variances[0]);
      if (!scalar && !values_.read_vector(R, m, variances)) return false;
      std::fill_n(values, m * m * parts, 0.0);
      for (Index j = 0; j < m; ++j) {
        std::copy_n(variances + (scalar ? 0 : j * parts), scalar ? 1 : parts,
                    values + (j * (m + 1) * parts));
      }
    }
    return is_plainly_covariance(values, m, parts, elimination_);
  }

  bool try_advance(const kalman::LiveStep& request) {
    return run(request) == kalman::Failure::kNone;
  }

  kalman::Failure run(const kalman::LiveStep& request) {
    kalman::Failure failure{};
    if (is_slow_) {
      busy_ = true;
      const std::exception_ptr error = without_gil([&] { failure = filter_->advance(request); });
      busy_ = false;
      if (error) std::rethrow_exception(error);
    } else {
      failure = filter_->advance(request);
    }
    if (failure == kalman::Failure::kNone) {
      ++revision_;
      step_ = request.predict ? step_ + 1 : std::max<Index>(step_, 0);
    }
    return failure;
  }

  KalmanProblem owner_;
  PlainValues values_;
  std::unique_ptr<kalman::LiveFilter> filter_;
  Index step_;
  Index last_step_ = std::numeric_limits<Index>::max();
  std::int64_t revision_ = 0;
  bool is_slow_ = false;
  bool busy_ = false;  // Set while a step runs without the GIL.
  std::vector<double> z_, u_, H_, R_;
  std::vector<std::complex<double>> elimination_;
};

template <PyObject* (Live::*kMethod)(PyObject* const*), Py_ssize_t kArguments>
PyObject* call_directly(PyObject* capsule, PyObject* const* args, Py_ssize_t count) {
  if (count != kArguments) return PyErr_Format(PyExc_TypeError, "takes %zd arguments", kArguments);
  try {
    return (static_cast<Live*>(PyCapsule_GetPointer(capsule, nullptr))->*kMethod)(args);
  } catch (const std::bad_alloc&) {
    return PyErr_NoMemory();
  }
}

/// The function keeps `self` alive through its capsule.
template <PyObject* (Live::*kMethod)(PyObject* const*), Py_ssize_t kArguments>
py::object direct_function(const py::object& self) {
  static PyMethodDef definition{"direct",
                                reinterpret_cast<PyCFunction>(reinterpret_cast<void (*)()>(
                                    call_directly<kMethod, kArguments>)),
                                METH_FASTCALL, nullptr};
  const py::capsule capsule(&self.cast<Live&>(), nullptr, [](PyObject* dying) {
    Py_XDECREF(static_cast<PyObject*>(PyCapsule_GetContext(dying)));
  });
  PyCapsule_SetContext(capsule.ptr(), self.inc_ref().ptr());
  auto function = py::reinterpret_steal<py::object>(PyCFunction_New(&definition, capsule.ptr()));
  if (!function) throw py::error_already_set();
  return function;
}

}  // namespace

void bind_kalman_live(py::module_& module) {
  py::class_<Live>(module, "LiveKalman")
      .def(py::init<const KalmanProblem&, const py::tuple&>())
      .def("direct_step", direct_function<&Live::step, 3>)
      .def("direct_predict", direct_function<&Live::predict, 2>)
      .def("direct_update", direct_function<&Live::update, 3>)
      .def("advance", &Live::advance)
      .def("mean", &Live::mean)
      .def("flat_cov", &Live::flat_cov)
      .def("loglik", &Live::loglik)
      .def("is_complex", &Live::is_complex)
      .def("step_index", &Live::step_index)
      .def("save", &Live::save)
      .def("become", &Live::become);
}

}  // namespace filtrum::bindings
