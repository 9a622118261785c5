"""The live requests of an information filter that has several sensors."""

import numpy as np

from .._base import check
from .._base.arrays import as_numbers
from .._engine.description import Checked, Request
from .._engine.live import Live
from .._results.estimates import State
from ._sensors import Sensors


def check_sensors(live: Live, sensors: Sensors, request: Request) -> Checked:
    """`sensors` already has any aux, H and R of the request."""
    sensors = sensors.at(live.next_step(request.predict))
    one = live.check(Request(request.predict, True, u=request.u, aux=sensors.example))
    m, each = sensors.arrays(one.rows)
    given = np.full((sensors.count, m), np.nan) if request.z is None else as_numbers("z", request.z)
    z = check.no_leading_axes("z", sensors.readings(given, m, 0), 2)
    check.finite_or_missing(given)
    if "R" not in each and one.functions and (noise := one.functions[3]) is not None:
        each["R"] = np.broadcast_to(noise, (sensors.count, m, m))
    R, H, aux = map(each.get, ("R", "H", "aux"))
    return Checked(m, one.u, R, H, aux, one.functions, sensors.count, z)


def checked_start(start: State | None, states: int) -> State | None:
    if start is not None and check.instance("start", start, State).mean.shape != (states,):
        raise ValueError(f"start must have a mean of shape ({states},), got {start.mean.shape}")
    return start
