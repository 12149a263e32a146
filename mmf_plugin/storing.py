"""Naming a result's attributes and putting them on the caller's mesh."""

import os
import re
import unicodedata
from typing import Any, TypeVar

from mmf_plugin import options
from mmf_plugin.arrays import Location
from mmf_plugin.errors import FieldError
from mmf_plugin.fields import sampled
from mmf_plugin.results import LocalFrames, Result
from mmf_plugin.surface import Surface

AnyResult = TypeVar("AnyResult", bound=Result)


def prefix(name: str | None, field: Any) -> str:
    """`name` if given; else the field's name, or what a series' names share, as a lower-case identifier."""
    if name is not None:
        if not isinstance(name, str) or not name or f"{name}_".startswith("mmf_"):
            raise ValueError(f"name must be some text that does not start with mmf_, not {name!r}")
        return name
    if isinstance(field, list | tuple) and all(isinstance(item, str) for item in field):
        field = os.path.commonprefix(field).rstrip("0123456789")
    if not isinstance(field, str):
        return "field"
    letters = "".join(c for c in unicodedata.normalize("NFKD", field) if not unicodedata.combining(c))
    identifier = re.sub(r"[^a-z0-9]+", "_", letters.lower()).strip("_")
    return identifier if re.match(r"(?!mmf(_|$))[a-z]", identifier) else f"field_{identifier}".rstrip("_")


def stored(result: AnyResult, mesh: Any, store: bool, inputs: tuple[str, ...] = ()) -> AnyResult:
    """Write a result's attributes on `mesh`, all at once, and return the result."""
    host = result.surface._host
    if not options.flag("store", store) or host is None or isinstance(mesh, Surface):
        return result
    if clash := set(inputs) & set(result.attributes):
        raise FieldError(f"storing the result would replace its own input {min(clash)!r}; pass another name=")
    sampled(result._stored().values())
    arrays: dict[tuple[Location, str], Any] = {}
    for name, field in result.attributes.items():
        arrays["faces", name] = field.faces.copy()
        if field._on_vertices:
            arrays["vertices", name] = field.vertices.copy()
    if isinstance(result, LocalFrames):
        arrays["faces", f"{result.name}_choice"] = result.choice.faces.copy()
    if arrays:
        host.write(arrays)
    return result
