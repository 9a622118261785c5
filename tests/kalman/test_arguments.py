"""Arrays are taken as they come, and bad input is refused by name."""

import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import filtrum as ft
from support import assert_close
from support.random_models import hostile, random_model

GOOD = {"F": np.eye(2), "H": np.eye(2), "Q": 1, "R": 1, "P0": 1}
VALUES = np.random.default_rng(0).integers(0, 100, (9, 300, 2)).astype(float)


def unaligned(array):
    copy = np.zeros(array.nbytes + 1, np.uint8)[1:].view(float).reshape(array.shape)
    copy[...] = array
    return copy


FORMS = {
    **{
        code: lambda a, code=code: a.astype(code)
        for code in ["i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f2", "f4", "g", "O"]
    },
    **{code: lambda a, code=code: a.astype(code) for code in (">f8", ">f4", ">i4", ">u2")},
    "list": lambda a: a.tolist(),
    "list of arrays": list,
    "Fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "reversed": lambda a: np.flip(np.flip(a).copy()),
    "unaligned": unaligned,
    "unpickled": lambda a: pickle.loads(pickle.dumps(a)),
    "read-only": lambda a: np.broadcast_to(a, a.shape),
    "masked": lambda a: np.ma.array(a, mask=False),
    "fractions": np.frompyfunc(Fraction, 1, 1),
}


@pytest.mark.parametrize("convert", FORMS.values(), ids=FORMS)
def test_every_form_of_array_gives_the_same_bits(convert):
    def results(given):
        model = ft.LinearModel.continuous(
            A=given(np.eye(2, k=1)),
            H=given(VALUES[0, :2]),
            Qc=given(np.array([[2.0, 1], [1, 2]])),
            R=given(np.array([3.0, 4])),
            x0=given(VALUES[1, 0]),
            P0=1,
            B=given(VALUES[2, :2]),
            dt=1,
        )
        kf = ft.KalmanFilter(model)
        z, times = VALUES[:, :100], np.sort(VALUES[0, :100, 0])
        return (
            kf.smooth(given(z), u=given(z[::-1]), times=given(times)).mean,
            kf.filter(given(VALUES[0])).mean,
            kf.step(given(VALUES[0, 0]), u=given(VALUES[0, 1])),
        )

    before = VALUES.copy()
    np.testing.assert_equal(results(convert), results(lambda a: a))
    np.testing.assert_array_equal(VALUES, before)


@pytest.mark.parametrize("dtype", ["c8", ">c8", ">c16", "G", "O"])
def test_an_imaginary_part_is_never_dropped(dtype):
    kf = ft.KalmanFilter(ft.LinearModel(**GOOD))
    z = VALUES[0] + 1j * VALUES[1]
    expected = kf.filter(z).mean
    np.testing.assert_array_equal(kf.filter(z.astype(dtype)).mean, expected)
    assert_close(kf.step(z[0].astype(dtype)), expected[0])


def test_every_way_to_mark_a_gap(tmp_path):
    kf = ft.KalmanFilter(random_model(np.random.default_rng(1), 3, 2))
    gaps = VALUES < 20
    z = np.where(gaps, np.nan, VALUES)
    expected = kf.smooth(z).mean
    masked = np.ma.array(np.where(gaps, np.inf, VALUES), mask=gaps)
    np.save(tmp_path / "z.npy", z)
    for given in (
        masked,
        list(masked),
        [[list(row) for row in series] for series in masked],
        masked.tolist(),
        [[None if row == [None, None] else row for row in series] for series in masked.tolist()],
        np.ma.array(VALUES.astype(int), mask=gaps),
        np.load(tmp_path / "z.npy", mmap_mode="r"),
    ):
        np.testing.assert_array_equal(kf.smooth(given).mean, expected)
    for frame in pd.DataFrame(z[0]), pd.DataFrame(z[0]).astype("Int64"):
        assert_close(kf.smooth(frame).mean, expected[0])


def test_one_component_may_leave_its_axis_out():
    kf = ft.KalmanFilter(ft.models.random_walk(q=1, r=1))
    z = VALUES[..., 0]
    np.testing.assert_array_equal(kf.filter(z).mean, kf.filter(z[..., None]).mean)
    np.testing.assert_array_equal(kf.filter(pd.Series(z[0])).mean, kf.filter(z[0, :, None]).mean)


