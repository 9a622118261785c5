"""The tracker of Cao, Zhao and Wu (2011) in plain NumPy, for one run or for a row of them."""

import numpy as np
from numpy import cos, sin

import filtrum as ft

LINE = {
    "reference": ft.robot.arc(30, start=(1, 1, 0)),
    "start": (0, 0, np.pi / 6),
    "noise": (0.5, 0.01, 0.001),
    "disturbance": (0.1, 0.2),
}
CIRCLE = {
    "reference": ft.robot.arc(63, turn_rate=0.1),
    "start": (0, 1, np.pi / 6),
    "noise": (0.2, 0.5, 0.01),
    "disturbance": (0.2, 0.2),
}
SWITCHES = {
    "layer": lambda S, e: np.clip(S / 0.1, -1, 1),
    "sign": lambda S, e: np.sign(S),
    "variable": lambda S, e: np.abs(e) * np.sign(S),
}


def wrap(angle):
    return (angle + np.pi) % (2 * np.pi) - np.pi


def closed_loop(measured, start, pushes, switching="layer", T=0.01):
    """The robot's states and its torques. `measured` is (..., T, 3) and `pushes` is (..., T, 2)."""
    A = np.array([[1, T, T**2 / 2], [0, 1, T], [0, 0, 1]])
    powers = np.array([[5, 4, 3], [4, 3, 2], [3, 2, 1]])
    Q = np.multiply.outer([1e-3, 1e-3, 1e-4], T**powers / [[20, 8, 6], [8, 3, 2], [6, 2, 1]])
    runs, steps = measured.shape[:-2], measured.shape[-2]
    X, P, R = measured[..., 0, :, None] * [1, 0, 0], np.diag([1, 1, 0.1]), np.ones(3)
    (x, y, th, v, w), J = np.multiply.outer([*start, 0, 0], np.ones(runs)), 0
    states, torques = np.empty((steps, 5, *runs)), np.empty((steps, 2, *runs))
    for k in range(steps):
        if k:
            X, P = X @ A.T, A @ P @ A.T + Q
            e = measured[..., k, :] - X[..., 0]
            e[..., 2] = wrap(e[..., 2])
            K = P[..., 0] / (P[..., 0, 0] + R)[..., None]
            X, P = X + K * e[..., None], P - K[..., None] * P[..., None, 0, :]
            d = (1 - 0.99) / (1 - 0.99 ** (k + 1))
            R = (1 - d) * R + d * ((1 - K[..., 0]) ** 2 * e**2 + P[..., 0, 0])
        (xr, yr, thr), (dx, dy, wr), (ddx, ddy, dwr) = X.T
        c, s = cos(thr), sin(thr)
        vr, dvr = dx * c + dy * s, ddx * c + ddy * s + wr * (dy * c - dx * s)
        c, s, ce, se = cos(th), sin(th), cos(thr - th), sin(thr - th)
        ex, ey = c * (xr - x) + s * (yr - y), c * (yr - y) - s * (xr - x)
        dex, dey, det = w * ey - v + vr * ce, vr * se - w * ex, wr - w
        e = np.array([ex + vr * ce - v, wr + vr * ey + 2 * abs(vr) * se - w])
        dvc = dex + dvr * ce - vr * se * det
        dwc = dwr + dvr * ey + vr * dey + 2 * (np.sign(vr) * dvr * se + abs(vr) * ce * det)
        J = J + T * e
        a = np.array([dvc, dwc]) + 5 * e + 1.5 * SWITCHES[switching](e + 5 * J, e)
        states[k] = x, y, th, v, w
        torques[k] = 0.05 * (5 * a[0] + 2 * a[1] / 0.25), 0.05 * (5 * a[0] - 2 * a[1] / 0.25)
        dv, dw = T * (a + pushes[..., k, :].T)
        step, midway = T * (v + dv / 2), th + T * (w + dw / 2) / 2
        x, y, th = x + step * cos(midway), y + step * sin(midway), wrap(th + T * (w + dw / 2))
        v, w = v + dv, w + dw
    return tuple(np.moveaxis(array, (0, 1), (-2, -1)) for array in (states, torques))
