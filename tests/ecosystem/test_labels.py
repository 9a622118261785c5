"""pandas, xarray and Polars input gives what plain arrays do, under its own labels."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import filtrum as ft
from support import assert_close, run_python
from support.fringes import depth_scan

PLANE = ft.models.constant_velocity(2, q=1, r=1, P0=4)
KF, LEVEL = ft.KalmanFilter(PLANE), ft.KalmanFilter(ft.models.random_walk(q=1, r=1, P0=4))
INDEX = pd.date_range("2026-10-25", periods=5, freq="h", tz="Europe/Paris", name="when")
Z = np.random.default_rng(0).integers(0, 9, (3, 5, 2)).astype(float)
Z[:, 2, 0] = np.nan
TABLE = pd.DataFrame(Z[0], INDEX, ["east", "north"])
CUBE = xr.DataArray(Z, {"tag": list("abc"), "time": INDEX.rename("time"), "axis": ["e", "n"]})


class Foreign:
    def __array__(self, dtype=None, copy=None):
        return Z[0]


@pytest.mark.parametrize(
    "z",
    [
        TABLE.astype("Float64"),
        TABLE.astype({"east": "Int8"}),
        TABLE.astype("Int64").astype(object),
        pl.DataFrame(Z[0]).fill_nan(None).cast(pl.Int32),
        Foreign(),
        TABLE.to_xarray(),
    ],
    ids=lambda z: type(z).__name__,
)
def test_gaps_of_every_library(z):
    assert_close(KF.smooth(z).mean, KF.smooth(Z[0]).mean, 0)


def test_a_table_comes_back_under_its_index():
    result = pickle.loads(pickle.dumps(KF.smooth(TABLE, details=True)))
    expected = pd.DataFrame(result.mean, INDEX, ["x", "y", "vx", "vy"])
    pd.testing.assert_frame_equal(result.to_pandas(), expected)
    several = result.to_pandas("std", "innovation", "nis", "cov", state_names=list("abcd"))
    assert_close(several["std", "c", ""], result.std[:, 2], 0)
    assert_close(several["innovation"]["north"], result.innovation[:, 1], 0)
    assert_close(several["nis"], result.nis, 0)
    assert_close(several["cov", "a", "c"], result.cov[:, 0, 2], 0)
    with pytest.raises(ValueError, match="one of 'mean', got 'std'"):
        KF.filter(TABLE, keep="mean").to_pandas("std")


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(10, 20, 2),
        pd.bdate_range("2026-12-22", periods=5, freq="C", holidays=["2026-12-25"]),
        pd.Index(list("vwxyz"), name="row"),
        pd.period_range("2026-01", periods=5, freq="M"),
        pd.MultiIndex.from_arrays([list("aabbb"), INDEX], names=["day", "when"]),
    ],
)
def test_any_index(index):
    result = KF.filter(TABLE.set_axis(index))
    found = result.to_pandas().index
    assert (found.equals(index), found.dtype, found.names) == (True, index.dtype, index.names)
    assert result.to_xarray()["mean"].to_pandas().index.equals(index)


def test_times_label_the_steps_of_a_plain_array_and_of_a_forecast():
    result = KF.filter(Z, times=INDEX)
    assert_close(result.to_pandas().loc[(2, INDEX[3])], result.mean[2, 3], 0)
    ahead = KF.forecast(times=INDEX + pd.Timedelta(days=2), start=result.last)
    assert_close(
        ahead.to_xarray()["reading_mean"].sel(time=slice("2026-10-26", None)), ahead.reading_mean, 0
    )


@pytest.mark.parametrize("steps", [5, 2, 1])
def test_the_columns_of_a_dated_table_are_series_of_a_scalar_model(steps):
    spectral = ft.pearson.SpectralFilter(ft.pearson.Laguerre(1), 0.1, R=9)
    for kf in LEVEL, spectral, ft.ParticleFilter(LEVEL.model, 300, 0):
        result, plain = kf.filter(TABLE[:steps]), kf.filter(Z[0, :steps].T[..., None])
        assert_close(result.to_pandas().loc["north"].to_numpy().ravel(), plain.mean[1].ravel(), 0)
    assert ft.fit(LEVEL.model, TABLE, "R").loglik == ft.fit(LEVEL.model, Z[0].T, "R").loglik


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2), (2, 1, 0), (2, 0, 1), (1, 2, 0)])
def test_dimensions_go_by_name(order):
    kf = ft.KalmanFilter(PLANE.replace(B=[0, 0, 1, 0]))
    u = xr.DataArray(np.arange(15).reshape(5, 3), {"time": CUBE.time, "tag": CUBE.tag})
    z = CUBE.transpose(*(CUBE.dims[k] for k in order))
    found = kf.filter(z, u=u, times=z.time, details=True).to_xarray()
    plain = kf.filter(Z, u=u.values.T, times=3600 * np.arange(5), details=True)
    assert found["cov"].dims == ("tag", "time", "state", "state_2")
    assert found.indexes["time"].equals(INDEX)
    assert_close(found["mean"].sel(tag="b", state="vy"), plain.mean[1, :, 3], 0)
    assert_close(found["innovation"].sel(reading="n"), plain.innovation[..., 1], 0)
    assert_close(found["loglik"], plain.loglik, 0)
    held = kf.filter(z, u=u.isel(time=1, drop=True))
    assert_close(held.mean, kf.filter(Z, u=u.values[1, :, None, None]).mean, 0)
    with pytest.raises(ValueError, match="same 'tag' coordinate"):
        kf.filter(z, u=u.sortby("tag", ascending=False))


def test_particles_networks_and_fringes():
    sampled = ft.ParticleFilter(PLANE, 500, 0).filter(TABLE, quantiles=[0.1, 0.9], particles=True)
    assert_close(sampled.to_xarray()["quantiles"].sel(level=0.9), sampled.quantiles[:, 1], 0)
    fused = ft.network.NetworkFilter(LEVEL.model, ft.network.Graph([(0, 1)])).filter(TABLE)
    assert_close(fused.to_pandas().loc[(INDEX[3], 1)], fused.mean[3, 1], 0)
    assert ft.InformationFilter(LEVEL.model, 2).filter(TABLE).to_pandas().index.equals(INDEX)

    frames = depth_scan(np.linspace(100, 200, 6).reshape(2, 3))
    stack = xr.DataArray(frames, {"column": [5, 6, 7]}, ("depth", "row", "column")).T
    heights = ft.fringes.height_map(stack, "depth", surfaces=2).to_xarray()["height"]
    assert_close(
        heights.sel(column=6, surface=0), ft.fringes.height_map(frames, surfaces=2).height[0, :, 1]
    )
    waves = ft.fringes.demodulate(stack, "depth")
    assert (len(list(waves)), waves.to_xarray()["phase"].dims) == (4, stack.dims)
    assert_close(waves.to_pandas().loc[(7, 1)]["amplitude"], waves.amplitude[2, 1], 0)


def test_state_names_follow_a_model():
    ranging = ft.models.ranges(PLANE.discretise().replace(R=2), r=1)
    assert pickle.loads(pickle.dumps(ranging.replace(R=3))).state_names == ("x", "y", "vx", "vy")
    assert LEVEL.model.replace(A=np.eye(2), H=[1, 0], Qc=1, x0=0, P0=1).state_names is None
    sampled = ft.SampledModel(
        lambda rng: rng.normal(), lambda x, rng: x, lambda x, z: -x * z, state_names="level"
    )
    assert pickle.loads(pickle.dumps(sampled.replace(dt=1))).state_names == ("level",)
    for names in "abcd", list("abca"), range(4):
        with pytest.raises((TypeError, ValueError), match="state_names must list"):
            PLANE.replace(state_names=names)


def test_a_labelled_result_opens_without_pandas(tmp_path):
    (path := tmp_path / "result").write_bytes(
        pickle.dumps(KF.filter(CUBE.assign_coords(tag=pd.period_range("2026", periods=3))))
    )
    code = """
        import pickle, sys
        sys.modules["pandas"] = sys.modules["xarray"] = None
        print(pickle.load(open(sys.argv[1], "rb")).mean.shape)
    """
    assert run_python(path, code=code) == "(3, 5, 4)\n"


def test_a_table_of_inputs_must_match_a_table_of_series():
    kf, z = ft.KalmanFilter(LEVEL.model.replace(B=1)), TABLE[:2]
    assert_close(kf.filter(z, u=2 * z).mean, kf.filter(Z[0, :2].T, u=2 * Z[0, :2].T).mean, 0)
    with pytest.raises(ValueError, match="u must have the columns of z"):
        kf.filter(z, u=z.set_axis(["a", "b"], axis=1))


def test_awkward_labels():
    wide = pd.DataFrame(np.ones((3, 5))).rename_axis("step")
    assert LEVEL.filter(wide).to_pandas().index.names == ["step", "step_"]
    nested = TABLE.set_axis(pd.MultiIndex.from_tuples([("gps", "e"), ("gps", "n")]), axis=1)
    found = KF.filter(nested, details=True).to_xarray()
    assert (found["reading"].values[1], found["rejected"].shape) == (("gps", "n"), (5,))
    assert KF.filter(Z[0], times=list(INDEX.to_pydatetime())).to_pandas().index.equals(INDEX)


def test_layouts_that_could_be_misread():
    halves = [TABLE[:2], TABLE[3:]]
    fitted = ft.fit(LEVEL.model, halves, "R").loglik
    assert fitted == pytest.approx(
        ft.fit(LEVEL.model, [h.to_numpy().T for h in halves], "R").loglik
    )
    assert_close(ft.InformationFilter(LEVEL.model).filter(TABLE).mean, LEVEL.filter(TABLE).mean)
    for listed in halves, [half.to_xarray() for half in halves]:
        with pytest.raises(ValueError, match="list of dated tables"):
            LEVEL.filter(listed)
    with pytest.raises(TypeError, match="column 'day'"):
        KF.filter(pl.DataFrame({"day": list(INDEX.date), "x": Z[0, :, 1]}))
    with pytest.warns(UserWarning, match="backwards at row 5"):
        assert LEVEL.filter(pd.concat({"a": TABLE, "b": TABLE})).mean.shape == (2, 10, 1)
    with pytest.raises(ValueError, match="times along axis 0"):
        ft.fringes.demodulate(TABLE)
