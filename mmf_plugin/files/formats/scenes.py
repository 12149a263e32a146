"""GLB, glTF and 3MF, which trimesh reads: every mesh of a scene, each where the scene puts it.

glTF's own attributes are single-precision columns on vertices, and those are what graphics tools see. So a GLB of
ours also has a buffer with all arrays as they were, in NumPy's format.
"""

import io
import json
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.attributes.record import record_in
from mmf_plugin.attributes.spellings import names_normals
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.errors import MeshError, warn
from mmf_plugin.files.contents import COLOURS, UV, Contents
from mmf_plugin.files.formats.libraries import failures_of
from mmf_plugin.files.grids import Grid, joined
from mmf_plugin.files.limits import cut_short
from mmf_plugin.files.notes import SIGNATURE, Names, is_signature, plain_name
from mmf_plugin.files.remainder import numbering_of
from mmf_plugin.hosts import adapter, create
from mmf_plugin.hosts.extras import Extras
from mmf_plugin.hosts.vtk_cells import TRIANGLE, CellList

SUFFIXES = (".glb", ".gltf", ".3mf", ".dae")
_TANGENTS = "_tangents"  # trimesh writes only custom attributes, and all the others are in capitals
_JSON_START = 20  # a GLB's header has its length at byte 8, and that of its JSON at byte 12


def read(path: Path) -> Grid:
    """The meshes as one."""
    import trimesh

    data = path.read_bytes() if path.suffix.lower() == ".glb" else b""
    if int.from_bytes(data[8:12], "little") > len(data):
        raise cut_short("its data")
    with failures_of("trimesh"):
        try:
            scene = trimesh.load_scene(path, process=False)
        except (OSError, ValueError, LookupError):  # the surface does not depend on a broken material
            scene = trimesh.load_scene(path, process=False, skip_materials=True)
        placed = [(matrix, scene.geometry[name]) for matrix, name in map(scene.graph.get, scene.graph.nodes_geometry)]
        parts = [(matrix, _grid_of(mesh)) for matrix, mesh in placed if isinstance(mesh, trimesh.Trimesh)]
        if not parts:
            raise MeshError("it has no faces, at most points or lines; the filters need a surface")
        if data:
            _restore(data, [grid for _, grid in parts])
        grid = joined([_moved(grid, matrix) for matrix, grid in parts])
    if len(parts) < len(placed):
        grid.remainder.unread.append("the points and lines of its scene")
    return grid


def write_glb(contents: Contents, file: BinaryIO) -> None:
    """With the colours, the texture coordinates and the attributes of the vertices where other programs see them."""
    colours = dict(contents.extras.colours)
    colours.pop("faces", None)
    mesh = create(contents.vertices, contents.faces, {}, Extras(colours, contents.extras.uv))
    mesh.metadata.clear()
    in_use = Names()
    for name, values in contents.arrays("vertices").items():
        if values.dtype.kind in "biuf" and values.shape[1:] in ((), (1,), (2,), (3,), (4,)):
            with np.errstate(all="ignore"):
                mesh.vertex_attributes[in_use.claim(f"_{plain_name(name).upper()}")] = values.astype(np.float32)
    tangents = _tangents(contents, mesh)
    if tangents is not None:
        mesh.vertex_attributes[_TANGENTS] = tangents
    arrays = contents.attributes | {("field", name): values for name, values in contents.extras.field_data.items()}
    note = {
        "numbering": numbering_of(len(mesh.vertices), mesh.faces),
        "keys": [*arrays],
        "shown": [*mesh.vertex_attributes],
    }
    exact = io.BytesIO()
    np.savez(exact, *arrays.values(), note=json.dumps(note))

    def add_buffer(buffers: dict[Any, bytes], _: Any) -> None:
        buffers[SIGNATURE] = exact.getvalue() + bytes(-exact.tell() % 4)

    def name_buffer(tree: dict[str, Any]) -> None:
        tree["bufferViews"][-1]["name"] = SIGNATURE
        attributes = tree["meshes"][0]["primitives"][0]["attributes"]
        for name, number in attributes.items():
            for bound in ("min", "max") if name in mesh.vertex_attributes else ():  # JSON cannot say NaN
                tree["accessors"][number].pop(bound, None)
        if tangents is not None:
            attributes["TANGENT"] = attributes.pop(_TANGENTS)

    hooks = {"buffer_postprocessor": add_buffer, "tree_postprocessor": name_buffer} if arrays else {}
    mesh.export(file, file_type="glb", include_normals=tangents is not None, **hooks)


