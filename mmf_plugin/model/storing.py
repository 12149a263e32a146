"""Putting a result's attributes on the caller's mesh."""

from typing import Any, TypeVar

from mmf_plugin import checks
from mmf_plugin.arrays import Location
from mmf_plugin.errors import FieldError
from mmf_plugin.model.fields import sampled
from mmf_plugin.model.results import LocalFrames, Result
from mmf_plugin.model.surface import Surface

AnyResult = TypeVar("AnyResult", bound=Result)


def stored(result: AnyResult, mesh: Any, store: bool, inputs: tuple[str, ...] = ()) -> AnyResult:
    """Write a result's attributes on `mesh`, all at once, and return the result."""
    host = result.surface._host
    if not checks.flag("store", store) or host is None or isinstance(mesh, Surface):
        return result
    if clash := set(inputs) & set(result.attributes):
        raise FieldError(f"storing the result would replace its own input {min(clash)!r}; pass another name=")
    sampled(result._stored().values())
    arrays: dict[tuple[Location, str], Any] = {}
    for name, field in result.attributes.items():
        arrays["faces", name] = field.faces
        if field._on_vertices:
            arrays["vertices", name] = field.vertices
    if isinstance(result, LocalFrames):
        arrays["faces", f"{result.name}_choice"] = result.choice.faces
    if arrays:
        host.write(arrays)
    return result
