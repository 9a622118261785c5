"""Gives a result's arrays their labels back, as pandas and xarray objects."""

import itertools
import math
from collections.abc import Collection, Hashable
from contextlib import suppress
from typing import Any, ClassVar

import numpy as np

from .._base import check
from .._base.aliases import Shape
from .._base.arrays import is_lazy
from .._base.extras import import_extra
from .._labels.axes import Axis
from .record import Computable

# With how each is joined over consecutive runs.
PER_SERIES: dict[str, np.ufunc] = {
    "loglik": np.add,
    "ok": np.logical_and,
    "degree": np.maximum,
    "error": np.fmax,
}
_OWN_AXES = {
    name: dims
    for names, dims in [
        ("mean std var predicted_mean", ("state",)),
        ("cov predicted_cov Q", ("state", "state_2")),
        ("innovation predicted_reading reading_mean", ("reading",)),
        ("innovation_cov reading_cov R", ("reading", "reading_2")),
        ("nis weight rejected ess", ()),
        ("quantiles", ("level", "state")),
        ("particles", ("particle", "state")),
        ("log_weights", ("particle",)),
    ]
    for name in names.split()
}


def _index(axis: Axis | None, name: Hashable, length: int) -> Any:
    pd = import_extra("pandas", "pandas")
    levels = []
    for level in axis["levels"] if axis else ():
        index = pd.Index(level["values"], name=level["name"])
        if level.get("zone") is not None:
            index = index.tz_localize("UTC").tz_convert(level["zone"])
        if "period" in level:
            index = index.to_period(pd.api.types.pandas_dtype(level["period"]).freq)
        elif level.get("step"):
            with suppress(ValueError):  # Holidays and offsets are not in a frequency's name.
                index = type(index)(index, freq=level["step"])
        levels.append(index)
    if not levels or len(levels[0]) != length:
        return pd.RangeIndex(length, name=name)
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)


def _product(indexes: dict[Hashable, Any]) -> Any:
    pd = import_extra("pandas", "pandas")
    if len(indexes) < 2:
        return next(iter(indexes.values()), None)
    places = np.indices([len(index) for index in indexes.values()])
    return pd.MultiIndex.from_arrays(
        [
            level.rename(dim if level.name is None else level.name).take(chosen.ravel())
            for (dim, index), chosen in zip(indexes.items(), places, strict=True)
            for level in map(index.get_level_values, range(index.nlevels))
        ]
    )


