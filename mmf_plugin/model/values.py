"""From an attribute's name or an array to checked numbers in one arrangement."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from mmf_plugin.arrays import LOCATIONS, Floats, Location
from mmf_plugin.attributes.names import series
from mmf_plugin.errors import FieldError, listed
from mmf_plugin.hosts import Host
from mmf_plugin.model.curved_mesh import CurvedMesh

Wanted = Literal["scalar", "vector", "scalar or vector", "columns"]
"""What a filter needs at each vertex or face. "columns" is any number of them."""

ROW_SHAPES: dict[str, list[tuple[int, ...]]] = {
    "scalar": [(), (1,)],
    "vector": [(3,)],
    "scalar or vector": [(), (1,), (3,)],
}
_SHAPES: dict[Wanted, str] = {
    "scalar": "scalars, (n,) or (steps, n)",
    "vector": "3D vectors, (n, 3) or (steps, n, 3)",
    "scalar or vector": "scalars or 3D vectors, (n,) or (n, 3), after any axis of steps",
    "columns": "(n,) or (n, k), after any axis of steps",
}


@dataclass(frozen=True)
class Values:
    """A field as the caller gave it, in the caller's numbering."""

    table: Floats
    """(rows, steps, components), with NaN for what is missing. It may share the caller's memory."""
    on: Location
    is_series: bool
    is_scalar: bool
    names: tuple[str, ...] = ()
    """The attributes that it was read from."""


def values_of(curved: CurvedMesh, given: Any, wanted: Wanted, on: Location | None) -> Values:
    """The numbers of an attribute, a list or pattern of attributes (a series), or an array."""
    names: tuple[str, ...] = ()
    if isinstance(given, str) or (isinstance(given, list | tuple) and given and isinstance(given[0], str)):
        names, arrays, on = _attributes(curved.attribute_source(), given, on)
        given = arrays[0] if names == (given,) else np.ma.stack(arrays)
    origin = curved.domain.mesh.origin
    counts = {"vertices": len(origin.vertices), "faces": len(origin.faces)}
    cells = None if curved.host is None or names else curved.host.cells()
    if (
        cells is None
        or cells.parents is None
        or _is_by_triangle(real_numbers(given).shape, counts["faces"], cells.count)
    ):
        return replace(arranged(given, wanted, counts, on), names=names)
    values = arranged(given, wanted, counts | {"faces": cells.count}, on)  # a row for each quad or other polygon
    return replace(values, table=cells.spread(values.table)) if values.on == "faces" else values


def step_names(host: Host, pattern: str, on: Location | None) -> list[str]:
    """The attributes that a pattern stands for, in order; just itself, if it is an attribute or matches none."""
    if any(host.has(pattern, place) for place in LOCATIONS):
        return [pattern]
    names = {name for place, name in host.attribute_keys() if on in (None, place)}
    return series(pattern, names, host.results()) or [pattern]


def _is_by_triangle(shape: tuple[int, ...], triangles: int, cells: int) -> bool:
    """Whether an array on a mesh of polygons has a row for each triangle, as a result's `.faces` has."""
    return triangles in shape and cells not in shape


def _attributes(
    host: Host, wanted: str | Sequence[str], on: Location | None
) -> tuple[tuple[str, ...], list[Any], Location]:
    """The names, values and place of one attribute, of a list of them, or of those that match a pattern."""
    places = LOCATIONS if on is None else (on,)
    names = tuple(step_names(host, wanted, on) if isinstance(wanted, str) else wanted)
    for place in places:
        if all(host.has(name, place) for name in names):
            found = host.read_many([(place, name) for name in names])
            arrays = [found[place, name] for name in names]
            if len({np.shape(array) for array in arrays}) > 1:
                raise FieldError(f"the steps of a time series must have one shape, and {listed(names)} do not")
            return names, arrays, place
    absent = next(name for name in names if not host.has(name, places[0]))
    present = "; ".join(f"on {place}: {listed(host.names(place), 40) or 'none'}" for place in LOCATIONS)
    if any(host.has(f"{absent}_0", place) for place in places):
        present += f". For the series {absent}_0, {absent}_1, ..., pass '{absent}_*'"
    raise FieldError(f"there is no attribute {absent!r}{f' on the {on}' if on else ''}. The mesh has, {present}")


