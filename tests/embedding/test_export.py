"""Exported filters are compiled into one library, and run through their C functions."""

import ctypes
import math
import pickle
import re

import numpy as np
import pytest

import filtrum as ft
import locate_tag
from support import assert_close
from support.native import INCLUDES, WARNINGS, run
from support.random_models import random_model

PLANE = ft.models.constant_velocity(2, q=0.1, r=1, x0=[3, 4, 0, 0], P0=1)
RANGING = ft.models.ranges(PLANE, r=0.04, height=0.3)


def every_operation(x, t):
    a, b = 0.3 + 0.1 * np.tanh(x[0]), 1.5 + 0.1 * np.sin(x[1] + t)
    unary = (
        "negative absolute sqrt exp log cos arctan floor rint cbrt expm1 log1p tan arcsin arccos "
        "sinh cosh arcsinh arctanh"
    )
    binary = "divide minimum maximum hypot remainder arctan2 power fmod copysign"
    total = sum(getattr(np, name)(a) for name in unary.split()) + np.arccosh(b)
    total += sum(getattr(np, name)(b, -a) + getattr(np, name)(a, b) for name in binary.split())
    return total + np.where(a < 0.3, a, -2 * a) + (a <= b) + (a == b) + np.minimum(a, np.inf)


def turning(x, u, dt):
    return x + dt * np.array([x[3] * np.cos(x[2]), x[3] * np.sin(x[2]), u[0], u[1] - x[3]])


DRIVEN = ft.NonlinearModel(
    turning,
    lambda x, dt: x[2] + dt * x[3],
    lambda x, dt: dt * (0.01 + 0.01 * x[3] ** 2),
    0.1,
    [0, 0, 3, 1],
    0.1,
    state_angles=[2],
    measurement_angles=[0],
)
DENSE = random_model(np.random.default_rng(0), 4, 2)
BOTH = ft.SageHusa(0.95, ("Q", "R"))
# Each with the lengths of its u and aux.
CASES = {
    "tag_ekf": (ft.ExtendedKalmanFilter(RANGING, gate=0.9973), 0, 3),
    "tag_ukf": (ft.UnscentedKalmanFilter(RANGING, robust=ft.StudentT(4)), 0, 3),
    "tag_float": (ft.ExtendedKalmanFilter(RANGING), 0, 3),
    "iterated": (ft.ExtendedKalmanFilter(RANGING, "sqrt", iterations=4), 0, 3),
    "driven": (ft.UnscentedKalmanFilter(DRIVEN, 0.7, 2, 1, adapt=ft.SageHusa(0.9)), 2, 0),
    "operations": (
        ft.ExtendedKalmanFilter(ft.NonlinearModel(np.eye(4), every_operation, 0.1, 1, [0] * 4, 1)),
        0,
        0,
    ),
    "diffuse": (ft.KalmanFilter(PLANE.replace(P0=np.inf, B=np.eye(4)[:, 2:])), 2, 0),
    "adaptive": (ft.KalmanFilter(DENSE.replace(B=np.ones((4, 1))), adapt=BOTH, gate=0.9), 1, 0),
    "steady": (ft.KalmanFilter(DENSE, constant_gain=True), 0, 0),
}


def header(name):
    kf, inputs, aux = CASES[name]
    is_nonlinear = isinstance(kf.model, ft.NonlinearModel)
    examples = {k: np.ones(n) for k, n in {"u": inputs, "aux": aux}.items() if n and is_nonlinear}
    examples |= {"max_readings": 2} if name in ("driven", "iterated") else {}
    examples |= {"max_readings": 3} if name == "steady" else {}
    return ft.export_cpp(kf, name, **examples, scalar="float" if "float" in name else "double")


class Exported:
    def __init__(self, library, name):
        self.library, self.name, self.text = library, name, header(name)
        self.dtype = np.float32 if "float" in name else float
        self.handle = ctypes.c_void_p(self.call("create", ctypes.c_void_p))

    def call(self, function, returns=ctypes.c_int, **given):
        """The arguments go by the names that the header declares."""
        listed = re.search(rf"{self.name}_{function}\((.*)\);", self.text)[1]
        arguments = []
        for name in re.findall(r" (\w+)(?:,|$)", listed):
            if name in ("filter", "dt"):
                arguments.append(ctypes.c_double(given["dt"]) if name == "dt" else self.handle)
            else:
                array = np.ascontiguousarray(given[name], self.dtype)
                arguments.append(array.ctypes.data_as(ctypes.c_void_p))
        routine = getattr(self.library, f"{self.name}_{function}")
        routine.restype = returns
        return routine(*arguments)

    def belief(self):
        x, P = np.empty(4, self.dtype), np.empty((4, 4), self.dtype)
        self.call("mean", x=x)
        self.call("cov", P=P)
        return x, P


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    for name in CASES:
        (folder / f"{name}.h").write_text(header(name))
    includes = (f'#define {name.upper()}_IMPLEMENTATION\n#include "{name}.h"\n' for name in CASES)
    (folder / "all.cpp").write_text(text := "".join(includes))
    (folder / "all.c").write_text(text)
    run("cc", "-std=c99", "-pedantic", "-fsyntax-only", *WARNINGS, "all.c", cwd=folder)
    flags = "-std=c++17", "-fno-exceptions", "-fno-rtti", "-shared", "-fPIC", *WARNINGS, *INCLUDES
    run("c++", *flags, "all.cpp", "-o", "all.so", cwd=folder)
    return ctypes.CDLL(folder / "all.so")


