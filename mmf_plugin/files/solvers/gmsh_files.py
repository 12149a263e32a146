"""Gmsh's own files, and those of Salome (MED) and Nastran, through Gmsh's package."""

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from mmf_plugin.arrays import Ints
from mmf_plugin.attributes.names import TIMES
from mmf_plugin.errors import MeshError, warn
from mmf_plugin.files.grids import Grid
from mmf_plugin.files.limits import cut_short
from mmf_plugin.files.notes import Names
from mmf_plugin.files.solvers.blocks import Block, grid_of_blocks
from mmf_plugin.files.text import narrowed
from mmf_plugin.hosts import vtk_cells as kinds
from mmf_plugin.hosts.vtk_cells import CellList

SUFFIXES = {".msh": ".msh", ".med": ".med", ".rmed": ".med", ".bdf": ".bdf", ".nas": ".bdf", ".fem": ".bdf"}

_HEXAHEDRON = [*range(8), 8, 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15, 22, 23, 21, 24, 20, 25, 26]
_WEDGE = [*range(6), 6, 9, 7, 12, 14, 13, 8, 10, 11, 15, 17, 16]
_PYRAMID = [*range(5), 5, 8, 10, 6, 7, 9, 11, 12]
# For each of Gmsh's shapes: its nodes in VTK's order, and VTK's type by their number. The fewest are the corners.
_SHAPES: dict[str, tuple[list[int], dict[int, int]]] = {
    "Triangle": ([*range(21)], {3: kinds.TRIANGLE} | dict.fromkeys((6, 10, 15, 21), kinds.LAGRANGE_TRIANGLE)),
    "Quadrilateral": ([*range(9)], {4: kinds.QUAD, 8: kinds.QUADRATIC_QUAD, 9: kinds.QUAD_9}),
    "Tetrahedron": ([*range(8), 9, 8], {4: kinds.TETRAHEDRON, 10: kinds.QUADRATIC_TETRAHEDRON}),
    "Hexahedron": (_HEXAHEDRON, {8: kinds.HEXAHEDRON, 20: kinds.QUADRATIC_HEXAHEDRON, 27: kinds.HEXAHEDRON_27}),
    "Prism": (_WEDGE, {6: kinds.WEDGE, 15: kinds.QUADRATIC_WEDGE, 18: kinds.WEDGE_18}),
    "Pyramid": (_PYRAMID, {5: kinds.PYRAMID} | dict.fromkeys((13, 14), kinds.QUADRATIC_PYRAMID)),
}
# Nastran's cards that Gmsh passes over. The third field of a GRID, in free, small or large format, is its system.
_MISREAD_CARDS = {
    rb"(GRID|GRDSET)\*? *[,\t][^,\t\n]*[,\t] *0*[1-9]|(GRID    |GRDSET  ).{8} {0,7}[1-9]|GRID\* {3}.{16} {0,15}[1-9]": (
        "its points are in local coordinate systems"
    ),
    rb"C(TRIA|QUAD|TETRA|HEXA|PENTA)\w* *,[^,]*, *,": "its elements in free format have no property",
    rb"INCLUDE\b": "it includes other files",
    rb"BEGIN +(BULK +)?SUPER": "it has superelements",
    rb"C(TRIAR|QUADR|QUAD|SHEAR|TRIAX6?)\b": "it has elements other than CTRIA3, CTRIA6, CQUAD4, CQUAD8 and solids",
}

_BLANK_PROPERTY = re.compile(rb"^(C(?=TRIA|QUAD|TETRA|HEXA|PENTA|PYRAM)[\w ]{7}[ \d]{8}) {8}", re.MULTILINE)
"""An element may leave this field blank, and Gmsh would then take its first node for it."""


def read(path: Path, suffix: str) -> list[Grid]:
    """The mesh with every step of every view. Physical groups become masks."""
    import pyvista

    content = _prepared(path.read_bytes(), SUFFIXES[suffix])
    try:
        import gmsh
    except OSError as error:
        raise ImportError(f"Gmsh needs a system library that is not installed: {error}") from None
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        with tempfile.TemporaryDirectory() as scratch:  # Gmsh would run a script of options that lay beside the file
            copy = Path(scratch, f"mesh{SUFFIXES[suffix]}")
            copy.write_bytes(content)
            gmsh.open(str(copy))
        tags, coordinates, _ = gmsh.model.mesh.getNodes()
        nodes, first = np.unique(tags, return_index=True)
        elements, cells = _cells(gmsh.model.mesh, nodes)
        connectivity = np.insert(cells.corners, cells.starts, cells.sizes)
        data = pyvista.UnstructuredGrid(connectivity, cells.types, coordinates.reshape(-1, 3)[first])
        _add_views(gmsh, data, nodes, elements)
        _add_groups(gmsh.model, data, nodes, elements)
    finally:
        gmsh.finalize()
    return [grid_of_blocks([Block("", data)])]