def arranged(given: Any, wanted: Wanted, counts: Mapping[str, int], on: Location | None) -> Values:
    """An array of any allowed shape as `Values`. `counts` has the number of rows in each place."""
    numbers = real_numbers(given)
    is_scalar, array = _with_components(numbers, wanted, list(counts.values()))
    rows = array.shape[-2]
    places = [place for place in LOCATIONS if counts.get(place) == rows and on in (None, place)]
    if not places:
        have = " and ".join(f"{count} {place}" for place, count in counts.items() if on in (None, place))
        raise FieldError(f"the field has {rows} rows, but the mesh has {have}; give one row for each")
    if len(places) > 1:
        raise FieldError(f'the mesh has {rows} vertices and {rows} faces; pass on="vertices" or on="faces"')
    table = array.reshape(-1, rows, array.shape[-1]).transpose(1, 0, 2)
    _check_range(table)
    return Values(table, places[0], is_series=array.ndim == 3, is_scalar=is_scalar)


def real_numbers(given: Any) -> Floats:
    """An array of doubles, in which masked entries are NaN."""
    try:
        values = given if isinstance(given, np.ma.MaskedArray) else np.asarray(given)
    except ValueError as error:
        raise FieldError("the field's rows differ in length; pass a rectangular array of numbers") from error
    if values.dtype.kind == "c":
        raise FieldError(
            "the field is complex, and only real numbers can be analysed; pass its .real and .imag parts in turn, "
            "or np.angle(values) with period=2 * np.pi for its phase"
        )
    if values.dtype.kind not in "fiub":
        raise FieldError(
            "a field is an attribute's name, an array of real numbers or a function of (n, 3) points, "
            f"not {type(given).__name__} holding {values.dtype}"
        )
    return np.ma.filled(values.astype(float, copy=False), np.nan)


def _with_components(array: Floats, wanted: Wanted, counts: list[int]) -> tuple[bool, Floats]:
    """Whether an array holds scalars, and the array as (rows, components) or (steps, rows, components)."""
    shape = array.shape
    rows_before_last = len(shape) > 1 and shape[-2] in counts
    is_column = len(shape) > 1 and shape[-1] == 1 and 1 not in counts
    rows_last = len(shape) == 1 or (len(shape) == 2 and shape[1] in counts and not rows_before_last)
    if wanted == "vector":
        is_scalar = False
    elif wanted == "columns":
        is_scalar = rows_last
    else:
        is_scalar = wanted == "scalar" or rows_last or shape[-1:] != (3,)
    if is_scalar and not is_column:
        array = array[..., None]

    wrong_width = wanted != "columns" and not is_scalar and shape[-1:] != (3,)
    rows_first = is_scalar and array.ndim == 3 and array.shape[1] not in counts and shape[0] in counts
    if array.ndim not in (2, 3) or wrong_width or rows_first or not array.size:
        hint = "; for winds see from_east_north" if wanted == "vector" and shape[-1:] == (2,) else ""
        raise FieldError(f"the field has shape {shape}, but this needs {_SHAPES[wanted]}{hint}")
    return is_scalar, array


def _check_range(table: Floats) -> None:
    largest = max(np.fmax.reduce(table, None), -np.fmin.reduce(table, None))
    if largest == np.inf:
        rows = np.flatnonzero(np.isinf(table).any(axis=(1, 2)))
        raise FieldError(f"the field is infinite in rows {listed(rows)}; mark missing values with NaN")
    if largest > 1e100 or 0 < largest < 1e-100:
        raise FieldError(
            f"the field's largest value is {largest:g}, which is beyond floating point once squared; rescale it "
            "or, if it marks missing data, replace it with NaN"
        )
