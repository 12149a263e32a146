"""Gmsh files through meshio, which leaves some of their arrays out and can give others in the wrong order."""

import re
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mmf_plugin.arrays import Ints
from mmf_plugin.errors import MeshError, counted, warn
from mmf_plugin.files.limits import cut_short

_FORMAT = re.compile(rb"^\$MeshFormat\s{1,9}(?P<version>[\d.]{1,9}) (?P<binary>[01]) (?P<word>\d)", re.MULTILINE)
_NODES = re.compile(rb"^\$Nodes[ \r]{0,9}\n", re.MULTILINE)
_VIEW = re.compile(rb"^\$(?P<kind>Node|Element|ElementNode)Data\r?\n\d{1,9}\r?\n(?P<name>[^\n]{0,300})", re.MULTILINE)


def starts_as_gmsh(path: Path) -> bool:
    """Fluent's meshes end in .msh too, and start with a bracket."""
    with path.open("rb") as file:
        return not file.read(256).lstrip().startswith(b"(")


def read(reader: Any, file: BinaryIO, data: bytes) -> Any:
    """meshio's mesh, from its module `reader`, for an open file whose bytes are `data`."""
    if not data.rstrip().rpartition(b"\n")[2].lstrip().startswith(b"$End"):
        raise cut_short("a section")
    views = list(_VIEW.finditer(data))
    last = {(view["kind"], view["name"]): view for view in views if view["kind"] != b"ElementNode"}
    if lost := len(views) - len(last):
        warn(
            f"left out {counted(lost, 'array')}: meshio reads only the last time step of a Gmsh view, and no "
            "ElementNodeData; save each step as a file of its own, and load the list"
        )
    mesh = reader.main.read_buffer(file)

    # meshio pairs values with nodes by their order in the file, but Gmsh pairs them by the nodes' tags.
    header = _FORMAT.search(data)
    on_nodes = {name.decode().strip().replace('"', ""): view for (kind, name), view in last.items() if kind == b"Node"}
    if header is None or not on_nodes:
        return mesh
    node_tags = _node_tags(reader, file, data, header)
    for name, view in on_nodes.items():
        value_tags = _value_tags(data, view.end(), len(node_tags), header["binary"] == b"0")
        if not np.array_equal(np.sort(node_tags), np.sort(value_tags)):
            raise MeshError(f"array {name!r} does not have one value for each node; export it again")
        mesh.point_data[name] = mesh.point_data[name][np.argsort(value_tags)[np.argsort(np.argsort(node_tags))]]
    return mesh


def _node_tags(reader: Any, file: BinaryIO, data: bytes, header: re.Match[bytes]) -> Ints:
    """Each node's tag. meshio reads them and does not pass them on, so its own function is called again."""
    section = _NODES.search(data)
    file.seek(section.end() if section else 0)
    is_text = header["binary"] == b"0"
    if header["version"].startswith(b"2"):
        return reader._gmsh22._read_nodes(file, is_text)[1]
    if header["version"] == b"4.0":
        return reader._gmsh40._read_nodes(file, is_text)[1]
    return reader._gmsh41._read_nodes(file, is_text, int(header["word"]))[1] + 1


def _value_tags(data: bytes, start: int, count: int, is_text: bool) -> Ints:
    """The node of each value in a view. In a binary file, meshio refuses any but 1, 2, 3 and so on."""
    if not is_text:
        return np.arange(1, count + 1)
    lines = data[start : data.index(b"$EndNodeData", start)].strip().splitlines()
    return np.array([int(line.split(None, 1)[0]) for line in lines[-count:]])
