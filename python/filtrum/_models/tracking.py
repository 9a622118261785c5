"""The ready-made nonlinear models. Each is a `NonlinearModel` of plain NumPy functions."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike
from .._base.arrays import as_numbers
from .linear import LinearModel
from .nonlinear import NonlinearModel


def _position(x: Array) -> Array:
    return x[:2]


def rotation(angle: Any) -> Array:
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def _chord(velocity: Array, turn: Any, dt: float) -> Any:
    """The displacement along an arc that starts with `velocity`. It is smooth where `turn` is 0."""
    return rotation(turn / 2) @ velocity * (dt * np.sinc(turn / (2 * np.pi)))


def _one_covariance(name: str, value: ArrayLike, size: int) -> Array:
    matrix = check.real(name, check.covariance(name, value, size))
    if matrix.ndim > 2:
        raise ValueError(f"{name} must be one covariance, got shape {matrix.shape}")
    return matrix


def coordinated_turn(
    *,
    q: ArrayLike,
    q_turn: float,
    r: ArrayLike,
    x0: ArrayLike,
    P0: ArrayLike,
    dt: float | None = 1.0,
) -> NonlinearModel:
    """A target on an arc, ``(x, y, vx, vy, turn rate)``, whose position is read.

    Args:
        q: The density of its white acceleration: a scalar, one per axis, or a matrix.
        q_turn: The density of the white noise that drives its turn rate.
        r: The variance of a reading, like `q`.
        x0: The prior mean. A positive turn rate is anticlockwise, in radians.
        P0: The prior covariance.
        dt: The step to take when a call gives neither `dt` nor `times`.
    """
    density, turn_density = _one_covariance("q", q, 2), check.non_negative("q_turn", q_turn)

    def f(x: Array, dt: float) -> Array:
        velocity, turn = x[2:4], x[4] * dt
        return np.hstack([x[:2] + _chord(velocity, turn, dt), rotation(turn) @ velocity, x[4]])

    def Q(dt: float) -> Array:
        straight = np.kron(np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]]), density)
        return np.block([[straight, np.zeros((4, 1))], [np.zeros(4), turn_density * dt]])

    R, mean = check.covariance("r", r, 2), check.mean("x0", x0, 5)
    cov, names = check.covariance("P0", P0, 5), ("x", "y", "vx", "vy", "turn_rate")
    return NonlinearModel(f, _position, Q, R, mean, cov, dt=dt, state_names=names)


def unicycle(
    *, q: ArrayLike, r: ArrayLike, x0: ArrayLike, P0: ArrayLike, dt: float | None = 1.0
) -> NonlinearModel:
    """A wheeled robot, ``(x, y, heading)``, driven by ``u = (speed, turn rate)``.

    Its position is read. `q` is the density of the white noise on those two inputs, and the other
    arguments are those of `coordinated_turn`.
    """
    density = _one_covariance("q", q, 2)

    def f(x: Array, u: Array, dt: float) -> Array:
        speed, turn_rate = u
        velocity = speed * np.array([np.cos(x[2]), np.sin(x[2])])
        return np.hstack([x[:2] + _chord(velocity, turn_rate * dt, dt), x[2] + turn_rate * dt])

    def Q(x: Array, u: Array, dt: float) -> Any:
        _, turn_rate = u
        midway = x[2] + turn_rate * dt / 2
        effect = np.array([[np.cos(midway), 0], [np.sin(midway), 0], [0, 1]])
        return effect @ density @ effect.T * dt

    R, mean, cov = (
        check.covariance("r", r, 2),
        check.mean("x0", x0, 3),
        check.covariance("P0", P0, 3),
    )
    return NonlinearModel(
        f, _position, Q, R, mean, cov, state_angles=(2,), dt=dt, state_names=("x", "y", "heading")
    )


def _exponential_terms(A: Array) -> list[Array]:
    """A^k / k!, until they end."""
    terms = [np.eye(len(A))]
    while (term := terms[-1] @ A / len(terms)).any():
        if len(terms) == len(A):
            raise ValueError(
                "motion must be discrete, or have an A with a power that is zero, as kinematic "
                "models do; pass motion.discretise(dt)"
            )
        terms.append(term)
    return terms


def _functions_of(motion: LinearModel) -> tuple[Callable[..., Any], Any]:
    """f and Q."""
    B = motion.B
    if not motion.is_continuous:
        F = motion.F
        return (lambda x: F @ x) if B is None else (lambda x, u: F @ x + B @ u), motion.Q
    terms, density = list(enumerate(_exponential_terms(motion.A))), motion.Qc

    def free(x: Array, dt: float) -> Any:
        return sum(term @ x * dt**k for k, term in terms)

    def driven(x: Array, u: Array, dt: float) -> Any:
        return free(x, dt) + sum(term @ B @ u * (dt ** (k + 1) / (k + 1)) for k, term in terms)

    def Q(dt: float) -> Any:
        return sum(
            left @ density @ right.T / (i + j + 1) * dt ** (i + j + 1)
            for i, left in terms
            for j, right in terms
        )

    return free if B is None else driven, Q


def _with_sensor(
    motion: LinearModel | NonlinearModel,
    h: Callable[..., Any],
    R: Array,
    angles: tuple[int, ...] = (),
) -> NonlinearModel:
    if isinstance(motion, NonlinearModel):
        return motion.replace(h=h, R=R, measurement_angles=angles)
    if motion.is_complex or motion._matrices.leading_axes.keys() - {"H", "R"}:
        raise ValueError("motion must be real, and the same for every step and series")
    if not np.isfinite(motion.P0).all():
        raise ValueError("motion must have a finite P0, since h is linearised about the prior")
    f, Q = _functions_of(motion)
    return NonlinearModel(
        f,
        h,
        Q,
        R,
        motion.x0,
        motion.P0,
        measurement_angles=angles,
        dt=motion.dt,
        state_names=motion.state_names,
    )


def _require_motion(motion: LinearModel | NonlinearModel, dims: int) -> None:
    if not isinstance(motion, LinearModel):
        check.instance("motion", motion, NonlinearModel, " or LinearModel")
    if motion.n_states < dims:
        raise ValueError(f"motion must begin with {dims} positions, got {motion.n_states} state(s)")


def _points(name: str, value: ArrayLike, shape: tuple[int, ...], hint: str = "") -> Array:
    """`shape` may begin with -1, for any number of points."""
    array = check.real(name, as_numbers(name, value)).astype(float)
    fits = array.ndim == len(shape) and array.shape[-1] == shape[-1] and array.size > 0
    if not fits or not np.isfinite(array).all():
        needed = str(shape).replace("-1", "k")
        raise ValueError(f"{name} must be finite, of shape {needed}, got {array.shape}{hint}")
    return array


def _require_point(aux: Array, coordinates: int, hint: str = "") -> None:
    if np.shape(aux) != (coordinates,):
        raise ValueError(
            f"aux must be a point of {coordinates} coordinates for each reading, got one of shape "
            f"{np.shape(aux)}{hint}"
        )


def ranges(
    motion: LinearModel | NonlinearModel,
    anchors: ArrayLike | None = None,
    *,
    r: ArrayLike,
    dims: int = 2,
    height: float | None = None,
) -> NonlinearModel:
    """The model `motion`, with distances to known points in place of its own sensor.

    Args:
        motion: Its first `dims` states are the position.
        anchors: (k, dims), for readings of k ranges. If left out, a reading is one range, to the
            point given as `aux`.
        r: The variance of a range: a scalar, one per anchor, or a matrix.
        dims: The number of axes.
        height: A further, fixed coordinate of the target, such as the height of a tag that moves
            in a plane. The anchors then have that coordinate too.
    """
    _require_motion(motion, dims := check.count("dims", dims, least=1))
    fixed = [] if height is None else [check.real_number("height", height)]
    coordinates, hint = dims + len(fixed), "; see dims and height"

    def offsets(x: Array, points: Array) -> Any:
        return np.hstack([x[:dims], fixed]) - points

    if anchors is not None:
        known = _points("anchors", anchors, (-1, coordinates), hint)
        R = check.covariance("r", r, len(known))
        return _with_sensor(motion, lambda x: np.linalg.norm(offsets(x, known), axis=1), R)

    def h(x: Array, aux: Array) -> Any:
        _require_point(aux, coordinates, hint)
        return np.linalg.norm(offsets(x, aux))

    return _with_sensor(motion, h, check.covariance("r", r, 1))


def range_bearing(
    motion: LinearModel | NonlinearModel,
    point: ArrayLike | None = None,
    *,
    r: ArrayLike,
    heading: int | None = None,
) -> NonlinearModel:
    """The model `motion`, with a range and a bearing in place of its own sensor.

    The bearing is in radians, anticlockwise. It is that of the target from `point`, measured from
    the x axis; or with `heading`, that of `point` from the target, measured from its heading.

    Args:
        motion: Its first two states are the position.
        point: (2,): a radar or a landmark. If left out, each reading gives it as `aux`.
        r: The variances of the range and the bearing, or their covariance.
        heading: The index of the state that is the heading.
    """
    _require_motion(motion, 2)
    if heading is not None:
        check.count("heading", heading, most=motion.n_states - 1)

    def h(x: Array, aux: Array) -> Any:
        _require_point(aux, 2)
        if heading is None:
            dx, dy = x[:2] - aux
            return np.hypot(dx, dy), np.arctan2(dy, dx)
        dx, dy = aux - x[:2]
        return np.hypot(dx, dy), np.arctan2(dy, dx) - x[heading]

    R = check.covariance("r", r, 2)
    if point is None:
        return _with_sensor(motion, h, R, (1,))
    known = _points("point", point, (2,))
    return _with_sensor(motion, lambda x: h(x, known), R, (1,))
