// Smooths a depth scan, a pack of pixels at a time, and keeps only where each one's packets lie.
#include <memory>
#include <vector>

#include "filtrum/fringes/packets.hpp"
#include "filtrum/kalman/covariance.hpp"
#include "fringes/shared.hpp"

namespace filtrum::kernels::fringes {
namespace {

constexpr int kN = kScanStates;
constexpr Index kTile = 32;  // Pixels that are read together, since frames lie far apart.

/// The filter's and the smoother's gains at each frame.
struct Tape {
  FringeModel model;
  GainTable<double> gains;
  Matrix<double> smoother_gains;

  explicit Tape(const Scan& scan)
      : model(kN, scan.F), gains(scan.length, 1, kN), smoother_gains(scan.length, kN * kN) {
    std::copy_n(scan.Q, kN * kN, model.transition.Q.data());
    CovarianceRecursion<double> recursion(kN, 1, Form::kStandard);
    Covariance<double> now(kN);
    Covariance<double> next(kN);
    std::copy_n(scan.P0, kN * kN, now.P.data());
    recursion.adopt(now, 0);
    const double any_reading = 0;
    for (Index k = 0; k < scan.length; ++k) {
      recursion.advance_any_size(now, {&model.transition, &model.sensor, &any_reading, gains[k]},
                                 next);
      now.assign(next);
      Square<double, Dynamic> G_adjoint(row_of(smoother_gains, k), kN);
      Square<double, Dynamic> unwanted(next.P);
      smooth_covariance(model.transition, view<Dynamic>(now.P), view<Dynamic>(now.P), G_adjoint,
                        unwanted, recursion.workspace());
    }
  }
};

class Scanner {
 public:
  Scanner(const Scan& scan, Tape& tape, double* out)
      : scan_(scan),
        tape_(tape),
        out_(out),
        tile_(scan.length, kTile),
        predicted_(scan.length, kN),
        x_(scan.length, kN),
        envelope_(scan.length) {}

  void run(Index first) {
    for (Index k = 0; k < scan_.length; ++k) {
      read_pixels(scan_.frames, k, first, kTile, row_of(tile_, k));
    }
    for (Index at = 0; at < kTile && first + at < scan_.frames.width; at += kPackWidth) {
      filter(at);
      smooth(at);
      for (int lane = 0; lane < kPackWidth && first + at + lane < scan_.frames.width; ++lane) {
        report(lane, out_ + first + at + lane);
      }
    }
  }

 private:
  /// Less the first frame, so that a constant pixel is exactly zero.
  [[nodiscard]] FILTRUM_INLINE Pack reading(Index k, Index at) const {
    return Pack::load(row_of(tile_, k) + at) - Pack::load(tile_.data() + at);
  }

  [[gnu::noinline]] void filter(Index at) {
    std::array<Pack, kN> x{};
    for (Index k = 0; k < scan_.length; ++k) {
      Pack* predicted = predicted_.data() + (k * kN);
      predict_mean<kN>(tape_.model.transition, static_cast<const Pack*>(nullptr), x.data(),
                       predicted);
      copy<kN>(kN, predicted, x.data());
      const Pack z = reading(k, at);
      update_mean<kN>(tape_.model.sensor, tape_.gains[k], &z, x.data());
      copy<kN>(kN, x.data(), x_.data() + (k * kN));
    }
  }

  [[gnu::noinline]] void smooth(Index at) {
    Pack squares = 0.0;
    Pack peak = 0.0;
    Pack where = 0.0;
    for (Index k = scan_.length - 1; k >= 0; --k) {
      std::array<Pack, kN> x;  // NOLINT(*-member-init)
      Pack* stored = x_.data() + (k * kN);
      copy<kN>(kN, stored, x.data());
      if (k + 1 < scan_.length) {
        smooth_mean(Square<double, kN>(row_of(tape_.smoother_gains, k), kN),
                    predicted_.data() + ((k + 1) * kN), stored + kN, x.data());
      }
      copy<kN>(kN, x.data(), stored);
      squares += abs2(reading(k, at) - x[0] - x[1]);
      const Pack amplitude = envelope_[k] = square_root(abs2(x[1]) + abs2(x[2]));
      where = select(peak < amplitude, static_cast<double>(k), where);
      peak = larger(amplitude, peak);
    }
    noise_ = square_root(squares * (1 / static_cast<double>(scan_.length)));
    main_ = where;
  }

  /// A pixel with a sample that is not finite has noise that is not, and no packets.
  void report(int lane, double* out) {
    const Index pixels = scan_.frames.width;
    const double noise = out[kNoise * pixels] = std::max(lane_of(noise_, lane), scan_.least_noise);
    const Envelope envelope{reinterpret_cast<const double*>(envelope_.data()) + lane, kPackWidth,
                            scan_.length};
    const auto main = static_cast<Index>(lane_of(main_, lane));
    const double least = std::max(scan_.least_rise * noise, scan_.least_share * envelope[main]);
    for (const Packet packet :
         noise < kInfinity ? find_packets(envelope, main, least) : std::array<Packet, 2>{}) {
      out[kCentre * pixels] = out[kPhase * pixels] = packet.centre;
      out[kAmplitude * pixels] = packet.amplitude;
      if (packet.centre >= 0) {
        const Index k = std::lround(packet.centre);
        const Pack* x = row_of(x_, k);
        out[kPhase * pixels] = std::atan2(lane_of(x[2], lane), lane_of(x[1], lane)) +
                               (scan_.turn * (packet.centre - static_cast<double>(k)));
      }
      out += pixels;
    }
  }

  const Scan& scan_;
  Tape& tape_;
  double* out_;
  Matrix<double> tile_;
  Matrix<Pack> predicted_;
  Matrix<Pack> x_;
  Vector<Pack> envelope_;
  Pack noise_ = 0.0;
  Pack main_ = 0.0;
};

}  // namespace

bool scan(const Scan& scan, double* out, int threads, Monitor monitor) {
  return with_team(threads, monitor, [&](Team& team) {
    Tape tape(scan);
    std::vector<std::unique_ptr<Scanner>> scanners(static_cast<std::size_t>(threads));
    const Index tiles = (scan.frames.width + kTile - 1) / kTile;
    team.for_each(tiles, [&](int worker, Index tile, Pulse& pulse) {
      auto& scanner = scanners[static_cast<std::size_t>(worker)];
      if (!scanner) scanner = std::make_unique<Scanner>(scan, tape, out);
      scanner->run(tile * kTile);
      pulse.beat(kTile * scan.length * kN * kN);
    });
  });
}

}  // namespace filtrum::kernels::fringes
