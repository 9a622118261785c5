"""What a release offers. Run this file on the installed release, once, to record it in a folder.

A release's folder is never rewritten.
"""

import inspect
import json
import pickle
import re
import sys
from pathlib import Path

import filtrum as ft
from paused import paused, resume

BLOCK = re.compile(r"^```(python|pycon|cpp)\n(.*?)^```", re.MULTILINE | re.DOTALL)
ROOT = Path(__file__).parents[2]
_PROTOCOLS = {"add", "radd", "enter", "exit", "iter", "len", "getitem", "call", "eq"}


def _parameters(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # That of a built-in base.
        return []
    return [
        f"{p.kind.name} {p.name}" + ("" if p.default is p.empty else f"={p.default!r}")
        for p in parameters
    ]


def _members(kind):
    for name, member in inspect.getmembers(kind):
        is_own = member is not getattr(object, name, None)
        is_public = name[0] != "_" or (name[:2] == "__" and name.strip("_") in _PROTOCOLS)
        if (
            is_own
            and is_public
            and not hasattr(tuple if issubclass(kind, tuple) else Warning, name)
        ):
            yield name, member


def python_surface(module=ft):
    """Each public name, with its parameters if it is called, and otherwise what can be done."""
    found = {}
    for name in module.__all__:
        value, path = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.ismodule(value):
            found |= python_surface(value)
            continue
        found[path] = _parameters(value) if callable(value) else ["get"]
        if not inspect.isclass(value):
            continue
        public = (b for b in value.__mro__[1:] if "._" not in f"{b.__module__}.{b.__name__}")
        found[f"{path} bases"] = [base.__name__ for base in public if base.__name__ != "Generic"]
        for key, member in _members(value):
            uses = ["get", "set"] if getattr(member, "fset", None) else ["get"]
            found[f"{path}.{key}"] = _parameters(member) if callable(member) else uses
    return found


def pxd_declarations():
    text = re.sub(r"#.*", "", (Path(ft.__file__).parent / "native.pxd").read_text())
    lines = re.sub(r"\(\n\s*(.*)\n\s*\)", r"(\1)", text).splitlines()
    return [line.strip() for line in lines if line.strip()]


def record(folder):
    headers = sorted(path.name for path in Path(ft.get_include(), "filtrum").glob("*.h*"))
    surface = python_surface() | {"headers": headers, "native.pxd": pxd_declarations()}
    rows = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in surface.items())
    (folder / "surface.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")
    with (folder / "manual.md").open("w") as manual:
        for page in ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")):
            if blocks := [block[0] for block in BLOCK.finditer(page.read_text())]:
                print(f"<!-- {page.stem} -->", *blocks, "", sep="\n\n", end="", file=manual)
    kept = {name: (pickle.dumps(value, 4), resume(name, value)) for name, value in paused().items()}
    (folder / "paused.pickle").write_bytes(pickle.dumps(kept, 4))
    ranging = ft.models.ranges(ft.models.constant_velocity(2, q=0.1, r=1, P0=1, x0=1), r=0.04)
    exported = ft.export_cpp(ft.UnscentedKalmanFilter(ranging, gate=0.99), "tag", aux=[0, 0])
    (folder / "tag.h").write_text(exported)


if __name__ == "__main__":
    record(Path(sys.argv[1]))
