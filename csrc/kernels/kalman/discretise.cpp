// Writes out the discrete matrices of a continuous model.
#include "engine/engine.hpp"
#include "kalman/model_reader.hpp"

namespace filtrum::kernels::kalman {
namespace {

struct Discretisation : Method {
  using Method::Method;

  Field& F = each_step("F", {n, n});
  Field& Q = each_step("Q", {n, n});
  Field& B = each_step("B", {n, problem.inputs});
};

template <class E>
class DiscreteStep : public Step<E> {
 public:
  explicit DiscreteStep(const Discretisation& method)
      : Step<E>(method), method_(method), reader_(method.problem) {}

  void start(const Index* series, Faults& /*faults*/) { series_ = *series; }
  void predict(const Turn<E>& turn, Faults& /*faults*/) {
    reader_.seek(series_, turn.step, turn.context.dt);
  }
  static void update(const Turn<E>& /*turn*/, Faults& /*faults*/) {}
  void report(const Turn<E>& /*turn*/, Faults& /*faults*/) {
    this->sheet.write(method_.F, reader_.dynamics().F.data());
    this->sheet.write(method_.Q, reader_.dynamics().Q.data());
    this->sheet.write(method_.B, reader_.dynamics().B.data());
  }

 private:
  const Discretisation& method_;
  DynamicsReader<E> reader_;
  Index series_ = 0;
};

const Registered<Stepped<Discretisation, DiscreteStep>> kDiscretisation("discretisation");

}  // namespace
}  // namespace filtrum::kernels::kalman
