// Polynomials, distributions and paths, and the table of the Pearson kernels.
#include "engine/transfer.hpp"
#include "engine/workers.hpp"
#include "filtrum/pearson/distribution.hpp"
#include "filtrum/pearson/paths.hpp"
#include "pearson/entries.hpp"

namespace filtrum::kernels::pearson {
namespace {

using namespace filtrum::detail;

void tabulate(const Family& family, Index size, double* out) {
  const Recurrence recurrence(family, size);
  for (const auto* row : {&recurrence.a, &recurrence.b, &recurrence.rates}) {
    out = std::copy_n(row->data(), size, out);
  }
}

void polynomials(const Family& family, Index size, Index count, const double* z, double* out) {
  const Recurrence recurrence(family, size);
  for (Index i = 0; i < count; ++i) {
    recurrence.evaluate(z[i] - family.mean(), 1, size, out + (i * size), nullptr);
  }
}

double answer(Distribution& distribution, const Queries& q, Index row, double point) {
  const double* f = q.f + (row * q.f_size);
  const double* g = q.g + (q.g_size > 1 ? row * q.g_size : 0);
  if (std::isnan(f[0] + point)) return f[0] + point;
  if (q.kind == Query::kDensity) return distribution.density(f, g, point);
  if (q.kind == Query::kCdf) return distribution.cdf(f, g, point);
  return distribution.quantile(f, g, point, q.spreads[2 * row], q.spreads[(2 * row) + 1]);
}

bool query(const Queries& q, Monitor monitor) {
  return with_team(1, monitor, [&](Team& team) {
    Pulse pulse(team, true);
    Distribution distribution(q.family, q.f_size, q.g_size);
    const Index work = 200 + (q.f_size * (q.g_size + 10) * (q.kind == Query::kQuantile ? 40 : 1));
    for (Index at = 0; at < q.rows * q.count; ++at) {
      q.out[at] =
          answer(distribution, q, at / q.count, q.points[q.has_own_points ? at : at % q.count]);
      pulse.beat(work);
    }
  });
}

bool draw(const Family& family, Index series, Index steps, const double* start,
          const Array& lengths, std::uint64_t seed, double* out, Monitor monitor) {
  return with_team(1, monitor, [&](Team& team) {
    Pulse pulse(team, true);
    for (Index index = 0; index < series; ++index, out += steps) {
      PathDrawer drawer(family, branch(seed, static_cast<std::uint64_t>(index)));
      double z = std::isnan(start[index]) ? drawer.stationary() : start[index];
      for (Index step = 0; step < steps; ++step) {
        // A long path read at once would keep an interrupt waiting.
        constexpr Index kBlock = 4096;
        if (step % kBlock == 0) {
          read(lengths, index, {step, std::min(kBlock, steps - step)}, false, out + step);
        }
        out[step] = z = drawer.after(z, out[step]);
        pulse.beat(5000);
      }
    }
  });
}

}  // namespace

constexpr Api kApi{tabulate, polynomials, kernel, filter, lattice, make_live, query, draw};

}  // namespace filtrum::kernels::pearson
