"""Track the strongest lines of a complex NMR decay, with one complex state for each line."""

import argparse
from pathlib import Path

import numpy as np

import filtrum as ft
from tables import read_columns

COLUMNS = ["t_s", "real_counts", "imag_counts"]
SEPARATION_HZ = 20


def strongest_lines(signal: np.ndarray, dt: float, count: int) -> np.ndarray:
    """Rough frequencies in Hz: the highest peaks of the spectrum."""
    frequencies = np.fft.fftfreq(2 * len(signal), dt)
    power = np.abs(np.fft.fft(np.nan_to_num(signal), len(frequencies)))
    lines = []
    for _ in range(count):
        lines.append(frequencies[power.argmax()])
        power[np.abs(frequencies - lines[-1]) < SEPARATION_HZ] = 0
    return np.array(lines)


def line_model(signal: np.ndarray, dt: float, frequencies: np.ndarray) -> ft.LinearModel:
    """Each line turns at its rough frequency, and its amplitude and phase wander.

    The lines that are left out are noise to this model, so R is the power of the whole signal.
    """
    power = np.nanmean(np.abs(signal) ** 2)
    bandwidth = 2 * np.pi * SEPARATION_HZ / 4 * dt
    return ft.LinearModel(
        F=np.diag(np.exp(2j * np.pi * frequencies * dt)),
        H=np.ones(len(frequencies)),
        Q=power * bandwidth**2,
        R=power,
    )


def tracked_frequencies(lines: np.ndarray, dt: float) -> np.ndarray:
    """The mean turn of each line per step, weighted by its power."""
    turns = np.angle(np.sum(lines[1:] * lines[:-1].conj(), axis=0))
    return np.asarray(turns / (2 * np.pi * dt))


def report(path: Path, skip: int, count: int) -> None:
    times, real, imag = read_columns(path, COLUMNS).to_numpy()[skip:].T
    if len(times) < 256:
        raise ValueError(f"{path}: {len(times)} rows are left, and 256 are needed")
    dt = (times[-1] - times[0]) / (len(times) - 1)
    if not np.all(np.abs(np.diff(times) - dt) < dt / 10):
        raise ValueError(f"{path}: t_s must rise in even steps")
    signal = real + 1j * imag
    rough = strongest_lines(signal, dt, count)
    lines = ft.KalmanFilter(line_model(signal, dt, rough)).smooth(signal, keep="mean").mean
    for guess, frequency, line in zip(rough, tracked_frequencies(lines, dt), lines.T, strict=True):
        print(f"{frequency:9.2f} Hz (guessed {guess:.1f}), peak amplitude {np.abs(line).max():.3g}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("decay", type=Path, help=f"a CSV file with columns {', '.join(COLUMNS)}")
    parser.add_argument("--skip", type=int, default=80, help="rows lost to the receiver's delay")
    parser.add_argument("--lines", type=int, default=3, help="how many lines to track")
    options = parser.parse_args()
    try:
        report(options.decay, options.skip, options.lines)
    except (OSError, ValueError) as error:
        parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()
