"""Writes api.md from the package's signatures and docstrings."""

import inspect
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import filtrum

PAGE = Path(__file__).with_name("api.md")
HEAD = """# API reference

Everything public; any other name may change. `help()` on each explains its arguments.
The C++ interface has [its own page](cpp.md). This one is written by `python docs/write_api.py`.
"""


def _call(name: str, function: Any) -> str:
    signature = inspect.signature(function)
    plain = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return f"`{name}{signature.replace(parameters=plain, return_annotation=signature.empty)}`"


def _summary(member: object) -> str:
    return (inspect.getdoc(member) or "").partition("\n")[0]


def _class(name: str, kind: type, seen: dict[Any, str]) -> Iterator[str]:
    """What it shares with a class that has been listed is given by name alone."""
    made = vars(kind).get("__init__")
    is_made = made is not None and "arguments" not in inspect.signature(made).parameters
    yield f"- {_call(name, kind) if is_made else f'`{name}`'}: {_summary(kind)}"
    attributes, shared = [], dict[str, list[str]]()
    for key, member in inspect.getmembers(kind):
        if key[0] == "_" or hasattr(tuple, key) or hasattr(Exception, key):
            continue
        if not callable(member):
            attributes.append(f"`{key}`")
        elif (owner := seen.setdefault(member, name)) != name:
            shared.setdefault(owner, []).append(f"`{key}`")
        else:
            yield f"  - {_call(key, member)}" + f": {_summary(member)}".rstrip(": ")
    for owner, keys in shared.items():
        yield f"  - As `{owner}`: {', '.join(keys)}."
    if attributes:
        yield f"  - Attributes: {', '.join(attributes)}."


def _module(module: ModuleType, seen: dict[Any, str]) -> Iterator[str]:
    yield f"\n## `{module.__name__}`\n"
    members = {name: getattr(module, name) for name in module.__all__}
    for name in sorted(members, key=lambda name: name not in ("KalmanFilter", "Process")):
        if inspect.isclass(member := members[name]):
            yield from _class(name, member, seen)
        elif callable(member):
            yield f"- {_call(name, member)}: {_summary(member)}"
        elif not inspect.ismodule(member):
            yield f"- `{name}`"
    for member in filter(inspect.ismodule, members.values()):
        yield from _module(member, seen)


def text() -> str:
    return HEAD + "\n".join(_module(filtrum, {})) + "\n"


if __name__ == "__main__":
    PAGE.write_text(text())
