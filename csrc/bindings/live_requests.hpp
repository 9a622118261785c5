// Makes the request of a live step: of plain arguments, or of those that Python has checked.
#pragma once

#include <limits>

#include "live_calls.hpp"

namespace filtrum::bindings {

using kernels::Request;

/// Each `read` returns false if Python must look at the arguments.
class Requests {
 public:
  explicit Requests(const kernels::Problem& problem)
      : values(problem.is_complex), problem_(&problem) {
    room(z_, problem.readings);
    room(u_, problem.inputs);
  }

  /// Reads u and aux, and finds what the step is to run.
  bool read_context(PyObject* sensor, PyObject* u, PyObject* aux, Request& request) {
    const kernels::Problem& p = *problem_;
    request.readings = p.readings;
    if (p.sensors > 0 && request.update) return read_standing(u, aux, request);
    if (p.nonlinear) return find_call(sensor, u, aux, request);
    return sensor == Py_None && aux == Py_None && read_input(u, request);
  }

  bool read_step_length(PyObject* dt, Request& request) const {
    request.dt = problem_->dt;
    if (dt != Py_None && !(problem_->continuous && PlainValues::read_real(dt, request.dt))) {
      return false;
    }
    return std::isfinite(request.dt) && request.dt >= 0;
  }

  bool read_reading(PyObject* z, Request& request) {
    const Index sensors = request.sensors;
    const Index count = request.readings * std::max<Index>(sensors, 1);
    double* numbers = room(z_, count);
    request.z = numbers;
    if (z == Py_None) {
      std::fill_n(numbers, count * problem_->parts(), std::numeric_limits<double>::quiet_NaN());
      return true;
    }
    if (sensors == 0 || request.readings == 1) {
      return (sensors == 0 || PySequence_Check(z) != 0) && values.read_vector(z, count, numbers);
    }
    return values.read_matrix(z, sensors, request.readings, numbers);
  }

  /// A reading with its own R or H, or neither.
  bool read_reading(PyObject* z, PyObject* R, PyObject* H, Request& request) {
    constexpr Index kMostPlainRows = 64;
    const kernels::Problem& p = *problem_;
    if (p.sensors > 0 || p.initial) return R == Py_None && H == Py_None && read_reading(z, request);
    if (H != Py_None) {
      const Index rows = request.readings = p.nonlinear ? 0 : values.rows_of(H);
      if (rows == 0 || rows > std::max(kMostPlainRows, p.readings)) return false;
      double* numbers = room(H_, rows * p.states);
      request.H = numbers;
      if (!values.read_matrix(H, rows, p.states, numbers) ||
          !all_finite(numbers, rows * p.states * p.parts())) {
        return false;
      }
    }
    return read_reading(z, request) && read_noise(R, request);
  }

  /// `given` is (predict, update, dt, readings, sensors, z, u, aux, H, R, call). Its arrays are
  /// contiguous, and of the filter's own dtype but for aux. A `call` is a `LiveCall`'s tuple.
  Request checked(const py::tuple& given) {
    const kernels::Problem& p = *problem_;
    Request r(given[0].cast<bool>(), given[1].cast<bool>());
    r.dt = given[2].cast<double>();
    const Index rows = r.readings = given[3].cast<Index>();
    r.sensors = given[4].cast<Index>();
    const Index each = std::max<Index>(r.sensors, 1);
    const LiveCall* call = given[10].is_none() ? nullptr : &remember(given[10]);
    const auto numbers = [&](std::size_t place, Index count) {
      return buffer_of<const double>(given[place], count * p.parts());
    };
    r.aux_size = given[7].is_none() ? 0 : given[7].cast<py::array>().size() / each;
    r.z = numbers(5, each * rows);
    r.u = numbers(6, call ? call->inputs() : p.inputs);
    r.aux = buffer_of<const double>(given[7], each * r.aux_size);
    r.H = numbers(8, each * rows * p.states);
    r.R = numbers(9, each * rows * rows);
    if (call) {
      require(p.nonlinear && (r.u || call->inputs() == 0) && r.aux_size >= call->aux() &&
                  (r.R || !call->R || each == 1),
              "step");
      r.functions = call->functions;
      if (!r.R) r.R = call->R;
    }
    is_foreign = call && call->is_foreign();
    const auto* h = r.functions.h;
    const bool has_sensor = h ? rows == components_of(*h)
                              : (r.H && r.R && !p.initial) || (rows == p.readings && !p.nonlinear);
    require(rows > 0 && (r.sensors == 0 || r.sensors == p.sensors) && (!r.z || has_sensor) &&
                (!r.predict || r.functions.f || !p.nonlinear),
            "step");
    return r;
  }

