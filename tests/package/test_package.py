import os
import subprocess
import sys

import numpy as np
import pytest

import filtrum as ft
from filtrum._cli import main
from support import assert_close, run_python


def test_import_brings_in_numpy_alone():
    added = run_python(
        code="""
        import sys, numpy
        before = set(sys.modules)
        import filtrum
        packages = {name.partition(".")[0] for name in set(sys.modules) - before}
        print(*packages - sys.stdlib_module_names)
        """
    )
    assert added.split() == ["filtrum"]


def test_the_public_surface_is_what_is_listed():
    assert {name for name in dir(ft) if name[0] != "_"} == set(ft.__all__) - {"__version__"}


def test_the_chosen_instruction_set_is_the_one_in_use():
    info = ft.build_info()
    assert info.simd == (os.environ.get("FILTRUM_SIMD") or info.available[-1])
    assert info.lanes == {"baseline": 2, "avx2": 4, "avx512": 8}[info.simd]


def test_an_instruction_set_that_is_not_offered_is_refused():
    done = subprocess.run(
        [sys.executable, "-c", "import filtrum"],
        env=os.environ | {"FILTRUM_SIMD": "mmx"},
        capture_output=True,
        text=True,
    )
    assert "FILTRUM_SIMD is 'mmx', but this processor and build offer" in done.stderr


def test_instruction_sets_agree_to_rounding(tmp_path):
    code = """
        import sys, numpy as np, filtrum as ft
        model = ft.models.constant_acceleration(2, q=[[1, 0.5], [0.5, 1]], r=1, dt=0.1)
        z = model.simulate(200, series=21, seed=1).readings
        z[np.random.default_rng(2).random(z.shape) < 0.1] = np.nan
        ranging = ft.models.range_bearing(model.replace(P0=0.01, x0=1), [-90, 9], r=[1, 1e-3])
        seen = ranging.simulate(20, series=21, seed=1).readings
        means = [ft.KalmanFilter(model).smooth(z).mean]
        for kind in ft.ExtendedKalmanFilter, ft.UnscentedKalmanFilter:
            means.append(kind(ranging).smooth(seen).mean)
        means.append(ft.ParticleFilter(ranging, 100, 0).smooth(seen).mean)
        graph = ft.network.Graph([(k, k + 1) for k in range(20)])
        network = ft.network.NetworkFilter(ranging, graph, rounds=3, loss=0.2, seed=0)
        means.append(network.filter(network.simulate(20, seed=1).readings).mean.swapaxes(0, 1))
        loops = ft.robot.simulate(ft.robot.Tracker(), ft.robot.arc(0.2), noise=1, series=21, seed=0)
        means.append(loops.states[..., [0, 1, 2, 3, 4, 0]])
        for degree in 16, 27, 40:
            spectral = ft.pearson.SpectralFilter(ft.pearson.Jacobi(1, 2), 0.1, R=9, degree=degree)
            means.append(spectral.smooth(np.cos(z[:, :6, 0])).mean[:, None])
        np.save(sys.argv[1], np.concatenate([x / abs(x).max() for x in means], axis=1))
    """
    first, *_ = available = ft.build_info().available
    for simd in available:
        run_python(tmp_path / simd, code=code, env=os.environ | {"FILTRUM_SIMD": simd})
        assert_close(np.load(tmp_path / f"{simd}.npy"), np.load(tmp_path / f"{first}.npy"), 1e-11)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm", None)
    with pytest.raises(ImportError, match=r"filtrum\[progress\]"):
        ft.KalmanFilter(ft.models.random_walk(q=1, r=1)).filter([1], progress=True)


@pytest.mark.once
def test_demo_prints_its_results_and_saves_a_figure(tmp_path):
    printed = run_python("-m", "filtrum", "demo", cwd=tmp_path)
    assert "position RMSE, smoothed" in printed
    assert "million steps/s" in printed
    assert "robust, smoothed" in printed
    assert "amplitude error" in printed
    assert "centralised" in printed
    assert "chatter" in printed
    assert printed.count("claimed:") == printed.count("measured:") >= 10
    assert "1.618033988750" in printed
    assert (tmp_path / "filtrum-demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.once
def test_demo_without_matplotlib(monkeypatch, capsys, tmp_path):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert main(["demo", "--output", str(tmp_path / "figure.png")]) == 0
    assert "filtrum[plot]" in capsys.readouterr().out


def test_results_have_a_short_repr():
    kf = ft.KalmanFilter(ft.models.constant_velocity(q=1, r=1))
    assert repr(kf.filter([1, 2], keep="var")) == (
        "Estimates(mean=<float64 (2, 2)>, var=<float64 (2, 2)>, last=State(...), "
        f"loglik={kf.loglik_of([1, 2]):.8g}, ok=True)"
    )
