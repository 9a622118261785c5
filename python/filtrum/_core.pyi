from collections.abc import Callable
from typing import Any, TypeAlias

from ._base.aliases import Array, Shape

version: str
MAX_SERIES_AXES: int
MEAN_NOT_FINITE: int
COVARIANCE_OVERFLOW: int
CONTRADICTION: int
PRECISION_LOST: int
MOTION_NOT_FINITE: int
SENSOR_NOT_FINITE: int
NOISE_NOT_COVARIANCE: int
PARTICLES_NOT_FINITE: int
LIKELIHOOD_NOT_FINITE: int
NO_WEIGHT: int
EXACT_READING: int
EXACT_SENSOR: int
COVARIANCE_SINGULAR: int
INFORMATION_SINGULAR: int
MOTION_SINGULAR: int
FAR_FROM_ORIGIN: int
ALL_FORGOT: int
COLLAPSED: int
MOST_ROUNDS: int
SCORE_GROUP: int
MOST_STEPS: int
MOST_PARTICLES: int
OPERATIONS: list[str]
SINGULAR_WEIGHT: int
SOLUTION_OVERFLOW: int

_Totals: TypeAlias = tuple[int, float, float, float, float, float]

def supported_instruction_sets() -> list[str]: ...
def load_kernels(path: bytes, /) -> dict[str, Any]: ...
def solve_riccati(
    batch: Shape,
    states: int,
    inputs: int,
    is_complex: bool,
    given: dict[str, Array],
    out: dict[str, Array],
    threads: int,
    /,
) -> None: ...
def solve_plain_riccati(
    A: object, B: object, Q: object, R: object, S: object, /
) -> Array | None: ...
def scan_fringes(
    frames: Array,
    F: Array,
    Q: Array,
    P0: Array,
    turn: float,
    least_noise: float,
    least_rise: float,
    least_share: float,
    threads: int,
    /,
) -> Array: ...
def track_fringes(
    pixels: Array,
    index: int,
    F: Array,
    gain: Array,
    turn: float,
    least_duration: float,
    state: Array,
    threads: int,
    /,
) -> None: ...
def consensus(
    plan: object, sees: Array | None, width: int, values: Array, out: Array, /
) -> None: ...
def largest_weights(plan: object, out: Array, /) -> None: ...
def fuse(
    problem: KalmanProblem,
    batch: Shape,
    plan: object,
    given: dict[str, Any],
    stop_at_failure: bool,
    threads: int,
    progress: Callable[[int], object] | None,
    /,
) -> None: ...
def score(problem: KalmanProblem, wanted: int, sums: Array, threads: int, /) -> None: ...
def chi_square_tail(x: float, dof: int, /) -> float: ...
def chi_square_quantile(probability: float, dof: int, /) -> float: ...
def simulate_robot(
    settings: dict[str, Any],
    given: dict[str, Any],
    out: Array,
    threads: int,
    progress: Callable[[int], object] | None,
    /,
) -> None: ...
def move_robot(drive: tuple[float, ...], dt: float, rows: Array, /) -> None: ...
def wheel_torques(drive: tuple[float, ...], rows: Array, /) -> None: ...
def tabulate_pearson(signal: tuple[float, ...], out: Array, /) -> None: ...
def pearson_polynomials(signal: tuple[float, ...], z: Array, size: int, out: Array, /) -> None: ...
def pearson_kernel(
    signal: tuple[float, ...],
    in_time: bool,
    given: Array,
    out: Array,
    faults: Array,
    threads: int,
    /,
) -> None: ...
def filter_spectral(
    given: dict[str, Any],
    chosen: Array,
    nodes: Array,
    U: Array,
    out: dict[str, Array],
    threads: int,
    progress: Callable[[int], object] | None,
    /,
) -> None: ...
def filter_lattice(
    given: dict[str, Any],
    chosen: Array,
    order: int,
    centred: bool,
    out: dict[str, Array],
    threads: int,
    /,
) -> None: ...
def query_pearson(signal: tuple[float, ...], kind: int, /, *arrays: Array) -> None: ...
def draw_pearson(
    signal: tuple[float, ...],
    batch: Shape,
    steps: int,
    start: Array,
    lengths: Array,
    seed: int,
    out: Array,
    /,
) -> None: ...

