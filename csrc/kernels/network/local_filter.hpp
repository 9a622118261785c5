// One node's information filter, on estimates that the caller holds.
#pragma once

#include "filtrum/network/information.hpp"
#include "network/api.hpp"
#include "nonlinear/parts.hpp"

namespace filtrum::kernels::network {

using namespace nonlinear;

/// A view of an estimate's row.
template <class E>
struct Estimate {
  E* x;
  E* P;
  E* information;
  E* code;

  Estimate(const double* row, Index n)
      : x(reinterpret_cast<E*>(const_cast<double*>(row))),
        P(x + n),
        information(P + (n * n)),
        code(x + estimate_size(n) - 1) {}

  [[nodiscard]] Knowledge knowledge() const {
    return static_cast<Knowledge>(static_cast<int>(real_part(*code)));
  }
  void set(Knowledge knowledge) const { *code = static_cast<int>(knowledge); }
  [[nodiscard]] bool is_proper() const { return knowledge() <= Knowledge::kBoth; }
};

/// The two conversions, behind an interface that hides the size of the state. Each returns the
/// growth of rounding error.
template <class E>
class Conversions {
 public:
  Conversions() = default;
  Conversions(const Conversions&) = delete;
  Conversions& operator=(const Conversions&) = delete;
  virtual ~Conversions() = default;

  /// Sets the information of `next`, and first its P from `P` if there is a transition.
  virtual double inform(const Transition<E>* transition, E* P, Estimate<E> next,
                        StandardWorkspace<E>& work) = 0;
  virtual double resolve(const E* near, Estimate<E> next, StandardWorkspace<E>& work) = 0;
};

template <class E>
class LocalFilter {
 public:
  explicit LocalFilter(const Problem& problem);
  ~LocalFilter();

  /// With no `motion`, `next` is `now` with its information.
  void predict(Estimate<E> now, Motion<E>* motion, const Moment<E>& moment, Estimate<E> next,
               Faults& faults);
  [[nodiscard]] bool can_see(Estimate<E> estimate, const E* z, Index m, Reach reach,
                             const double* place) const;
  void contribute(Estimate<E> estimate, Observer<E>& observer, const Moment<E>& moment, const E* z,
                  E* information, Faults& faults) const;
  /// Completes `next`, whose information is set.
  void settle(Estimate<E> predicted, Estimate<E> next, Faults& faults);

  Equations<E>& equations() { return *equations_; }

 private:
  struct Singular;

  void adopt_diffuse(Estimate<E> now, Estimate<E> next, Faults& faults);
  bool predict_information(const E* information, Motion<E>& motion, const Moment<E>& moment,
                           Estimate<E> next, Faults& faults);
  void describe_singular(const E* near, Estimate<E> next);
  Singular& singular();

  const Problem& problem_;
  Index n_;
  std::unique_ptr<Equations<E>> equations_;
  std::unique_ptr<Conversions<E>> conversions_;
  std::unique_ptr<Singular> singular_;
};

extern template class LocalFilter<double>;
extern template class LocalFilter<Complex>;

}  // namespace filtrum::kernels::network
