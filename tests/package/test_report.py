"""The benchmark report, on made-up runs."""

import json
import re

from report.__main__ import main


def save(path, *races):
    benchmarks = [
        {
            "group": work,
            "extra_info": {
                "peer": "peer",
                "our_ns": 100,
                "their_ns": 100 * ratio,
                "ratio": ratio,
                "noise": noise,
                "target": target,
                "difference": 2e-15,
                "unit": "step",
            },
        }
        for work, ratio, noise, target in races
    ]
    findings = {
        "build": {"simd": "avx2", "compiler": "GNU 12", "eigen": "5"},
        "versions": {"numpy": "2"},
        "latency": {"step": [10, 20, 35, 900]},
        "scaling": {"Filter": {"sizes": [5, 50], "seconds": [1, 12], "bytes": [1e6, 9e6]}},
    }
    machine = {"cpu": {"count": 2}, "machine": "x86_64", "system": "Linux", "python_version": "3"}
    data = {"benchmarks": benchmarks, "filtrum": findings, "machine_info": machine}
    path.write_text(json.dumps(data | {"datetime": "2026-01-01T00:00"}))
    return str(path)


def test_losses_and_regressions_are_shown(tmp_path, capsys):
    names = "steady", "worse", "noisy"
    saved = save(tmp_path / "saved.json", *((name, 10, 0.01, None) for name in (*names, "gone")))
    races = zip(
        (*names, "steady", "a <b"),
        (9.5, 7, 7, 20, 0.5),
        (0, 0, 0.2, 0, 0),
        (5, 8, None, 5, None),
        strict=True,
    )
    (manual := tmp_path / "manual.md").write_text(
        "<!-- races -->\nold\n<!-- end -->\nkept\n<!-- scaling -->\n<!-- end -->"
    )
    main([save(tmp_path / "run.json", *races), "--saved", saved, "--manual", str(manual)])

    assert (
        "met, and 1 missed.\nRegressions beyond the noise since 2026-01-01: worse / peer.\n"
        in capsys.readouterr().out
    )
    page = (tmp_path / "run.html").read_text()
    assert re.findall(r'"loss">(.*?)<', page) == ["8, missed", "-30% regression", "slower"]
    assert "a &lt;b" in page
    assert "not run this time: gone / peer" in page
    assert set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"}
    text = manual.read_text()
    assert "| steady | step | 100 | 10.0 | peer | 950 | 9.50 | 5, met | 2e-15 |" in text
    assert "| Filter | 5 | 1,000 | 12.0x | 1.00 | 9.0x |" in text
    assert re.findall("old|kept", text) == ["kept"]
