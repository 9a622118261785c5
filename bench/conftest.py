import os

# Thread pools read these when they are first imported.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
os.environ.update(JAX_ENABLE_X64="1", JAX_PLATFORMS="cpu")


def pytest_terminal_summary(terminalreporter, config):
    """Print each peer's fastest median time a step, and its ratio to filtrum's."""
    import filtrum as ft
    from race import OURS

    races = {}
    for run in config._benchmarksession.benchmarks:
        if run.stats.rounds:
            nanoseconds = 1e9 * run.stats.median / run.extra_info["steps"]
            peers = races.setdefault(run.group, {})
            peers.setdefault(run.extra_info["peer"], []).append((nanoseconds, run.extra_info))

    write = terminalreporter.write_line
    terminalreporter.section(f"ratios ({ft.build_info().simd})")
    write(
        "| Work | filtrum, ns a step | Peer | Peer, ns a step | Ratio | Target | Answers differ by |"
    )
    write("|---|--:|---|--:|--:|--:|--:|")
    for race, peers in races.items():
        best = {peer: min(runs, key=lambda run: run[0]) for peer, runs in peers.items()}
        ours, _ = best.pop(OURS, (None, None))
        for peer, (theirs, info) in best.items() if ours else ():
            target = info["target"]
            verdict = f"{target:g}{'' if theirs / ours >= target else ', missed'}" if target else ""
            write(
                f"| {race} | {ours:,.1f} | {peer} | {theirs:,.1f} | {theirs / ours:.2f} "
                f"| {verdict} | {info['difference']:.0e} |"
            )
