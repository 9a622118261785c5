// Lends a live filter to native code, which steps it without the GIL.
#include <atomic>

#include "filtrum/native.h"
#include "filtrum/status.hpp"
#include "live.hpp"

namespace filtrum::bindings {
namespace {

class Loan : public filtrum_filter {
 public:
  /// `call` is a `LiveCall`'s tuple, or None for a linear model.
  Loan(py::object owner, const py::object& call)
      : filtrum_filter{},
        owner_(std::move(owner)),
        live_(owner_.cast<Live&>()),
        problem_(live_.problem()),
        cov_(live_.method().field(py::str("cov"), false)),
        step_(live_.step_index()) {
    require(cov_ && !problem_.is_complex && problem_.nonlinear != call.is_none(), "loan");
    if (problem_.nonlinear) {
      call_.emplace(call.cast<py::tuple>(), problem_);
      require(call_->functions.f && call_->functions.h, "loan");
    }
    states = static_cast<int>(problem_.states);
    readings = static_cast<int>(call_ ? components_of(*call_->functions.h) : problem_.readings);
    inputs = static_cast<int>(call_ ? call_->inputs() : problem_.inputs);
    aux = static_cast<int>(call_ ? call_->aux() : 0);
    advance = [](filtrum_filter* self, int predicts, const double* z, const double* u, double dt,
                 const double* context, double* mean) {
      return in_turn(self, [&](Loan& loan) {
        Request request(predicts != 0, z != nullptr);
        request.dt = dt;
        request.readings = self->readings;
        request.aux_size = self->aux;
        request.z = z;
        request.u = u;
        const Status status = loan.take(request, context);
        if (mean) std::copy_n(loan.filter_->mean(), self->states, mean);
        return status;
      });
    };
    read = [](filtrum_filter* self, double* mean, double* cov, double* loglik) {
      return in_turn(self, [&](Loan& loan) {
        if (mean) std::copy_n(loan.filter_->mean(), self->states, mean);
        if (cov) loan.read_cov(cov);
        if (loglik) *loglik = loan.filter_->loglik();
        return Status::kOk;
      });
    };
    describe = [](int status) { return filtrum::describe(static_cast<Status>(status)); };
    filter_ = &live_.lend();
  }
  Loan(const Loan&) = delete;
  Loan& operator=(const Loan&) = delete;
  ~Loan() { end(); }

  /// Waits for a call that is under way. Later ones are refused.
  void end() {
    if (!filter_) return;
    while (is_taken_.test_and_set(std::memory_order_acquire)) {
    }
    filter_ = nullptr;
    live_.take_back(step_);
  }

 private:
  template <class Body>
  static int in_turn(filtrum_filter* self, Body body) {
    Loan& loan = *static_cast<Loan*>(self);
    Status status = Status::kBadArgument;
    if (loan.is_taken_.test_and_set(std::memory_order_acquire)) return static_cast<int>(status);
    try {
      status = body(loan);
    } catch (const std::bad_alloc&) {
      status = Status::kNoMemory;
    }
    loan.is_taken_.clear(std::memory_order_release);
    return static_cast<int>(status);
  }

  Status take(Request& request, const double* context) {
    if (request.dt == FILTRUM_USUAL_DT) {
      request.dt = problem_.dt;
    } else if (!problem_.continuous) {
      return Status::kBadArgument;
    }
    const bool has_steps_left = problem_.goes_on_after(step_);
    if (request.predict && !(std::isfinite(request.dt) && request.dt >= 0 && has_steps_left)) {
      return Status::kBadArgument;
    }
    if (request.u && !all_finite(request.u, inputs)) return Status::kBadArgument;
    if (call_) {
      const auto lacks = [&](const kernels::program::Function* function) {
        return function &&
               ((function->inputs > 0 && !request.u) || (function->aux > 0 && !context));
      };
      const auto [f, Q, h] = request.functions = call_->functions;
      if ((request.predict && (lacks(f) || lacks(Q))) || (request.z && lacks(h)))
        return Status::kBadArgument;
      request.R = call_->R;
      request.aux = context;
    }
    const Status status = detail::status_of(filter_->advance(request));
    request.insists = status == Status::kCollapsed;
    const Status last = request.insists ? detail::status_of(filter_->advance(request)) : status;
    if (last != Status::kOk) return last;
    step_ = request.step_after(step_);
    return status;
  }

  void read_cov(double* out) {
    cov_->data = out;
    filter_->report(Request());
    cov_->data = nullptr;
  }

  py::object owner_;
  Live& live_;
  const kernels::Problem& problem_;
  Field* cov_;
  Index step_;
  std::optional<LiveCall> call_;
  kernels::Live* filter_ = nullptr;
  std::atomic_flag is_taken_ = ATOMIC_FLAG_INIT;
};

Loan* loan_in(PyObject* capsule) {
  return static_cast<Loan*>(
      static_cast<filtrum_filter*>(PyCapsule_GetPointer(capsule, FILTRUM_CAPSULE)));
}

}  // namespace

void bind_loan(py::module_& module) {
  module.def("lend", [](const py::object& live, const py::object& call) {
    const filtrum_filter* loan = std::make_unique<Loan>(live, call).release();
    return py::capsule(loan, FILTRUM_CAPSULE, [](PyObject* dying) { delete loan_in(dying); });
  });
  module.def("take_back", [](const py::capsule& capsule) {
    Loan* loan = loan_in(capsule.ptr());
    if (!loan) throw py::error_already_set();
    loan->end();
  });
}

}  // namespace filtrum::bindings
