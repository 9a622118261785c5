import os

import pytest

# Thread pools read these when they are first imported.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
os.environ.update(JAX_ENABLE_X64="1", JAX_PLATFORMS="cpu")


TABLES = []


@pytest.fixture
def record_table():
    """For figures that are not a race. Each row begins with its name."""
    return lambda title, columns, rows: TABLES.append(([title, *columns], rows))


def pytest_configure(config):
    config.addinivalue_line("filterwarnings", "ignore::DeprecationWarning")  # Raised by peers.


def pytest_terminal_summary(terminalreporter, config):
    """Print a row for each peer, at the way of using it that comes closest to filtrum."""
    import filtrum as ft

    heats = {}
    for run in config._benchmarksession.benchmarks:
        if run.extra_info:
            heats.setdefault((run.group, run.extra_info["peer"]), []).append(run.extra_info)

    def time_of(ns):
        return f"{ns:,.{int(ns < 20)}f}"

    def row(*cells):
        terminalreporter.write_line(f"| {' | '.join(cells)} |")

    terminalreporter.section(f"nanoseconds a step, {ft.build_info().simd} kernels")
    row("Work", "filtrum", "Peer", "Peer's time", "Ratio", "Target", "Answers differ by")
    row("---", "--:", "---", "--:", "--:", "--:", "--:")
    for (race, peer), variants in heats.items():
        best = min(variants, key=lambda info: info["ratio"])
        target = best["target"]
        row(
            race,
            time_of(best["our_ns"]),
            peer,
            time_of(best["their_ns"]),
            f"{best['ratio']:.{2 if best['ratio'] < 10 else 1}f}",
            f"{target:g}{'' if best['ratio'] >= target else ', missed'}" if target else "",
            {None: "", 0: "0"}.get(best["difference"], f"{best['difference'] or 0:.0e}"),
        )
    for head, rows in TABLES:
        terminalreporter.write_line("")
        for cells in head, ["---"] + ["--:"] * (len(head) - 1), *rows:
            row(*cells)