def test_a_model_is_immutable_and_owns_its_arrays():
    F = np.eye(2)
    model = ft.LinearModel(**GOOD | {"F": F})
    F[0, 0] = 7
    assert model.F[0, 0] == 1
    for each in model, pickle.loads(pickle.dumps(model)):
        for name in ("F", "H", "Q", "R", "x0", "P0"):
            assert not getattr(each, name).flags.writeable
            with pytest.raises(AttributeError):
                setattr(each, name, 1)
    assert (model.replace(R=3).R[0, 0], model.R[0, 0]) == (3, 1)


def test_single_precision_rounding_is_not_indefiniteness():
    root = np.random.default_rng(2).standard_normal((4, 2)).astype(np.float32)
    assert_close(ft.LinearModel(F=np.eye(4), H=1, Q=root @ root.T, R=1).Q, root @ root.T, 1e-6)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"F": [1, 2]}, ValueError, r"F must be square.*\(2,\)"),
        ({"F": np.zeros((0, 0))}, ValueError, "F must be square"),
        ({"F": [[1, 2], [3]]}, ValueError, "F must be rectangular"),
        ({"F": [[1, np.nan], [0, 1]]}, ValueError, r"F\[0, 1\] must be finite"),
        ({"F": "eye"}, TypeError, "F must hold numbers"),
        ({"H": None}, ValueError, "H must be finite"),
        ({"H": [1, 2, 3]}, ValueError, r"H must have shape \(\.\.\., m, 2\).*\(3,\)"),
        ({"B": np.ones((3, 1))}, ValueError, r"B must have shape \(\.\.\., 2, p\)"),
        ({"x0": [1, 2, 3]}, ValueError, "x0 must have shape"),
        ({"Q": [1, 2, 3]}, ValueError, r"Q must be a scalar, a diagonal of 2.*\(3,\)"),
        ({"Q": [[1], [2]]}, ValueError, "Q must be a scalar"),
        ({"Q": [1, -1e-30]}, ValueError, r"Q\[1\] is a variance"),
        ({"Q": lambda dt: dt}, TypeError, "Q must hold numbers"),
        ({"R": np.inf}, ValueError, "R is a variance and must be real, finite"),
        ({"R": 1j}, ValueError, "R is a variance"),
        ({"R": [np.eye(2), -np.eye(2)]}, ValueError, r"R\[1, 0, 0\] is a variance"),
        ({"Q": [[1, 0.5], [0.4, 1]]}, ValueError, r"Q must be symmetric.*Q\[0, 1\]"),
        ({"Q": [[1e-20, 0], [1e-11, 1]]}, ValueError, "Q must be symmetric"),
        ({"Q": [[1, 0.5j], [0.5j, 1]]}, ValueError, "Q must be Hermitian"),
        ({"Q": [[1, 2], [2, 1]]}, ValueError, "Q must be positive semidefinite"),
        ({"Q": [[1, np.nan], [np.nan, 1]]}, ValueError, r"Q\[0, 1\] is nan"),
        ({"P0": [[np.inf, 1], [1, 1]]}, ValueError, r"P0\[0, 1\] is 1"),
        ({"H": np.ones((3, 2)), "R": 1.9 * np.eye(3) - 0.9}, ValueError, "R must be.*eigenvalue"),
        (
            {"F": np.ones((3, 2, 2)), "H": np.ones((4, 2, 2))},
            ValueError,
            r"F has \(3,\), H has \(4,\)",
        ),
    ],
)
def test_bad_models(change, error, message):
    with pytest.raises(error, match=message):
        ft.LinearModel(**GOOD | change)


Z = np.ones((3, 2))
STATE = ft.State([0, 0], 1, time=5)
DISCRETE = ft.LinearModel(**GOOD)
TIMED = ft.LinearModel.continuous(A=np.zeros((2, 2)), H=1, Qc=1, R=1, P0=1, B=1)