class SpectralStep:
    def __init__(self, sensor: dict[str, Any], nodes: Array, U: Array, /) -> None: ...
    def step(
        self, state: Array, is_certain: bool, z: float, H: float, R: float, length: float, /
    ) -> tuple[Array, bool, int, float, float, float]: ...

class RobotTracker:
    def __init__(self, settings: dict[str, Any], held: Array, /) -> None: ...
    def step(
        self, reference: object, state: object, dt: object, rates: object, /
    ) -> tuple[float, float, float, float] | None: ...

class Function:
    def __init__(self, **given: object) -> None: ...
    def evaluate(self, arguments: Array, slopes: bool, in_lanes: bool, /) -> Array: ...

class KalmanProblem:
    def __init__(self, batch: Shape, steps: int, /, **given: object) -> None: ...
    def have_same_gaps(self, threads: int, /) -> bool: ...
    def run(
        self,
        out: dict[str, Array],
        one_covariance: bool,
        smooth: bool,
        stop_at_failure: bool,
        threads: int,
        progress: Callable[[int], object] | None,
    ) -> None: ...
    def simulate(self, start: Array, states: Array, readings: Array, /) -> None: ...
    def recurse(self, out: dict[str, Array], threads: int, /) -> None: ...
    def discretise(self, F: Array, Q: Array, B: Array, /) -> None: ...

def lend(live: LiveKalman, call: tuple[object, ...] | None, /) -> object: ...
def take_back(loan: object, /) -> None: ...

class LiveKalman:
    def __init__(self, problem: KalmanProblem, totals: _Totals, /) -> None: ...
    def direct_step(self) -> Callable[..., Array | None]: ...
    def direct_predict(self) -> Callable[..., bool | None]: ...
    def direct_update(self) -> Callable[..., bool | None]: ...
    def advance(
        self,
        predict: bool,
        u: Array | None,
        dt: float,
        z: Array | None,
        rows: int,
        R: Array | None,
        H: Array | None,
        aux: Array | None,
        functions: tuple[object, ...] | None,
        accepts_collapse: bool,
        /,
    ) -> tuple[int, Array]: ...
    def mean(self) -> Array: ...
    def flat_cov(self) -> Array: ...
    def loglik(self) -> float: ...
    def is_complex(self) -> bool: ...
    def step_index(self) -> int: ...
    def save(self, out: dict[str, Array], /) -> tuple[_Totals, int]: ...
    def become(self, other: LiveKalman, revision: int | None, /) -> None: ...

class Graph:
    def __init__(self, first: Array, sources: Array, /) -> None: ...
    def label_components(self, labels: Array, /) -> None: ...
    def count_hops(self, hops: Array, /) -> None: ...

class LocalFilter:
    def __init__(self, problem: KalmanProblem, /) -> None: ...
    def predict(
        self,
        now: Array,
        moves: bool,
        clock: tuple[int, float, float],
        u: Array | None,
        functions: tuple[object, ...] | None,
        next: Array,
        /,
    ) -> int: ...
    def contribute(
        self,
        estimate: Array,
        clock: tuple[int, float, float],
        u: Array | None,
        functions: tuple[object, ...] | None,
        z: Array | None,
        R: Array | None,
        H: Array | None,
        aux: Array | None,
        radius: float,
        places: Array | None,
        sum: Array,
        /,
    ) -> tuple[int, int]: ...
    def settle(self, predicted: Array, information: Array, next: Array, /) -> int: ...

class NodeLink:
    def __init__(self, problem: KalmanProblem, plan: object, node: int, /) -> None: ...
    def begin(self, predicted: Array, news: Array | None, /) -> bytes: ...
    def receive(self, message: bytes, sender: int, /) -> int: ...
    def advance(self, predicted: Array, information: Array, /) -> bytes | None: ...
    def move_to(self, step: int, /) -> None: ...
    def neighbours(self) -> list[tuple[bool, int]]: ...
    def counts(self) -> Array: ...
    def turn(self) -> int: ...
    def message_size(self) -> int: ...
