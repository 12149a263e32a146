"""From an array, or the names of attributes, to checked `Samples` in the caller's numbering."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, Literal

import numpy as np

from mmf_plugin.arrays import LOCATIONS, Floats, Location
from mmf_plugin.attributes.markers import without_markers
from mmf_plugin.errors import FieldError, listed
from mmf_plugin.model.curved_mesh import CurvedMesh
from mmf_plugin.model.globe.gridded import on_vertices
from mmf_plugin.model.named import NamedFields
from mmf_plugin.model.samples import Samples
from mmf_plugin.model.steps import Steps

Wanted = Literal["scalar", "vector", "scalar or vector", "vector or motion", "columns"]
"""What a filter needs at each vertex or face. "vector or motion" keeps its normal part, and may be positions.
"columns" is any number of them."""

ROW_SHAPES: dict[str, list[tuple[int, ...]]] = {
    "scalar": [(), (1,)],
    "vector": [(3,)],
    "vector or motion": [(3,)],
    "scalar or vector": [(), (1,), (3,)],
}
_SHAPES: dict[Wanted, str] = {
    "scalar": "scalars, (n,) or (steps, n)",
    "vector": "3D vectors, (n, 3) or (steps, n, 3)",
    "vector or motion": "3D vectors, (n, 3) or (steps, n, 3)",
    "scalar or vector": "scalars or 3D vectors, (n,) or (n, 3), after any axis of steps",
    "columns": "(n,) or (n, k), after any axis of steps",
}
_FLAT = 1e-6
"""A mesh whose depth is below this share of its width is a plane, as one in single precision is."""


def is_names(given: Any) -> bool:
    """Whether a field is given as a name, a pattern or a list of names."""
    return isinstance(given, str) or (isinstance(given, list | tuple) and bool(given) and isinstance(given[0], str))


def values_of(curved: CurvedMesh, given: Any, wanted: Wanted, on: Location | None) -> tuple[Samples, list[str]]:
    """The values of an array or of named fields, and those names."""
    return _from_names(curved, given, wanted, on) if is_names(given) else (_from_array(curved, given, wanted, on), [])


def _from_names(curved: CurvedMesh, given: Any, wanted: Wanted, on: Location | None) -> tuple[Samples, list[str]]:
    """The values of a named field, or of a list or pattern of them, which is a series; and their names."""
    fields = NamedFields(curved.attribute_source(), on, vectors=wanted != "scalar")
    names = fields.expanded(given) if isinstance(given, str) else list(given)
    place = fields.place_of(names)
    if place is None:
        raise fields.not_found(names)
    arrays = fields.read(names, place)
    if len({np.shape(array) for array in arrays}) > 1:
        raise FieldError(f"the steps of a time series must have one shape, and {listed(names)} do not")
    if names == [given]:
        return _on_mesh(curved, arrays[0], wanted, place), names
    return replace(_on_mesh(curved, arrays, wanted, place), steps=fields.steps(names)), names


def _from_array(curved: CurvedMesh, given: Any, wanted: Wanted, on: Location | None) -> Samples:
    """The values in an array. On a mesh of polygons it may have a row for each of those, or for each triangle."""
    given = given if curved.host is None else on_vertices(curved.host, given)
    numbers = real_numbers(given)
    cells = None if curved.host is None else curved.host.cells()
    if cells is None or cells.parents is None:
        return _on_mesh(curved, numbers, wanted, on)
    if len(cells.parents) in numbers.shape and cells.count not in numbers.shape:
        return _on_mesh(curved, numbers, wanted, on)
    values = _on_mesh(curved, numbers, wanted, on, face_rows=cells.count)
    return values.holding(cells.spread(values.table)) if values.on == "faces" else values


def _on_mesh(curved: CurvedMesh, given: Any, wanted: Wanted, on: Location | None, face_rows: int = 0) -> Samples:
    origin = curved.domain.mesh.origin
    counts = {"vertices": len(origin.vertices), "faces": face_rows or len(origin.faces)}
    return arranged(given, wanted, counts, on, plane_axes(curved.domain.mesh.points))


def plane_axes(points: Floats) -> list[int] | None:
    """The two world axes along which some points lie, if they are in a plane of constant x, y or z."""
    extent = np.array([np.ptp(coordinates) for coordinates in points.T])
    axes = np.flatnonzero(extent > _FLAT * extent.max())
    return axes.tolist() if len(axes) == 2 else None


def arranged(
    given: Any, wanted: Wanted, counts: Mapping[str, int], on: Location | None, plane: list[int] | None = None
) -> Samples:
    """An array of any allowed shape as `Samples`. `counts` has the number of rows in each place.

    With the axes of a `plane`, two components are a vector along those.
    """
    numbers = real_numbers(given)
    is_pair = numbers.shape[-1:] == (2,) and numbers.ndim > 1 and numbers.shape[-2] in counts.values()
    if plane is not None and is_pair and "vector" in wanted:
        pairs = numbers
        numbers = np.zeros((*pairs.shape[:-1], 3))
        numbers[..., plane] = pairs
    is_scalar, array = _with_components(numbers, wanted, list(counts.values()))
    rows = array.shape[-2]
    places = [place for place in LOCATIONS if counts.get(place) == rows and on in (None, place)]
    if not places:
        have = " and ".join(f"{count} {place}" for place, count in counts.items() if on in (None, place))
        raise FieldError(f"the field has {rows} rows, but the mesh has {have}; give one row for each")
    if len(places) > 1:
        raise FieldError(f'the mesh has {rows} vertices and {rows} faces; pass on="vertices" or on="faces"')
    table = array.reshape(-1, rows, array.shape[-1]).transpose(1, 0, 2)
    return Samples(table, places[0], Steps.counted(len(array)) if array.ndim == 3 else None, is_scalar)


def with_gaps_as_nan(values: Samples) -> tuple[Samples, list[float]]:
    """The values with NaN for their markers of missing data, and those markers. All the rest must be usable."""
    table, markers = without_markers(values.table)
    largest = max(np.fmax.reduce(table, None), -np.fmin.reduce(table, None))
    if largest == np.inf:
        rows = np.flatnonzero(np.isinf(table).any(axis=(1, 2)))
        raise FieldError(f"the field is infinite in rows {listed(rows)}; mark missing values with NaN")
    if largest > 1e100 or 0 < largest < 1e-100:
        raise FieldError(
            f"the field's largest value is {largest:g}, which is beyond floating point once squared; rescale it "
            "or, if it marks missing data, replace it with NaN"
        )
    return values.holding(table), markers


def real_numbers(given: Any) -> Floats:
    """An array of doubles, in which masked entries are NaN, wherever in a list or a netCDF variable they are."""
    try:
        is_nested = isinstance(given, list | tuple) and not all(isinstance(item, Real) for item in given)
        values = np.asanyarray([real_numbers(item) for item in given] if is_nested else given)
    except FieldError:
        raise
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
    return np.asarray(np.ma.filled(values.astype(float, copy=False), np.nan))


def _with_components(array: Floats, wanted: Wanted, counts: list[int]) -> tuple[bool, Floats]:
    """Whether an array holds scalars, and the array as (rows, components) or (steps, rows, components)."""
    shape = array.shape
    rows_before_last = len(shape) > 1 and shape[-2] in counts
    is_column = len(shape) > 1 and shape[-1] == 1 and 1 not in counts
    rows_last = len(shape) == 1 or (len(shape) == 2 and shape[1] in counts and not rows_before_last)
    if wanted.startswith("vector"):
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
        is_pair = "vector" in wanted and shape[-1:] == (2,)
        hint = ". Two components will do on a plane of constant x, y or z; for winds see from_east_north" * is_pair
        raise FieldError(f"the field has shape {shape}, but this needs {_SHAPES[wanted]}{hint}")
    return is_scalar, array
