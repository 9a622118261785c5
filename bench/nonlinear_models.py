"""The benchmarks' models, each written once for any array library."""

import numpy as np

import filtrum as ft

ANCHORS = np.array([[0.0, 0.0], [30.0, 0.0], [0.0, 30.0]])
PLANE = ft.models.constant_velocity(2, q=0.5, r=1, dt=0.1).discretise()
F = np.array(PLANE.F)
IMU_STEP = 0.01
GRAVITY = np.array([0, 0, -9.81])


def ranging(np):
    return (lambda x: F @ x), (lambda x: np.linalg.norm(x[:2] - ANCHORS, axis=1))


RANGING = ft.NonlinearModel(*ranging(np), Q=PLANE.Q, R=0.04, x0=[18, 12, 0, 0], P0=1)


def ranges_on_a_circle(steps, series=()):
    """A track that stays among the anchors, however long it is."""
    rng = np.random.default_rng(1)
    angle = 0.02 * np.arange(steps)
    position = 12 + 6 * np.column_stack([np.cos(angle), np.sin(angle)])
    distances = np.linalg.norm(position[:, None] - ANCHORS, axis=2)
    return distances + 0.2 * rng.standard_normal((*series, steps, 3))


def inertial(np):
    """Position, velocity, Euler angles and both biases, driven by an IMU and fixed by GNSS."""

    def f(x, u):
        velocity, angles = x[3:6], x[6:9]
        force, rate = u[:3] - x[9:12], u[3:] - x[12:]
        (sr, sp, sy), (cr, cp, cy) = np.sin(angles), np.cos(angles)
        attitude = np.array(
            [
                [cp * cy, sr * sp * cy - cr * sy, cr * sp * cy + sr * sy],
                [cp * sy, sr * sp * sy + cr * cy, cr * sp * sy - sr * cy],
                [-sp, sr * cp, cr * cp],
            ]
        )
        to_angles = np.array([[1, sr * sp / cp, cr * sp / cp], [0, cr, -sr], [0, sr / cp, cr / cp]])
        rates = [velocity, attitude @ force + GRAVITY, to_angles @ rate, -0.01 * x[9:]]
        return x + IMU_STEP * np.concatenate(rates)

    return f, lambda x: x[:6]


def inertial_model():
    Q = np.repeat([1e-4, 1e-3, 1e-6, 1e-6, 1e-8], 3)
    return ft.NonlinearModel(*inertial(np), Q=Q, R=1, x0=np.zeros(15), P0=100 * Q)


def imu_readings(steps):
    t = IMU_STEP * np.arange(steps)[:, None]
    return np.hstack([np.sin(t * [1, 2, 3]) - GRAVITY, 0.1 * np.cos(t * [2, 3, 1])])
