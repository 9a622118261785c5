"""A run as tables of text. The first row of each is its header."""

from .run import Result, Run, change

Table = list[list[str]]


def figure(value: float) -> str:
    """Three digits, or the whole number."""
    return f"{value:,.0f}" if value >= 99.95 else f"{value:#.3g}"


def _race(result: Result) -> list[str]:
    target = "" if result.target is None else f"{result.target:g}, "
    difference = result.difference
    return [
        result.work,
        result.unit,
        figure(result.our_ns),
        figure(1e3 / result.our_ns) if result.our_ns < 1e5 else f"{1e3 / result.our_ns:.1e}",
        result.peer,
        figure(result.their_ns),
        figure(result.ratio),
        target + result.verdict,
        "" if difference is None else f"{difference:.0e}" if difference else "0",
    ]


def races(run: Run, saved: Run | None = None) -> Table:
    header = [
        "Work",
        "Per",
        "ns",
        "Million/s",
        "Peer",
        "Peer's ns",
        "Ratio",
        "Target",
        "Answers differ by",
    ]
    rows = [header + ["Since saved"] * bool(saved)]
    for key, result in run.results.items():
        rows.append(_race(result))
        if saved:
            found = change(result, saved.results[key]) if key in saved.results else None
            rows[-1].append("{:+.0%} {}".format(*found).strip() if found else "new")
    return rows


def latency(run: Run) -> Table:
    rows = [["Latency (ns)", "Median", "99%", "99.9%", "Worst", "99.9% / median"]]
    for name, levels in run.findings.get("latency", {}).items():
        rows.append([name, *(f"{level:,.0f}" for level in levels), figure(levels[2] / levels[0])])
    return rows


def scaling(run: Run) -> Table:
    rows = [["Work", "Usual size", "ms", "At ten times", "Peak MB", "At ten times"]]
    for name, found in run.findings.get("scaling", {}).items():
        rows.append([name, f"{found['sizes'][0]:,}"])
        for values, unit in (found["seconds"], 1e-3), (found["bytes"], 1e6):
            growth = f"{values[-1] / values[0]:.1f}x" if values[0] > 0 else ""
            rows[-1] += [figure(values[0] / unit), growth]
    return rows


def is_text(table: Table, column: int) -> bool:
    return table[0][column] in ("Per", "Peer") or column == 0


def markdown(table: Table) -> str:
    rule = ["---" if is_text(table, k) else "--:" for k in range(len(table[0]))]
    return "\n".join(f"| {' | '.join(row)} |" for row in (table[0], rule, *table[1:]))