@pytest.mark.parametrize("name", CASES)
def test_it_equals_python(library, name):
    (kf, inputs, aux), exported = CASES[name], Exported(library, name)
    rng, tolerance = np.random.default_rng(0), 1e-4 if "float" in name else 1e-11
    kf.reset()
    for step in range(60):
        z = rng.normal(5, 0.2 if aux else 1, kf.model.n_readings or 1)
        z[0] = {11: np.nan, 30: z[0] + 3}.get(step, z[0])
        moves = {"u": rng.normal(size=inputs)} if inputs else {}
        moves |= {"dt": rng.uniform(0.05, 0.2)} if "double dt" in exported.text else {}
        sees = {"aux": [[0, 0, 0], [6, 0, 1], [6, 8, 0]][step % 3]} if aux else {}
        kf.step(z, **moves, **sees)
        if step % 2:
            assert exported.call("step", z=z, **moves, **sees) == 0
        else:
            assert exported.call("predict", **moves) == exported.call("update", z=z, **sees) == 0
        for ours, theirs in zip(exported.belief(), (kf.x, kf.P), strict=True):
            assert_close(ours, theirs, tolerance)
    assert exported.call("loglik", ctypes.c_double) == pytest.approx(kf.loglik, rel=tolerance)
    assert exported.call("step", z=z + np.inf, **moves, **sees) == 3
    assert "dt" not in moves or exported.call("predict", **moves | {"dt": -1}) == 1
    assert_close(exported.belief()[0], kf.x, tolerance)
    assert exported.call("reset") == 0
    assert_close(exported.belief()[0], kf.model.x0, tolerance)
    assert exported.call("set_state", x=[1, 2, 3, 4], P=2 * np.eye(4)) == 0
    assert_close(np.vstack(exported.belief()), np.vstack([[1, 2, 3, 4], 2 * np.eye(4)]))
    exported.call("destroy")


@pytest.mark.parametrize("name", ["tag_ekf", "tag_ukf"])
def test_it_equals_python_on_real_ranges(library, data, name):
    times, ranges, anchors = locate_tag.read_recording(data / "uwb_8anchor_fast")
    expected = CASES[name][0].filter(ranges, times=times, aux=anchors)
    exported, beliefs = Exported(library, name), []
    for dt, z, aux in zip(np.diff(times, prepend=times[0]), ranges, anchors, strict=True):
        assert exported.call("step", z=[z], dt=dt, aux=aux) == 0
        beliefs.append(exported.belief())
    means, covs = map(np.array, zip(*beliefs, strict=True))
    assert_close(means, expected.mean, 1e-12)
    assert_close(covs, expected.cov, 1e-12)


def test_a_stored_filter_exports_alike():
    stored = pickle.loads(pickle.dumps(CASES["tag_ekf"][0]))
    assert ft.export_cpp(stored, "tag_ekf", aux=[0, 0, 0]) == header("tag_ekf")


@pytest.mark.parametrize(
    "name", ["", "2d", "my filter", "a-b", "class", "std", "_x", "a__b", "x_", "é", "a\n", "a;b"]
)
def test_a_name_must_be_an_identifier(name):
    with pytest.raises(ValueError, match=r"C\+\+ identifier"):
        ft.export_cpp(ft.KalmanFilter(PLANE), name)


def test_refusals():
    with pytest.warns(ft.TracingWarning):
        slow = RANGING.replace(h=lambda x: math.sin(x[0]))
    for kf, options, message in [
        (ft.ExtendedKalmanFilter(slow), {}, "h is not traced"),
        (ft.ExtendedKalmanFilter(RANGING), {}, "takes aux"),
        (ft.ParticleFilter(PLANE), {}, "filter must be"),
        (ft.KalmanFilter(ft.LinearModel(1j, 1, 1, 1)), {}, "complex"),
        (ft.KalmanFilter(ft.LinearModel(1, 1, np.ones((3, 1, 1)), 1)), {}, "leading axes"),
        (ft.KalmanFilter(ft.LinearModel(1, 1, 1e-50, 1)), {"scalar": "float"}, "a float cannot"),
        (ft.KalmanFilter(PLANE), {"aux": 1}, "NonlinearModel"),
        (ft.UnscentedKalmanFilter(DRIVEN, 1e-3), {"scalar": "float"}, "raise alpha"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            ft.export_cpp(kf, "name", **options)
