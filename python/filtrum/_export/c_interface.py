"""The C functions of an exported filter."""

from .models import Parts
from .text import block

_KINDS = {"z": "Reading", "u": "Input", "aux": "Aux"}


def _functions(name: str, real: str, parts: Parts) -> dict[str, list[str]]:
    """Each one's body, by its head."""
    own, shared = f"{name}_filter* filter", f"const {name}_filter* filter"
    functions = {
        f"{name}_filter* {name}_create(void)": [f"return new (std::nothrow) {name}_filter;"],
        f"void {name}_destroy({own})": ["delete filter;"],
        f"int {name}_reset({own})": ["return static_cast<int>(filter->reset());"],
    }
    for call, takes in parts.takes.items():
        parameters = ["double dt" if one == "dt" else f"const {real}* {one}" for one in takes]
        given = [
            one if one == "dt" else f"{name}::Filter::{_KINDS[one]}::Map({one})" for one in takes
        ]
        functions[f"int {name}_{call}({', '.join([own, *parameters])})"] = [
            f"return static_cast<int>(filter->{call}({', '.join(given)}));"
        ]
    square = f"filtrum::Matrix<{parts.sizes['states']}, {parts.sizes['states']}, {real}>"
    return functions | {
        f"int {name}_set_state({own}, const {real}* x, const {real}* P)": [
            f"const auto status = filter->reset({name}::Filter::State::Map(x), {square}::Map(P));",
            "return static_cast<int>(status);",
        ],
        f"void {name}_mean({shared}, {real}* x)": [f"{name}::Filter::State::Map(x) = filter->x();"],
        f"void {name}_cov({shared}, {real}* P)": [f"{square}::Map(P) = filter->P();"],
        f"double {name}_loglik({shared})": ["return filter->loglik();"],
        f"const char* {name}_describe(int status)": [
            "return filtrum::describe(static_cast<filtrum::Status>(status));"
        ],
    }


def declarations(name: str, real: str, parts: Parts) -> list[str]:
    sizes = ", ".join(f"{name}_{what} = {size}" for what, size in parts.sizes.items())
    return [
        *_in_cpp('extern "C" {'),
        f"enum {{ {sizes} }};",
        f"typedef struct {name}_filter {name}_filter;",
        "",
        "/* An int that is returned is a filtrum::Status. Unless it is 0, nothing changed. */",
        *(f"{head};" for head in _functions(name, real, parts)),
        "",
        *_in_cpp("}"),
    ]


def _in_cpp(line: str) -> list[str]:
    return ["#ifdef __cplusplus", line, "#endif", ""]


def definitions(name: str, real: str, parts: Parts) -> list[str]:
    lines = [f"struct {name}_filter : {name}::Filter {{}};", ""]
    for head, body in _functions(name, real, parts).items():
        lines += block(head, body)
    return lines
