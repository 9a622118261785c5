// A filter is a step: a state with `predict`, `update` and perhaps `backward`. The engine does the
// rest, in recorded.hpp and live.hpp.
#pragma once

#include "engine/sheet.hpp"
#include "engine/workers.hpp"
#include "filtrum/engine/attempt.hpp"
#include "filtrum/engine/moment.hpp"

namespace filtrum::kernels {

/// One step's inputs. A missing component of `z` is NaN.
template <class S>
struct Turn : Moment<S> {
  const Request* request = nullptr;
  const S* z = nullptr;
};

/// The base of a step on the scalar `S`, which may be a pack with a series in each lane. The engine
/// knows the derived type, so a step replaces any of these by declaring its own. It must add:
///
///   void predict(const Turn<S>&, Faults&);
///   void update(const Turn<S>&, Faults&);
///   void report(const Turn<S>&, Faults&);   Writes the state to `sheet`.
///   const double* mean();                   For live use.
template <class S>
class Step {
 public:
  using Scalar = S;

  explicit Step(const Method& method) : sheet(method), problem(method.problem) {}

  /// Begins at the `start` of the held fields, with a series in each lane.
  void start(const Index* series, Faults& /*faults*/) {
    for (Carried& one : carried_) {
      const Field& field = *one.field;
      std::fill(one.now.begin(), one.now.end(), 0.0);
      if (!field.start.data) continue;
      read(field.start, *series, {0, field.rows()}, field.type == Field::Type::kComplex,
           one.now.data());
    }
    commit();
  }

  /// Takes both halves in some quicker way, and returns whether it could.
  static bool take_at_once(const Turn<S>& /*turn*/, Faults& /*faults*/) { return false; }
  /// Ends a step, whichever halves it had.
  static void finish(Faults& /*faults*/) {}

  /// Only a live step is ever reverted.
  void commit() {
    if (!problem.is_live) return;
    for (Carried& one : carried_) one.kept = one.now;
  }
  void revert() {
    for (Carried& one : carried_) std::copy(one.kept.begin(), one.kept.end(), one.now.begin());
  }
  /// That lane of a recorded run has failed. It will still be saved.
  static void abandon(int /*lane*/) {}

  void save(int /*lane*/, Index series) const {
    for (const Carried& one : carried_) {
      if (one.field->type == Field::Type::kByte) {
        std::transform(one.now.begin(), one.now.end(), one.field->template at<std::uint8_t>(series),
                       [](double code) { return static_cast<std::uint8_t>(code); });
      } else {
        std::copy(one.now.begin(), one.now.end(), one.field->at(series));
      }
    }
  }

  static double loglik(int /*lane*/) { return std::numeric_limits<double>::quiet_NaN(); }
  /// The parts of a live log-likelihood.
  static void count(Totals& /*totals*/) {}
  static void resume(const Totals& /*totals*/) {}

  /// Smooths, once `walk` has gone forward.
  template <class Walk>
  static void backward(Walk& /*walk*/) {
    throw std::invalid_argument("this filter has no smoother");
  }

  Sheet<S> sheet;
  Pulse* pulse = nullptr;  ///< Null if it is live.

 protected:
  /// The numbers of a held field, which this then starts, commits, reverts and saves.
  template <class T = S>
  T* carry(const Field& field) {
    static_assert(kLanes<S> == 1);
    const Index parts = field.type == Field::Type::kComplex ? 2 : 1;
    std::vector<double> room(static_cast<std::size_t>(field.width() * parts));
    return reinterpret_cast<T*>(
        carried_.emplace_back(Carried{&field, std::move(room), {}}).now.data());
  }

  const Problem& problem;

 private:
  struct Carried {
    const Field* field;
    std::vector<double> now;
    std::vector<double> kept;
  };

  std::vector<Carried> carried_;
};

template <class Filter, class S>
FILTRUM_INLINE void take_in_halves(Filter& step, const Turn<S>& turn, Faults& faults) {
  if (turn.request->predict) step.predict(turn, faults);
  if (turn.request->update && (kLanes<S> > 1 || faults.lanes == 0)) step.update(turn, faults);
}

}  // namespace filtrum::kernels
