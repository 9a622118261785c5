"""Runs the examples in a page of the manual."""

import doctest
import re

from .native import INCLUDES, WARNINGS, run

BLOCK = re.compile(r"^```(python|pycon)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_examples(text, name):
    """Those in Python, which must print what they show."""
    names = {}
    for language, code in BLOCK.findall(text):
        if language == "python":
            exec(compile(code, name, "exec"), names)
            continue
        session = doctest.DocTestParser().get_doctest(code, names, name, None, 0)
        flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
        assert doctest.DocTestRunner(optionflags=flags).run(session, clear_globs=False).failed == 0
        names = session.globs


def compile_and_run(text, folder):
    """Those in C++, as the body of one program."""
    blocks = re.findall(r"^```cpp\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    assert len(blocks) >= 3
    body = "\n".join(blocks).replace(first := "#include <filtrum/filtrum.hpp>", "")
    (folder / "page.cpp").write_text(f"#include <cassert>\n{first}\nint main() {{\n{body}}}")
    run("c++", "-std=c++17", *WARNINGS, *INCLUDES, "page.cpp", "-o", "page", cwd=folder)
    run(folder / "page")
