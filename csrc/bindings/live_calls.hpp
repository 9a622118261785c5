// Which functions a live step of a nonlinear model runs.
//
// That depends on the sensor and on the shapes of u and aux, and Python decides it. Its decisions
// are remembered, so that a later step of the same kind need not ask.
#pragma once

#include <optional>

#include "method.hpp"
#include "plain_values.hpp"

namespace filtrum::bindings {

class LiveCall {
 public:
  /// `call` is (f, Q, h, R, sensor, shape of u, shape of aux), with None for what is absent.
  LiveCall(const py::tuple& call, const kernels::Problem& problem)
      : functions{ModelFunction::of(call[0]), ModelFunction::of(call[1]),
                  ModelFunction::of(call[2])},
        owner_(call),
        sensor_(py::object(call[4]).ptr()),
        u_(shape_of(call[5])),
        aux_(shape_of(call[6])) {
    require_fit(functions, problem, count_of(u_), count_of(aux_));
    require(!functions.f || functions.Q || problem.Q.data || problem.initial, "call");
    if (!functions.h || problem.initial) return;
    const Index m = functions.h->outputs;
    R = buffer_of<const double>(call[3], m * m);
    require(R || m == problem.readings, "call");
  }

  [[nodiscard]] bool is_for(bool predict, bool update, PyObject* sensor) const {
    return predict == (functions.f != nullptr) && update == (functions.h != nullptr) &&
           sensor == sensor_;
  }

  [[nodiscard]] bool is_like(const LiveCall& other) const {
    return other.is_for(functions.f != nullptr, functions.h != nullptr, sensor_) &&
           u_ == other.u_ && aux_ == other.aux_;
  }

  [[nodiscard]] bool is_foreign() const {
    const auto all = {functions.f, functions.Q, functions.h};
    return std::any_of(all.begin(), all.end(), [](auto* f) { return f && f->foreign.call; });
  }

  [[nodiscard]] Index inputs() const { return count_of(u_); }
  [[nodiscard]] Index aux() const { return count_of(aux_); }

  /// Returns false unless both have just the shapes that this call was made for.
  bool read(const PlainValues& values, PyObject* u, PyObject* aux, double* u_out,
            double* aux_out) const {
    return (u_ ? values.read_shaped(u, *u_, u_out) : u == Py_None) &&
           (aux_ ? values.read_shaped(aux, *aux_, aux_out) : aux == Py_None);
  }

  kernels::Functions functions;
  const double* R = nullptr;  ///< Null for the model's.

 private:
  using Shape = std::optional<std::vector<Index>>;

  static Shape shape_of(const py::object& shape) {
    if (shape.is_none()) return {};
    return extent_of(shape, 0).series;
  }

  static Index count_of(const Shape& shape) {
    return shape ? std::accumulate(shape->begin(), shape->end(), Index{1}, std::multiplies<>()) : 0;
  }

  py::tuple owner_;
  PyObject* sensor_;
  Shape u_;
  Shape aux_;
};

}  // namespace filtrum::bindings
