// `Api` documents the functions.
#pragma once

#include "pearson/api.hpp"

namespace filtrum::kernels::pearson {

bool kernel(const KernelPoints& points, int threads, Monitor monitor);
bool filter(const Readings& readings, Basis basis, const SpectralRun& run, int threads,
            Monitor monitor);
bool lattice(const Readings& readings, const LatticeRun& run, int threads, Monitor monitor);
std::unique_ptr<LiveSpectral> make_live(const Readings& readings, Basis basis);

}  // namespace filtrum::kernels::pearson
