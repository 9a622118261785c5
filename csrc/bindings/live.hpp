// A live filter, and the plain arguments that it takes without asking Python.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

#include "kalman.hpp"
#include "live_calls.hpp"
#include "long_call.hpp"
#include "plain_matrices.hpp"
#include "plain_values.hpp"

namespace filtrum::bindings {

namespace kalman = kernels::kalman;

/// A step of fewer operations than this is over before another thread could use the GIL.
inline constexpr Index kWorkWorthReleasing = 500'000;

class Live {
 public:
  Live(const KalmanProblem& owner, const py::tuple& totals)
      : owner_(one_series(owner)),
        values_(owner.problem.is_complex),
        filter_(make_filter(
            owner.problem,
            {totals[0].cast<std::int64_t>(), totals[1].cast<double>(), totals[2].cast<double>(),
             totals[3].cast<double>(), totals[4].cast<double>(), totals[5].cast<double>()})),
        step_(filter_->totals().step) {
    const kalman::Problem& p = problem();
    if (p.steps > 1) last_step_ = p.steps - 1;
    require(step_ >= -1 && step_ <= last_step_, "step");
    constexpr Index kWorkPerParticle = 25;
    is_slow_ = p.states * ((p.states * (p.states + p.readings)) +
                           (kWorkPerParticle * p.method.particles)) >
               kWorkWorthReleasing;
    room(z_, p.readings);
    room(u_, p.inputs);
  }

  /// (z, u, dt, aux, out)
  PyObject* step(PyObject* const* args) {
    double* out = args[4] == Py_None ? nullptr : values_.room_in(args[4], problem().states);
    if (!out && args[4] != Py_None) return declined();
    kalman::LiveStep request;
    request.predict = true;
    if (!read_context(true, Py_None, args[1], args[3], request) ||
        !read_step_length(args[2], request) || !read_reading(args[0], request) ||
        !try_advance(request)) {
      return declined();
    }
    if (!out) return values_.new_vector(filter_->mean(), problem().states);
    std::copy_n(filter_->mean(), problem().states * owner_.parts(), out);
    return Py_NewRef(args[4]);
  }

  /// (u, dt, aux)
  PyObject* predict(PyObject* const* args) {
    kalman::LiveStep request;
    request.predict = true;
    if (read_context(false, Py_None, args[0], args[2], request) &&
        read_step_length(args[1], request) && try_advance(request)) {
      Py_RETURN_TRUE;
    }
    return declined();
  }

  /// (z, R, H, aux, u, sensor)
  PyObject* update(PyObject* const* args) {
    kalman::LiveStep request;
    if (!read_context(true, args[5], args[4], args[3], request)) return declined();
    if (problem().initial && args[1] != Py_None) return declined();
    if (args[2] != Py_None) {
      const Index rows = problem().nonlinear ? 0 : values_.rows_of(args[2]);
      if (rows == 0 || rows > std::max(kMostPlainRows, problem().readings)) return declined();
      request.readings = rows;
    }
    if (read_reading(args[0], request) && read_sensor(args[1], args[2], request) &&
        try_advance(request)) {
      Py_RETURN_TRUE;
    }
    return declined();
  }

  /// Takes contiguous arrays of the filter's own dtype, and for a nonlinear model a `LiveCall`'s
  /// tuple. Returns the failure and the new mean.
  py::tuple advance(bool predict, py::handle u, double dt, py::handle z, Index rows, py::handle R,
                    py::handle H, py::handle aux, py::handle functions, bool accepts_collapse) {
    require_idle();
    const kalman::Problem& p = problem();
    const auto numbers = [this](py::handle array, Index count) {
      return buffer_of<const double>(array, count * owner_.parts());
    };
    require(functions.is_none() || p.nonlinear, "step");
    const LiveCall* call = functions.is_none() ? nullptr : &remember(functions.cast<py::tuple>());
    kalman::LiveStep request{predict,
                             numbers(u, call ? call->inputs() : p.inputs),
                             dt,
                             numbers(z, rows),
                             rows,
                             numbers(H, rows * p.states),
                             numbers(R, rows * rows),
                             numbers(aux, call ? call->aux() : 0)};
    request.accepts_collapse = accepts_collapse;
    if (call) {
      request.functions = call->functions;
      if (!request.R) request.R = call->R;
      require((request.u || call->inputs() == 0) && (request.aux || call->aux() == 0), "step");
    }
    is_foreign_ = call && call->is_foreign();
    const auto* h = request.functions.h;
    const bool has_sensor =
        h ? rows == components_of(*h)
          : (request.H && request.R && !p.initial) || (rows == p.readings && !p.nonlinear);
    require(rows > 0 && (!request.z || has_sensor) &&
                (!predict || (step_ < last_step_ && (request.functions.f || !p.nonlinear))),
            "step");
    const kalman::Failure failure = run(request);
    if (failure == kalman::Failure::kRaised) throw py::error_already_set();
    return py::make_tuple(static_cast<int>(failure), mean());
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
    return py::make_tuple(py::make_tuple(t.step, t.mantissa, t.exponent, t.readings, t.nis, t.dt),
                          revision);
  }

