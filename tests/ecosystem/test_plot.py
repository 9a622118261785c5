"""What is drawn is read back from the axes, and compared with what it stands for."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import filtrum as ft
from support import assert_close
from support.fringes import depth_scan

MODEL = ft.models.constant_velocity(2, q=[[1, 0.8], [0.8, 1]], r=1, P0=4)
TRUTH, Z = MODEL.simulate(30, series=2, seed=0)
RESULT = ft.KalmanFilter(MODEL).smooth(Z, details=True)
RATE = ft.pearson.SpectralFilter(ft.pearson.Laguerre(1.5), 0.1, R=4).filter(np.ones((2, 9)))


@pytest.fixture
def ax():
    axes = Figure().subplots()
    yield axes
    axes.figure.draw_without_rendering()


def band_at(ax, step):
    x, y = ax.collections[-1].get_paths()[0].vertices.T
    return y[x == step].min(), y[x == step].max()


def test_estimate(ax):
    assert ft.plot.estimate(RESULT, "vy", series=1, truth=TRUTH[1, :, 3], level=0.9, ax=ax) is ax
    assert_close(ax.lines[-1].get_ydata(), RESULT.mean[1, :, 3])
    assert_close(
        band_at(ax, 7), stats.norm.interval(0.9, RESULT.mean[1, 7, 3], RESULT.std[1, 7, 3])
    )
    assert ax.get_ylabel() == "vy"
    ft.plot.estimate(RATE, series=0, ax=ax)
    assert_close(band_at(ax, 7), RATE.quantile([0.025, 0.975])[0, 7])


def test_dates_nodes_and_lazy_results(ax):
    index, kf = pd.date_range("2026", periods=30), ft.KalmanFilter(MODEL.replace(P0=np.inf))
    ft.plot.estimate(kf.filter(pd.DataFrame(Z[0], index)), "vx", ax=ax)
    assert (ax.lines[-1].get_xdata() == index.values).all()
    fused = ft.network.NetworkFilter(MODEL, ft.network.Graph([(0, 1)])).filter(Z.swapaxes(0, 1))
    ft.plot.estimate(fused, series=1, times=index, ax=ax)
    assert_close(ax.lines[-1].get_ydata(), fused.mean[:, 1, 0])
    ft.plot.estimate(kf.filter(da.from_array(Z, 9), times=index), series=1, ax=ax)
    assert_close(ax.lines[-1].get_ydata(), kf.filter(Z[1], times=index).mean[:, 0])


def test_ellipses_hold_their_share(ax):
    ft.plot.track(RESULT, series=0, readings=Z[0], ellipses=2, level=0.8, ax=ax)
    offsets = ax.patches[-1].get_xy() - RESULT.mean[0, -1, :2]
    distances = np.sum(offsets @ np.linalg.inv(RESULT.cov[0, -1, :2, :2]) * offsets, axis=1)
    assert distances == pytest.approx(stats.chi2.ppf(0.8, 2))


def test_innovations(ax):
    z = Z[0].copy()
    z[12] += 50
    result = ft.KalmanFilter(MODEL, gate=0.9999).filter(z, details=True)
    ft.plot.innovations(result, ax=ax)
    assert_close(
        ax.lines[1].get_ydata() ** 2, result.innovation[:, 1] ** 2 / result.innovation_cov[:, 1, 1]
    )
    assert list(ax.lines[-1].get_xdata()) == [12, 12]


def test_particles(ax):
    pf = ft.ParticleFilter(MODEL, 2000, 0)
    result, live = pf.filter(Z[0], particles=True), pf.step(Z[0, 0])
    for source, step, mean in (
        (pf, -1, live),
        (result, 4, result.mean[4]),
        (result.last, -1, result.mean[-1]),
    ):
        dots = ft.plot.particles(source, step=step, ax=ax).collections[-1]
        assert_close(dots.get_array().data @ dots.get_offsets().data, mean[:2])
    bars = ft.plot.particles(pf, "vx", ax=ax).patches
    assert sum(bar.get_width() * bar.get_height() for bar in bars) == pytest.approx(1)


def test_densities_have_the_results_means(ax):
    sampled = ft.ParticleFilter(MODEL, 2000, 0).filter(Z[:, :5], particles=True)
    for result, mean in (
        (RESULT, RESULT.mean[1, :, 0]),
        (sampled, sampled.mean[1, :, 0]),
        (RATE, RATE.mean[1]),
    ):
        x = np.linspace(mean.min() - 15, mean.max() + 15, 3000)
        heights = ft.plot.density(result, x=x, series=1, ax=ax).collections[-1].get_array().data
        assert_close(x @ heights * (x[1] - x[0]), mean, 2e-3)


def test_network(ax):
    graph, places = (
        ft.network.Graph([(0, 1), (2, 1)], directed=True),
        np.array([[0, 0], [1, 0], [1, 5]]),
    )
    links, arrows, _, dots = ft.plot.network(graph, places, [1, np.nan, 3], ax=ax).collections
    assert_close(links.get_segments(), places[graph.edges])
    assert_close(np.sign([arrows.U, arrows.V]), [[1, 0], [0, -1]])
    assert dots.get_array().tolist() == [1, None, 3]


def test_fringes_and_height_map(ax):
    stack = depth_scan(np.linspace(100, 200, 6).reshape(2, 3))
    waves, heights = ft.fringes.demodulate(stack, 0), ft.fringes.height_map(stack, surfaces=2)
    ft.plot.fringes(waves, stack, series=(1, 2), ax=ax)
    assert_close(ax.lines[1].get_ydata(), (waves.background + waves.amplitude)[:, 1, 2])
    assert_close(
        ft.plot.height_map(heights, "quality", ax=ax).images[0].get_array().data, heights.quality[0]
    )


def test_a_new_figure_is_made_if_none_is_given():
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    figure = ft.plot.network(ft.network.Graph([(0, 1)])).figure
    assert figure is plt.gcf()
    plt.close(figure)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda ax: ft.plot.estimate(RESULT, ax=ax), r"series must pick one of the shape \(2,\)"),
        (lambda ax: ft.plot.estimate(RESULT, "z", series=0, ax=ax), "one of the names"),
        (lambda ax: ft.plot.estimate(RESULT, series=0, truth=TRUTH[0], ax=ax), "truth must have"),
        (lambda ax: ft.plot.estimate(ft.KalmanFilter(MODEL).filter(Z[0] * 1j), ax=ax), "complex"),
        (lambda ax: ft.plot.innovations(RATE, series=0, ax=ax), "details=True"),
        (lambda ax: ft.plot.track(Z, ax=ax), "must come from a filter"),
    ],
)
def test_refusals(ax, call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(ax)
