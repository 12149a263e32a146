"""GLB, and whatever else trimesh reads: every mesh of a scene, each where the scene puts it."""

import zipfile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mmf_plugin.errors import MeshError, listed, warn
from mmf_plugin.files.contents import COLOURS, UV, Attributes, Contents
from mmf_plugin.files.formats import archives
from mmf_plugin.files.formats.libraries import failures_of
from mmf_plugin.files.grids import Grid, joined
from mmf_plugin.files.limits import BINARY_OVERHEAD, check_memory, cut_short
from mmf_plugin.hosts import adapter, create
from mmf_plugin.hosts.extras import Extras
from mmf_plugin.hosts.vtk_cells import POLY_LINE, TRIANGLE, CellList


def knows(path: Path) -> bool:
    """Whether trimesh has a reader for this kind of file."""
    import trimesh

    return any(path.name.lower().endswith(f".{suffix}") for suffix in trimesh.available_formats())


def read(path: Path) -> Grid:
    """The meshes as one, with the vertex attributes that the scene's transforms leave valid."""
    import trimesh

    if path.suffix.lower() == ".glb":
        with path.open("rb") as file:
            if int.from_bytes(file.read(12)[8:], "little") > path.stat().st_size:
                raise cut_short("its data")
    elif zipfile.is_zipfile(path):  # as 3MF is
        archives.members(path)
    with failures_of("trimesh"):
        try:
            scene = trimesh.load_scene(path, process=False)
        except (OSError, ValueError, LookupError):  # the surface does not depend on a broken material
            scene = trimesh.load_scene(path, process=False, skip_materials=True)
        placed = [(matrix, scene.geometry[name]) for matrix, name in map(scene.graph.get, scene.graph.nodes_geometry)]
        parts = [(matrix, mesh) for matrix, mesh in placed if isinstance(mesh, trimesh.Trimesh)]
        if not parts:
            return _without_faces([shape for _, shape in placed])
        check_memory(BINARY_OVERHEAD * sum(24 * (len(mesh.vertices) + len(mesh.faces)) for _, mesh in parts))
        grid = joined([_placed(matrix, mesh) for matrix, mesh in parts])
        grid.attributes |= _shared_attributes(parts)
    if len(parts) < len(placed):
        grid.remainder.unread.append("the points and lines of its scene")
    return grid


def write_glb(contents: Contents, file: BinaryIO) -> None:
    """With the colours and texture coordinates of the vertices."""
    colours = dict(contents.extras.colours)
    colours.pop("faces", None)
    mesh = create(contents.vertices, contents.faces, {}, Extras(colours, contents.extras.uv))
    mesh.metadata.clear()
    mesh.export(file, file_type="glb")


def _placed(matrix: Any, mesh: Any) -> Grid:
    faces = np.asarray(mesh.faces[:, ::-1] if np.linalg.det(matrix) < 0 else mesh.faces)
    grid = Grid(np.asarray(mesh.vertices) @ matrix[:3, :3].T + matrix[:3, 3], CellList.of_rows(faces, TRIANGLE))
    extras = adapter(mesh).extras()
    grid.attributes = {(on, COLOURS): colours for on, colours in extras.colours.items()}
    if extras.uv is not None:
        grid.attributes["vertices", UV] = extras.uv
    grid.remainder.unread = list(extras.other.get("unread", ()))
    return grid


def _without_faces(shapes: list[Any]) -> Grid:
    """The points and lines of a scene, as far as is needed to say why it is refused."""
    points = sum(len(getattr(shape, "vertices", ())) for shape in shapes)
    lines = sum(len(getattr(shape, "entities", ())) for shape in shapes)
    if not points:
        raise MeshError("it has no faces; check its extension, or export it again as a triangle mesh")
    return Grid(np.zeros((points, 3)), CellList.of_rows(np.zeros((lines, 2), int), POLY_LINE))


def _shared_attributes(parts: list[tuple[Any, Any]]) -> Attributes:
    """The vertex attributes that every part has, less the vectors of a scene that turns or scales a part."""
    turned = any(not np.array_equal(matrix[:3, :3], np.eye(3)) for matrix, _ in parts)
    attributes: Attributes = {}
    dropped = []
    for name in dict.fromkeys(name for _, mesh in parts for name in mesh.vertex_attributes):
        arrays = [np.asarray(mesh.vertex_attributes.get(name)) for _, mesh in parts]
        shapes = {array.shape[1:] if array.ndim else None for array in arrays}
        if len(shapes) > 1 or (turned and not shapes <= {(), (1,)}):
            dropped.append(name)
        else:
            values = np.concatenate(arrays)
            attributes["vertices", name] = values[:, 0] if shapes == {(1,)} else values
    if dropped:
        warn(f"left out {listed(dropped)}: missing from part of the scene, or vectors that it transforms")
    return attributes
