"""The part of an exported class that depends on the kind of model."""

import re
from typing import NamedTuple

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike
from .._models.functions import refuse_unused
from .._models.linear import LinearModel
from .._models.nonlinear import NonlinearModel
from .._program.derivative import with_jacobian
from .._program.function import ModelFunction
from .._program.graph import Graph
from .._program.routine import Routine, TracedRoutine
from .text import block, fill, fill_numbers, number, statements


class Parts(NamedTuple):
    """`bodies` and `takes` are by the call: predict, update or step."""

    sizes: dict[str, int]
    room: int  # The components that the C++ filter has; those beyond the model's are missing.
    tuning: dict[str, Array]
    functions: list[str]
    leading: str  # What the filter's constructor takes before its tuning.
    members: list[str]
    takes: dict[str, tuple[str, ...]]
    bodies: dict[str, list[str]]
    on_reset: tuple[str, ...] = ()


_CHECK_DT = "if (!(dt >= 0 && std::isfinite(dt))) return filtrum::Status::kBadArgument;"


def _constant(name: str, matrix: Array, is_float: bool) -> list[str]:
    kind = f"filtrum::Matrix<{len(matrix)}, {matrix.shape[1]}, {'Real' if is_float else 'double'}>"
    body = [f"{kind} matrix;", *fill_numbers("matrix", matrix, is_float), "return matrix;"]
    return [*block(f"static {kind} {name}()", body), ""]


def linear_parts(
    model: LinearModel, is_float: bool, room: int, **context: ArrayLike | None
) -> Parts:
    if any(value is not None for value in context.values()):
        raise ValueError("u and aux are examples for a NonlinearModel's functions")
    n, inputs, B = model.n_states, model.n_inputs, model.B
    sizes = {"states": n, "readings": model.n_readings, "inputs": inputs, "aux": 0}
    tuning = {"x0": model.x0, "P0": model.P0, "R": model.R}
    extra = max(room - model.n_readings, 0)
    z = "padded(z)" if extra else "z"
    functions, shift = _constant("H", np.pad(model.H, [(0, extra), (0, 0)]), is_float), ""
    moves = ("u",) * bool(inputs) + ("dt",) * model.is_continuous
    if model.is_continuous:
        rates = {"A": model.A, "Qc": model.Qc} | ({} if B is None else {"B": B})
        for name, matrix in rates.items():
            functions += _constant(name, matrix, False)
        discretiser = f"filtrum::Discretiser<{n}, {inputs}, Real>"
        functions += block(
            "filtrum::Status set_step(double dt)",
            [
                _CHECK_DT,
                "if (dt == dt_) return filtrum::Status::kOk;",
                "const auto next = discretiser_(dt);",
                "const filtrum::Status found = set_motion(next.F, next.Q);",
                *block("if (found == filtrum::Status::kOk)", ["dt_ = dt;", "B_ = next.B;"]),
                "return found;",
            ],
        )
        members = [
            f"{discretiser} discretiser_{{{', '.join(f'{name}()' for name in rates)}}};",
            f"filtrum::Matrix<{n}, {inputs}, Real> B_;",
            "double dt_ = -1;",
        ]
        leading, shift = f"filtrum::Matrix<{n}, {n}, Real>::Identity(), H(), ", "B_ * u"
        before = ["if (const auto set = set_step(dt); set != filtrum::Status::kOk) return set;"]
    else:
        tuning["Q"], members, leading, before = model.Q, [], "F(), H(), ", []
        functions += _constant("F", model.F, is_float)
        if B is not None:
            functions, shift = functions + _constant("B", B, is_float), "B() * u"
    shifts = [shift] * bool(inputs)
    bodies = {
        "predict": [*before, f"return Base::predict({''.join(shifts)});"],
        "update": [f"return Base::update({z});"],
        "step": [*before, f"return Base::step({', '.join([z, *shifts])});"],
    }
    takes = {"predict": moves, "update": ("z",), "step": ("z", *moves)}
    return Parts(
        sizes, model.n_readings + extra, tuning, functions, leading, members, takes, bodies
    )


def _takes(function: ModelFunction, routine: Routine) -> tuple[str, ...]:
    given = {
        name: getattr(routine.shapes, name, ()) is not None for name in ("u", "dt", "t", "aux")
    }
    return tuple(name for name in given if given[name] and function.takes(name))


