"""Two independent answers for one series: the joint Gaussian, and the textbook in 250 digits."""

from types import SimpleNamespace

import mpmath
import numpy as np

from .random_models import adjoint


def _per_step(model, steps):
    B = np.zeros((model.n_states, 1)) if model.B is None else model.B
    return [
        np.broadcast_to(matrix, (steps, *matrix.shape[-2:]))
        for matrix in (model.F, model.H, model.Q, model.R, B)
    ]


def joint_gaussian(model, z, u=None, update_first=False):
    """Condition the joint distribution of all states and readings: no recursion is involved."""
    steps, m = z.shape
    n = model.n_states
    F, H, Q, R, B = _per_step(model, steps)
    dtype = complex if model.is_complex or np.iscomplexobj(z) else float

    # Every state is its mean plus a linear map of (prior error, w[0], w[1], ...).
    maps = np.zeros((steps, n, steps + 1, n), dtype)
    means = np.zeros((steps, n), dtype)
    noise = np.zeros((steps + 1, n, steps + 1, n), dtype)
    sensors = np.zeros((steps, m, steps, n), dtype)
    sensor_noise = np.zeros((steps, m, steps, m), dtype)
    noise[0, :, 0] = model.P0
    x, current = model.x0, np.eye(n, (steps + 1) * n, dtype=dtype).reshape(n, -1, n)
    for t in range(steps):
        if t > 0 or not update_first:
            x = F[t] @ x + (0 if u is None else B[t] @ u[t])
            current = np.tensordot(F[t], current, 1)
            current[:, t + 1] = np.eye(n)
        means[t], maps[t], noise[t + 1, :, t + 1] = x, current, Q[t]
        sensors[t, :, t], sensor_noise[t, :, t] = H[t], R[t]
    maps, sensors = maps.reshape(steps * n, -1), sensors.reshape(steps * m, -1)
    prior = maps @ noise.reshape((steps + 1) * n, -1) @ adjoint(maps)
    cross = prior @ adjoint(sensors)
    S = sensors @ cross + sensor_noise.reshape(steps * m, -1)
    error = z.ravel() - sensors @ means.ravel()

    def given(count, t):
        seen = np.flatnonzero(~np.isnan(error[: count * m]))
        rows = slice(t * n, (t + 1) * n)
        gain = adjoint(np.linalg.solve(S[np.ix_(seen, seen)], adjoint(cross[rows, seen])))
        return means[t] + gain @ error[seen], prior[rows, rows] - gain @ adjoint(cross[rows, seen])

    def beliefs(count_at):
        return [
            np.array(part)
            for part in zip(*(given(count_at(t), t) for t in range(steps)), strict=True)
        ]

    seen = ~np.isnan(error)
    S_seen, e = S[np.ix_(seen, seen)], error[seen]
    total = np.linalg.slogdet(S_seen)[1] + (e.conj() @ np.linalg.solve(S_seen, e)).real
    loglik = (
        -(total + len(e) * np.log(np.pi))
        if dtype is complex
        else -(total + len(e) * np.log(2 * np.pi)) / 2
    )
    return SimpleNamespace(
        predicted=beliefs(lambda t: t),
        filtered=beliefs(lambda t: t + 1),
        smoothed=beliefs(lambda t: steps),
        loglik=loglik,
    )


@mpmath.workdps(250)
def high_precision(model, z, update_first=False, infinity=1e80):
    """The textbook filter and the adjoint smoother, with `infinity` for a diffuse variance."""
    steps = len(z)
    is_complex = model.is_complex or np.iscomplexobj(z)
    F, H, Q, R, _ = _per_step(model, steps)

    def exact(array):
        return mpmath.matrix(np.asarray(array).tolist())

    def rounded(pairs):
        x, P = (np.array([m.tolist() for m in part], complex) for part in zip(*pairs, strict=True))
        return (x[..., 0], P) if is_complex else (x[..., 0].real, P.real)

    identity = mpmath.eye(model.n_states)
    x, P = exact(model.x0), exact(np.where(np.isinf(model.P0), infinity, model.P0))
    filtered, updates, total = [], [], 0
    for t in range(steps):
        if t > 0 or not update_first:
            x, P = exact(F[t]) * x, exact(F[t]) * P * exact(F[t]).H + exact(Q[t])
        seen = ~np.isnan(z[t])
        update = (identity, 0 * x, 0 * P)
        if seen.any():
            h = exact(H[t][seen])
            S = h * P * h.H + exact(R[t][np.ix_(seen, seen)])
            e, precision = exact(z[t][seen]) - h * x, S**-1
            K = P * h.H * precision
            x, P = x + K * e, P - K * S * K.H
            update = (identity - K * h, h.H * precision * e, h.H * precision * h)
            total += mpmath.log(abs(mpmath.det(S))) + mpmath.re((e.H * precision * e)[0])
            total += int(seen.sum()) * mpmath.log(mpmath.pi * (1 if is_complex else 2))
        filtered.append((x, P))
        updates.append(update)

    smoothed, r, N = [], 0 * x, 0 * P
    for t in reversed(range(steps)):
        x, P = filtered[t]
        smoothed.append((x + P * r, P - P * N * P))
        kept, score, information = updates[t]
        r = exact(F[t]).H * (score + kept.H * r)
        N = exact(F[t]).H * (information + kept.H * N * kept) * exact(F[t])
    return SimpleNamespace(
        filtered=rounded(filtered),
        smoothed=rounded(smoothed[::-1]),
        loglik=-float(total) / (1 if is_complex else 2),
    )