  /// Lets later readings of the problem's sensors have the H, R and aux of this `checked` one.
  /// `example` is one sensor's aux, if h takes it. With `needs_aux`, each must bring its own aux.
  void stand(const py::tuple& given, const py::object& example, bool needs_aux) {
    needs_aux_ = needs_aux;
    standing_ = checked(given);
    standing_owner_ = given;
    example_ = example;
  }

  PlainValues values;
  bool is_foreign = false;  ///< Whether the last request has a function that is not a program.

 private:
  double* room(std::vector<double>& buffer, Index count) const {
    const auto size = static_cast<std::size_t>(count * problem_->parts());
    if (buffer.size() < size) buffer.resize(size);
    return buffer.data();
  }

  const LiveCall& remember(const py::tuple& functions) {
    constexpr std::size_t kMostRemembered = 32;
    LiveCall call(functions, *problem_);
    room(u_, call.inputs());
    room(aux_, call.aux());
    for (LiveCall& known : calls_) {
      if (known.is_like(call)) return known = std::move(call);
    }
    if (calls_.size() == kMostRemembered) calls_.erase(calls_.begin());
    return calls_.emplace_back(std::move(call));
  }

  bool read_input(PyObject* u, Request& request) {
    if (u == Py_None) return true;
    request.u = u_.data();
    const Index inputs = problem_->inputs;
    return request.predict && inputs > 0 && values.read_vector(u, inputs, u_.data());
  }

  bool find_call(PyObject* sensor, PyObject* u, PyObject* aux, Request& request) {
    for (const LiveCall& call : calls_) {
      if (!call.is_for(request.predict, request.update, sensor) ||
          !call.read(values, u, aux, u_.data(), aux_.data())) {
        continue;
      }
      request.functions = call.functions;
      request.u = u_.data();
      request.aux = aux_.data();
      request.R = call.R;
      if (request.update) request.readings = components_of(*call.functions.h);
      is_foreign = call.is_foreign();
      return all_finite(request.u, call.inputs());
    }
    return false;
  }

  bool read_standing(PyObject* u, PyObject* aux, Request& request) {
    const Request& all = standing_;
    if (all.sensors == 0 || !(problem_->nonlinear ? find_call(Py_None, u, example_.ptr(), request)
                                                  : read_input(u, request))) {
      return false;
    }
    request.sensors = all.sensors;
    request.readings = all.readings;
    request.aux_size = all.aux_size;
    request.aux = all.aux;
    request.H = all.H;
    request.R = all.R;
    if (aux == Py_None) return !needs_aux_;
    double* moved = room(moved_aux_, all.sensors * all.aux_size);
    request.aux = moved;
    return !problem_->is_complex && all.aux_size > 1 &&
           values.read_matrix(aux, all.sensors, all.aux_size, moved);
  }

  bool read_noise(PyObject* R, Request& request) {
    const Index m = request.readings;
    const Index parts = problem_->parts();
    if (R == Py_None) return request.R || m == problem_->readings;
    double* numbers = room(R_, m * (m + 1));
    double* variances = numbers + (m * m * parts);
    request.R = numbers;
    if (!values.read_matrix(R, m, m, numbers)) {
      const bool scalar = PlainValues::read_real(R, variances[0]);
      if (!scalar && !values.read_vector(R, m, variances)) return false;
      std::fill_n(numbers, m * m * parts, 0.0);
      for (Index j = 0; j < m; ++j) {
        std::copy_n(variances + (scalar ? 0 : j * parts), scalar ? 1 : parts,
                    numbers + (j * (m + 1) * parts));
      }
    }
    return is_plain_covariance(numbers, m, problem_->is_complex);
  }

  const kernels::Problem* problem_;
  std::vector<LiveCall> calls_;
  std::vector<double> z_, u_, aux_, moved_aux_, H_, R_;
  Request standing_;
  py::object standing_owner_;
  py::object example_;
  bool needs_aux_ = false;
};

}  // namespace filtrum::bindings
