"""A run as one HTML page that needs no other file."""

import base64
import html
import io
import re
from collections import Counter

from matplotlib.figure import Figure

from . import figures, tables
from .run import Run, regressions

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 84em; margin: 2em auto; padding: 0 1em }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 13px }
th, td { padding: 2px 6px; border-bottom: 1px solid #ddd; text-align: right; white-space: nowrap }
div { overflow-x: auto } img { max-width: 100% } .text, th { white-space: normal }
.text { text-align: left }
.loss { background: #ffebe9; color: #a40e26; font-weight: 600 } .win { background: #dafbe1 }
"""
_MARKS = {"loss": ("missed", "slower", "regression"), "win": ("met", "gain")}


def _text(text: str) -> str:
    return re.sub(r"`(.*?)`", r"<code>\1</code>", html.escape(text))


def _table(table: tables.Table) -> str:
    def cell(tag: str, column: int, text: str) -> str:
        marks = [mark for mark, words in _MARKS.items() if text.endswith(words)]
        kind = "text" if tables.is_text(table, column) else " ".join(marks)
        return f'<{tag} class="{kind}">{_text(text)}</{tag}>'

    rows = (
        "".join(cell("td" if number else "th", *each) for each in enumerate(row))
        for number, row in enumerate(table)
    )
    return f"<div><table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table></div>"


def _image(figure: Figure, description: str) -> str:
    figure.savefig(drawing := io.BytesIO(), format="svg")
    encoded = base64.b64encode(drawing.getvalue()).decode()
    return f'<p><img alt="{description}" src="data:image/svg+xml;base64,{encoded}"></p>'


def summary(run: Run, saved: Run | None) -> list[str]:
    verdicts = Counter(result.verdict for result in run.results.values())
    lines = [f"{verdicts['met']} targets met, and {verdicts['missed']} missed."]
    if saved is None:
        return [*lines, "There is no saved run to compare with."]
    worse = [f"{result.work} / {result.peer}" for result in regressions(run, saved)]
    lines.append(f"Regressions beyond the noise since {saved.date}: {'; '.join(worse) or 'none'}.")
    if absent := [" / ".join(key) for key in saved.results if key not in run.results]:
        lines.append(f"Saved, but not run this time: {'; '.join(absent)}.")
    if (saved.machine, saved.versions) != (run.machine, run.versions):
        lines.append(f"The saved run is from {saved.machine}; {saved.versions}.")
    return lines


def page(run: Run, saved: Run | None) -> str:
    parts = [
        "<h1>filtrum benchmarks</h1>",
        *(f"<p><b>{_text(line)}</b></p>" for line in summary(run, saved)),
        f"<p>Measured on {run.date}: {_text(run.machine)}. {_text(run.versions)}.</p>",
        "<h2>Beside the peers</h2>",
        "<p>The ratio is the peer's time over filtrum's, as the median of paired rounds.</p>",
        _table(tables.races(run, saved)),
        _image(figures.ratios(run), "The ratios and their targets"),
    ]
    if "scaling" in run.findings:
        parts += ["<h2>Growth</h2>", _table(tables.scaling(run))]
        parts.append(_image(figures.scaling(run), "Time and memory against size"))
    if "latency" in run.findings:
        parts += ["<h2>Latency</h2>", _table(tables.latency(run))]
    if "accuracy" in run.findings:
        parts += [
            "<h2>Error against time</h2>",
            _image(figures.accuracy(run), "Error against time"),
        ]
    head = f'<meta charset="utf-8"><title>filtrum benchmarks</title><style>{_STYLE}</style>'
    return "\n".join(["<!doctype html>", '<html lang="en">', head, *parts, "</html>\n"])