def _prepared(content: bytes, suffix: str) -> bytes:
    """A file's bytes as Gmsh reads them rightly, or else an error."""
    if suffix == ".med":
        return content
    content = narrowed(content).lstrip()
    if suffix == ".msh":
        if not content.startswith((b"$MeshFormat", b"$NOD", b"$Comments")):  # Gmsh would run it as a script
            raise MeshError("it does not start as a Gmsh or a Fluent mesh does; check its extension")
        if not content.rstrip().rpartition(b"\n")[2].lower().startswith(b"$end"):
            raise cut_short("a section")
        return content
    content = content.upper()
    for cards, cause in _MISREAD_CARDS.items():
        if re.search(rb"^(%s)" % cards, content, re.MULTILINE):
            raise MeshError(f"{cause}, which cannot be read here; convert it to VTU, for example with pyNastran")
    return _BLANK_PROPERTY.sub(rb"\g<1>       1", content)


def _cells(mesh: Any, nodes: Ints) -> tuple[Ints, CellList]:
    """The tags of the surface and volume elements, in order, and those elements."""
    blocks = []
    all_tags = [nodes[:0]]
    for element_type, tags, corners in zip(*mesh.getElements(), strict=True):
        name, dimension, _, size, *_ = mesh.getElementProperties(element_type)
        if dimension < 2:
            continue
        order, types = _SHAPES[name.split()[0]]
        if size not in types or name.endswith("I"):  # the mark of an incomplete element
            warn(f"only the corners of its elements of type {name!r} are read")
            size = min(types)
        blocks.append(
            CellList.of_rows(np.searchsorted(nodes, corners).reshape(len(tags), -1)[:, order[:size]], types[size])
        )
        all_tags.append(tags)
    if not blocks:
        raise MeshError("it has no surface or volume elements; in Gmsh, add those to a physical group, or save all")
    elements, first = np.unique(np.concatenate(all_tags), return_index=True)
    return elements, CellList.joined(blocks).take(first)


def _add_views(gmsh: Any, data: Any, nodes: Ints, elements: Ints) -> None:
    """A view with several steps is a series. Nodes and elements that it leaves out get NaN."""
    places = {"NodeData": (nodes, data.point_data), "ElementData": (elements, data.cell_data)}
    in_use = Names()
    for view in gmsh.view.getTags():
        option = f"View[{gmsh.view.getIndex(view)}]"
        name = in_use.claim(gmsh.option.getString(f"{option}.Name") or "view")
        count = int(gmsh.option.getNumber(f"{option}.NbTimeStep"))
        steps = [step for k in range(count) if len((step := gmsh.view.getHomogeneousModelData(view, k))[1])]
        for number, (kind, tags, values, _, width) in enumerate(steps):
            if kind not in places:
                warn(f"left out {name!r}, which has several values in each element; average it to the nodes first")
                break
            known, table = places[kind]
            rows = np.full((len(known), width), np.nan)
            is_known = np.isin(tags, known)
            rows[np.searchsorted(known, tags[is_known])] = values.reshape(-1, width)[is_known]
            table.set_array(rows, name if len(steps) == 1 else f"{name}_{number}")
        if len(steps) > 1:
            data.field_data[TIMES] = [time for *_, time, _ in steps]


def _add_groups(model: Any, data: Any, nodes: Ints, elements: Ints) -> None:
    """A group of points or lines is a mask of vertices, and any other a mask of faces."""
    in_use = Names(data.array_names)
    for dimension, group in model.getPhysicalGroups():
        name = in_use.claim(model.getPhysicalName(dimension, group).strip() or f"group {group}")
        if dimension < 2:
            data.point_data.set_array(np.isin(nodes, model.mesh.getNodesForPhysicalGroup(dimension, group)[0]), name)
        else:
            entities = model.getEntitiesForPhysicalGroup(dimension, group)
            members = [tags for entity in entities for tags in model.mesh.getElements(dimension, entity)[1]]
            data.cell_data.set_array(np.isin(elements, np.concatenate([elements[:0], *members])), name)