@pytest.mark.parametrize(
    ("model", "call", "error", "message"),
    [
        (DISCRETE, lambda kf: kf.filter(Z.T), ValueError, r"z must have shape \(\.\.\., T, 2\)"),
        (DISCRETE, lambda kf: kf.filter([1, 2]), ValueError, "z must have shape"),
        (DISCRETE, lambda kf: kf.filter(None), ValueError, "z must have shape"),
        (DISCRETE, lambda kf: kf.filter([["1", "2"]]), TypeError, "z must hold numbers"),
        (DISCRETE, lambda kf: kf.filter([[None, "2"]]), TypeError, "z must hold numbers"),
        (DISCRETE, lambda kf: kf.filter([[10**400, 2]]), ValueError, "z holds a number too large"),
        (
            DISCRETE,
            lambda kf: kf.smooth([Z, Z * [1, np.inf]]),
            ValueError,
            r"z\[1, 0, 1\] must be finite",
        ),
        (DISCRETE, lambda kf: kf.filter(np.ones((1,) * 20 + (2,))), ValueError, "at most 16"),
        (DISCRETE, lambda kf: kf.filter(Z, u=1), ValueError, "no input matrix B"),
        (
            DISCRETE,
            lambda kf: kf.filter(Z, times=[1, 2, 3]),
            ValueError,
            "times needs a continuous",
        ),
        (DISCRETE, lambda kf: kf.filter(Z, aux=Z), ValueError, "aux is"),
        (DISCRETE, lambda kf: kf.filter(Z, keep="std"), ValueError, "keep must be one of"),
        (DISCRETE, lambda kf: kf.filter(Z, on_error="skip"), ValueError, "on_error must be"),
        (DISCRETE, lambda kf: kf.filter(Z, threads=0), ValueError, "threads must be at least 1"),
        (DISCRETE, lambda kf: kf.filter(Z, threads=1.5), TypeError, "threads must be an integer"),
        (DISCRETE, lambda kf: kf.filter(Z, details="no"), TypeError, "details must be True"),
        (DISCRETE, lambda kf: kf.filter(Z, progress="yes"), TypeError, "progress must be"),
        (DISCRETE, lambda kf: kf.filter(Z, start=kf.filter(Z)), TypeError, "start must be.*last"),
        (DISCRETE, lambda kf: kf.filter(Z, start=ft.State(0, 1)), ValueError, "start has 1 state"),
        (DISCRETE, lambda kf: kf.filter(Z, start=ft.State(Z, 1)), ValueError, "start holds series"),
        (DISCRETE, lambda kf: kf.reset(ft.State(Z, 1)), ValueError, "start holds series"),
        (DISCRETE, lambda kf: kf.forecast(), TypeError, "steps or times"),
        (DISCRETE, lambda kf: kf.step(1.0), ValueError, r"z must have 2 component"),
        (DISCRETE, lambda kf: kf.step(np.ones(3)), ValueError, r"z must have 2.*\(3,\)"),
        (DISCRETE, lambda kf: kf.step([1, np.inf]), ValueError, r"z\[1\] must be finite"),
        (DISCRETE, lambda kf: kf.step([1, 2], dt=1), ValueError, "dt needs a continuous"),
        (DISCRETE, lambda kf: kf.step([1, 2], aux=0), ValueError, "aux is"),
        (DISCRETE, lambda kf: kf.update([1, 2], R=-1), ValueError, "R is a variance"),
        (
            DISCRETE,
            lambda kf: kf.update([1, 2], R=np.array([[1.0, 2], [2, 1]])),
            ValueError,
            "R must be pos",
        ),
        (DISCRETE, lambda kf: kf.update([1], H=np.ones((1, 2))), ValueError, "pass R too"),
        (
            DISCRETE,
            lambda kf: kf.update([1, 2], H=np.full((2, 2), np.nan)),
            ValueError,
            r"H\[0, 0\]",
        ),
        (DISCRETE, lambda kf: setattr(kf, "P", -1), ValueError, "P is a variance"),
        (DISCRETE, lambda kf: setattr(kf, "x", Z), ValueError, "x must have 1 dimension"),
        (DISCRETE, lambda kf: kf.model.replace(dt=1), TypeError, "no argument dt"),
        (DISCRETE, lambda kf: kf.model.simulate(3, seed=-1), ValueError, "seed must be"),
        (DISCRETE, lambda kf: ft.KalmanFilter(GOOD), TypeError, "model must be"),
        (DISCRETE, lambda kf: ft.KalmanFilter(kf.model, "ud"), ValueError, "form must be"),
        (
            DISCRETE.replace(F=np.ones((5, 2, 2))),
            lambda kf: kf.filter(Z),
            ValueError,
            "F has 5 steps",
        ),
        (TIMED, lambda kf: kf.filter(Z), ValueError, "needs a step length: pass times"),
        (
            TIMED,
            lambda kf: kf.filter(Z, times=[1, 2, 3], start=ft.State([0, 0], 1)),
            ValueError,
            "no time",
        ),
        (TIMED, lambda kf: kf.predict(), ValueError, "needs a step length: pass dt"),
        (TIMED, lambda kf: kf.predict(dt=-1), ValueError, "dt must not be negative"),
        (TIMED, lambda kf: kf.predict(dt=np.nan), ValueError, "dt must be finite"),
        (TIMED, lambda kf: kf.predict(dt=1j), TypeError, "dt must be real"),
        (TIMED, lambda kf: kf.predict([1, np.nan], 1), ValueError, r"u\[1\] must be finite"),
        (
            TIMED,
            lambda kf: kf.filter(Z, times=[1, 2]),
            ValueError,
            r"times must have shape \(\.\.\., 3\)",
        ),
        (TIMED, lambda kf: kf.filter(Z, times=[1, 3, 2]), ValueError, r"times\[2\] is 2 after 3"),
        (
            TIMED,
            lambda kf: kf.filter(Z, times=[1, None, 2]),
            ValueError,
            r"times\[1\] must be finite",
        ),
        (TIMED, lambda kf: kf.filter(Z, times=2**60 + np.arange(3)), ValueError, "cannot hold"),
        (TIMED, lambda kf: kf.filter(np.zeros((3, 2), "m8[s]")), TypeError, "plain numbers"),
        (TIMED, lambda kf: kf.filter(Z, times=[4, 5, 6], start=STATE), ValueError, "begin before"),
        (
            TIMED,
            lambda kf: kf.filter(Z, times=[5, 6, 7], start=STATE, update_first=True),
            ValueError,
            "update_first",
        ),
        (TIMED, lambda kf: kf.filter(Z, times=[1, 2, 3], u=Z[:2]), ValueError, "u has 2 steps"),
        (
            TIMED,
            lambda kf: kf.filter([Z] * 2, times=[[1, 2, 3]] * 3),
            ValueError,
            r"z has \(2,\), times has \(3,\)",
        ),
    ],
)
def test_bad_calls_leave_the_filter_as_it_was(model, call, error, message):
    kf = ft.KalmanFilter(model)
    kf.update([1, 2])
    before = pickle.dumps(kf)
    with pytest.raises(error, match=message):
        call(kf)
    assert pickle.dumps(kf) == before


