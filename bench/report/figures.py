"""A run as figures."""

from matplotlib.figure import Figure

from .run import Run

COLOURS = {"met": "#1a7f37", "": "#57606a", "missed": "#cf222e", "slower": "#cf222e"}


def ratios(run: Run) -> Figure:
    results = list(run.results.values())
    figure = Figure(figsize=(11, 0.9 + 0.2 * len(results)), layout="constrained")
    ax = figure.subplots()
    for row, result in enumerate(results):
        ax.plot(
            [1, result.ratio],
            [row, row],
            color=COLOURS[result.verdict],
            linewidth=6,
            solid_capstyle="butt",
        )
        if result.target:
            ax.plot(result.target, row, "k|", markersize=10)
    labels = [f"{result.work.replace('`', '')} / {result.peer}" for result in results]
    ax.set_yticks(range(len(results)), labels, fontsize=8)
    ax.set(
        xscale="log",
        xlabel="the peer's time over filtrum's; a tick marks the target",
        ylim=(len(results), -1),
    )
    ax.axvline(1, color="black", linewidth=0.8)
    ax.tick_params(top=True, labeltop=True)
    ax.grid(axis="x", color="0.9")
    return figure


def scaling(run: Run) -> Figure:
    figure = Figure(figsize=(11, 4.5), layout="constrained")
    for ax, key in zip(figure.subplots(1, 2), ("seconds", "bytes"), strict=True):
        ax.loglog([1, 10], [1, 10], "k:", label="linear")
        for k, (name, found) in enumerate(run.findings.get("scaling", {}).items()):
            x, y = (
                [value / max(found[part][0], 1e-9) for value in found[part]]
                for part in ("sizes", key)
            )
            ax.loglog(x, y, "o-" if k < 10 else "s--", markersize=3, label=name.replace("`", ""))
        ax.set_xticks([1, 3, 10], ["1", "3", "10"])
        ax.set_xticks([], minor=True)
        ax.set(
            xlabel="size, over the usual",
            ylabel=f"{'time' if key == 'seconds' else 'peak memory'}, over the usual",
        )
    figure.legend(*ax.get_legend_handles_labels(), loc="outside right center", fontsize=8)
    return figure


def accuracy(run: Run) -> Figure:
    figure = Figure(figsize=(6, 4), layout="constrained")
    ax = figure.subplots()
    for label, found in run.findings.get("accuracy", {}).items():
        ax.loglog(found["microseconds"], found["errors"], "o-", label=label)
        for size, x, y in zip(found["sizes"], found["microseconds"], found["errors"], strict=True):
            ax.annotate(f"{size:,}", (x, y), (5, 4), textcoords="offset points")
    ax.set(xlabel="time for a step (µs)", ylabel="RMS error of the mean (deviations)", xmargin=0.12)
    ax.legend(loc="lower right")
    return figure
