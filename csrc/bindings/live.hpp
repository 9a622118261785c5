// Any method's live filter.
#pragma once

#include "direct.hpp"
#include "live_requests.hpp"

namespace filtrum::bindings {

class Live {
 public:
  /// All that a filter holds, in the order of its fields.
  struct Checkpoint {
    std::vector<double> numbers;
    kernels::Totals totals;
    bool is_complex = false;
  };

  /// `method` is a `Method` of a live problem, and `totals` lists a `kernels::Totals`.
  Live(py::object method, const py::tuple& totals);

  // The direct calls. They answer None to a numerical failure too.
  PyObject* step(PyObject* const* args);     ///< (z, u, dt, aux, out)
  PyObject* predict(PyObject* const* args);  ///< (u, dt, aux)
  PyObject* update(PyObject* const* args);   ///< (z, R, H, aux, u, sensor)
  /// (name, value, is_checked). Sets a held field, which is a covariance if it has two axes.
  PyObject* assign(PyObject* const* args);

  /// Takes a request that Python has checked, and any fields `given` with it, unless the filter has
  /// moved on since `revision`. Returns the failure, the fields of the series, and the new mean.
  py::tuple advance(const py::tuple& request, const py::dict& given, bool insists,
                    py::handle revision);
  /// Returns the failure, the fields of the series, and those `wanted`, and changes nothing.
  py::tuple report(py::handle request, const py::tuple& wanted);
  /// Returns the held fields and the totals.
  py::tuple save();
  /// Takes over the state of `other`, unless this one has moved on since `revision`.
  void become(Live& other, py::handle revision);

  py::object mean();
  double loglik();
  void stand(const py::tuple& request, const py::object& example, bool needs_aux) {
    require_idle();
    requests_.stand(request, example, needs_aux);
  }

  void keep(Checkpoint& checkpoint);
  /// Leaves out the fields that follow one which has been `assigned`.
  void restore(const Checkpoint& checkpoint, const Field* assigned = nullptr);

  /// Until `take_back`, it counts as in use.
  kernels::Live& lend();
  void take_back(Index step);

  [[nodiscard]] const Method& method() const { return *method_; }
  [[nodiscard]] const kernels::Problem& problem() const { return method_->problem(); }
  [[nodiscard]] bool is_complex() const { return problem().is_complex; }
  [[nodiscard]] Index step_index() const { return step_; }
  [[nodiscard]] std::int64_t revision() const { return revision_; }

 private:
  void require_idle() const { InUse::require_idle(busy_); }
  void require_at(py::handle revision) const;
  void start(const kernels::Totals& totals);
  [[nodiscard]] bool has_steps_left() const { return problem().goes_on_after(step_); }
  Failure run(const Request& request);

  py::object owner_;
  const Method* method_;
  Requests requests_;
  std::unique_ptr<kernels::Live> filter_;
  Index step_ = -1;
  std::int64_t revision_ = 0;
  bool is_slow_;
  bool busy_ = false;  // Set while a step runs that lets other Python code run.
  Checkpoint assigned_;
};

}  // namespace filtrum::bindings