def _printed(
    function: ModelFunction, routine: Routine, unscented: bool, is_float: bool, room: int
) -> list[str]:
    role, n = function.signature[:2]
    if not isinstance(routine, TracedRoutine):
        raise ValueError(f"{role} is not traced, so there is no program to export")
    program = routine.program
    if role == "h" and (extra := room - routine.outputs) > 0:
        graph = Graph(program.arguments)
        nodes = graph.include(program)
        program = graph.freeze([*(nodes[k] for k in program.results), *[graph.zero] * extra])
    rows = len(program.results)
    is_line = role != "Q" and program.is_affine_in(n)
    has_slope = role != "Q" and (is_line or not unscented)
    inputs, aux, _ = routine.shapes.sizes()
    arguments = [f"x[{i}]" for i in range(n)] + ["dt", "t"]
    arguments += [f"u[{i}]" for i in range(inputs)] + [f"aux[{i}]" for i in range(aux)]
    lines, results = statements(
        with_jacobian(program, n) if has_slope else program, arguments, is_float
    )
    if role == "Q":
        kind, filled = f"filtrum::Matrix<{n}, {n}, Real>", fill("y", np.reshape(results, (n, n)))
    elif has_slope:
        kind = f"filtrum::{'Line' if is_line else 'Tangent'}<{rows}, {n}, Real>"
        filled = fill("y.value", [results[:rows]])
        filled += fill("y.slope", np.reshape(results[rows:], (rows, n)))
    else:
        kind, filled = f"filtrum::Vector<{rows}, Real>", fill("y", [results])
    body = [*lines, f"{kind} y;", *filled, "return y;"]
    types = {"x": "const State&", "u": "const Input&", "aux": "const Aux&"}
    parameters = [
        types.get(name, "Real") + (f" {name}" if _mentions(body, name) else f" /*{name}*/")
        for name in ("x", *_takes(function, routine))
    ]
    name = "process_noise" if role == "Q" else role
    return [*block(f"static {kind} {name}({', '.join(parameters)})", body), ""]


def _mentions(lines: list[str], name: str) -> bool:
    return re.search(rf"(?<![\w.:]){name}\b", "\n".join(lines)) is not None


def nonlinear_parts(
    model: NonlinearModel,
    is_float: bool,
    room: int,
    unscented: bool,
    u: ArrayLike | None,
    aux: ArrayLike | None,
) -> Parts:
    own = model._functions
    refuse_unused(own.all, u=u, aux=aux)
    examples = check.context("u", u), check.context("aux", aux)
    try:
        routines = {function: function.routine(*examples) for function in own.motion}
        routines[own.h] = reader = own.sensor._routine(*examples)
    except ValueError as error:
        error.add_note("export_cpp learns the shapes of u and aux from examples of them")
        raise
    functions = [
        line for pair in routines.items() for line in _printed(*pair, unscented, is_float, room)
    ]
    takes = {function: _takes(function, routine) for function, routine in routines.items()}
    is_timed, z = model._description.continuous, "padded(z)" if room > reader.outputs else "z"

    def call(function: ModelFunction, state: str, moves: bool) -> str:
        clock = {"dt": "Real(dt)", "t": "Real(time_ + dt)"}
        clock = clock if moves else {"dt": "Real(dt_)", "t": "Real(time_)"}
        name = "process_noise" if function.signature.role == "Q" else function.signature.role
        return f"{name}({', '.join([state, *(clock.get(one, one) for one in takes[function])])})"

    def wrapped(function: ModelFunction, moves: bool) -> str:
        return f"[&](const State& at) {{ return {call(function, 'at', moves)}; }}"

    def moving(line: str) -> list[str]:
        lines = [f"const auto motion = {wrapped(own.f, True)};", f"const auto found = {line};"]
        kept = block("if (found == filtrum::Status::kOk)", ["time_ += dt;", "dt_ = dt;"])
        return (
            [_CHECK_DT, *lines, *kept, "return found;"] if is_timed else [*lines, "return found;"]
        )

    def needs(users: list[ModelFunction], moves: bool) -> tuple[str, ...]:
        used = {name for one in users for name in takes[one]} - {"dt", "t"}
        return tuple(
            one for one in ("u", "dt", "aux") if one in used | ({"dt"} if moves else set())
        )

    motion = ", ".join(["motion", *(call(Q, "x()", True) for Q in own.motion[1:])])
    bodies = {
        "predict": moving(f"Base::predict({motion})"),
        "update": [f"return Base::update({z}, {wrapped(own.h, False)});"],
        "step": [
            f"const auto sensor = {wrapped(own.h, True)};",
            *moving(f"Base::step({z}, {motion}, sensor)"),
        ],
    }
    lengths = [max(routine.shapes.sizes()[k] for routine in routines.values()) for k in range(2)]
    sizes = {"states": model.n_states, "readings": reader.outputs}
    tuning = {"x0": model.x0, "P0": model.P0, "R": own.sensor._noise(reader.outputs)}
    return Parts(
        sizes | dict(zip(("inputs", "aux"), lengths, strict=True)),
        max(room, reader.outputs),
        tuning | ({} if isinstance(own.Q, ModelFunction) else {"Q": own.Q}),
        functions,
        "",
        [f"double {name} = {number(0)};" for name in ("time_", "dt_") * is_timed],
        {
            "predict": needs(own.motion, is_timed),
            "update": ("z", *needs([own.h], False)),
            "step": ("z", *needs(own.all, is_timed)),
        },
        bodies,
        ("time_ = dt_ = 0;",) * is_timed,
    )
