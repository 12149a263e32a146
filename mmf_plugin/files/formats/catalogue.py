"""Which reader and which writer a file's name calls for, and what each written format can hold."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import BinaryIO

from mmf_plugin.errors import MeshError
from mmf_plugin.files.contents import Contents
from mmf_plugin.files.formats import brain, obj, off, scenes, stl
from mmf_plugin.files.formats.libraries import require
from mmf_plugin.files.formats.ply import reader as ply_reader
from mmf_plugin.files.formats.ply import writer as ply_writer
from mmf_plugin.files.formats.vtk import legacy_reader, legacy_writer, xml_reader, xml_writer
from mmf_plugin.files.grids import Grid, NeedsVTK
from mmf_plugin.files.losses import Part
from mmf_plugin.files.solvers import gmsh_files, meshio_files, vtk_readers
from mmf_plugin.files.solvers.helper import Helper
from mmf_plugin.files.text import narrowed

_READERS: dict[str, Callable[[bytes], Grid]] = {
    ".ply": ply_reader.read,
    ".vtk": legacy_reader.read,
    ".vtp": xml_reader.read,
    ".vtu": xml_reader.read,
    ".obj": obj.read,
    ".off": off.read,
    ".stl": stl.read,
}
SUFFIXES = (*_READERS, *vtk_readers.READERS, *gmsh_files.SUFFIXES, *meshio_files.SUFFIXES, *scenes.SUFFIXES)

SECONDS = 60.0
"""How long a library may take over a file that holds all its data, and as long again for each 3 MB of it. The slowest
sound files, which are compressed volumes, take about 4 seconds for each MB."""
WITH_OTHER_FILES = (".vtm", ".case", ".foam", ".xdmf", ".xmf", ".pvtp", ".pvtu", ".pvts", ".pvtr", ".pvti")
_A_WEEK = 604_800.0


@dataclass(frozen=True)
class Writer:
    """A format that `save` writes."""

    write: Callable[[Contents, BinaryIO], None]
    holds: Part


_OF_VERTICES = Part.VERTEX_COLOURS | Part.UV
_SHARED = Part.ATTRIBUTES | Part.DOUBLE_PRECISION | Part.COMMENTS | Part.FIELD_DATA
_SHARED |= _OF_VERTICES | Part.TRANSPARENCY | Part.FACE_COLOURS | Part.CORNER_UV
_FIELD_DATA = Part.FIELD_DATA | Part.LARGE_FIELD_DATA
_VTK = _SHARED | _FIELD_DATA | Part.POINTS_AND_LINES | Part.HIDDEN_CELLS | Part.POLYGONS
_TEXT = Part.DOUBLE_PRECISION | Part.COMMENTS | _OF_VERTICES

WRITERS = {
    ".ply": Writer(ply_writer.write, _SHARED | Part.PLY_ELEMENTS),
    ".vtk": Writer(legacy_writer.write, _VTK),
    ".vtp": Writer(partial(xml_writer.write, polydata=True), _VTK),
    ".vtu": Writer(partial(xml_writer.write, polydata=False), _VTK),
    ".obj": Writer(obj.write, _TEXT | Part.CORNER_UV | Part.POINTS_AND_LINES | Part.OBJ_GROUPS),
    ".off": Writer(off.write, _TEXT | Part.TRANSPARENCY | Part.FACE_COLOURS),
    ".stl": Writer(stl.write, Part(0)),
    ".glb": Writer(scenes.write_glb, _OF_VERTICES | Part.TRANSPARENCY | Part.ATTRIBUTES | _FIELD_DATA),
}


def suffix_of(path: Path) -> str:
    """The extension that tells a file's format."""
    return ".cas.h5" if path.name.lower().endswith(".cas.h5") else path.suffix.lower()


def read_grids(path: Path, helper: Helper) -> list[Grid]:
    """The cells and arrays of a file, at each of its steps in time."""
    suffix = suffix_of(path)
    if suffix in _READERS:
        with suppress(NeedsVTK):
            data = path.read_bytes()
            return [_READERS[suffix](data if suffix == ".stl" else narrowed(data))]  # binary STL starts with any bytes
    if suffix in scenes.SUFFIXES:
        return [scenes.read(path)]
    if suffix not in SUFFIXES:
        if brain.knows(path):
            return [brain.read_surface(path)]
        raise MeshError(f"{suffix or 'no extension'} is not a known format; convert it to VTU, PLY or OBJ")
    if suffix == ".msh":
        with path.open("rb") as file:
            suffix = ".cas" if file.read(256).lstrip().startswith(b"(") else suffix  # Fluent's meshes end in .msh too

    library, read = "VTK", vtk_readers.read
    if suffix in gmsh_files.SUFFIXES:
        library, read = "Gmsh", gmsh_files.read
    elif suffix in meshio_files.SUFFIXES:
        library, read = "meshio", meshio_files.read
    for module in ("pyvista",) if library == "VTK" else (library.lower(), "pyvista"):
        require(module, library.lower(), path)
    seconds = _A_WEEK if suffix in WITH_OTHER_FILES else SECONDS * (1 + path.stat().st_size / 3e6)
    return helper.call(library, seconds, read, path.absolute(), suffix)
