"""Track a tag with a process for each anchor, on a ring, over ZeroMQ on loopback with no broker.

It runs twice: once untouched, to compare with `NetworkFilter`, and once at a steady pace, with one
node killed and started again. The ranges are simulated, or come from a folder like that of
locate_tag.py in which the ranges of one epoch share a time.
"""

import argparse
import multiprocessing
import socket
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import filtrum as ft

VICTIM = 2
PATIENCE = 120  # Seconds to wait for the nodes.


class Scene(NamedTuple):
    model: ft.NonlinearModel
    anchors: np.ndarray
    times: np.ndarray
    ranges: np.ndarray  # (epoch, anchor)
    rounds: int = 10

    @property
    def ring(self) -> ft.network.Graph:
        count = len(self.anchors)
        return ft.network.Graph([(k, (k + 1) % count) for k in range(count)])

    @property
    def network(self) -> ft.network.NetworkFilter:
        return ft.network.NetworkFilter(self.model, self.ring, self.anchors, self.rounds)


def ranging(start: Any, height: float) -> ft.NonlinearModel:
    motion = ft.models.constant_velocity(2, q=0.1, r=1, x0=[*start, 0, 0], P0=1)
    return ft.models.ranges(motion, r=0.2**2, height=height)


def simulated(steps: int, height: float) -> Scene:
    angles, times = np.arange(8) * np.pi / 4, 0.05 * np.arange(steps)
    anchors = np.column_stack([20 * np.cos(angles), 20 * np.sin(angles), np.full(8, 2)])
    scene = Scene(ranging([0, 0], height), anchors, times, np.empty(0))
    return scene._replace(ranges=scene.network.simulate(times=times, seed=0).readings[..., 0])


def recorded(folder: Path, steps: int | None, height: float) -> Scene:
    from locate_tag import first_position, read_recording  # The nodes need no pandas.

    recording = read_recording(folder)
    times, epoch = np.unique(recording.times, return_inverse=True)
    anchors, anchor = np.unique(recording.anchors, axis=0, return_inverse=True)
    ranges = np.full((len(times), len(anchors)), np.nan)
    ranges[epoch, anchor.ravel()] = recording.ranges
    offsets = anchors - anchors.mean(axis=0)
    around = np.argsort(np.arctan2(offsets[:, 1], offsets[:, 0]))
    model = ranging(first_position(recording, height), height)
    return Scene(model, anchors[around], times[:steps], ranges[:steps, around])


class Run(NamedTuple):
    """What the processes are told, and the memory in which they leave their results."""

    scene: Scene
    ports: list[int]
    period: float
    deadline: float
    began: Any
    memory: Any

    @property
    def means(self) -> np.ndarray:
        return np.frombuffer(self.memory).reshape(*self.scene.ranges.shape, -1)


def serve(run: Run, index: int) -> None:
    """One node's whole life. It is the same after a restart."""
    scene = run.scene
    node = ft.network.Node(scene.model, scene.ring, index, scene.anchors[index], scene.rounds)
    lengths = np.diff(scene.times, prepend=scene.times[0])
    with ft.network.ZmqTransport(node, run.ports, run.deadline) as transport:
        first = transport.join(PATIENCE / 2)
        run.began.value = run.began.value or time.time()
        for step in range(first, len(lengths)):
            # A real node would be waiting for its sensor.
            time.sleep(max(run.began.value + step * run.period - time.time(), 0))
            run.means[step, index] = transport.step(scene.ranges[step, index], dt=lengths[step])


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        taken = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [server.getsockname()[1] for server in taken]


def run_processes(scene: Scene, period: float, deadline: float, kill: bool) -> np.ndarray:
    """Each node's means, with NaN for the steps that it missed."""
    context, (steps, count) = multiprocessing.get_context("spawn"), scene.ranges.shape
    memory = context.RawArray("d", steps * count * scene.model.n_states)
    run = Run(scene, free_ports(count), period, deadline, context.RawValue("d"), memory)
    run.means[...] = np.nan

    def start(index: int) -> Any:
        process = context.Process(target=serve, args=(run, index), daemon=True)
        process.start()
        return process

    def wait_for(step: int) -> None:
        limit = time.monotonic() + PATIENCE + step * period
        while np.isnan(run.means[step, 0, 0]):
            if time.monotonic() > limit:
                raise TimeoutError(f"node 0 never got to step {step}")
            time.sleep(0.005)

    processes = [start(index) for index in range(count)]
    try:
        if kill:
            wait_for(steps // 8)
            processes[VICTIM].kill()
            wait_for(steps // 5)
            processes[VICTIM] = start(VICTIM)
        wait_for(steps - 1)
        for process in processes:
            process.join(5)
    finally:
        for process in processes:
            process.kill()
    return run.means


def report(scene: Scene, period: float) -> None:
    expected = scene.network.filter(scene.ranges, times=scene.times).mean
    steps, count = scene.ranges.shape
    if count <= VICTIM or steps < 10:
        raise ValueError(f"it needs 3 anchors and 10 epochs, and has {count} and {steps}")
    print(f"{count} processes, {steps} steps of {scene.rounds} rounds")
    untouched = run_processes(scene, 0, 10, kill=False)
    print(
        f"with no loss, they differ from NetworkFilter by {np.abs(untouched - expected).max():.1e}"
    )

    means = run_processes(scene, period, 0.1, kill=True)
    missed = np.isnan(means[..., 0]).sum(axis=0)
    print(f"with node {VICTIM} killed and restarted, the steps missed are {missed.tolist()}")
    gaps = np.linalg.norm((means - expected)[..., :2], axis=2)
    worst, last = np.nanmax(gaps), gaps[-1].max()
    print(f"positions then differ by at most {worst:.3f} m, and by {last:.1e} m at the end")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--steps", type=int, default=200, help="how many epochs (default 200)")
    parser.add_argument("--height", type=float, default=0.0, help="of the tag, in m (default 0)")
    parser.add_argument("--period", type=float, default=0.04, help="of the paced run, in s")
    options = parser.parse_args()
    given = options.steps, options.height
    try:
        report(
            recorded(options.folder, *given) if options.folder else simulated(*given),
            options.period,
        )
    except (OSError, ValueError, ft.NumericalError) as error:
        parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()
