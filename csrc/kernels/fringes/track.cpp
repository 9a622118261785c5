// Takes one frame into every pixel's filter.
//
// A packet's centre is the mean frame weighted by the eighth power of the amplitude, which needs no
// knowledge of the peak to come and leaves the noise around it out. A packet ends where the
// amplitude falls to half of its peak, and the strongest is kept.
#include "fringes/shared.hpp"

namespace filtrum::kernels::fringes {
namespace {

constexpr Index kPixelsPerJob = 2048;
constexpr int kPacketRows = kBest - kOpen;
constexpr int kSums = 4;

class FrameTaker {
 public:
  explicit FrameTaker(const Frame& frame)
      : model_(3, frame.F),
        gains_(1, 1, 3),
        least_duration_(frame.least_duration),
        index_(static_cast<double>(frame.index)),
        carrier_(std::polar(1.0, -frame.turn * index_)) {
    std::copy_n(frame.gain, 3, gains_[0].K);
    *gains_[0].precision = *gains_[0].variance = 1;
  }

  /// `state` is that of a pack of pixels.
  FILTRUM_INLINE void take(Pack z, double* state) {
    const auto row = [state](Index r) FILTRUM_LAMBDA { return state + (r * kTrackBlock); };
    const PackMask seen = abs1(z) < kInfinity;
    std::array<Pack, 3> before{Pack::load(row(0)), Pack::load(row(1)), Pack::load(row(2))};
    std::array<Pack, 3> x;  // NOLINT(*-member-init)
    // A pixel's background is NaN until it is first seen.
    const PackMask known = is_observed(before[0]);
    before[0] = select(known, before[0], select(seen, z, 0.0));
    predict_mean<3>(model_.transition, static_cast<const Pack*>(nullptr), before.data(), x.data());
    z = select(seen, z, x[0] + x[1]);
    update_mean<3>(model_.sensor, gains_[0], &z, x.data());
    select(known || seen, x[0], Pack::load(row(0))).store(row(0));
    x[1].store(row(1));
    x[2].store(row(2));
    (Pack::load(row(kResiduals)) + abs2(z - x[0] - x[1])).store(row(kResiduals));

    const Pack power = abs2(x[1]) + abs2(x[2]);
    const Pack peak = Pack::load(row(kOpen));
    const PackMask ended = power * 4.0 < peak;
    const PackMask lasted = abs2(abs2(peak)) * least_duration_ < Pack::load(row(kOpen + 1));
    const PackMask is_best = ended && lasted && Pack::load(row(kBest)) < peak;
    for (Index r = 0; any(is_best) && r < kPacketRows; ++r) {
      select(is_best, Pack::load(row(kOpen + r)), Pack::load(row(kBest + r))).store(row(kBest + r));
    }
    select(ended, power, larger(power, peak)).store(row(kOpen));
    const Pack weight = abs2(abs2(power));
    const ComplexPack phasor = ComplexPack(x[1], x[2]) * ComplexPack(carrier_);
    const std::array<Pack, kSums> terms{1.0, index_, phasor.re, phasor.im};
    repeat<kSums>(0, kSums, [&](Index r) FILTRUM_LAMBDA {
      double* sum = row(kOpen + 1 + r);
      (select(ended, 0.0, Pack::load(sum)) + (weight * item_of(terms, r))).store(sum);
    });
    double* missed = row(kOpen + 1 + kSums);
    if (all(seen && Pack::load(missed) == 0.0)) return;  // Spares writing its cache line.
    (select(ended, 0.0, Pack::load(missed)) + select(seen, 0.0, Pack(1.0))).store(missed);
  }

 private:
  FringeModel model_;
  GainTable<double> gains_;
  double least_duration_;
  double index_;
  Complex carrier_;
};

}  // namespace

void track(const Frame& frame, double* state, int threads) {
  FrameTaker taker(frame);
  const Index pixels = frame.pixels.width;
  Team team(threads, {nullptr, [](void*, std::int64_t) { return true; }});
  team.for_each((pixels + kPixelsPerJob - 1) / kPixelsPerJob, [&](int, Index job, Pulse&) {
    std::array<double, kPixelsPerJob> z;  // NOLINT(*-member-init)
    const Index first = job * kPixelsPerJob;
    const Index count =
        std::min(kPixelsPerJob, pixels - first + kPackWidth - 1) & -Index{kPackWidth};
    read_pixels(frame.pixels, 0, first, count, z.data());
    for (Index at = 0; at < count; at += kPackWidth) {
      const Index lane = at % kTrackBlock;
      taker.take(Pack::load(z.data() + at), state + ((first + at - lane) * kTrackRows) + lane);
    }
  });
}

}  // namespace filtrum::kernels::fringes
