"""Programs that were written for a release keep working, and what it stored keeps opening."""

import json
import pickle
import re
from pathlib import Path

import pytest

import filtrum as ft
from paused import resume
from support import assert_close
from support.manual import compile_and_run, run_examples
from support.native import INCLUDES, WARNINGS, run
from surface import pxd_declarations, python_surface

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
PAGES = {
    f"{release.name} {name}": text
    for release in RELEASES
    for name, text in re.findall(
        r"(?s)<!-- (\S+) -->(.*?)(?=<!--|\Z)", (release / "manual.md").read_text()
    )
}


def still_takes(now, before):
    """Whether every call of `before` means the same: only optional parameters may be added."""
    by_position = [entry for entry in before if "POSITIONAL" in entry]
    added = [entry for entry in now if entry not in before]
    return (
        set(before) <= set(now)
        and now[: len(by_position)] == by_position
        and all("=" in entry or "VAR_" in entry or " " not in entry for entry in added)
    )


def test_a_changed_call_is_noticed():
    x, y, z = "POSITIONAL_OR_KEYWORD x", "POSITIONAL_OR_KEYWORD y=1", "KEYWORD_ONLY z"
    assert still_takes([x, y, z + "=2"], [x, y])
    for changed in [x], [y, x], [x, y + "0"], [x, y, z], [x, "POSITIONAL_OR_KEYWORD w=1", y]:
        assert not still_takes(changed, [x, y])


@each_release
def test_every_name_and_signature_remains(release):
    before, now = json.loads((release / "surface.json").read_text()), python_surface()
    assert set(before.pop("native.pxd")) <= set(pxd_declarations())
    assert all(Path(ft.get_include(), "filtrum", name).exists() for name in before.pop("headers"))
    assert len(before) > 500
    assert [name for name in before if name not in now] == []
    assert {name: now[name] for name in before if not still_takes(now[name], before[name])} == {}


@each_release
def test_its_c_and_cpp_declarations_remain(release):
    run("cc", "-std=c11", "-fsyntax-only", *WARNINGS, *INCLUDES, release / "native.c")
    run("c++", "-std=c++17", "-fsyntax-only", *WARNINGS, *INCLUDES, release / "headers.cpp")


@pytest.mark.parametrize("page", PAGES)
def test_its_manuals_examples_still_run(page, tmp_path):
    if "```cpp" in PAGES[page] and page.endswith(" cpp"):
        compile_and_run(PAGES[page], tmp_path)
    else:
        run_examples(PAGES[page], page)


@each_release
def test_what_it_paused_goes_on_as_it_would_have(release):
    kept = pickle.loads((release / "paused.pickle").read_bytes())
    assert len(kept) > 40
    for name, (stored, expected) in kept.items():
        for pair in zip(resume(name, pickle.loads(stored)), expected, strict=True):
            assert_close(*pair, 1e-9)
