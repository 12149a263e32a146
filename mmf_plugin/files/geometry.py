"""Formats that are used for their geometry: OBJ, OFF, STL, GLB and whatever else trimesh reads.

OBJ and OFF are read here, because trimesh renumbers vertices at texture seams and reorders polygons.
"""

import re
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mmf_plugin.errors import MeshError, listed, warn
from mmf_plugin.files.contents import (
    TEXT_OVERHEAD,
    Attributes,
    Contents,
    check_last_number,
    check_memory,
    cut_short,
    declared,
    overlong,
)
from mmf_plugin.files.polygons import split_polygons


def read_obj(data: bytes) -> Contents:
    """The `v` and `f` lines of an OBJ file. Texture coordinates and normals split no vertex."""
    vertices: list[list[bytes]] = []
    polygons = []
    for words in _rows(re.sub(rb"\\\r?\n", b" ", data)):
        if words[0] == b"v":
            vertices.append(words[1:4])
        elif words[0] == b"f":
            indices = [int(word.partition(b"/")[0]) for word in words[1:]]
            polygons.append([index + len(vertices) if index < 0 else index - 1 for index in indices])
    contents = _from_lists(vertices, polygons)
    promised = re.search(rb"^# Faces: (\d+)\s", data[:4096], re.MULTILINE)  # as MeshLab and we write it
    if promised and int(promised[1]) > len(contents.faces) > 0:
        raise cut_short(f"the {int(promised[1]):,} faces that its opening comment declares")
    if polygons and not data[data.rfind(b"\n") + 1 :].startswith(b"#"):
        check_last_number(data, len(vertices) + 1)
    return contents


def read_off(data: bytes) -> Contents:
    """A text OFF file. Colours and normals are passed over."""
    rows = _rows(data)
    keyword = re.match(rb"(ST)?C?N?OFF", rows[0][0]) if rows else None
    if not keyword or b"BINARY" in rows[0]:
        raise MeshError("it does not start as a text OFF file does; check its extension")
    counts = b" ".join(rows.pop(0))[keyword.end() :].split() or (rows.pop(0) if rows else [])
    if len(counts) < 2:
        raise cut_short("its header")
    vertices, faces = declared(counts[0], "vertices"), declared(counts[1], "faces")
    if len(rows) > vertices + faces:
        raise overlong()
    if len(rows) < vertices + faces or any(len(row) <= int(row[0]) for row in rows[vertices:]):
        raise cut_short(f"the {vertices:,} vertices and {faces:,} faces that it declares")
    polygons = [[int(word) for word in row[1 : 1 + int(row[0])]] for row in rows[vertices:]]
    contents = _from_lists([row[:3] for row in rows[:vertices]], polygons)
    check_last_number(data, vertices)
    return contents


def read_stl(data: bytes) -> Contents:
    """A text or binary STL file, as the separate triangles that it stores."""
    count = int.from_bytes(data[80:84], "little")
    if len(data) == 84 + 50 * count:
        record = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
        vertices = np.frombuffer(data, record, count, 84)["corners"].reshape(-1, 3)
    elif data.lstrip()[:5].lower() == b"solid" and b"\0" not in data[:1024]:
        rows = _rows(data.lower())
        if not rows[-1][0].startswith(b"end") or b"".join(rows[-1][:2])[:8] != b"endsolid":
            raise cut_short("a solid")
        vertices = _coordinates([row[1:] for row in rows if row[0] == b"vertex"])
        if len(vertices) != 3 * sum(row[0] == b"facet" for row in rows):
            raise MeshError("a facet does not have three vertices; export it again")
    elif len(data) > 84 + 50 * count:
        raise overlong()
    else:
        raise cut_short(f"the {count:,} triangles that it declares")
    return Contents(vertices, np.arange(len(vertices)).reshape(-1, 3))


def read_scene(path: Path) -> Contents:
    """Every mesh in a file that trimesh reads, each where the scene puts it."""
    import trimesh

    suffix = path.suffix.lower()
    if suffix[1:] not in trimesh.available_formats():
        raise MeshError(f"{suffix or 'no extension'} is not a known format; use PLY, VTK, VTP, VTU, OBJ or STL")
    if suffix == ".glb":
        with path.open("rb") as file:
            if int.from_bytes(file.read(12)[8:], "little") > path.stat().st_size:
                raise cut_short("its data")
    try:
        scene = trimesh.load_scene(path, process=False, skip_materials=True)
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # its many readers have no error type in common
        raise MeshError(f"trimesh stopped with {type(error).__name__}: {error}; export it again") from error
    placed = [scene.graph[node] for node in scene.graph.nodes_geometry]
    parts = [(matrix, scene.geometry[name]) for matrix, name in placed]
    parts = [(matrix, mesh) for matrix, mesh in parts if isinstance(mesh, trimesh.Trimesh)]
    vertices, faces, count = [np.empty((0, 3))], [np.empty((0, 3), dtype=int)], 0
    for matrix, mesh in parts:
        vertices.append(mesh.vertices @ matrix[:3, :3].T + matrix[:3, 3])
        faces.append(count + (mesh.faces[:, ::-1] if np.linalg.det(matrix) < 0 else mesh.faces))
        count += len(mesh.vertices)
    return Contents(np.concatenate(vertices), np.concatenate(faces), _scene_attributes(parts))


def write_obj(contents: Contents, file: BinaryIO) -> None:
    """With exact coordinates, and counts that show whether the file is whole."""
    file.write(f"# Vertices: {len(contents.vertices)}\n# Faces: {len(contents.faces)}\n".encode())
    np.savetxt(file, contents.vertices, fmt="v %.17g %.17g %.17g")
    np.savetxt(file, contents.faces + 1, fmt="f %d %d %d")


def write_off(contents: Contents, file: BinaryIO) -> None:
    """With exact coordinates."""
    file.write(f"OFF\n{len(contents.vertices)} {len(contents.faces)} 0\n".encode())
    np.savetxt(file, contents.vertices, fmt="%.17g")
    np.savetxt(file, contents.faces, fmt="3 %d %d %d")


def write_with_trimesh(contents: Contents, file: BinaryIO, *, file_type: str) -> None:
    """For STL and GLB, which hold single precision."""
    import trimesh

    trimesh.Trimesh(contents.vertices, contents.faces, process=False).export(file, file_type=file_type)


def _rows(data: bytes) -> list[list[bytes]]:
    """The words of each line that has any, without comments."""
    check_memory(TEXT_OVERHEAD * len(data))
    return [words for line in data.splitlines() if (words := line.partition(b"#")[0].split())]


def _coordinates(rows: list[list[bytes]]) -> Any:
    if short := [k for k, row in enumerate(rows) if len(row) != 3]:
        raise MeshError(f"vertex {short[0]} does not have three coordinates; copy or export it again")
    return np.array(rows, dtype=float).reshape(-1, 3)


def _from_lists(rows: list[list[bytes]], polygons: list[list[int]]) -> Contents:
    vertices, sizes = _coordinates(rows), np.fromiter(map(len, polygons), int)
    corners = np.fromiter(chain.from_iterable(polygons), np.int64)
    return Contents(vertices, split_polygons(vertices, corners, np.cumsum(sizes) - sizes, sizes)[0])


def _scene_attributes(parts: list[tuple[Any, Any]]) -> Attributes:
    """The vertex attributes that every part has and that the scene's transforms leave valid."""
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
