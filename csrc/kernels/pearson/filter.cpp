// The spectral filter and the lattice, over series.
#include "engine/transfer.hpp"
#include "engine/workers.hpp"
#include "filtrum/pearson/lattice.hpp"
#include "pearson/entries.hpp"

namespace filtrum::kernels::pearson {
namespace {

using namespace filtrum::detail;

SpectralReading standardise(const Readings& readings, double z, double gain, double noise,
                            double length) {
  return standard_reading(readings.signal, readings.are_increments, readings.offset,
                          {z, gain, noise, length});
}

/// One series' readings, a block at a time and in any order.
class ReadingFeed {
 public:
  ReadingFeed(const Readings& readings, Index slot)
      : readings_(readings), series_(readings.chosen[slot]) {}

  SpectralReading operator[](Index step) {
    const Index at = step % kBlock;
    if (step - at != first_) load(step - at);
    const auto value = [&](std::size_t row) { return item_of(rows_[row], at); };
    return standardise(readings_, value(0), value(1), value(2), value(3));
  }

 private:
  static constexpr Index kBlock = 64;

  [[gnu::noinline]] void load(Index first) {
    const Block block{first_ = first, std::min(kBlock, readings_.steps - first)};
    const std::array arrays{&readings_.z, &readings_.gain, &readings_.noise, &readings_.lengths};
    for (std::size_t k = 0; k < arrays.size(); ++k)
      read(*arrays[k], series_, block, false, rows_[k].data());
  }

  const Readings& readings_;
  Index series_;
  Index first_ = -1;
  std::array<std::array<double, kBlock>, 4> rows_{};
};

/// A signal that is known exactly stays so until time passes, which no finite degree would show.
SpectralOutcome advance(Spectral& spectral, const Family& family, const SpectralReading& reading,
                        double* y, bool& is_certain) {
  is_certain = is_certain && reading.before == 0;
  if (!is_certain) return spectral.advance(reading, y);
  const double shift = family.a(1) * y[1];
  const double miss2 = abs2(reading.value - (reading.gain * shift)) / reading.variance;
  return {{shift, 0},
          is_observed(miss2) ? log_normal_peak(reading.variance) - (miss2 / 2) : 0,
          Health::kSound};
}

void filter_series(const Readings& readings, Spectral& spectral, const SpectralRun& run, Index slot,
                   Pulse& pulse) {
  const Index size = spectral.size();
  const Index first = slot * readings.steps;
  ReadingFeed feed(readings, slot);
  double* y = run.state + (slot * size);
  run.loglik[slot] = 0;
  for (Index step = 0, at = first; step < readings.steps; ++step, ++at) {
    const SpectralOutcome outcome =
        advance(spectral, readings.signal.family, feed[step], y, run.is_certain[slot]);
    report(readings.signal, outcome.spread, run.mean[at], run.var[at]);
    run.health[at] = static_cast<std::uint8_t>(outcome.health);
    run.loglik[slot] += outcome.loglik;
    if (run.forward) copy<Dynamic>(size, y, run.forward + (at * size));
    pulse.beat((2 * size * size) + 200, 1);
  }
  if (!run.backward) return;

  Health carried = Health::kSound;
  for (Index step = readings.steps - 1, at = first + step; step >= 0; --step, --at) {
    double* later = run.backward + (at * size);
    if (step + 1 < readings.steps) {
      copy<Dynamic>(size, later + size, later);
      carried = spectral.retreat(feed[step + 1], later);
    } else {
      std::fill_n(later, size, 0.0);
      later[0] = 1;
    }
    const SpectralOutcome outcome = spectral.combine(run.forward + (at * size), later);
    pulse.beat((2 * size * size) + 200);
    if (run.var[at] == 0) continue;
    report(readings.signal, outcome.spread, run.mean[at], run.var[at]);
    run.health[at] =
        std::max(run.health[at], static_cast<std::uint8_t>(std::max(carried, outcome.health)));
  }
}

class OneSpectral final : public LiveSpectral {
 public:
  OneSpectral(const Readings& readings, Basis basis)
      : readings_(readings), spectral_(readings.signal.family, basis.size, basis.nodes, basis.U) {}

  int step(const double* given, double* state, bool& is_certain, double* out) override {
    const SpectralReading reading = standardise(readings_, given[0], given[1], given[2], given[3]);
    const SpectralOutcome outcome =
        advance(spectral_, readings_.signal.family, reading, state, is_certain);
    report(readings_.signal, outcome.spread, out[0], out[1]);
    out[2] = outcome.loglik;
    return static_cast<int>(outcome.health);
  }

 private:
  Readings readings_;
  Spectral spectral_;
};

}  // namespace

bool filter(const Readings& readings, Basis basis, const SpectralRun& run, int threads,
            Monitor monitor) {
  return with_team(threads, monitor, [&](Team& team) {
    const auto filter_one = [&](Spectral& own, Index slot, Pulse& pulse) {
      filter_series(readings, own, run, slot, pulse);
    };
    team.for_each_with<Spectral>(readings.count, filter_one, readings.signal.family, basis.size,
                                 basis.nodes, basis.U);
  });
}

bool lattice(const Readings& readings, const LatticeRun& run, int threads, Monitor monitor) {
  const Signal& signal = readings.signal;
  const Index size = run.order + 1;
  return with_team(threads, monitor, [&](Team& team) {
    team.for_each(readings.count, [&](int, Index slot, Pulse& pulse) {
      Lattice series(signal.family, run.order, run.is_centred ? 0 : signal.family.mean());
      ReadingFeed feed(readings, slot);
      series.start();
      for (Index step = 0, at = slot * readings.steps * size; step < readings.steps; ++step) {
        series.advance(feed[step]);
        series.read(run.terms + at, run.mean + at, run.var + at);
        for (const Index end = at + size; at < end; ++at) {
          report(signal, {run.mean[at], run.var[at]}, run.mean[at], run.var[at]);
        }
        pulse.beat(2 * size * size * size, 1);
      }
    });
  });
}

std::unique_ptr<LiveSpectral> make_live(const Readings& readings, Basis basis) {
  return std::make_unique<OneSpectral>(readings, basis);
}

}  // namespace filtrum::kernels::pearson
