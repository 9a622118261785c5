"""Lazy results equal those in memory, however the input is cut."""

import pickle

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

import filtrum as ft
from support import assert_close
from support.fringes import depth_scan
from support.random_models import normal, random_model, with_gaps

RNG = np.random.default_rng(0)
SHAPE = (2, 3, 9)
Z = with_gaps(RNG, normal(RNG, (*SHAPE, 2)))
TIMES = RNG.integers(1, 900, SHAPE).cumsum(axis=-1)
PLANE = ft.models.constant_velocity(2, q=1, r=1)
KNOWN = PLANE.replace(P0=1, x0=RNG.normal(size=(3, 4)))
DRIVEN = ft.NonlinearModel(
    lambda x, u, t, dt: x + dt * np.sin(x[::-1] * u + t),
    lambda x, aux: x * aux[0] + aux[1],
    lambda dt: dt,
    RNG.uniform(1, 2, (2, 1, 9, 1, 1)) * np.eye(2),
    [0, 1],
    1,
)
CONTEXT = {"u": RNG.normal(size=SHAPE[1:]), "aux": RNG.normal(size=(9, 2)), "times": TIMES / 1e3}
VOLATILITY = ft.SampledModel(
    lambda rng: rng.normal(),
    lambda x, rng: rng.normal(0.9 * x),
    lambda x, z: -x - z**2 * np.exp(-x),
)
RATE = ft.pearson.SpectralFilter(ft.pearson.Laguerre(1.5), 0.1, R=2)
CASES = {
    "diffuse": (ft.KalmanFilter(PLANE), Z, {"details": True}),
    "no gaps": (ft.KalmanFilter(PLANE, "sqrt"), np.ones(Z.shape, np.int8), {"keep": "var"}),
    "masked": (ft.KalmanFilter(KNOWN), np.ma.masked_greater(Z, 1), {"update_first": True}),
    "one series": (ft.KalmanFilter(PLANE), Z[0, 0], {"start": ft.State([0] * 4, 1, 2.0)}),
    "series from the model": (ft.KalmanFilter(KNOWN), Z[0, 0], {}),
    "per step": (ft.KalmanFilter(random_model(RNG, 3, 2, leading=(3, 9))), Z + 1j, {}),
    "inputs": (ft.KalmanFilter(KNOWN.replace(B=[0, 0, 1, 0])), Z, {"u": CONTEXT["u"]}),
    "dates": (ft.KalmanFilter(PLANE), Z, {"times": TIMES.astype("M8[ms]")}),
    "constant gain": (ft.KalmanFilter(PLANE, constant_gain=True), Z, {}),
    "adaptive": (
        ft.KalmanFilter(KNOWN, adapt=ft.SageHusa(0.9, "both"), gate=0.9),
        Z,
        {"details": True},
    ),
    "extended": (ft.ExtendedKalmanFilter(DRIVEN), Z, CONTEXT),
    "unscented": (ft.UnscentedKalmanFilter(DRIVEN, robust=ft.StudentT()), Z, CONTEXT),
    "particle": (
        ft.ParticleFilter(DRIVEN, 100, 1),
        Z,
        CONTEXT | {"quantiles": 0.3, "particles": True},
    ),
    "sampled": (ft.ParticleFilter(VOLATILITY, 100, 2), Z[..., 0], {}),
    "spectral": (RATE, Z[..., 0], {"times": TIMES / 1e3, "R": 1 + TIMES[0, 0] / 1e3}),
    "spectral, one degree": (RATE.replace(degree=48), Z[..., 0], {"update_first": True}),
}


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def cut_at_random(rng, array):
    edges = [np.unique(np.r_[0, rng.integers(0, n, 2), n]) for n in array.shape]
    return da.from_array(array, [tuple(np.diff(at).tolist()) for at in edges], asarray=False)


def assert_same_arrays(found, expected):
    assert type(found) is type(expected)
    for name in filter(lambda name: name[0] != "_" and hasattr(expected, name), dir(expected)):
        actual, value = getattr(found, name), getattr(expected, name)
        if name == "last":
            assert_same_arrays(actual, value)
        elif np.asarray(value).dtype.kind in "fc" and name != "error":
            assert_close(actual, value, 1e-9)
        elif not callable(value) and name != "error":
            np.testing.assert_array_equal(actual, value, strict=name != "time")


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("case", CASES)
def test_it_equals_the_result_in_memory(case, seed):
    (kf, z, options), rng = CASES[case], np.random.default_rng(seed)
    lazy_z = cut_at_random(rng, z)
    lazy = {
        k: cut_at_random(rng, v) if seed and type(v) is np.ndarray else v
        for k, v in options.items()
    }
    for method in kf.filter, kf.smooth:
        with dask.config.set(scheduler=lambda *_, **__: pytest.fail("it was not lazy")):
            result = method(lazy_z, **lazy)
            assert "lazy" in repr(result)
            assert isinstance(result.std, da.Array)
        expected = method(z, **options)
        assert (result.mean.shape, result.mean.dtype) == (expected.mean.shape, expected.mean.dtype)
        assert_same_arrays(computed := result.compute(), expected)
        if "spectral" in case:
            assert_close(computed.cdf(1), expected.cdf(1), 1e-9)
    lazy = {k: v for k, v in lazy.items() if k not in ("details", "keep", "quantiles", "particles")}
    assert_close(kf.loglik_of(lazy_z, **lazy).compute(), expected.loglik, 1e-9)


