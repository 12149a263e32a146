"""From a file to a mesh in either host."""

import codecs
import lzma
import os
import zlib
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, overload
from xml.etree.ElementTree import ParseError

import numpy as np

from mmf_plugin.arrays import LOCATIONS
from mmf_plugin.errors import MeshError, listed, warn
from mmf_plugin.files import geometry, ply, vtk_legacy, vtk_xml
from mmf_plugin.files.contents import BINARY_OVERHEAD, Attributes, Contents, check_memory
from mmf_plugin.files.notes import claim
from mmf_plugin.files.polygons import check_indices
from mmf_plugin.hosts import adapter
from mmf_plugin.hosts.meshset_host import storable

if TYPE_CHECKING:
    import trimesh

MeshSet = TypeVar("MeshSet")

READERS = {
    ".ply": ply.read,
    ".vtk": vtk_legacy.read,
    ".vtp": vtk_xml.read,
    ".vtu": vtk_xml.read,
    ".obj": geometry.read_obj,
    ".off": geometry.read_off,
    ".stl": geometry.read_stl,
}
# What parsing raises on a word that is not a number, a missing entry or a broken stream.
_MALFORMED = (ValueError, LookupError, TypeError, OverflowError, ParseError, zlib.error, lzma.LZMAError)


@overload
def load(path: str | os.PathLike[str], into: None = None) -> "trimesh.Trimesh": ...
@overload
def load(path: str | os.PathLike[str], into: MeshSet) -> MeshSet: ...
def load(path: str | os.PathLike[str], into: Any = None) -> Any:
    """Read a mesh with every array in the file as an attribute, in the file's own numbering.

    Nothing is merged, removed or reordered. Polygons become adjacent triangles that share their values.

    Args:
        path: a PLY, VTK, VTP, VTU, OBJ, OFF, STL or GLB file, or another that trimesh reads.
        into: a `pymeshlab.MeshSet` that gets the mesh as a new current layer.

    Returns:
        A `trimesh.Trimesh`, or `into`.

    Raises:
        MeshError: the file is cut short, damaged, too large or not a surface.
    """
    contents = read(Path(path))
    if into is not None:
        _add_layer(into, contents, Path(path).name)
        return into
    import trimesh

    mesh = trimesh.Trimesh(contents.vertices, contents.faces, process=False)
    with np.errstate(invalid="ignore"):  # a file may hold signalling NaNs
        adapter(mesh).write(contents.attributes)
    return mesh


def read(path: Path) -> Contents:
    """What a file holds, or a `MeshError` that names the file."""
    size = path.stat().st_size
    try:
        if not path.is_file():
            raise MeshError("it is not an ordinary file; give the name of a mesh file")
        if size == 0:
            raise MeshError("it is empty; copy or export it again")
        check_memory(BINARY_OVERHEAD * size)
        with np.errstate(all="ignore"):  # damaged bytes can spell any number
            reader = READERS.get(path.suffix.lower())
            contents = reader(_bytes(path)) if reader else geometry.read_scene(path)
            contents.vertices = contents.vertices.astype(np.float64)
        if len(contents.faces) == 0:
            raise MeshError("it has no faces, so it is cut short or a point cloud; a triangle mesh is needed")
        check_indices(contents.faces, len(contents.vertices))
    except MeshError as error:
        raise MeshError(f"cannot read {path}: {error}") from None
    except _MALFORMED as error:
        detail = f"{type(error).__name__}: {str(error)[:120]}"
        raise MeshError(f"cannot read {path}: it is damaged ({detail}); copy or export it again") from error
    return contents


def _bytes(path: Path) -> bytes:
    data = path.read_bytes()
    if data.startswith(b"version https://git-lfs"):
        raise MeshError("it is a Git LFS pointer; run 'git lfs pull' to fetch the mesh itself")
    return data.removeprefix(codecs.BOM_UTF8)


def _add_layer(meshes: Any, contents: Contents, label: str) -> None:
    import pymeshlab

    if not isinstance(meshes, pymeshlab.MeshSet):
        raise TypeError(f"into= takes a pymeshlab.MeshSet, not a {type(meshes).__name__}")
    attributes = _for_pymeshlab(contents.attributes)
    previous = meshes.current_mesh_id() if meshes.mesh_number() else None
    meshes.add_mesh(pymeshlab.Mesh(contents.vertices, contents.faces.astype(np.int32)), label)
    try:
        adapter(meshes).write(attributes)
    except BaseException:
        meshes.delete_current_mesh()
        if previous is not None:
            meshes.set_current_mesh(previous)
        raise


def _for_pymeshlab(attributes: Attributes) -> Attributes:
    """PyMeshLab holds only scalars and 3D vectors, so other arrays go in column by column."""
    taken = {on: {name for where, name in attributes if where == on} for on in LOCATIONS}
    fitted: Attributes = {}
    changes = []
    for (on, name), values in attributes.items():
        if values.dtype.kind in "iu" and np.abs(values.astype(float)).max() >= 2.0**53:
            changes.append(f"{name!r} is rounded")
        if storable(values):
            fitted[on, name] = values
        elif storable(values.ravel()):
            columns = values.reshape(len(values), -1).T
            names = [claim(f"{name}_{k}", taken[on]) for k in range(len(columns))]
            fitted |= {(on, part): column for part, column in zip(names, columns, strict=True)}
            changes.append(f"{name!r} becomes {names[0]!r} to {names[-1]!r}")
        else:
            changes.append(f"{name!r} is left out")
    if changes:
        warn(f"PyMeshLab holds only scalars and 3D vectors in double precision, so {listed(changes)}")
    return fitted
