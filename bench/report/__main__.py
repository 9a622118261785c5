"""Writes the report of a run beside its JSON, and prints its table and its regressions."""

import argparse
import re
from pathlib import Path

from . import figures, tables
from .page import page, summary
from .run import Run


def update_manual(path: Path, run: Run) -> None:
    """Rewrites what lies between each ``<!-- name -->`` and the next ``<!-- end -->``."""
    parts = {
        "races": tables.markdown(tables.races(run)),
        "scaling": tables.markdown(tables.scaling(run)),
        "latency": tables.markdown(tables.latency(run)),
        "machine": f"Measured on {run.machine}. {run.versions}.",
    }
    marked = re.compile(rf"(<!-- ({'|'.join(parts)}) -->\n).*?(<!-- end -->)", re.DOTALL)
    path.write_text(marked.sub(lambda m: f"{m[1]}\n{parts[m[2]]}\n\n{m[3]}", path.read_text()))
    if "accuracy" in run.findings:
        figures.accuracy(run).savefig(path.with_name("error-against-time.png"), dpi=90)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="report", description=__doc__)
    parser.add_argument("run", type=Path, help="from pytest's --benchmark-json")
    parser.add_argument("--saved", type=Path, help="an earlier one, to compare with")
    parser.add_argument("--manual", type=Path, help="the page whose tables are to be rewritten")
    options = parser.parse_args(arguments)
    run, saved = Run(options.run), options.saved and Run(options.saved)
    (output := options.run.with_suffix(".html")).write_text(page(run, saved), "utf-8")
    if options.manual:
        update_manual(options.manual, run)
    print(tables.markdown(tables.races(run, saved)), "", *summary(run, saved), sep="\n")
    print(f"The report is {output}")


if __name__ == "__main__":
    main()