@pytest.mark.parametrize("kf", [ft.KalmanFilter(PLANE), ft.ParticleFilter(KNOWN, 300, 0)])
def test_a_run_continues_from_a_lazy_last(kf):
    z = da.from_array(Z, 2)
    last, whole = kf.filter(z[:, :, :1]).last, kf.filter(Z).mean[:, :, 1:]
    for rest in z[:, :, 1:], Z[:, :, 1:]:
        assert_close(kf.filter(rest, start=last).mean, whole, 1e-9)
    with pytest.raises(TypeError, match="compute"):
        pickle.dumps(last)


def test_blocks_are_cut_to_the_chunk_size_and_a_slice_reads_only_its_own():
    kf, read = ft.KalmanFilter(PLANE), []
    z = da.ones((40, 300, 2), chunks=(20, 100, 2)).map_blocks(
        lambda block, block_id: read.append(block_id) or block, meta=Z[0]
    )
    with dask.config.set({"array.chunk-size": "100kB"}):
        for result in kf.filter(z), kf.smooth(z):
            assert result.cov.blocks[0, 0].nbytes < 100_000
    kf.filter(z).mean[25, :150].compute()
    assert sorted(read) == [(1, 0, 0), (1, 1, 0)]


def test_a_data_array_stays_lazy_and_labelled():
    z = xr.DataArray(Z[0], {"time": TIMES[0, 0].astype("M8[s]")}, ("tag", "time", "axis"))
    kf = ft.KalmanFilter(PLANE)
    found = kf.filter(z.chunk(time=4).T, times=z.time).to_xarray()
    assert found["mean"].chunksizes["time"] == (4, 4, 1)
    xr.testing.assert_allclose(found, kf.filter(z, times=z.time).to_xarray())


def test_failures_name_their_place_in_the_whole():
    kf, z = ft.KalmanFilter(ft.LinearModel(1, 1, 0, 0, P0=1)), np.ones((5, 8))
    z[3, 6] = 2
    with pytest.raises(ft.NumericalError, match="series 3, step 6") as caught:
        kf.filter(da.from_array(z, (2, 4))).compute()
    assert (caught.value.series, caught.value.step) == ((3,), 6)
    masked = kf.filter(da.from_array(z, (2, 1)), on_error="mask").compute()
    assert_same_arrays(masked, kf.filter(z, on_error="mask"))
    z[3, 6] = np.inf
    with pytest.raises(ValueError, match=r"(?s)z\[1, 2, 0\] must be finite.*series 2, step 4"):
        kf.loglik_of(da.from_array(z, (2, 4))).compute()


def test_bad_arguments_are_refused_at_once():
    kf, z = ft.KalmanFilter(PLANE), da.from_array(Z[0, 0], 2)
    for given, options, message in [
        (z[:, :1], {}, "z must have shape"),
        (z[z[:, 0] > 0], {}, "compute_chunk_sizes"),
        (z, {"times": -np.arange(9)}, r"times\[1\]"),
        (z, {"progress": True}, "progress"),
        (z, {"on_error": "skip"}, "on_error"),
    ]:
        with pytest.raises(ValueError, match=message):
            kf.filter(given, **options)
    for empty in z[:0], z[None][:0]:
        assert_same_arrays(kf.filter(empty).compute(), kf.filter(empty.compute()))


@pytest.mark.parametrize(
    ("surfaces", "axis", "pixels"), [(1, 0, (50, 40)), (2, -1, (7,)), (1, 0, ())]
)
def test_height_maps(surfaces, axis, pixels):
    rng = np.random.default_rng(0)
    stack = np.ma.masked_less(np.moveaxis(depth_scan(rng.uniform(100, 200, pixels)), 0, axis), 30)
    lazy = ft.fringes.height_map(cut_at_random(rng, stack), axis, surfaces=surfaces)
    assert isinstance(lazy.height, da.Array)
    expected = ft.fringes.height_map(stack, axis, surfaces=surfaces)
    assert np.isfinite(expected.height).any()
    assert_same_arrays(lazy.compute(), expected)


def test_a_stack_is_not_held_while_it_is_surveyed():
    events, stack = [], depth_scan(np.linspace(100, 200, 24).reshape(4, 6))

    def read(block, block_id):
        events.append(block_id)
        return block.copy()

    lazy = da.from_array(stack, (-1, 1, 3)).map_blocks(read, meta=stack[:0])[5:]
    assert_close(ft.fringes.height_map(lazy).height, ft.fringes.height_map(stack[5:]).height)
    assert sorted(events[:8]) == sorted(events[8:]) == list(np.ndindex(1, 4, 2))


@pytest.mark.parametrize(
    ("time", "times"),
    [
        (2.5, np.array([3, 4], "m8[s]")),
        (0.7, np.array([1, 2], "f4")),
        (np.datetime64("1970-01-01T12"), np.array([1, 2], "M8[D]")),
    ],
)
def test_lazy_times_coarser_than_the_start(time, times):
    kf, z, start = ft.KalmanFilter(PLANE), Z[0, 0, :2], ft.State([0] * 4, 1, time)
    lazy = kf.filter(da.from_array(z, 1), times=da.from_array(times), start=start)
    assert_same_arrays(lazy.compute(), kf.filter(z, times=times, start=start))


def test_diagnostics_compute_a_lazy_result():
    kf, truth = ft.KalmanFilter(KNOWN), np.zeros((*SHAPE, 4))
    found = (
        ft.diagnostics.summary(kf.filter(z, details=True), truth) for z in (Z, da.from_array(Z, 4))
    )
    assert len(set(map(str, found))) == 1
