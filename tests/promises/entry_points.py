"""A sound call of every public function, constructor and method that takes numbers.

Each array holds values that float32 does too. `units` gives the power of the problem's scale in
each argument, and `answer_unit` that in the first array of the answer.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

import filtrum as ft
from support.fringes import depth_scan


@dataclass
class Call:
    function: Callable
    arguments: dict
    units: dict = field(default_factory=dict)
    answer_unit: int = 1


def array(*rows):
    return np.array(rows, float)


RNG = np.random.default_rng(0)
Z, TIMES, PAIR = RNG.integers(1, 9, (3, 6, 2)) / 4, array(0, 1, 2, 4, 4.5, 5), array(1, 2)
F, EYE, PLACES = array([0.5, 1], [0, 0.75]), np.eye(2), array([0, 0], [4, 0], [0, 4])
LINEAR = {"F": F, "H": EYE, "Q": EYE / 2, "R": PAIR, "x0": PAIR, "P0": 2 * EYE}
UNITS = {"Q": 2, "Qc": 2, "R": 2, "P0": 2, "x0": 1, "z": 1, "u": 1, "q": 2, "r": 2}
TIMED = ft.LinearModel.continuous(-F, EYE, 1, 1, 0, 1, B=EYE, dt=1)
PLANE = ft.models.constant_velocity(2, q=1, r=1, x0=1, P0=1)
GRAPH = ft.network.Graph([(0, 1), (1, 2)])
RATE, STACK = (
    ft.pearson.Laguerre(1.5),
    depth_scan(array([40, 45], [50, 55]), width=10, length=96).round(),
)
SPECTRAL = ft.pearson.SpectralFilter(RATE, 0.125, R=8)
DETAILED = ft.KalmanFilter(TIMED).filter(np.tile(Z, (8, 1)), details=True)
POSTERIOR, DRIVE, ARC = (
    SPECTRAL.filter(PAIR),
    ft.robot.DiffDrive(),
    np.round(16 * ft.robot.arc(0.06)) / 16,
)
FILTERS = {
    "KalmanFilter": ft.KalmanFilter,
    "ExtendedKalmanFilter": lambda model: ft.ExtendedKalmanFilter(curved(model)),
    "UnscentedKalmanFilter": lambda model: ft.UnscentedKalmanFilter(curved(model)),
    "ParticleFilter": lambda model: ft.ParticleFilter(model, 300, 0),
    "InformationFilter": ft.InformationFilter,
}


def curved(model):
    def h(x):
        return [x[0], np.hypot(x[0], x[1])]

    return ft.NonlinearModel(
        lambda x, u, dt: x + dt * u, h, model.Qc, model.R, model.x0, model.P0, dt=1
    )


def on_new_filter(make, method):
    def call(Qc, R, x0, **arguments):
        kf = make(TIMED.replace(Qc=Qc, R=R, x0=x0, P0=Qc))
        found = getattr(kf, method)(**arguments)
        return kf.x if found is None else found

    return call


def of_filters():
    model, recorded = (
        {"Qc": 1.0, "R": 2.0, "x0": PAIR},
        {"z": Z, "u": Z[0], "times": TIMES, "threads": 1},
    )
    methods = {
        "filter": recorded | {"keep": "cov", "on_error": "raise", "update_first": False},
        "smooth": recorded | {"details": True},
        "loglik_of": recorded,
        "forecast": {"steps": 6, "u": Z[0], "times": TIMES},
        "step": {"z": PAIR, "u": PAIR, "dt": 0.5},
        "predict": {"u": PAIR, "dt": 0.5},
        "update": {"z": PAIR},
    }
    return {
        f"{name}.{method}": Call(
            on_new_filter(make, method), model | arguments, UNITS if method != "loglik_of" else {}
        )
        for name, make in FILTERS.items()
        for method, arguments in methods.items()
        if hasattr(getattr(ft, name), method)
    }


def filtered(make):
    return lambda **arguments: make(**arguments).filter(Z[0])


def modelled(make, readings=Z[0], **context):
    def call(**arguments):
        model = make(**arguments)
        kind = ft.KalmanFilter if isinstance(model, ft.LinearModel) else ft.ExtendedKalmanFilter
        return kind(model).filter(readings, **context)

    return call


def spectral(method):
    def call(theta, sigma, R, **arguments):
        process = ft.pearson.OrnsteinUhlenbeck(1, theta, sigma)
        return getattr(ft.pearson.SpectralFilter(process, 0.125, R=R), method)(**arguments)

    return call


def tracked(frames, **settings):
    tracker = ft.fringes.Tracker(**settings)
    for frame in STACK:
        tracker.update(frame)
    tracker.update(frames)
    return tracker.amplitude


def on_timeline(start, history, **reading):
    timeline = ft.Timeline(ft.KalmanFilter(TIMED), start, history)
    timeline.add(**reading)
    return timeline.predicted(9)


def at_node(z, index, aux, rounds):
    node = ft.network.Node(ft.models.ranges(PLANE, r=1), GRAPH, index, aux, rounds)
    node.begin(z)
    while node.advance():
        pass
    return node.x


def sampled(**settings):
    functions = lambda rng: rng.normal(), lambda x, rng: rng.normal(x), lambda x, z: -((x - z) ** 2)
    return ft.ParticleFilter(ft.SampledModel(*functions, **settings), 200, 0).filter(PAIR)


def fibonacci():
    poles, angle, costs = {"z1": 1.5, "z2": 0.5}, {"alpha": 0.5}, {"q": 1.0, "r": 2.0}
    arguments = {
        "deadbeat_gain": poles,
        "golden": angle | costs | {"x0": PAIR},
        "golden_finite_horizon_gain": angle | {"horizon": 3},
        "golden_lqr": angle | {"w1": 1.0, "w2": 1.0, "r": 1.0},
        "golden_poles": angle,
        "golden_recursion": angle | {"steps": 3, "r": 1.0},
        "golden_steady_state": angle | costs,
        "impulse_response": poles | {"steps": 4},
        "logarithmic_spiral": angle | {"t": TIMES},
        "lqr_gain": poles | {"w": 1.0, "r": 1.0},
        "minimum_energy_lqr": poles | {"r": 1.0},
        "noiseless_steady_state": poles | {"r": 1.0},
        "spiral": angle | {"t": TIMES},
        "spiral_constants": angle,
        "steady_gain": poles | costs,
        "system": poles | costs | {"P0": EYE},
    }
    return {f"fibonacci.{k}": Call(getattr(ft.fibonacci, k), v) for k, v in arguments.items()}


def processes():
    rates = {"kappa": 1.0, "theta": 0.5, "sigma": 0.25}
    made = {"Hermite": {}, "Laguerre": {"alpha": 1.0}, "Jacobi": {"alpha": 1.0, "beta": 2.0}}
    made |= dict.fromkeys(["OrnsteinUhlenbeck", "CoxIngersollRoss", "WrightFisher"], rates)
    methods = {
        "conditional_moment": {"x": PAIR, "tau": PAIR},
        "eigenvalues": {"degree": 3},
        "kernel": {"tau": Z, "threads": 1},
        "kernel_explicit": {"s": PAIR, "form": "theorem 4.2"},
        "kernel_laplace": {"s": Z, "threads": 1},
        "polynomials": {"x": PAIR, "degree": 3},
        "recurrence": {"degree": 3},
        "simulate": {"steps": 6, "times": TIMES, "start": 1.0, "series": 2, "seed": 0},
        "stationary_density": {"x": PAIR},
        "transition_density": {"x": PAIR, "start": 1.0, "t": 0.5},
    }
    return {f"pearson.{k}": Call(getattr(ft.pearson, k), v) for k, v in made.items()} | {
        f"pearson.Process.{k}": Call(getattr(RATE, k), v) for k, v in methods.items()
    }


KINEMATIC = {"dims": 2, "q": 1.0, "r": PAIR, "dt": 0.5, "x0": 1.0, "P0": 1.0}
PLANT, COSTS = {"A": F, "B": array([0], [1])}, {"Q": EYE, "R": 2.0}
SIGNAL, SIGNAL_UNITS = {"theta": 1.0, "sigma": 1.0, "R": 4.0}, UNITS | {"theta": 1, "sigma": 1}
CALLS = {
    **of_filters(),
    **fibonacci(),
    **processes(),
    "LinearModel": Call(modelled(ft.LinearModel), LINEAR | {"B": EYE, "state_names": ("a", "b")}),
    "LinearModel.continuous": Call(
        modelled(ft.LinearModel.continuous), {"A": -F, "H": EYE, "Qc": EYE, "R": PAIR, "dt": 0.5}
    ),
    "LinearModel.discretise": Call(TIMED.discretise, {"dt": 0.5}),
    "LinearModel.simulate": Call(
        TIMED.simulate, {"steps": 6, "series": 2, "u": Z[0], "times": TIMES, "seed": 0}
    ),
    "NonlinearModel": Call(
        modelled(ft.NonlinearModel),
        {
            "f": F,
            "h": EYE,
            "Q": EYE,
            "R": PAIR,
            "x0": PAIR,
            "P0": EYE,
            "state_angles": (0,),
            "dt": 1.0,
        },
    ),
    "NonlinearModel.simulate": Call(
        curved(TIMED).simulate, {"steps": 6, "u": Z[0], "times": TIMES, "seed": 0}
    ),
    "NonlinearModel.sensor": Call(
        lambda **given: curved(TIMED).sensor(**given).R, {"h": EYE, "R": PAIR, "angles": (1,)}
    ),
    "SampledModel": Call(sampled, {"n_readings": 1, "state_angles": (0,), "dt": 1.0}),
    "KalmanFilter": Call(
        filtered(ft.KalmanFilter),
        {
            "model": TIMED,
            "form": "sqrt",
            "gate": 0.875,
            "patience": 2,
            "robust": None,
            "adapt": None,
        },
    ),
    "ExtendedKalmanFilter": Call(
        filtered(ft.ExtendedKalmanFilter), {"model": PLANE, "iterations": 2}
    ),
    "UnscentedKalmanFilter": Call(
        filtered(ft.UnscentedKalmanFilter),
        {"model": PLANE, "alpha": 0.5, "beta": 2.0, "kappa": 1.0},
    ),
    "ParticleFilter": Call(
        filtered(ft.ParticleFilter),
        {"model": PLANE, "n_particles": 300, "seed": 0, "selection": ft.Resample()},
    ),
    "ParticleFilter.quantile": Call(ft.ParticleFilter(PLANE, 99, 0).quantile, {"levels": PAIR / 4}),
    "InformationFilter": Call(
        filtered(ft.InformationFilter),
        {"model": ft.LinearModel(F, PAIR, 1, 1, 0, 1), "n_sensors": 2, "H": F, "R": PAIR},
    ),
    "InformationFilter.contribution": Call(
        ft.InformationFilter(TIMED).contribution, {"z": PAIR, "R": EYE, "H": F}
    ),
    "Information": Call(ft.Information, {"vector": PAIR, "matrix": EYE}),
    "State": Call(ft.State, {"mean": PAIR, "cov": EYE, "time": 1.0}),
    "StudentT": Call(ft.StudentT, {"dof": 4.0}),
    "SageHusa": Call(ft.SageHusa, {"forgetting": 0.875, "estimate": "R", "diagonal": True}),
    "Resample": Call(ft.Resample, {"scheme": "residual", "threshold": 0.5}),
    "KeepBest": Call(ft.KeepBest, {"share": 0.5}),
    "KeepLikely": Call(ft.KeepLikely, {"level": 0.5}),
    "Timeline": Call(
        on_timeline, {"start": 0.0, "history": 5, "time": 1.0, "z": PAIR, "R": EYE, "u": PAIR}
    ),
    "export_cpp": Call(
        ft.export_cpp,
        {"filter": ft.KalmanFilter(TIMED), "name": "tag", "scalar": "float", "max_readings": 3},
    ),
    "fit": Call(
        lambda R, **given: ft.fit(ft.LinearModel(1, 1, 0, R), **given).model.R,
        {"R": 1.0, "z": Z[..., 0], "estimate": "R", "max_iterations": 99, "threads": 1},
        UNITS,
        2,
    ),
    "solve_dare": Call(
        ft.solve_dare, PLANT | COSTS | {"S": array([0], [0]), "threads": 1}, UNITS, 2
    ),
    "steady_state": Call(
        lambda **given: ft.steady_state(ft.LinearModel(**given)).filtered_cov, LINEAR, UNITS, 2
    ),
    "riccati_recursion": Call(ft.riccati_recursion, {"model": TIMED, "steps": 3, "threads": 1}),
    "control.lqr": Call(
        ft.control.lqr,
        PLANT | COSTS | {"horizon": 3, "final_cost": EYE},
        UNITS | {"final_cost": 2},
        2,
    ),
    "control.deadbeat": Call(ft.control.deadbeat, PLANT, {"B": 1}, -1),
    "control.deadbeat_observer": Call(
        ft.control.deadbeat_observer, {"F": F, "H": PAIR}, {"H": 1}, -1
    ),
    "diagnostics.nis": Call(ft.diagnostics.nis, {"result": DETAILED, "confidence": 0.5}),
    "diagnostics.nees": Call(
        ft.diagnostics.nees,
        {"result": DETAILED, "truth": np.tile(Z, (8, 1)), "states": (0, 1), "angles": (1,)},
    ),
    "diagnostics.whiteness": Call(ft.diagnostics.whiteness, {"result": DETAILED, "lags": 3}),
    "diagnostics.summary": Call(
        ft.diagnostics.summary, {"result": DETAILED, "truth": np.tile(Z, (8, 1))}
    ),
    "fringes.demodulate": Call(
        ft.fringes.demodulate,
        {"signal": STACK, "axis": 0, "frequency": 0.125, "noise": 2.0, "threads": 1},
        {"signal": 1, "noise": 1},
    ),
    "fringes.height_map": Call(
        ft.fringes.height_map,
        {"stack": STACK, "axis": 0, "step": 2.0, "surfaces": 1, "refine": True, "threads": 1},
        {"stack": 1, "step": 1},
    ),
    "fringes.Tracker": Call(
        tracked, {"frames": STACK[0], "frequency": 0.125, "step": 1.0, "width": 20.0, "threads": 1}
    ),
    "fringes.model": Call(
        modelled(ft.fringes.model, PAIR),
        {"drift": array(1, 1, 0, 0.5), "noise": 1.0, "x0": array(1, 1, 0.25, 0), "P0": 1.0},
    ),
    "models.random_walk": Call(modelled(ft.models.random_walk), KINEMATIC),
    "models.constant_velocity": Call(modelled(ft.models.constant_velocity), KINEMATIC),
    "models.constant_acceleration": Call(modelled(ft.models.constant_acceleration), KINEMATIC),
    "models.coordinated_turn": Call(
        modelled(ft.models.coordinated_turn),
        {"q": PAIR, "q_turn": 1.0, "r": 1.0, "x0": 1.0, "P0": 1.0},
    ),
    "models.unicycle": Call(
        modelled(ft.models.unicycle, u=Z[0]), {"q": PAIR, "r": 1.0, "x0": 1.0, "P0": 1.0}
    ),
    "models.ranges": Call(
        modelled(ft.models.ranges), {"motion": PLANE, "anchors": PLACES[1:], "r": 1.0, "dims": 2}
    ),
    "models.range_bearing": Call(
        modelled(ft.models.range_bearing),
        {"motion": PLANE, "point": -PAIR, "r": PAIR, "heading": 2},
    ),
    "network.Graph": Call(ft.network.Graph, {"edges": [(0, 1)], "n_nodes": 3, "directed": True}),
    "network.Graph.from_adjacency": Call(ft.network.Graph.from_adjacency, {"adjacency": 1 - EYE}),
    "network.Graph.from_positions": Call(
        ft.network.Graph.from_positions,
        {"positions": PLACES, "radius": 5.0},
        {"positions": 1, "radius": 1},
        0,
    ),
    "network.Graph.neighbours": Call(GRAPH.neighbours, {"node": 1}),
    "network.check": Call(
        ft.network.check,
        {"graph": GRAPH, "sees": array(1, 0, 1), "weights": "paper", "tolerance": 0.125},
    ),
    "network.consensus": Call(
        ft.network.consensus,
        {"graph": GRAPH, "values": PLACES, "rounds": 3, "loss": 0.25, "seed": 0},
        {"values": 1},
    ),
    "network.NetworkFilter": Call(
        lambda z, threads, R, Qc, **given: ft.network.NetworkFilter(
            TIMED.replace(R=R, Qc=Qc, P0=Qc), **given
        ).filter(z, threads=threads),
        {
            "z": np.stack([Z.swapaxes(0, 1)] * 3),
            "threads": 1,
            "R": 1.0,
            "Qc": 1.0,
            "graph": GRAPH,
            "rounds": 2,
            "loss": 0.25,
            "seed": 0,
        },
        UNITS,
    ),
    "network.NetworkFilter.step": Call(
        lambda **given: ft.network.NetworkFilter(TIMED, GRAPH).step(**given),
        {"z": PLACES, "u": PAIR, "dt": 1.0, "alive": array(1, 1, 1)},
    ),
    "network.NetworkFilter.simulate": Call(
        ft.network.NetworkFilter(TIMED, GRAPH).simulate, {"steps": 6, "times": TIMES, "seed": 0}
    ),
    "network.Node": Call(at_node, {"z": 1.0, "index": 1, "aux": PAIR, "rounds": 2}),
    "pearson.SpectralFilter": Call(
        filtered(ft.pearson.SpectralFilter),
        {
            "process": RATE,
            "dt": 0.125,
            "H": 1.0,
            "R": 8.0,
            "degree": 24,
            "offset": 0.5,
            "x0": 2.0,
            "P0": 1.0,
        },
    ),
    "pearson.SpectralFilter.filter": Call(
        spectral("filter"), SIGNAL | {"z": Z[..., 0], "times": TIMES, "threads": 1}, SIGNAL_UNITS
    ),
    "pearson.SpectralFilter.smooth": Call(
        spectral("smooth"), SIGNAL | {"z": Z[..., 0], "H": TIMES / 4, "threads": 1}, SIGNAL_UNITS
    ),
    "pearson.SpectralFilter.step": Call(
        spectral("step"), SIGNAL | {"z": 1.0, "dt": 0.5}, SIGNAL_UNITS
    ),
    "pearson.SpectralFilter.forecast": Call(
        SPECTRAL.forecast, {"steps": 6, "times": TIMES, "start": POSTERIOR.last}
    ),
    "pearson.SpectralFilter.simulate": Call(
        SPECTRAL.simulate, {"steps": 6, "times": TIMES, "series": 2, "seed": 0}
    ),
    "pearson.SpectralEstimates.cdf": Call(POSTERIOR.cdf, {"x": PAIR}),
    "pearson.SpectralEstimates.density": Call(POSTERIOR.density, {"x": PAIR}),
    "pearson.SpectralEstimates.quantile": Call(POSTERIOR.quantile, {"levels": PAIR / 4}),
    "pearson.WienerLattice": Call(
        lambda z, **given: ft.pearson.WienerLattice(**given).filter(z),
        {"z": PAIR, "process": ft.pearson.Hermite(), "dt": 0.125, "R": 64.0, "order": 6},
    ),
    "robot.DiffDrive": Call(
        ft.robot.DiffDrive,
        {"mass": 1.0, "inertia": 1.0, "wheel_radius": 0.5, "track": 1.0, "max_torque": 2.0},
    ),
    "robot.DiffDrive.step": Call(
        DRIVE.step, {"state": TIMES[:5], "torques": PAIR, "dt": 0.5, "disturbance": PAIR}
    ),
    "robot.DiffDrive.wrench": Call(DRIVE.wrench, {"torques": Z}, {"torques": 1}),
    "robot.DiffDrive.wheel_torques": Call(DRIVE.wheel_torques, {"wrench": Z}, {"wrench": 1}),
    "robot.DiffDrive.wheel_speeds": Call(DRIVE.wheel_speeds, {"speeds": Z}, {"speeds": 1}),
    "robot.DiffDrive.body_speeds": Call(
        DRIVE.body_speeds, {"wheel_speeds": Z}, {"wheel_speeds": 1}
    ),
    "robot.Tracker": Call(
        lambda reference, state, **given: ft.robot.Tracker(**given).step(reference, state),
        {
            "reference": TIMES[:3],
            "state": TIMES[1:],
            "robot": DRIVE,
            "dt": 0.125,
            "gains": TIMES[1:4],
            "alpha": 1.0,
            "switching": "sign",
            "q": 1.0,
            "r": 1.0,
        },
    ),
    "robot.arc": Call(
        ft.robot.arc,
        {"duration": 1.0, "speed": 1.0, "turn_rate": 1.0, "start": TIMES[:3], "dt": 0.25},
    ),
    "robot.poses_along": Call(ft.robot.poses_along, {"positions": PLACES, "reverse": False}),
    "robot.simulate": Call(
        ft.robot.simulate,
        {
            "tracker": ft.robot.Tracker(),
            "reference": ARC[:6],
            "start": TIMES[:3],
            "noise": 0.125,
            "bias": PAIR,
            "times": np.arange(6) / 64,
            "series": 20,
            "seed": 0,
            "threads": 1,
        },
    ),
}
