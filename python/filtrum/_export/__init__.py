"""Prints a filter as a C++ header."""

import math
import re
from typing import Any, Literal

import numpy as np

from .._base import check
from .._base.aliases import ArrayLike
from .._filters.gaussian import PATIENCE, GaussianFilter
from .._filters.kalman import KalmanFilter
from .._models.linear import LinearModel
from . import c_interface
from .models import Parts, linear_parts, nonlinear_parts
from .text import block, fill_numbers, number

# The keywords of C++20, and names that the header or every program already uses.
_TAKEN = """
alignas alignof and and_eq asm auto bitand bitor bool break case catch char char8_t char16_t
char32_t class co_await co_return co_yield compl concept const const_cast consteval constexpr
constinit continue decltype default delete do double dynamic_cast else enum explicit export extern
false float for friend goto if inline int long mutable namespace new noexcept not not_eq nullptr
operator or or_eq private protected public register reinterpret_cast requires return short signed
sizeof static static_assert static_cast struct switch template this thread_local throw true try
typedef typeid typename union unsigned using virtual void volatile wchar_t while xor xor_eq
Eigen NULL assert clock errno filtrum gamma index linux log main random select signal std time timer
unix y0 y1
"""
_PARAMETERS = {"z": "const Reading& z", "u": "const Input& u", "aux": "const Aux& aux"}


def _check_name(name: str) -> None:
    if not isinstance(name, str):
        raise TypeError(f"name must be a string, got {type(name).__name__}")
    if not re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9])*", name) or name in _TAKEN.split():
        raise ValueError(
            "name must be a C++ identifier that is not a keyword, with no underscore at either end "
            f"or doubled, got {name!r}"
        )


def _options(filter: GaussianFilter[Any]) -> list[str]:
    settings = filter._method.settings
    lines = ["filtrum::Options options;", *["options.square_root = true;"] * settings["sqrt_form"]]
    for name, field, usual in (
        ("gate", "gate", 0),
        ("student_dof", "dof", 0),
        ("patience", "patience", PATIENCE),
    ):
        if (value := settings.get(field, usual)) != usual:
            lines.append(f"options.{name} = {number(value)};")
    if adapt := filter.adapt:
        flags = {"R": "R" in adapt.estimate, "Q": "Q" in adapt.estimate, "diagonal": adapt.diagonal}
        listed = ", ".join(f"/*{name}=*/{str(flag).lower()}" for name, flag in flags.items())
        lines.append(f"options.adapt = filtrum::SageHusa{{{number(adapt.forgetting)}, {listed}}};")
    return [*lines, "return options;"]


def _tuning(filter: GaussianFilter[Any], parts: Parts, kind: str, is_float: bool) -> list[str]:
    lines = [f"{kind} tuning;"]
    noise = np.eye(parts.room)
    noise[: parts.sizes["readings"], : parts.sizes["readings"]] = parts.tuning["R"]
    for name, matrix in (parts.tuning | {"R": noise}).items():
        lines += fill_numbers(f"tuning.{name}", matrix, is_float)
    for name, size in ("state_angles", "states"), ("measurement_angles", "readings"):
        angles = check.indices(name, getattr(filter.model, name, ()), parts.sizes[size])
        lines += [f"tuning.{name}[{index}] = true;" for index in angles]
    return [*lines, "return tuning;"]


