// Height maps from depth scans, whole or a frame at a time.
#include "arrays.hpp"
#include "long_call.hpp"

namespace filtrum::bindings {
namespace {

namespace fringes = kernels::fringes;

const double* matrix_of(const py::array& array, Index count) {
  return buffer_of<const double>(array, count);
}

/// `frames` is (frames, pixels).
py::array scan(const py::array& frames, const py::array& F, const py::array& Q, const py::array& P0,
               double turn, double least_noise, double least_rise, double least_share,
               int threads) {
  require(frames.ndim() == 2 && frames.shape(0) > 0 && threads > 0, "scan");
  constexpr Index kSize = Index{fringes::kScanStates} * fringes::kScanStates;
  const fringes::Scan given{describe(frames, {{}, frames.shape(0)}, frames.shape(1)),
                            frames.shape(0),
                            matrix_of(F, kSize),
                            matrix_of(Q, kSize),
                            matrix_of(P0, kSize),
                            turn,
                            least_noise,
                            least_rise,
                            least_share};
  py::array_t<double> out({Index{fringes::kScanRows}, frames.shape(1)});
  double* rows = out.mutable_data();
  run_long(Py_None, loaded_kernels().fringes.scan, given, rows, threads);
  return out;
}

/// `pixels` is (1, pixels).
void track(const py::array& pixels, Index index, const py::array& F, const py::array& gain,
           double turn, double least_duration, const py::array& state, int threads) {
  require(pixels.ndim() == 2 && threads > 0, "frame");
  const Index blocks = (pixels.shape(1) + fringes::kTrackBlock - 1) / fringes::kTrackBlock;
  const fringes::Frame frame{describe(pixels, {{}, 1}, pixels.shape(1)),
                             index,
                             matrix_of(F, 9),
                             matrix_of(gain, 3),
                             turn,
                             least_duration};
  auto* rows = buffer_of<double>(state, blocks * fringes::kTrackRows * fringes::kTrackBlock);
  without_gil([&, &api = loaded_kernels().fringes] { api.track(frame, rows, threads); });
}

}  // namespace

void bind_fringes(py::module_& module) {
  module.def("scan_fringes", scan);
  module.def("track_fringes", track);
}

}  // namespace filtrum::bindings
