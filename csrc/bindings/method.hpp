#pragma once

#include "program.hpp"

namespace filtrum::bindings {

using kernels::Failure;
using kernels::Field;

/// A method of the kernels, declared on a problem, with the Python objects that it points into.
/// It knows the method's settings and fields only as the method declares them.
class Method final : public kernels::Settings {
 public:
  /// `given` describes the problem, and `start` has the arrays of any fields that are held.
  Method(const char* name, py::dict settings, py::dict given, const py::dict& start,
         const py::tuple& batch, Index steps);

  [[nodiscard]] double number(const char* name, double otherwise) const override;
  [[nodiscard]] std::uint64_t bits(const char* name) const override;
  [[nodiscard]] kernels::Array array(const char* name, Index width) const override;
  [[nodiscard]] const void* object(const char* name) const override;

  py::tuple run(const py::tuple& wanted, const py::dict& given, bool smooths, bool stops_at_failure,
                int threads, py::handle require_memory, py::handle progress);

  kernels::Method& operator*() const { return *method_; }
  kernels::Method* operator->() const { return method_.get(); }
  [[nodiscard]] const kernels::Problem& problem() const { return method_->problem; }
  /// Null if it has none of that name, held or not as asked.
  [[nodiscard]] Field* field(py::handle name, bool is_held) const;

  /// A run has axes of series and steps. It, and a live step, have all the fields of a series.
  enum class Use : std::uint8_t { kRun, kStep, kLook };

  /// While it lives, the fields that are `given` or `wanted` have their arrays.
  class Bound {
   public:
    Bound(const Method& method, const py::tuple& wanted, const py::dict& given, Use use);
    Bound(const Bound&) = delete;
    Bound& operator=(const Bound&) = delete;
    ~Bound();

    [[nodiscard]] double bytes() const;
    /// Makes the arrays, and returns those of the steps or the whole, of the series, and held.
    py::tuple allocate();

   private:
    [[nodiscard]] py::object allocate(Field& field) const;

    const Method& method_;
    bool is_run_;
    std::uint64_t wanted_ = 0;
  };

 private:
  [[nodiscard]] kernels::Problem describe_problem();
  kernels::Array describe_items(py::handle value, const Extent& extent, Index width, int axes);

  py::dict settings_;
  py::dict given_;
  py::list copies_;
  Extent series_;
  Extent readings_;  // With an axis of sensors, if there is one.
  std::unique_ptr<kernels::Method> method_;
};

/// Checks the functions that are given against the sizes of the state, u and aux.
void require_fit(const kernels::Functions& functions, const kernels::Problem& problem, Index inputs,
                 Index aux);

/// The length of the reading that `h` predicts, or that a log-likelihood takes.
inline Index components_of(const kernels::program::Function& h) {
  return h.readings > 0 ? h.readings : h.outputs;
}

}  // namespace filtrum::bindings