  /// Takes over the state of `other`, unless this one has moved on since `revision`.
  void become(Live& other, const py::object& revision) {
    const bool stale = !revision.is_none() && revision.cast<std::int64_t>() != revision_;
    if (stale || busy_ || other.busy_) throw_in_use();
    other.revision_ = revision_ + 1;
    std::swap(*this, other);
  }

  /// Until `take_back`, it counts as in use.
  kalman::LiveFilter& lend() {
    require_idle();
    busy_ = true;
    return *filter_;
  }

  void take_back() {
    step_ = filter_->totals().step;
    ++revision_;
    busy_ = false;
  }

  [[nodiscard]] const kalman::Problem& problem() const { return owner_.problem; }
  [[nodiscard]] bool is_complex() const { return problem().is_complex; }
  [[nodiscard]] Index step_index() const { return step_; }

 private:
  static constexpr Index kMostPlainRows = 64;

  /// A sampled model's `initial` may be a callback that raises.
  static std::unique_ptr<kalman::LiveFilter> make_filter(const kalman::Problem& problem,
                                                         kalman::LiveTotals totals) {
    auto filter = loaded_kernels().kalman.make_live(problem, totals);
    if (!filter) throw py::error_already_set();
    return filter;
  }

  static KalmanProblem one_series(const KalmanProblem& owner) {
    require(owner.problem.series == 1 && owner.problem.steps > 0, "live problem");
    return owner;
  }

  [[noreturn]] static void throw_in_use() {
    throw std::runtime_error(
        "this filter is in use by another thread, or is borrowed; give each thread its own, or "
        "share a lock");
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

  static PyObject* declined() {
    if (PyErr_Occurred()) return nullptr;  // A callback raised.
    Py_RETURN_NONE;
  }

  const LiveCall& remember(const py::tuple& functions) {
    constexpr std::size_t kMostRemembered = 32;
    LiveCall call(functions, problem());
    room(u_, call.inputs());
    room(aux_, call.aux());
    for (LiveCall& known : calls_) {
      if (known.is_like(call)) return known = std::move(call);
    }
    if (calls_.size() == kMostRemembered) calls_.erase(calls_.begin());
    return calls_.emplace_back(std::move(call));
  }

  /// Reads u and aux, and finds what the step is to run.
  bool read_context(bool update, PyObject* sensor, PyObject* u, PyObject* aux,
                    kalman::LiveStep& request) {
    const kalman::Problem& p = problem();
    if (busy_) return false;
    request.readings = p.readings;
    if (p.nonlinear) return find_call(update, sensor, u, aux, request);
    if (sensor != Py_None || aux != Py_None) return false;
    if (u == Py_None) return true;
    request.u = u_.data();
    return request.predict && p.inputs > 0 && values_.read_vector(u, p.inputs, u_.data());
  }

  bool find_call(bool update, PyObject* sensor, PyObject* u, PyObject* aux,
                 kalman::LiveStep& request) {
    for (const LiveCall& call : calls_) {
      if (!call.is_for(request.predict, update, sensor) ||
          !call.read(values_, u, aux, u_.data(), aux_.data())) {
        continue;
      }
      request.functions = call.functions;
      request.u = u_.data();
      request.aux = aux_.data();
      request.R = call.R;
      if (update) request.readings = components_of(*call.functions.h);
      is_foreign_ = call.is_foreign();
      return all_finite(request.u, call.inputs());
    }
    return false;
  }

  bool read_step_length(PyObject* dt, kalman::LiveStep& request) const {
    const kalman::Problem& p = problem();
    request.dt = p.dt;
    if (dt != Py_None && !(p.continuous && PlainValues::read_real(dt, request.dt))) return false;
    return step_ < last_step_ && std::isfinite(request.dt) && request.dt >= 0;
  }

  bool read_reading(PyObject* z, kalman::LiveStep& request) {
    const Index rows = request.readings;
    double* values = room(z_, rows);
    request.z = values;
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
    if (R == Py_None) return request.R || m == problem().readings;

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
    if (is_slow_ || is_foreign_) {
      busy_ = true;
      const auto advance = [&] { failure = filter_->advance(request); };
      const std::exception_ptr error = is_foreign_ ? caught(advance) : without_gil(advance);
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
  bool is_foreign_ = false;  // Of the step in hand.
  bool busy_ = false;        // Set while a step runs that lets other Python code run.
  std::vector<LiveCall> calls_;
  std::vector<double> z_, u_, aux_, H_, R_;
  std::vector<std::complex<double>> elimination_;
};

}  // namespace filtrum::bindings
