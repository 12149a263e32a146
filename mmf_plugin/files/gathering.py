"""Gathering all that a host's mesh carries, in the forms that the writers take."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.errors import FieldError, MeshError, counted
from mmf_plugin.files.contents import COLOURS, Contents, Polygons, as_colours
from mmf_plugin.files.formats.vtk.arrays import appearance
from mmf_plugin.files.remainder import Remainder, numbering_of
from mmf_plugin.hosts import Extras, Host
from mmf_plugin.hosts.base import BOOKKEEPING, unmasked
from mmf_plugin.hosts.cells import OwnCells
from mmf_plugin.hosts.polygons import FLAT
from mmf_plugin.hosts.vtk_cells import POLYGON, QUAD, TRIANGLE, CellList, check_indices


def contents_of(host: Host) -> Contents:
    """The geometry, the attributes and the extras, with as much of a loaded file's remainder as still applies."""
    vertices, faces = host.geometry()
    if len(faces) == 0:
        raise MeshError("the mesh has no faces, so there is nothing to save")
    check_indices(faces, len(vertices))
    contents = Contents(np.asarray(vertices, np.float64), faces, {}, *savable(host.extras()))
    keys = [key for key in host.attribute_keys() if not key[1].startswith(BOOKKEEPING)]
    for (on, name), values in host.read_many(keys).items():
        values = _objects_as_text(unmasked(values))
        if values.dtype.hasobject or values.dtype.names or values.nbytes == 0:
            raise FieldError(f"attribute {name!r} is not an array of numbers or text; convert or delete it")
        contents.attributes[on, name] = values
    remainder = contents.remainder
    # pyvista has no colours of its own, and shows an array of bytes as such.
    shown = appearance(contents.attributes, remainder.roles)
    colours = {on: np.asarray(as_colours(values)) for (on, name), values in shown.items() if name == COLOURS}
    contents.extras = replace(contents.extras, colours={**colours, **contents.extras.colours})
    if remainder.refers_to_numbers() and remainder.numbering != numbering_of(len(vertices), faces):
        contents.remainder = remainder.without_numbers("the mesh has been renumbered")
    _add_own_cells(contents, host.cells())
    return contents


def _add_own_cells(contents: Contents, cells: OwnCells) -> None:
    """Keep the polygons of a host that has them, and list its other cells as lost."""
    if cells.listed is None or cells.parents is None:
        return
    on_surface, first_faces = np.unique(cells.parents, return_index=True)
    if apart := cells.count - len(on_surface):
        contents.remainder.unread.append(f"{counted(apart, 'cell')} outside its surface (points, lines or ghosts)")
    own = cells.listed.take(on_surface)
    if (own.sizes == 3).all():
        return
    if np.isin(own.types, FLAT).all() and contents.extras.corner_uv is None:
        types = np.select([own.sizes == 3, own.sizes == 4], [TRIANGLE, QUAD], POLYGON)
        contents.polygons = Polygons(CellList(own.corners, own.sizes, types), first_faces)
    else:
        contents.remainder.unread.append("its own cells (they become triangles)")


def savable(extras: Extras) -> tuple[Extras, Remainder]:
    """The extras with only the field data that files can hold, and the remainder, which lists the rest as unread."""
    remainder = Remainder.from_plain(dict(extras.other))
    remainder.unread = list(remainder.unread)
    field_data = {}
    for name, given in extras.field_data.items():
        values = _objects_as_text(np.atleast_1d(np.asarray(given)))
        if values.dtype.kind == "S":
            values = np.char.decode(values, errors="replace")
        if values.dtype.kind == "U" or (values.dtype.kind in "biuf" and values.itemsize <= 8):
            field_data[str(name)] = values
        elif not str(name).startswith(BOOKKEEPING):
            remainder.unread.append(f"the field data {name!r}, which is not real numbers or text")
    return replace(extras, field_data=field_data), remainder


def _objects_as_text(values: NDArray[Any]) -> NDArray[Any]:
    is_text = values.dtype.hasobject and all(isinstance(value, str) for value in values.flat)
    return values.astype(str) if is_text else values
