// A method is a filter, or any other work on a problem. It declares its settings and its fields as
// its own members, and the bindings and Python take those as they find them.
//
// This header crosses from the bindings to the kernels: plain data and pure interfaces only.
#pragma once

#include <algorithm>
#include <memory>
#include <vector>

#include "engine/field.hpp"
#include "engine/problem.hpp"
#include "filtrum/engine/failure.hpp"
#include "filtrum/engine/interface.hpp"

namespace filtrum::kernels {

using detail::Failure;
using detail::Interface;
class Team;

/// What the caller has set, by name. Here it is nothing. Every name must be a string literal.
class Settings : public Interface {
 public:
  [[nodiscard]] virtual double number(const char* /*name*/, double otherwise) const {
    return otherwise;
  }
  [[nodiscard]] virtual std::uint64_t bits(const char* /*name*/) const { return 0; }
  /// Broadcast against the problem's series and steps.
  [[nodiscard]] virtual Array array(const char* /*name*/, Index /*width*/) const { return {}; }
  /// What another part of the bindings has made.
  [[nodiscard]] virtual const void* object(const char* /*name*/) const { return nullptr; }

  template <class T>
  [[nodiscard]] T get(const char* name, T otherwise = {}) const {
    return static_cast<T>(number(name, static_cast<double>(otherwise)));
  }
};

/// What a live filter holds beside its fields.
struct Totals {
  std::int64_t step = -1;  ///< Which of the model's matrices applies; -1 before the first.
  double mantissa = 1;     ///< This and the next three make the log-likelihood.
  double exponent = 0;
  double readings = 0;
  double nis = 0;
  double dt = 0;  ///< Of the last prediction.
  double time = 0;
};

/// A filter of one series, a step at a time.
class Live : public Interface {
 public:
  /// Begins from the `start` of the method's held fields.
  virtual Failure start(const Totals& totals) = 0;
  /// Changes nothing on failure. Allocates only for the first H or R of each new size, and the
  /// first use of each function.
  virtual Failure advance(const Request& request) = 0;
  /// Fills the fields of a step that are wanted, and changes nothing.
  virtual Failure report(const Request& request) = 0;
  /// Fills the held fields.
  virtual Totals save() = 0;
  virtual const double* mean() = 0;
  virtual double loglik() = 0;
};

class Method : public Interface {
 public:
  using Shape = std::initializer_list<Index>;

  /// `given` is read on construction only.
  Method(const Problem& own, const Settings& given) : problem(own), settings(given) {}

  virtual void run(Team& team) = 0;
  /// Null unless it is a filter. It must not outlive this.
  virtual std::unique_ptr<Live> make_live() { return nullptr; }
  /// Whether its series have one covariance if they have the same gaps; and whether they do.
  [[nodiscard]] virtual bool may_share() const { return false; }
  virtual bool shares(Team& /*team*/) { return false; }
  /// The numbers that each thread works in.
  [[nodiscard]] virtual double room() const { return 40 * static_cast<double>(n * n); }
  /// A rough count of the operations in a step of one series.
  [[nodiscard]] virtual Index work() const { return step_work(problem); }

  [[nodiscard]] bool has_failed(Index series) const {
    return *failure.at<Failure>(series) != Failure::kNone;
  }
  /// The earliest failure of a series is the one that counts.
  void fail(Index series, Index step, Failure cause) const {
    if (has_failed(series) && *failed_step.at<std::int64_t>(series) <= step) return;
    *failure.at<Failure>(series) = cause;
    *failed_step.at<std::int64_t>(series) = step;
  }

  // Of the run in hand.
  bool smooths = false;
  bool stops_at_failure = true;  ///< Series after the first that fails may then be left undone.
  bool is_shared = false;        ///< The common fields are those of series 0 alone.

  Problem problem;
  const Settings& settings;
  const Index n = problem.states;
  const Index m = problem.readings;
  std::vector<Field> fields = room_for_fields();
  Field& loglik = each_series("loglik").real();
  Field& failure = each_series("failure").of(Field::Type::kByte);
  Field& failed_step = each_series("failed_step").of(Field::Type::kCount);
  /// Where a function may read the time, it must go on from just the number that it has reached.
  Field& clock = each_series("clock").real().only_if(problem.continuous && problem.nonlinear);

 protected:
  Field& held(const char* name, Shape shape = {}) {
    return declare(Field::Role::kHeld, name, shape).with("last");
  }
  Field& each_step(const char* name, Shape shape = {}) {
    return declare(Field::Role::kEachStep, name, shape);
  }
  Field& each_series(const char* name, Shape shape = {}) {
    return declare(Field::Role::kEachSeries, name, shape);
  }
  Field& once(const char* name, Shape shape = {}) {
    return declare(Field::Role::kOnce, name, shape);
  }

 private:
  static constexpr std::size_t kMostFields = 40;

  static std::vector<Field> room_for_fields() {
    std::vector<Field> none;
    none.reserve(kMostFields);
    return none;
  }

  /// An axis of length -1 is left out.
  Field& declare(Field::Role role, const char* name, Shape shape) {
    require(fields.size() < kMostFields && shape.size() <= 3, "method");
    const auto type = problem.is_complex ? Field::Type::kComplex : Field::Type::kReal;
    Field& field = fields.emplace_back(name, role, type, static_cast<unsigned>(fields.size()));
    for (const Index length : shape) {
      if (length >= 0) field.shape[static_cast<std::size_t>(field.axes++)] = length;
    }
    return field;
  }
};

/// A filter that gives a mean and a covariance, and the details of each prediction.
struct Estimator : Method {
  using Method::Method;

  Field& last_mean = held("mean", {n});
  Field& last_cov = held("cov", {n, n}).common();
  Field& mean = each_step("mean", {n});
  Field& cov = each_step("cov", {n, n}).common();
  Field& var = each_step("var", {n}).real().common();
  Field& predicted_mean = each_step("predicted_mean", {n}).with("details");
  Field& predicted_cov = each_step("predicted_cov", {n, n}).with("details").common();
  Field& predicted_reading = of_reading("predicted_reading", {m});
  Field& innovation = of_reading("innovation", {m});
  Field& innovation_cov = of_reading("innovation_cov", {m, m}).common();
  Field& nis = of_reading("nis", {}).real();

 private:
  /// A sampled model predicts no reading.
  Field& of_reading(const char* name, Shape shape) {
    return each_step(name, shape).with("details").only_if(!problem.initial);
  }
};

}  // namespace filtrum::kernels
