"""Which reader and which writer a file's name calls for, and what each written format can hold."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import BinaryIO

from mmf_plugin.errors import MeshError
from mmf_plugin.files.contents import Contents
from mmf_plugin.files.formats import archives, brain, obj, off, scenes, simulation, stl
from mmf_plugin.files.formats.ply import reader as ply_reader
from mmf_plugin.files.formats.ply import writer as ply_writer
from mmf_plugin.files.formats.vtk import legacy_reader, legacy_writer, xml_reader, xml_writer
from mmf_plugin.files.grids import Grid
from mmf_plugin.files.losses import Part
from mmf_plugin.files.text import narrowed

_READERS: dict[str, Callable[[bytes], Grid]] = {
    ".ply": ply_reader.read,
    ".vtk": legacy_reader.read,
    **dict.fromkeys((".vtp", ".vtu", ".vts", ".vtr", ".vti"), xml_reader.read),
    ".obj": obj.read,
    ".off": off.read,
    ".stl": stl.read,
}


@dataclass(frozen=True)
class Writer:
    """A format that `save` writes."""

    write: Callable[[Contents, BinaryIO], None]
    holds: Part
    paraview_sees_arrays: bool = False


_OF_VERTICES = Part.VERTEX_COLOURS | Part.UV
_SHARED = Part.ATTRIBUTES | Part.DOUBLE_PRECISION | Part.COMMENTS | Part.FIELD_DATA
_SHARED |= _OF_VERTICES | Part.TRANSPARENCY | Part.FACE_COLOURS | Part.CORNER_UV
_VTK = _SHARED | Part.LARGE_FIELD_DATA | Part.POINTS_AND_LINES | Part.HIDDEN_CELLS | Part.POLYGONS
_TEXT = Part.DOUBLE_PRECISION | Part.COMMENTS | _OF_VERTICES

WRITERS = {
    ".ply": Writer(ply_writer.write, _SHARED | Part.PLY_ELEMENTS),
    ".vtk": Writer(legacy_writer.write, _VTK, paraview_sees_arrays=True),
    ".vtp": Writer(partial(xml_writer.write, polydata=True), _VTK, paraview_sees_arrays=True),
    ".vtu": Writer(partial(xml_writer.write, polydata=False), _VTK, paraview_sees_arrays=True),
    ".obj": Writer(obj.write, _TEXT | Part.CORNER_UV | Part.POINTS_AND_LINES | Part.OBJ_GROUPS),
    ".off": Writer(off.write, _TEXT | Part.TRANSPARENCY | Part.FACE_COLOURS),
    ".stl": Writer(stl.write, Part(0)),
    ".glb": Writer(scenes.write_glb, _OF_VERTICES | Part.TRANSPARENCY),
}


def read_grid(path: Path) -> Grid:
    """The cells and arrays of one file that lists no others."""
    suffix = path.suffix.lower()
    if suffix in _READERS:
        return _read_bytes(suffix, path.read_bytes())
    if brain.knows(path):
        return brain.read_surface(path)
    if simulation.module_for(path):
        return simulation.read(path)
    if suffix in archives.SUFFIXES and (grid := _read_only_member(path)):
        return grid
    if scenes.knows(path):
        return scenes.read(path)
    raise MeshError(f"{suffix or 'no extension'} is not a known format; use PLY, VTK, VTP, VTU, OBJ or STL")


def _read_bytes(suffix: str, data: bytes) -> Grid:
    return _READERS[suffix](data if suffix == ".stl" else narrowed(data))  # binary STL can start with any bytes


def _read_only_member(path: Path) -> Grid | None:
    """The mesh in an archive, if it holds just one and that is in a format that is read here, with its arrays."""
    members = archives.members(path)
    meshes = [Path(name) for name in members if not Path(name).name.startswith(".")]
    meshes = [name for name in meshes if name.suffix.lower() in (*_READERS, ".glb", ".gltf", ".dae", ".3mf")]
    if len(meshes) != 1 or meshes[0].suffix.lower() not in _READERS:
        return None
    data = next(data for name, data in members.items() if Path(name) == meshes[0])
    return _read_bytes(meshes[0].suffix.lower(), data)