def _class(filter: GaussianFilter[Any], parts: Parts, real: str) -> list[str]:
    settings, sizes = filter._method.settings, parts.sizes
    shape = f"<{sizes['states']}, {parts.room}, {real}>"
    if isinstance(filter.model, LinearModel):
        kind, last = "KalmanFilter", ""
    elif "unscented" in settings:
        scaling = ", ".join(number(settings[name]) for name in ("alpha", "beta", "kappa"))
        kind, last = "UnscentedKalmanFilter", f", {{{scaling}}}"
    else:
        kind, last = "ExtendedKalmanFilter", f", {settings['iterations']}"
    lines = [f"using Base = filtrum::{kind}{shape};", f"using Real = {real};"]
    lines.append(f"using State = filtrum::Vector<{sizes['states']}, Real>;")
    for alias, size in ("Reading", "readings"), ("Input", "inputs"), ("Aux", "aux"):
        lines += [f"using {alias} = filtrum::Values<{sizes[size]}, Real>;"] * bool(sizes[size])
    if (dt := filter.model._description.dt) is not None and filter.model._description.continuous:
        lines.append(f"static constexpr double kUsualDt = {number(dt)};")
    lines += ["", f"Filter() : Base({parts.leading}make_tuning(), make_options(){last}) {{}}", ""]
    lines += ["/// For further sensors: base().update(z, h, R).", "Base& base() { return *this; }"]
    lines += ["using Base::reset;", ""]
    if sizes["readings"] < parts.room:
        whole = f"filtrum::Vector<{parts.room}, Real>"
        body = [f"{whole} whole = {whole}::Constant({number(math.nan, real == 'float')});"]
        body += [f"whole.head<{sizes['readings']}>() = z;", "return whole;"]
        lines += [*block(f"static {whole} padded(const Reading& z)", body), ""]
    for call, takes in parts.takes.items():
        parameters = ", ".join(_PARAMETERS.get(one, "double dt") for one in takes)
        lines += [*block(f"filtrum::Status {call}({parameters})", parts.bodies[call]), ""]
    if parts.on_reset:
        lines += [*block("filtrum::Status reset()", [*parts.on_reset, "return Base::reset();"]), ""]
    tuning = f"filtrum::Tuning{shape}"
    lines += block(
        f"static {tuning} make_tuning()", _tuning(filter, parts, tuning, real == "float")
    )
    options = _options(filter)
    lines += ["", *block("static filtrum::Options make_options()", options), "", *parts.functions]
    head, *body, tail = block(f"class Filter : public filtrum::{kind}{shape}", lines, "};")
    private = [" private:", *(f"  {line}" for line in parts.members)] * bool(parts.members)
    return [head, " public:", *body, *private, tail]


def export_cpp(
    filter: GaussianFilter[Any],
    name: str,
    *,
    u: ArrayLike | None = None,
    aux: ArrayLike | None = None,
    scalar: Literal["double", "float"] = "double",
    max_readings: int = 0,
) -> str:
    """A header with the filter's model, Jacobians and tuning, as ``name::Filter`` and in C.

    The exported filter starts from the model's prior, and needs only filtrum's headers and Eigen.

    Args:
        filter: A real Kalman, extended or unscented filter, whose functions are traced and whose
            matrices are the same at every step.
        name: The C++ namespace, and the prefix of the C functions.
        u: An example of one step's, for its shape, if a function takes it; likewise `aux`.
        scalar: What it computes in.
        max_readings: Makes room for further sensors with more components than the model's.
    """
    if not isinstance(filter, GaussianFilter):
        raise TypeError(
            f"filter must be a Kalman, extended or unscented filter, got {type(filter).__name__}"
        )
    _check_name(name)
    is_float = check.choice("scalar", scalar, ("double", "float")) == "float"
    model, described = filter.model, filter.model._description
    if described.is_complex:
        raise ValueError("a complex model cannot be exported; write it as one of twice the size")
    if described.axes or model.x0.ndim > 1 or model.P0.ndim > 2:
        raise ValueError("the model's arrays have leading axes, and an export holds one of each")
    if isinstance(filter, KalmanFilter) and filter.constant_gain:
        model = model.replace(P0=KalmanFilter(model, constant_gain=True).P)
    settings, room = filter._method.settings, check.count("max_readings", max_readings, most=1000)
    if isinstance(model, LinearModel):
        parts = linear_parts(model, is_float, room, u=u, aux=aux)
    elif (
        is_float
        and settings.get("alpha", 1) * math.sqrt(model.n_states + settings.get("kappa", 0)) < 0.1
    ):
        raise ValueError("in float, alpha * sqrt(n + kappa) must be at least 0.1; raise alpha")
    else:
        parts = nonlinear_parts(model, is_float, room, "unscented" in settings, u, aux)
    guard, header = name.upper(), "kalman" if isinstance(model, LinearModel) else "nonlinear"
    lines = [
        f"/* {type(filter).__name__}, exported by filtrum.",
        f" * In C++, use {name}::Filter. For the C functions, define {guard}_IMPLEMENTATION before",
        " * including this in one C++ file. */",
        f"#ifndef FILTRUM_EXPORTED_{name}",
        f"#define FILTRUM_EXPORTED_{name}",
        "",
        *c_interface.declarations(name, scalar, parts),
        "#ifdef __cplusplus",
        f"#include <filtrum/{header}.hpp>",
        "",
        f"namespace {name} {{",
        "",
        *_class(filter, parts, scalar),
        "",
        f"}}  // namespace {name}",
        "",
        f"#ifdef {guard}_IMPLEMENTATION",
        *c_interface.definitions(name, scalar, parts),
        *["#endif"] * 3,
        "",
    ]
    return "\n".join(lines)
