"""Dates and durations as times, against seconds that are worked out in Python's integers."""

import datetime
import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import filtrum as ft
from filtrum._base.dates import seconds_between
from support import assert_close

SECONDS = np.array([0, 1800, 3600, 3600, 9000, 90_000])
Z = np.array([1.0, 2, np.nan, 3, 5, 4])
WALK = ft.models.random_walk(q=1e-3, r=1, P0=2)
CLOCKED = ft.NonlinearModel(
    lambda x, t, dt: x + np.sin(t) * dt / 1e4, 1, lambda dt: dt / 1e3, 1, 0, 2
)
# The clocks go forward an hour after the first.
PARIS = pd.Timestamp("2026-03-29 01:00", tz="Europe/Paris") + pd.to_timedelta(SECONDS, "s")
DATES = PARIS.tz_convert(None).to_numpy().astype("M8[s]")
FORMS = {
    **{unit: DATES.astype(f"M8[{unit}]") for unit in ("m", "s", "10ms", "us", "ns")},
    "big-endian": DATES.astype(">M8[s]"),
    "year 1200": np.datetime64("1200-01-01") + SECONDS.astype("m8[s]"),
    "zone": PARIS,
    "series": pd.Series(PARIS),
    "timestamps": list(PARIS),
    "datetimes": list(PARIS.to_pydatetime()),
    "mixed zones": [PARIS[0].tz_convert("Asia/Tokyo"), *PARIS[1:]],
    "periods": PARIS.tz_convert(None).to_period("min"),
    "polars": pl.Series(list(PARIS.to_pydatetime())),
    "xarray": xr.DataArray(Z, {"time": PARIS}).time,
    "durations": PARIS - PARIS[0],
    "timedeltas": [datetime.timedelta(seconds=int(s)) for s in SECONDS],
}
FILTERS = {
    "linear": ft.KalmanFilter(WALK),
    "gated": ft.KalmanFilter(WALK, gate=0.999),
    "unscented": ft.UnscentedKalmanFilter(CLOCKED),
    "particle": ft.ParticleFilter(CLOCKED, 200, 0),
    "information": ft.InformationFilter(CLOCKED),
    "spectral": ft.pearson.SpectralFilter(
        ft.pearson.CoxIngersollRoss(1e-4, 3, 0.01), R=4, degree=40
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_counts_in_seconds(form):
    for kf in FILTERS.values():
        assert_close(kf.filter(Z, times=FORMS[form]).mean, kf.filter(Z, times=SECONDS).mean, 1e-13)
    assert_close(
        WALK.simulate(times=FORMS[form], seed=0).states, WALK.simulate(times=SECONDS, seed=0).states
    )


@pytest.mark.parametrize("kind", FILTERS)
def test_a_run_continues_across_units_and_zones(kind):
    kf = FILTERS[kind]
    last = pickle.loads(pickle.dumps(kf.filter(Z[:2], times=DATES[:2].astype("M8[m]")).last))
    assert last.time == DATES[1]
    rest = kf.filter(Z[2:], times=PARIS[2:].as_unit("ns"), start=last)
    assert_close(rest.mean, kf.filter(Z, times=SECONDS).mean[2:], 1e-9)
    with pytest.raises(TypeError, match="the time of start is a date"):
        kf.filter(Z[2:], times=SECONDS[2:], start=last)
    with pytest.raises(ValueError, match="before the time of start"):
        kf.filter(Z, times=DATES, start=last)


def test_a_network_continues_from_a_date():
    network = ft.network.NetworkFilter(WALK, ft.network.Graph([(0, 1)]))
    z = np.column_stack([Z, Z[::-1]])
    rest = network.filter(z[2:], times=DATES[2:], start=network.filter(z[:2], times=DATES[:2]).last)
    assert_close(rest.mean, network.filter(z, times=SECONDS).mean[2:])


@pytest.mark.parametrize("kind", [ft.KalmanFilter, ft.ExtendedKalmanFilter])
def test_a_nanosecond_after_decades_is_still_one(kind):
    times = np.array(["1980", "2026-12-21T00:00:00.999999999", "2026-12-21T00:00:01"], "M8[ns]")
    walk = ft.models.random_walk(q=1, r=0, P0=1)
    model = walk if kind is ft.KalmanFilter else ft.NonlinearModel(1, 1, lambda dt: dt, 0, 0, 1)
    kf, z = kind(model), [0, 1, np.nan]
    assert kf.filter(z, times=times).var[-1] == pytest.approx(1e-9, rel=1e-12, abs=0)
    last = kf.filter(z[:2], times=times[:2]).last
    assert kf.forecast(times=times[2:], start=last).var == pytest.approx(1e-9, rel=1e-12, abs=0)


def test_differences_are_exact_to_rounding():
    rng = np.random.default_rng(0)
    for _ in range(500):
        (a, b), units = (
            rng.integers(-(2**62), 2**62, 2) >> rng.integers(0, 62, 2),
            rng.integers(7, size=2),
        )
        stamps = (
            np.array(t).view(f"M8[{['s', 'ms', 'us', 'ns', 'ps', 'fs', 'as'][u]}]")
            for t, u in zip((a, b), units, strict=True)
        )
        exact = Fraction(int(a), 1000 ** int(units[0])) - Fraction(int(b), 1000 ** int(units[1]))
        assert seconds_between(*stamps) == pytest.approx(float(exact), rel=5e-16, abs=0)


def test_a_state_at_a_date():
    kf, start = FILTERS["linear"], ft.State(0, 2, PARIS[0])
    assert_close(kf.filter(Z, times=DATES, start=start).mean, kf.filter(Z, times=SECONDS).mean)
    assert kf.filter(Z, start=start).last.time == DATES[0] + np.timedelta64(6, "s")
    with pytest.raises(TypeError, match="times are dates"):
        kf.forecast(times=DATES)


def test_live_steps_take_durations_and_timelines_take_dates():
    kf, timeline = ft.KalmanFilter(WALK), ft.Timeline(ft.KalmanFilter(WALK), PARIS[0])
    for k, kind in enumerate(
        [pd.Timedelta, pd.Timedelta.to_numpy, pd.Timedelta.to_pytimedelta] * 2
    ):
        kf.step(Z[k], dt=kind(PARIS[k] - PARIS[max(k - 1, 0)]))
        timeline.add(DATES[5 - k], Z[5 - k])
    for found in kf.x, timeline.x:
        assert_close(found, kf.filter(Z, times=SECONDS).mean[-1])
    assert timeline.time == DATES[-1]
    with pytest.raises(TypeError, match="must be a date"):
        timeline.add(5.0, 1)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (PARIS[[0, 1, 4, 2, 5, 5]], r"times\[3\] is 2026-03-29T01:00:00.* after 2026-03-29T02:30"),
        (PARIS.insert(4, pd.NaT)[:6], r"times\[4\] must be a time, got NaT"),
        (np.ma.masked_where(SECONDS == 9000, DATES), r"times\[4\] must be a time"),
        (pd.array([0, 1, None, 3, 4, 5], "Int64"), r"times\[2\] must be finite"),
        ([*PARIS[:5], 7], "entry 5 is 7"),
        (SECONDS.astype("m8[M]"), "fixed length"),
    ],
)
def test_bad_times_name_their_row(times, message):
    with pytest.raises((TypeError, ValueError), match=message):
        FILTERS["linear"].filter(Z, times=times)


def test_a_timeline_hands_its_clock_on():
    kf, timeline = FILTERS["unscented"], ft.Timeline(FILTERS["unscented"], DATES[0])
    for date, z in zip(DATES[:2], Z, strict=False):
        timeline.add(date, z)
    rest = kf.filter(Z[2:], times=DATES[2:], start=timeline.predicted(DATES[1]))
    assert_close(rest.mean, kf.filter(Z, times=DATES).mean[2:])
