// What the information filter and a network of them share: estimates, and the sensors that add to
// them.
#pragma once

#include "filtrum/network/local_filter.hpp"
#include "gaussian/method.hpp"
#include "gaussian/parts.hpp"

namespace filtrum::kernels::network {

struct Fusion : Method {
  /// Each field has an axis of `nodes`, unless that is -1.
  Fusion(const Problem& own, const Settings& given, Index count)
      : Method(own, given), nodes(count) {}

  [[nodiscard]] Index work() const override { return Method::work() * sensors; }

  Index nodes;
  Index sensors = std::max<Index>(problem.sensors, 1);
  gaussian::Scaling scaling = gaussian::scaling_in(settings);
  /// A sensor's place is the start of its aux.
  Reach reach{settings.get<double>("radius"), settings.get<Index>("dims")};

  Field& last_mean = held("mean", {nodes, n}).by_rows(nodes >= 0);
  Field& last_cov = held("cov", {nodes, n, n}).by_rows(nodes >= 0);
  Field& information = held("_information", {nodes, information_size(n)}).by_rows(nodes >= 0);
  Field& knowledge = held("_knowledge", {nodes}).of(Field::Type::kByte).by_rows(nodes >= 0);
  Field& mean = each_step("mean", {nodes, n});
  Field& cov = each_step("cov", {nodes, n, n});
  Field& var = each_step("var", {nodes, n}).real();
  /// The sensor or the node that a failure is of, counted from 1.
  Field& culprit = each_series("culprit").of(Field::Type::kCount);
};

template <class E>
class FusingStep : public Step<E> {
 public:
  [[gnu::noinline]] explicit FusingStep(const Fusion& method)
      : Step<E>(method),
        filters_(std::abs(method.nodes)),
        equations_(gaussian::make_equations<E>(problem, Form::kStandard)),
        local_(state_space(problem), problem.nonlinear, *equations_, make_conversions(method.n)),
        parts_(problem, method.scaling, {}, *equations_),
        method_(method),
        held_{this->carry(method.last_mean), this->carry(method.last_cov),
              this->carry(method.information), this->template carry<double>(method.knowledge)},
        predicted_(zeros<Matrix<E>>(filters_, estimate_size(method.n))),
        z_(method.m),
        aux_(problem.aux.width) {
    require(!problem.initial && method.reach.dims <= method.n, "problem");
  }

  void start(const Index* series, Faults& faults) {
    Step<E>::start(series, faults);
    series_ = *series;
    parts_.select(series);
    const auto is_known = [](double code) { return code <= static_cast<int>(Knowledge::kNothing); };
    require(std::all_of(held_.code, held_.code + filters_, is_known), "estimate");
  }

  void abandon(int /*lane*/) {
    std::fill_n(held_.information, method_.information.width(), kNaN);
    for (Index node = 0; node < filters_; ++node) held(node).set(Knowledge::kBoth);
  }

  [[nodiscard]] const double* mean() const { return as_doubles(held_.x); }

 protected:
  using Step<E>::problem;
  static constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();

  [[nodiscard]] Estimate<E> held(Index node) const {
    const Index n = method_.n;
    return {held_.x + (node * n), held_.P + (node * n * n),
            held_.information + (node * information_size(n)), held_.code + node};
  }
  Estimate<E> predicted(Index node) {
    return Estimate<E>::in_row(row_of(predicted_, node), method_.n);
  }

  /// If the turn has no prediction, this only completes the estimate.
  void move(Index node, const Turn<E>& turn, Faults& faults) {
    Motion<E>* motion = turn.request->predict ? &parts_.motion(*turn.request) : nullptr;
    local_.predict(held(node), motion, turn, predicted(node), faults);
  }

  /// Adds what a sensor's reading says to `sum`, and returns whether it had one to add.
  bool contribute(Index sensor, Estimate<E> estimate, const Turn<E>& turn, E* sum, Faults& faults) {
    const Index series = (sensor * problem.series) + series_;
    const Request own = request_of(sensor, series, turn);
    const E* z = reinterpret_cast<const E*>(own.z);
    const Reach reach = own.sensors > 0 ? method_.reach : Reach();
    require(own.aux_size >= reach.dims, "place");
    if (!local_.can_see(estimate, z, own.readings, reach, own.aux)) {
      return false;
    }
    Moment<E> moment = turn;
    moment.context.aux = reinterpret_cast<const E*>(own.aux);
    Observer<E>& observer = parts_.observer(own, turn.step);
    if (!problem.is_live) observer.select(&series);
    local_.contribute(estimate, observer, moment, z, sum, faults);
    return true;
  }

  /// Returns whether nothing has gone wrong; if it has, that sensor or node is to blame.
  bool is_sound(Index culprit, const Faults& faults) {
    if (faults.lanes != 0 && method_.culprit) {
      *method_.culprit.template at<std::int64_t>(series_) = culprit + 1;
    }
    return faults.lanes == 0;
  }

  /// NaN for a node that is down.
  void write(Index node, bool is_up) {
    const Index n = method_.n;
    const Estimate<E> estimate = held(node);
    const auto put = [&](const Field& field, const E* values, Index count) {
      if (!field) return;
      E* out = this->sheet.row(field) + (node * count);
      is_up ? copy<Dynamic>(count, values, out) : void(std::fill_n(out, count, kNaN));
    };
    put(method_.mean, estimate.x, n);
    put(method_.cov, estimate.P, n * n);
    auto* variances = this->sheet.template row<double>(method_.var);
    for (Index i = 0; variances && i < n; ++i) {
      variances[(node * n) + i] = is_up ? real_part(estimate.P[i * (n + 1)]) : kNaN;
    }
  }

  Index filters_;
  Index series_ = 0;
  std::unique_ptr<gaussian::Equations<E>> equations_;
  LocalFilter<E> local_;

 private:
  static std::unique_ptr<Conversions<E>> make_conversions(Index states) {
    const auto make = [](auto size) -> std::unique_ptr<Conversions<E>> {
      return std::make_unique<SizedConversions<E, decltype(size)::value>>();
    };
    if constexpr (kIsComplex<E>) {
      return make(Size<Dynamic>());
    } else {
      return kalman::with_size<double>(states, make);
    }
  }

  Request request_of(Index sensor, Index series, const Turn<E>& turn) {
    Request own = *turn.request;
    if (problem.is_live) {
      const auto shift = [sensor](const double*& rows, Index size) {
        rows += rows ? sensor * size : 0;
      };
      const Index components = own.readings * problem.parts();
      shift(own.z, components);
      shift(own.H, components * method_.n);
      shift(own.R, components * own.readings);
      shift(own.aux, own.aux_size);
      return own;
    }
    read_readings(problem, &series, {turn.step, 1}, as_doubles(z_.data()));
    if (problem.aux.data) read_step(problem.aux, series, turn.step, aux_.data());
    own.z = as_doubles(z_.data());
    own.aux = aux_.data();
    own.aux_size = aux_.size();
    return own;
  }

  gaussian::Parts<E> parts_;
  const Fusion& method_;
  Estimate<E> held_;  // Each part has all the nodes.
  Matrix<E> predicted_;
  Vector<E> z_;
  Vector<double> aux_;
};

}  // namespace filtrum::kernels::network
