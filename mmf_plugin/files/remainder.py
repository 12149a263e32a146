"""What a file holds that no host has a place for. It travels with the mesh so that `save` can put it back."""

import hashlib
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypedDict

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import Ints
from mmf_plugin.hosts.vtk_cells import spans


class Lists(TypedDict):
    """A list property of PLY: all rows' values end to end, and how many each row has."""

    values: NDArray[Any]
    sizes: Ints


def rows_of(lists: Lists, rows: Ints) -> Lists:
    """Some of the rows."""
    sizes = lists["sizes"]
    return Lists(values=lists["values"][spans((np.cumsum(sizes) - sizes)[rows], sizes[rows])], sizes=sizes[rows])


@dataclass
class Remainder:
    """Every member is made of dicts, lists, text and arrays, so that any host can copy and pickle it."""

    roles: dict[str, dict[str, str]] = field(default_factory=dict)
    """VTK's active arrays on the vertices and on the faces, as in {"vertices": {"Normals": "n"}}."""
    component_names: dict[str, dict[str, list[str]]] = field(default_factory=dict)
    """VTK's names for the columns of an array, by location and array."""
    vtk_strings: list[str] = field(default_factory=list)
    """The arrays that were VTK string arrays."""
    ply_spellings: dict[str, dict[str, list[str]]] = field(default_factory=dict)
    """The three PLY properties that each vector was made from, by location and vector."""
    unread: list[str] = field(default_factory=list)
    """Phrases for what was in the file and cannot be saved again, such as "its texture image"."""
    volumes: list[str] = field(default_factory=list)
    """The volume files of which the mesh is the boundary. Saving over one would destroy its interior."""
    only_in_file: dict[str, list[str]] = field(default_factory=dict)
    """By file, phrases for what `load` does not keep, such as polygons. Only saving over that file loses them."""

    # These refer to vertices and faces by number, so they apply only while `numbering` does.
    numbering: str = ""
    loose_cells: dict[str, Any] = field(default_factory=dict)
    """Points, lines and hidden triangles: "corners", "sizes", "types", and a dict of their "arrays"."""
    ply_elements: dict[str, dict[str, NDArray[Any] | Lists]] = field(default_factory=dict)
    """PLY elements other than vertices and faces."""
    ply_lists: dict[str, dict[str, Lists]] = field(default_factory=dict)
    """List properties whose rows differ in length, by location and name."""
    obj_statements: dict[str, Any] = field(default_factory=dict)
    """An OBJ file's "lines" that name groups and materials, and the "faces" before which they stand."""

    def plain(self) -> dict[str, Any]:
        """The members that are not empty."""
        return {name: value for name, value in vars(self).items() if value}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Remainder":
        """The inverse of `plain`."""
        return cls(**{member.name: plain[member.name] for member in fields(cls) if member.name in plain})

    def refers_to_numbers(self) -> bool:
        """Whether anything here would be wrong on a mesh with other faces."""
        return bool(self.loose_cells or self.ply_elements or self.ply_lists or self.obj_statements)

    def groups_faces(self) -> bool:
        """Whether the OBJ statements say anything. One group round the whole mesh does not."""
        keywords = [line.split()[0] for line in set(self.obj_statements.get("lines", ()))]
        return "mtllib" in keywords or any(keywords.count(keyword) > 1 for keyword in ("g", "o", "usemtl"))

    def without_numbers(self, reason: str) -> "Remainder":
        """What still applies to a mesh with other faces. The rest is listed as unread."""
        unread = list(self.unread)
        if self.loose_cells or self.ply_elements or self.ply_lists or self.groups_faces():
            unread.append(f"the lines, groups or extra elements of its file ({reason})")
        return replace(self, unread=unread, loose_cells={}, ply_elements={}, ply_lists={}, obj_statements={})


def numbering_of(vertex_count: int, faces: Ints) -> str:
    """A digest that changes when vertices or faces are added, removed or renumbered."""
    return f"{vertex_count}:{hashlib.sha256(np.ascontiguousarray(faces, dtype='<i8').data).hexdigest()[:32]}"
