"""From a mesh in either host to a file."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from mmf_plugin.arrays import LOCATIONS
from mmf_plugin.errors import FieldError, MeshError, listed, warn
from mmf_plugin.files import geometry, ply, vtk_legacy, vtk_xml
from mmf_plugin.files.atomic import check_writable, replacing
from mmf_plugin.files.contents import Contents
from mmf_plugin.files.polygons import check_indices
from mmf_plugin.hosts import adapter, is_mesh
from mmf_plugin.hosts.base import BOOKKEEPING, unmasked

WITH_ATTRIBUTES = (".ply", ".vtk", ".vtp", ".vtu")
_WRITERS: dict[str, Callable[[Contents, BinaryIO], None]] = {
    ".ply": ply.write,
    ".vtk": vtk_legacy.write,
    ".vtp": partial(vtk_xml.write, polydata=True),
    ".vtu": partial(vtk_xml.write, polydata=False),
    ".obj": geometry.write_obj,
    ".off": geometry.write_off,
    ".stl": partial(geometry.write_with_trimesh, file_type="stl"),
    ".glb": partial(geometry.write_with_trimesh, file_type="glb"),
}


def save(mesh: Any, path: str | os.PathLike[str], *, curved: bool = False) -> None:
    """Write a mesh and its attributes so that `load` returns them bit for bit, or write a curved solution.

    A file that is already there is replaced only once the new one is complete.

    Args:
        mesh: a `trimesh.Trimesh` or a `pymeshlab.MeshSet` (its current mesh). A filter's result or a
            `Surface` is written at its full order, as VTK Lagrange triangles.
        path: PLY, VTK, VTP and VTU hold attributes; OBJ, OFF, STL and GLB do not. Curved files are VTU.
        curved: fit the mesh and its attributes, and write those as Lagrange triangles.
    """
    path = Path(path)
    is_solution = not is_mesh(mesh) and _is_solution(mesh)
    check_output(path, curved or is_solution)
    if curved or is_solution:
        from mmf_plugin.files.curved import of_mesh, of_solution

        contents = of_solution(mesh) if is_solution else of_mesh(mesh, _contents(mesh))
    else:
        contents = _contents(mesh)
    suffix = path.suffix.lower()
    if contents.attributes and suffix not in WITH_ATTRIBUTES:
        names = dict.fromkeys(repr(name) for _, name in contents.attributes)
        warn(f"{path.name} is saved without its attributes ({listed(names)}); PLY, VTK, VTP and VTU keep them")
    with replacing(path) as file:
        _WRITERS[suffix](contents, file)


def _is_solution(thing: object) -> bool:
    """Whether it is a result or a `Surface`. The imports are late, since a plain mesh is saved without the numerics."""
    from mmf_plugin.model.results import Result
    from mmf_plugin.model.surface import Surface

    return isinstance(thing, Result | Surface)


def check_output(path: Path, curved: bool = False) -> None:
    """Raise now what `save` would raise about this path."""
    suffix = path.suffix.lower()
    if curved and suffix != ".vtu":
        raise ValueError(f"cannot write {path}: curved triangles need a name that ends in .vtu")
    if suffix not in _WRITERS:
        raise ValueError(f"cannot write {path}: its name must end in one of {', '.join(_WRITERS)}")
    check_writable(path)


def _contents(mesh: Any) -> Contents:
    host = adapter(mesh)
    contents = Contents(*host.geometry())
    if len(contents.faces) == 0:
        raise MeshError("the mesh has no faces, so there is nothing to save")
    check_indices(contents.faces, len(contents.vertices))
    for on in LOCATIONS:
        for name in host.names(on):
            if name.startswith(BOOKKEEPING):
                continue
            values = unmasked(host.read(name, on))
            if values.dtype.hasobject and all(isinstance(value, str) for value in values.flat):
                values = values.astype(str)
            if values.dtype.hasobject or values.dtype.names or values.nbytes == 0:
                raise FieldError(f"attribute {name!r} is not an array of numbers or text; convert or delete it")
            contents.attributes[on, name] = values
    return contents