class Labelled(Computable):
    """A result whose arrays share their leading axes: for a filter, the series and the steps."""

    __slots__ = ()
    _ARRAYS: ClassVar[tuple[str, ...]] = tuple(_OWN_AXES)
    _USUAL: ClassVar[tuple[str, ...]] = ("mean",)

    def _grid(self) -> tuple[Shape, list[str]]:
        """The shape of those axes, and their names if the input gave none."""
        mean = self._fields["mean"]
        series = np.ndim(self._fields["ok"]) if "ok" in self._fields else mean.ndim - 2
        names = ["series"] if series == 1 else [f"series_{k}" for k in range(series)]
        if mean.ndim == series + 3:
            return mean.shape[:-1], [*names, "step", "node"]
        return mean.shape[: series + 1], [*names, "step"]

    def _axes(self) -> dict[Hashable, tuple[Axis | None, int]]:
        shape, names = self._grid()
        axes = [
            *self._fields.get("_labels", {}).get("axes", []),
            *[None] * (names[-1:] == ["node"]),
        ]
        axes = [None] * (len(shape) - len(axes)) + axes
        given = [axis and axis["name"] for axis in axes]
        names = [f"{usual}_" if usual in given else usual for usual in names]
        return {
            usual if name is None or given.count(name) > 1 else name: (axis, length)
            for name, usual, axis, length in zip(given, names, axes, shape, strict=True)
        }

    def _step_labels(self) -> tuple[Any, Any]:
        """If they are numbers or times, with their zone."""
        axis, _ = list(self._axes().values())[self._grid()[1].index("step")]
        levels = axis["levels"] if axis else []
        if len(levels) == 1 and levels[0]["values"].dtype.kind in "iufmM":
            return levels[0]["values"], levels[0]["zone"]
        return None, None

    def _own_labels(self, name: str, names: Collection[str] | None) -> dict[str, list[Any]]:
        """Those of the axes that one array has beyond the shared ones."""
        labels, found = self._fields.get("_labels", {}), {}
        shape = getattr(self, name).shape[len(self._grid()[0]) :]
        for dim, length in zip(_OWN_AXES.get(name, ()), shape, strict=False):
            known = labels.get(kind := dim.removesuffix("_2"))
            if kind == "state" and names is not None:
                known = check.state_names(names, length)
            elif kind == "reading":
                known = _index(known, None, length)
            found[dim] = list(range(length) if known is None else known)
        return found

    def _kept(self) -> list[str]:
        kept = set(self._fields)
        kept |= {"var", "std"} if kept & {"cov", "var"} else set()
        kept |= {"weight", "rejected"} if "nis" in kept else set()
        return [name for name in self._ARRAYS if name in kept]

    def to_pandas(self, *arrays: str, state_names: Collection[str] | None = None) -> Any:
        """A DataFrame with a row for each step of each series, under the input's own labels.

        Args:
            arrays: Which to give, such as ``"mean", "std"``; by default a filter's `mean`. With
                several, their names are the first level of the columns.
            state_names: In place of the model's.
        """
        pd = import_extra("pandas", "pandas")
        chosen = [check.choice("each array", a, tuple(self._kept())) for a in arrays or self._USUAL]
        values = [getattr(self, name) for name in chosen]
        if any(map(is_lazy, values)):
            values = import_extra("dask", "dask").compute(*values)
        axes = self._axes()
        rows = _product({dim: _index(axis, dim, length) for dim, (axis, length) in axes.items()})
        frames, columns = [], []
        for name, array in zip(chosen, values, strict=True):
            own = list(itertools.product(*self._own_labels(name, state_names).values()))
            columns += [key if key and len(chosen) == 1 else (name, *key) for key in own]
            flat = np.reshape(array, (math.prod(self._grid()[0]), len(own)))
            frames.append(pd.DataFrame(flat, rows, copy=True))
        depth = max(map(len, columns))
        padded = [key + ("",) * (depth - len(key)) for key in columns]
        header = pd.MultiIndex.from_tuples(padded) if depth > 1 else [key[0] for key in columns]
        return pd.concat(frames, axis=1).set_axis(header, axis=1)

    def to_xarray(self, *, state_names: Collection[str] | None = None) -> Any:
        """A Dataset of every array that was kept. Those of a lazy result stay lazy."""
        xr = import_extra("xarray", "xarray")
        axes, variables = self._axes(), {}
        coords: dict[str, Any] = {}
        for name in self._kept():
            coords |= (own := self._own_labels(name, state_names))
            variables[name] = ((*axes, *own), getattr(self, name))
        for name in filter(self._fields.__contains__, PER_SERIES):
            variables[name] = (tuple(axes)[: np.ndim(self._fields[name])], self._fields[name])
        if clash := coords.keys() & axes.keys():
            raise ValueError(f"the input has an axis named {clash.pop()!r}, as the result has")
        index_of = import_extra("pandas", "xarray").Index
        flat = {dim: (dim, index_of(own, tupleize_cols=False)) for dim, own in coords.items()}
        dataset = xr.Dataset(variables, flat)
        for dim, (axis, length) in axes.items():
            if axis and axis["levels"] and (index := _index(axis, dim, length)).nlevels > 1:
                dataset = dataset.assign_coords(xr.Coordinates.from_pandas_multiindex(index, dim))
            elif axis and axis["levels"]:
                dataset = dataset.assign_coords({dim: index.rename(dim)})
        return dataset


class LabelledGrid(Labelled):
    """One whose arrays all have the same shape."""

    __slots__ = ()

    def _grid(self) -> tuple[Shape, list[str]]:
        shape = np.shape(self._fields[self._ARRAYS[0]])
        return shape, [f"dim_{k}" for k in range(len(shape))]
