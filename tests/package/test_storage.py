import copy
import pickle
from types import FunctionType

import numpy as np
import pytest

import filtrum as ft
from filtrum._base.storage import FORMAT
from stored_samples import FOLDER, Z, ring_of_nodes, samples
from support import assert_close
from support.random_models import normal, random_model, with_gaps

ROUND_TRIPS = [copy.copy, copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))]


def assert_same(actual, expected, tolerance):
    """Compares every public attribute, and what a filter or a state does next."""
    assert type(actual) is type(expected) or isinstance(expected, float | np.generic | FunctionType)
    if not type(expected).__module__.startswith("filtrum"):
        if isinstance(expected, np.ndarray | float):
            assert_close(actual, expected, tolerance)
        elif isinstance(expected, dict | tuple) and expected:
            values = (
                list(each.values()) if isinstance(each, dict) else each
                for each in (actual, expected)
            )
            for pair in zip(*values, strict=True):
                assert_same(*pair, max(tolerance, 1e-6))
        elif not callable(expected):  # A function is stored as its program.
            assert actual == expected
        return
    for name, member in ((name, getattr(type(expected), name)) for name in dir(type(expected))):
        if name == "state_names" and tolerance and actual.state_names is None:
            continue  # Format 1 had none.
        if isinstance(member, property) and name[0] != "_" and hasattr(expected, name):
            assert_same(getattr(actual, name), getattr(expected, name), tolerance)
    if hasattr(expected, "to_pandas") and "_labels" in actual._fields:
        assert actual.to_pandas().index.equals(expected.to_pandas().index)
    if isinstance(expected, ft.robot.Tracker):
        commands = (tracker.step([1, 2, 0], np.ones(5)) for tracker in (actual, expected))
        assert_close(*commands, tolerance)
    elif isinstance(expected, ft.pearson.SpectralFilter):
        assert_close(actual.step(0.3), expected.step(0.3), tolerance)
    elif hasattr(expected, "reset") and hasattr(expected, "step"):
        assert_close(actual.step(Z[1, 1]), expected.step(Z[1, 1]), tolerance)
    if isinstance(expected, ft.pearson.Posterior | ft.pearson.SpectralEstimates):
        assert_close(actual.cdf(1), expected.cdf(1), tolerance)
    if isinstance(expected, ft.Timeline):
        for timeline in actual, expected:
            timeline.add(1.5, [0, 1])
        assert_close(actual.x, expected.x, tolerance)
    if isinstance(expected, ft.fringes.Tracker):
        for tracker in actual, expected:
            tracker.update([9, 8, 7])
        assert_close(actual.amplitude, expected.amplitude, tolerance)
        assert_close(actual.height_map().height, expected.height_map().height, tolerance)
    if isinstance(expected, ft.network.Node):
        for node in actual, expected:
            node.begin(2)
            node.advance()
        assert_close(actual.x, expected.x, tolerance)
    if isinstance(expected, ft.Sensor):
        first, second = (samples()["extended filter"] for _ in range(2))
        first.update(7, sensor=actual)
        second.update(7, sensor=expected)
        assert_close(first.x, second.x, tolerance)
    if isinstance(expected, ft.State) and expected.mean.shape == (4, 4):
        kf = ft.KalmanFilter(ft.models.constant_velocity(2, q=1, r=1))
        assert_close(kf.filter(Z, start=actual).mean, kf.filter(Z, start=expected).mean, tolerance)


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_every_stored_format_still_opens(version):
    stored, fresh = pickle.loads((FOLDER / f"format-{version}.pickle").read_bytes()), samples()
    assert len(stored) >= 10
    for name, value in stored.items():
        assert_same(value, fresh[name], 1e-10)


def test_stored_messages_still_mean_the_same():
    stored = pickle.loads((FOLDER / "messages-1.pickle").read_bytes())
    assert len(stored) == 6
    for design, (rounds, expected) in stored.items():
        node = ring_of_nodes(*design)[1]
        node.begin(1)
        for messages in rounds:
            assert [node.receive(message) for message in messages] == ["accepted"] * 2
            node.advance()
        assert_close(node.x, expected)


@pytest.mark.parametrize("round_trip", ROUND_TRIPS)
def test_everything_copies(round_trip):
    for value in samples().values():
        assert_same(round_trip(value), value, 0)


@pytest.mark.parametrize("round_trip", ROUND_TRIPS)
@pytest.mark.parametrize("P0", [1.0, 1e12, np.inf])
@pytest.mark.parametrize("n", [4, 7])
def test_a_restored_filter_continues_bit_for_bit(form, round_trip, P0, n):
    rng = np.random.default_rng(0)
    model = random_model(rng, n, 2, leading=(30,)).replace(P0=P0)
    z = with_gaps(rng, normal(rng, (30, 2))).tolist()
    z[20][0] = 1j
    kf, restored = ft.KalmanFilter(model, form), ft.KalmanFilter(model, form)
    for reading in z:
        restored = round_trip(restored)
        np.testing.assert_array_equal(restored.step(reading), kf.step(reading))
        np.testing.assert_equal((restored.P, restored.loglik), (kf.P, kf.loglik))


def test_a_shared_covariance_is_stored_once():
    result = ft.KalmanFilter(ft.models.constant_velocity(3, q=1, r=1)).filter(np.ones((200, 50, 3)))
    assert len(pickle.dumps(result)) < 1.2 * result.mean.nbytes


class Labelled(ft.KalmanFilter):
    pass


def test_a_subclass_keeps_its_own_attributes():
    kf = Labelled(ft.models.random_walk(q=1, r=1))
    kf.label = "left wheel"
    restored = pickle.loads(pickle.dumps(kf))
    assert (type(restored), restored.label) == (Labelled, "left wheel")


def test_a_later_format_is_refused():
    for value in samples().values():
        with pytest.raises(ValueError, match="upgrade filtrum"):
            copy.copy(value).__setstate__(value.__getstate__() | {"format": FORMAT + 1})
