"""Each way of running a nonlinear model, as a race's entry."""

import ctypes
import subprocess
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import filtrum as ft
from race import Entry


def filtrum_recorded(kind, model, z, u=None, keep="cov"):
    kf = kind(model)
    return Entry(
        lambda: kf.filter(z, u=u, update_first=True, keep=keep, threads=1),
        lambda result: [result.mean, result.cov] if keep == "cov" else [result.mean],
    )


def series_by_series(kind, model, z, keep):
    """Keeps every result, as the batch does."""
    entries = [filtrum_recorded(kind, model, series, keep=keep) for series in z]
    return Entry(
        lambda: [entry.work() for entry in entries],
        lambda results: map(np.array, zip(*map(entries[0].answer, results), strict=True)),
    )


def live(kf, z):
    def work():
        step = kf.step
        for reading in rows:
            mean = step(reading)
        return [mean]

    rows = list(z)
    return Entry(work)


def filterpy_unscented(model, f, h, z):
    from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

    points = MerweScaledSigmaPoints(model.n_states, alpha=1, beta=2, kappa=0)
    kf = UnscentedKalmanFilter(model.n_states, model.n_readings, None, h, f, points)
    kf.Q, kf.R = np.array(model.Q), np.array(model.R)
    kf.x, kf.P = np.array(model.x0), np.array(model.P0)

    def work():
        for reading in rows:
            kf.predict()
            kf.update(reading)
        return [kf.x]

    rows = list(z)
    return Entry(work)


def dynamax(model, functions, z, *, unscented, u=None):
    """`functions(np)` writes f and h with the given array library."""
    import jax
    from dynamax import nonlinear_gaussian_ssm as ssm

    f, h = functions(jax.numpy)
    x0, P0, Q, R, z = map(jax.numpy.asarray, (model.x0, model.P0, model.Q, model.R, z))
    params = ssm.ParamsNLGSSM(x0, P0, f, Q, h if u is None else lambda x, u: h(x), R)
    fields = ["filtered_means", "filtered_covariances"]

    @jax.jit
    def run(z, u):
        if unscented:
            scaling = ssm.UKFHyperParams(alpha=1.0, beta=2, kappa=0)
            result = ssm.unscented_kalman_filter(params, z, scaling, u, output_fields=fields)
        else:
            result = ssm.extended_kalman_filter(params, z, u, output_fields=fields)
        return result.filtered_means, result.filtered_covariances, result.marginal_loglik

    inputs = None if u is None else jax.numpy.asarray(u)
    return Entry(lambda: jax.block_until_ready(run(z, inputs)), lambda result: result[:2])


@cache
def compiled(source):
    """With the instruction set that filtrum is using."""
    flags = {"avx2": ["-mavx2", "-mfma"], "avx512": ["-mavx512f", "-mavx512dq", "-mfma"]}
    eigen = Path(find_spec("eigency").origin).parent / "eigen"
    with TemporaryDirectory() as folder:
        command = ["c++", "-O3", "-DNDEBUG", "-fno-math-errno", "-shared", "-fPIC", f"-I{eigen}"]
        command += [*flags.get(ft.build_info().simd, ()), Path(__file__).with_name(source)]
        command += ["-std=c++17", f"-I{ft.get_include()}"]
        subprocess.run([*command, "-o", library := Path(folder) / "built.so"], check=True)
        return ctypes.CDLL(library)


def by_hand(model, anchors, dt, z, *, unscented):
    run, array = compiled("by_hand.cpp").run, np.ctypeslib.ndpointer(float, flags="C")
    run.argtypes = [ctypes.c_int, array, ctypes.c_long, array, array, array]
    settings = np.concatenate(
        [np.ravel(a) for a in (dt, anchors, model.Q, model.R, model.x0, model.P0)]
    )

    def work():
        means, covs = np.empty((len(z), 4)), np.empty((len(z), 4, 4))
        run(unscented, settings, len(z), z, means, covs)
        return means, covs

    return Entry(work)
