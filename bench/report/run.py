"""One run of the benchmarks, and how it differs from another."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

# Runs differ by about this much even where the rounds within each agree.
LEAST_NOISE = 0.15


@dataclass(frozen=True)
class Result:
    work: str
    peer: str
    our_ns: float
    their_ns: float
    ratio: float
    noise: float
    target: float | None
    difference: float | None
    unit: str

    @property
    def verdict(self) -> str:
        if self.target is not None:
            return "met" if self.ratio >= self.target else "missed"
        return "slower" if self.ratio < 1 else ""


class Run:
    def __init__(self, path: Path) -> None:
        data = json.loads(path.read_text())
        self.findings: dict[str, Any] = data["filtrum"]
        self.results: dict[tuple[str, str], Result] = {}
        for entry in (entry for entry in data["benchmarks"] if entry["extra_info"]):
            result = Result(entry["group"], **entry["extra_info"])
            # Of several ways to use a peer, the one that comes closest counts.
            rival = self.results.get(key := (result.work, result.peer), result)
            self.results[key] = min(result, rival, key=lambda one: one.ratio)
        machine, build = data["machine_info"], self.findings["build"]
        self.date = data["datetime"][:10]
        self.machine = (
            f"{machine['cpu'].get('brand_raw', machine['machine'])} with {machine['cpu']['count']} "
            f"cores, {machine['system']}, the {build['simd']} kernels, {build['compiler']}"
        )
        versions = {"Python": machine["python_version"], "Eigen": build["eigen"]}
        listed = versions | self.findings["versions"]
        self.versions = ", ".join(f"{name} {version}" for name, version in listed.items())


def change(now: Result, before: Result) -> tuple[float, str]:
    """In the ratio, from which the machine's drift has cancelled, and what to make of it."""
    factor = now.ratio / before.ratio
    noise = max(3 * math.hypot(now.noise, before.noise), LEAST_NOISE)
    if abs(math.log(factor)) <= noise:
        return factor - 1, ""
    return factor - 1, "regression" if factor < 1 else "gain"


def regressions(now: Run, before: Run) -> list[Result]:
    saved = before.results
    return [
        result
        for key, result in now.results.items()
        if key in saved and change(result, saved[key])[1] == "regression"
    ]