def test_hostile_arguments_are_answered_or_refused():
    """Whatever is passed, the outcome is a finite answer or one of the documented errors."""
    rng = np.random.default_rng(3)

    def some(*names):
        return hostile(rng, *names)

    answered = 0
    for _ in range(4000):
        try:
            base = TIMED.replace(dt=1) if rng.random() < 0.5 else DISCRETE.replace(B=1)
            names = ("A", "Qc") if base.is_continuous else ("F", "Q")
            model = base.replace(**some(*names, "H", "R", "x0", "P0", "B"))
            kf = ft.KalmanFilter(model, ["standard", "sqrt"][rng.integers(2)])
            if rng.random() < 0.5:
                kf.predict(**some("u", "dt"))
                kf.update(**{"z": [1, 2]} | some("z", "R", "H"))
                mean, cov = kf.x, kf.P
            else:
                result = kf.smooth(**{"z": [Z[:2]] * 2} | some("z", "u", "times"), details=True)
                mean, cov = result.mean, result.cov
        except (ValueError, TypeError, ft.NumericalError):
            continue
        answered += 1
        assert np.isfinite(mean).all()
        assert not np.isnan(cov).any()
        assert (np.diagonal(cov, axis1=-2, axis2=-1).real >= 0).all()
    assert answered > 400