def _tangents(contents: Contents, mesh: Any) -> NDArray[np.float32] | None:
    """glTF's tangents, if a filter made some: unit vectors across the normals that go with them, and a handedness."""
    arrays = contents.arrays("vertices")
    record = record_in(contents.extras.field_data)
    names = [
        name for name, output in record.items() if output.is_tangent and output.kind == "vector" and name in arrays
    ]
    if not names:
        return None
    normals = mesh.vertex_normals
    tangents = rowwise.unit(np.cross(np.cross(normals, np.nan_to_num(arrays[names[-1]])), normals))
    tangents[~tangents.any(axis=1), 0] = 1  # at a vertex that no face uses
    return np.column_stack([tangents, np.ones(len(tangents))]).astype(np.float32)


def _grid_of(mesh: Any) -> Grid:
    grid = Grid(np.asarray(mesh.vertices), CellList.of_rows(np.asarray(mesh.faces), TRIANGLE))
    extras = adapter(mesh).extras()
    for name, values in mesh.vertex_attributes.items():
        grid.attributes["vertices", name] = np.asarray(values[:, 0] if values.shape[1:] == (1,) else values)
    grid.attributes |= {(on, COLOURS): colours for on, colours in extras.colours.items()}
    if extras.uv is not None:
        grid.attributes["vertices", UV] = extras.uv
    grid.remainder.unread = list(extras.other.get("unread", ()))
    return grid


def _restore(data: bytes, parts: list[Grid]) -> None:
    """Put the exact arrays of a GLB of ours in place of their copies."""
    end = _JSON_START + int.from_bytes(data[12:16], "little")
    for view in json.loads(data[_JSON_START:end]).get("bufferViews", ()):
        if not is_signature(view.get("name", "")):
            continue
        start = end + 8 + view.get("byteOffset", 0)
        exact = np.load(io.BytesIO(data[start : start + view["byteLength"]]))
        note = json.loads(exact["note"].item())
        ours = [grid for grid in parts if numbering_of(len(grid.points), grid.cells.corners) == note["numbering"]]
        if not ours:
            warn("another program has renumbered the mesh, so only the attributes that it kept are read")
        for grid in ours:
            for name in note["shown"]:
                grid.attributes.pop(("vertices", name), None)
            for k, (on, name) in enumerate(note["keys"]):
                if on == "field":
                    grid.field_data[name] = exact[f"arr_{k}"]
                else:
                    grid.attributes[on, name] = exact[f"arr_{k}"]


def _moved(grid: Grid, matrix: NDArray[Any]) -> Grid:
    """A part where the scene puts it. Its vectors follow the surface, and keep their lengths."""
    linear = matrix[:3, :3]
    grid.points = grid.points @ linear.T + matrix[:3, 3]
    if np.linalg.det(linear) < 0:
        grid.cells.corners = grid.cells.corners.reshape(-1, 3)[:, ::-1].ravel()
    for (on, name), values in grid.attributes.items() if not np.array_equal(linear, np.eye(3)) else ():
        if values.dtype.kind == "f" and values.shape[1:] == (3,) and "colo" not in name.lower():
            turned = values @ (np.linalg.inv(linear) if names_normals(name) else linear.T)
            grid.attributes[on, name] = (rowwise.unit(turned) * rowwise.lengths(values)[:, None]).astype(values.dtype)
        elif values.shape[1:] in ((3, 3), (9,)):
            warn(f"the scene turns or scales the mesh, and the tensors in {name!r} are left as they were")
    return grid
