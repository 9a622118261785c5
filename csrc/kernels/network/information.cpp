// The information filter: any number of sensors into one estimate.
#include "engine/engine.hpp"
#include "network/fusion.hpp"

namespace filtrum::kernels::network {
namespace {

struct Information : Fusion {
  Information(const Problem& own, const Settings& given) : Fusion(own, given, -1) {}

  // For a live filter. It reports all but the last, which it may be given in place of a reading.
  Field& complete = once("complete", {information_size(n)});
  Field& news = once("news", {information_size(n)});  ///< What the request's readings would add.
  Field& sees = once("sees").of(Field::Type::kFlag).with("news");
  Field& has_mean = once("has_mean").of(Field::Type::kFlag).with("news");
  Field& total = once("total", {information_size(n)});
};

template <class E>
class InformationStep : public FusingStep<E> {
  using Base = FusingStep<E>;
  using Base::held, Base::predicted;

 public:
  explicit InformationStep(const Information& method) : Base(method), method_(method) {}

  void predict(const Turn<E>& turn, Faults& faults) {
    this->move(0, turn, faults);
    if (!turn.request->update) held(0).assign(predicted(0), method_.n);
  }

  void update(const Turn<E>& turn, Faults& faults) {
    if (!turn.request->predict) this->move(0, turn, faults);
    if (faults.lanes != 0) return;
    const Field& total = method_.total;
    copy<Dynamic>(total.width(), total ? total.at<E>() : predicted(0).information,
                  held(0).information);
    if (!total) add_sensors(predicted(0), turn, held(0).information, faults);
    if (faults.lanes == 0) this->local_.settle(predicted(0), held(0), faults);
  }

  void report(const Turn<E>& turn, Faults& faults) {
    this->write(0, true);
    if (const Field& complete = method_.complete) {
      this->move(0, turn, faults);
      copy<Dynamic>(complete.width(), predicted(0).information, complete.at<E>());
    }
    if (method_.news) {
      *method_.has_mean.at<bool>() = held(0).is_proper();
      *method_.sees.at<bool>() = add_sensors(held(0), turn, method_.news.at<E>(), faults);
    }
  }

 private:
  /// Returns whether any had a reading to add.
  bool add_sensors(Estimate<E> near, const Turn<E>& turn, E* sum, Faults& faults) {
    require(turn.z != nullptr, "reading");
    bool sees = false;
    for (Index sensor = 0; sensor < std::max<Index>(turn.request->sensors, 1); ++sensor) {
      sees |= this->contribute(sensor, near, turn, sum, faults);
      if (!this->is_sound(sensor, faults)) break;
      if (this->pulse) this->pulse->beat(step_work(method_.problem));
    }
    return sees;
  }

  const Information& method_;
};

const Registered<SteppedLive<Information, InformationStep>> kInformation("information");

}  // namespace
}  // namespace filtrum::kernels::network
