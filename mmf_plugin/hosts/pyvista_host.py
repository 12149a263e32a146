"""pyvista as a host. It is optional, and is imported here only to make a new mesh."""

import sys
import threading
from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import LOCATIONS, Floats, Ints, Location
from mmf_plugin.attributes.kinds import faces_at_jumps, kind_on
from mmf_plugin.attributes.outputs import Output
from mmf_plugin.core.runtime.signals import uninterrupted
from mmf_plugin.errors import FieldError, MeshError, listed, warn
from mmf_plugin.hosts import vtk_cells
from mmf_plugin.hosts.base import (
    Arrays,
    Attributes,
    Host,
    Key,
    Reader,
    check_rows,
    element_counts,
    is_a,
    missing,
    unmasked,
)
from mmf_plugin.hosts.cells import OwnCells
from mmf_plugin.hosts.damage import HostEvidence
from mmf_plugin.hosts.edits import Edit, Observer
from mmf_plugin.hosts.extras import Extras, recalled, remembered
from mmf_plugin.hosts.ledger import Ledger, PerObject
from mmf_plugin.hosts.methods import watching_methods
from mmf_plugin.hosts.polygons import surface_triangles
from mmf_plugin.hosts.vtk_cells import GHOST_FLAGS, CellList

_EDITS = {
    # Rotating, scaling and their like call `transform`. The operators and `pyvista.merge` call methods too.
    **dict.fromkeys(("transform", "warp_by_scalar", "warp_by_vector"), Edit.MOTION),
    "fill_holes": Edit.FILLING,
    "reconstruct_surface": Edit.OTHER,
    **dict.fromkeys(
        ("clip", "clip_box", "clip_closed_surface", "clip_scalar", "clip_slab", "clip_surface"), Edit.CUTTING
    ),
    **dict.fromkeys(("boolean_difference", "boolean_intersection", "boolean_union"), Edit.COMBINING),
    **dict.fromkeys(("append_polydata", "merge"), Edit.COMBINING),
    **dict.fromkeys(("smooth", "smooth_taubin"), Edit.SMOOTHING),
    **dict.fromkeys(("decimate", "decimate_pro"), Edit.REMESHING),
    **dict.fromkeys(("subdivide", "subdivide_adaptive"), Edit.SUBDIVISION),
    **dict.fromkeys(("copy", "cast_to_unstructured_grid", "clean", "triangulate", "strip"), Edit.EXACT),
    **dict.fromkeys(("compute_normals", "flip_faces", "connectivity", "threshold", "delaunay_2d"), Edit.EXACT),
    **dict.fromkeys(("extract_cells", "extract_largest", "extract_points", "extract_surface"), Edit.EXACT),
    **dict.fromkeys(("remove_cells", "remove_points", "remove_unused_points"), Edit.EXACT),
}
_GRIDS = ("StructuredGrid", "ImageData", "RectilinearGrid")
_ROLES = ("Scalars", "Vectors", "Normals", "TCoords", "Tensors")
"""VTK's active arrays. `Extras.other["roles"]` names them, as in {"vertices": {"Normals": "n"}}."""
_SURFACE_OF_A_VOLUME = "pass its boundary, mesh.extract_surface(), which keeps its arrays"

_LEDGERS = PerObject(Ledger)
_REMEMBERED: PerObject[dict[str, Any]] = PerObject(dict)
"""The extras that pyvista has no place for."""
_LOCK = threading.RLock()


class PyVistaHost(Host):
    """Attributes in `point_data` and `cell_data`. Other cells stand as the triangles that `load` makes of them."""

    kind = "a pyvista surface"
    container = "an empty pyvista.PolyData"
    limits = "pyvista holds only arrays of real numbers, and single columns of complex numbers or ASCII text"

    @classmethod
    def adapts(cls, thing: object) -> bool:
        return any(is_a(thing, "pyvista", name) for name in ("PolyData", "UnstructuredGrid", "PointSet", *_GRIDS))

    @classmethod
    def remedy_for(cls, thing: object) -> str | None:
        if is_a(thing, "pyvista", "MultiBlock") or is_a(thing, "pyvista", "PartitionedDataSet"):
            return "pass one of its blocks, or all of them as blocks.combine()"
        if is_a(thing, "pyvista", "DataSet"):
            return _SURFACE_OF_A_VOLUME
        return "pass pyvista.wrap(mesh)" if is_a(thing, "vtkmodules.vtkCommonDataModel", "vtkDataSet") else None

    @classmethod
    def is_container(cls, thing: object) -> bool:
        return is_a(thing, "pyvista", "PolyData") and getattr(thing, "n_points", None) == 0

    @classmethod
    def create(
        cls, into: Any, vertices: NDArray[Any], faces: NDArray[Any], attributes: Attributes, extras: Extras, label: str
    ) -> Any:
        import pyvista

        mesh = pyvista.PolyData.from_regular_faces(np.array(vertices), np.array(faces), deep=True)
        host = cls(mesh)
        arrays, roles = _with_appearance(attributes, extras)
        left_out = [name for (_, name), values in arrays.items() if not host.holds(values)]
        left_out += [name for name, values in extras.field_data.items() if not host.holds(values)]
        if left_out:
            warn(f"{cls.limits}, so these are left out: {listed([repr(name) for name in left_out])}")
        host.write({key: values for key, values in arrays.items() if host.holds(values)})
        for name, values in extras.field_data.items():
            if host.holds(values):
                mesh.field_data.set_array(_as_columns(np.atleast_1d(values)), name, deep_copy=True)
        for on in LOCATIONS:
            for role, name in roles[on].items():
                if role in _ROLES and host.has(name, on):
                    getattr(_table(mesh, on), f"SetActive{role}")(name)
        if into is not None:
            into.copy_from(mesh)
            mesh = into
        rest = Extras(corner_uv=extras.corner_uv, other=extras.other)
        _REMEMBERED.of(mesh).update(remembered(rest, faces), comments=extras.comments)
        return mesh

    @classmethod
    def watching(cls, mesh: Any, observer: Observer[Host]) -> AbstractContextManager[None]:
        def host_of(thing: object) -> Host | None:
            return cls(thing) if cls.adapts(thing) and not _is_volume(thing) else None

        return watching_methods(mesh, _EDITS, {}, host_of, observer)

    def geometry(self) -> tuple[NDArray[Any], NDArray[Any]]:
        return self._triangulated()[:2]

    def cells(self) -> OwnCells:
        return self._triangulated()[2]

    def names(self, on: Location) -> list[str]:
        table = _table(self.mesh, on)
        texture = table.GetTCoords() if on == "vertices" else None
        unlisted = (GHOST_FLAGS, None if texture is None else texture.GetName())
        return [name for name in dict.fromkeys(table.keys()) if name not in unlisted]

    def has(self, name: str, on: Location) -> bool:
        return bool(_table(self.mesh, on).HasArray(name))

    def extras(self) -> Extras:
        uv = self.mesh.active_texture_coordinates
        rest = recalled(_REMEMBERED.of(self.mesh), self.geometry()[1])
        other = {name: part for name, part in rest.other.items() if name != "roles"}
        for on in LOCATIONS:
            for role in _ROLES:
                if (array := getattr(_table(self.mesh, on), f"Get{role}")()) is not None:
                    other.setdefault("roles", {}).setdefault(on, {})[role] = array.GetName()
        uv = None if uv is None else np.array(uv[:, :2])
        return replace(self.metadata(), colours=rest.colours, uv=uv, corner_uv=rest.corner_uv, other=other)

    def metadata(self) -> Extras:
        entry = _REMEMBERED.of(self.mesh)
        field_data = {name: np.array(values, ndmin=1) for name, values in self.mesh.field_data.items()}
        return Extras(field_data=field_data, comments=entry.get("comments", ()), other=entry.get("other", {}))

    def set_field_data(self, name: str, values: NDArray[Any] | None) -> None:
        if values is None:
            self.mesh.field_data.pop(name, None)
        else:
            self.mesh.field_data.set_array(values, name, deep_copy=True)

    def inherit(self, metadata: Extras) -> None:
        entry = _REMEMBERED.of(self.mesh)
        entry.setdefault("comments", metadata.comments)
        entry.setdefault("other", metadata.other)
        for name in metadata.field_data.keys() - self.mesh.field_data.keys():
            self.set_field_data(name, metadata.field_data[name])

    def holds(self, values: NDArray[Any]) -> bool:
        if values.dtype.kind == "U":
            return values.ndim <= 1 and "".join(values.ravel()).isascii()
        if values.dtype.kind == "c":
            return values.ndim <= 1 and values.itemsize <= 16
        return values.dtype.kind in "biuf" and values.itemsize <= 8 and 0 not in values.shape[1:]

    @contextmanager
    def _reading(self) -> Iterator[Reader]:
        with _LOCK:
            vertices, faces, cells = self._triangulated()
            yield partial(self._read, self._ledger(vertices, faces), cells)

    def _read(self, ledger: Ledger, cells: OwnCells, key: Key) -> NDArray[Any]:
        on, name = key
        if not self.has(name, on):
            raise missing(name, on, self.names(on))
        values = self._stored(key, cells)
        ledger.check(on, name, values, self._evidence(key))
        return values

    def _stored(self, key: Key, cells: OwnCells) -> NDArray[Any]:
        """An array with one row for each vertex or triangle."""
        on, name = key
        values = np.asarray(_table(self.mesh, on)[name])
        count = self.mesh.n_points if on == "vertices" else cells.count
        if len(values) != count:
            elements = "points" if on == "vertices" else "cells"
            raise FieldError(f"the array {name!r} has {len(values):,} rows for {count:,} {elements}; set it again")
        return values if on == "vertices" else cells.spread(values)

    def _store(self, attributes: Attributes, remove: Collection[Key], vertices: NDArray[Any] | None) -> None:
        old_vertices, faces, cells = self._triangulated()
        check_rows(attributes, element_counts(old_vertices, faces), vertices)
        if vertices is not None and not is_a(self.mesh, "vtkmodules.vtkCommonDataModel", "vtkPointSet"):
            raise MeshError("this grid's points cannot be moved; use mesh.extract_surface(), or project=False")
        arrays = {key: self._as_storable(key[1], values) for key, values in attributes.items()}
        if cells.parents is not None:
            results = self.results()
            for key in (key for key in attributes if key[0] == "faces"):
                rows = _on_cells(arrays[key], results.get(key[1]), faces, cells)
                arrays[key] = self._with_rows_off_the_surface(key[1], rows, arrays[key].dtype, cells)
        with _LOCK, uninterrupted():
            if vertices is not None:  # new points, since a shallow copy shares the old ones
                self.mesh.points = sys.modules["pyvista"].vtk_points(vertices, deep=True)
            ledger = self._ledger(old_vertices if vertices is None else vertices, faces)
            for on, name in remove:
                if self.has(name, on):
                    _table(self.mesh, on).remove(name)
                ledger.forget(on, name)
            for (on, name), values in arrays.items():
                _table(self.mesh, on).set_array(values, name, deep_copy=True)  # this leaves the active arrays alone
                ledger.record(on, name, self._stored((on, name), cells), self._evidence((on, name)))

    def _as_storable(self, name: str, given: NDArray[Any]) -> NDArray[Any]:
        values = unmasked(np.asanyarray(given))
        if not self.holds(values):
            raise FieldError(f"{self.limits}, but {name!r} is {values.dtype} with shape {values.shape}")
        return _as_columns(values)

    def _with_rows_off_the_surface(self, name: str, rows: NDArray[Any], dtype: Any, cells: OwnCells) -> NDArray[Any]:
        """Lines and ghost cells are no part of the surface, so they keep what an array of this type had there."""
        apart = ~cells.on_surface()
        old = np.asarray(_table(self.mesh, "faces")[name]) if apart.any() and self.has(name, "faces") else None
        if old is None or (old.shape, old.dtype) != (rows.shape, dtype):
            return rows
        rows[apart] = old[apart]
        return rows.astype(dtype)

    def _triangulated(self) -> tuple[Floats, Ints, OwnCells]:
        """The points in double precision, the triangles, and the cells that they come from."""
        mesh = self.mesh
        if _is_volume(mesh):
            raise MeshError(f"this {type(mesh).__name__} is a volume; {_SURFACE_OF_A_VOLUME}")
        points = np.asarray(mesh.points, dtype=np.float64).reshape(-1, 3)
        cell_list = _cell_list(mesh)
        cell_flags = self._ghost_flags("faces")
        point_flags = self._ghost_flags("vertices")
        is_triangle = (cell_list.sizes == 3) & np.isin(cell_list.types, (vtk_cells.TRIANGLE, vtk_cells.POLYGON))
        if is_triangle.all() and cell_flags is None and point_flags is None:
            return points, cell_list.corners.reshape(-1, 3), OwnCells(len(cell_list))
        faces, parents = surface_triangles(points, cell_list, cell_flags, point_flags)
        a, b, c = np.nan_to_num(points, posinf=0, neginf=0)[faces.T]
        areas = np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2
        return points, faces, OwnCells(len(cell_list), parents, areas, cell_list)

    def _ghost_flags(self, on: Location) -> NDArray[Any] | None:
        return np.asarray(_table(self.mesh, on)[GHOST_FLAGS]) if self.has(GHOST_FLAGS, on) else None

    def _evidence(self, key: Key) -> HostEvidence:
        return HostEvidence(interpolates=True, values_holder=_table(self.mesh, key[0]).GetAbstractArray(key[1]))

    def _ledger(self, vertices: Floats, faces: Ints) -> Ledger:
        ledger = _LEDGERS.of(self.mesh)
        ledger.look(vertices, faces, self.results())
        return ledger


def _table(mesh: Any, on: Location) -> Any:
    return mesh.point_data if on == "vertices" else mesh.cell_data


def _with_appearance(attributes: Attributes, extras: Extras) -> tuple[Arrays, dict[Location, dict[str, str]]]:
    """The attributes with colours and texture coordinates among them, as VTK has it, and the active arrays."""
    arrays = dict(attributes)
    roles = {on: dict(extras.other.get("roles", {}).get(on, {})) for on in LOCATIONS}

    def include(on: Location, name: str, values: NDArray[Any], *spellings: NDArray[Any]) -> str:
        """Add an array unless it is there already, and give its name."""
        for (where, present), rows in arrays.items():
            if where == on and any(np.array_equal(rows, spelling) for spelling in (values, *spellings)):
                return present
        while (on, name) in arrays:
            name += "_"
        arrays[on, name] = values
        return name

    for on, rgba in extras.colours.items():
        opaque = [rgba[:, :3]] if (rgba[:, 3] == 255).all() else []
        include(on, "RGBA", rgba, *opaque)
    if extras.uv is not None:
        roles["vertices"]["TCoords"] = include("vertices", roles["vertices"].get("TCoords", "TCoords"), extras.uv)
    return arrays, roles


def _is_grid(mesh: Any) -> bool:
    return any(is_a(mesh, "pyvista", name) for name in _GRIDS)


def _is_volume(mesh: Any) -> bool:
    if _is_grid(mesh):
        return min(mesh.dimensions) > 1
    if not is_a(mesh, "pyvista", "UnstructuredGrid") or not mesh.n_cells:
        return False
    _, examples = np.unique(mesh.celltypes, return_index=True)
    return any(mesh.get_cell(int(example)).dimension == 3 for example in examples)


def _cell_list(mesh: Any) -> CellList:
    """The cells in the order of `cell_data`."""
    if not mesh.n_cells:
        return CellList.joined([])
    if _is_grid(mesh):
        return vtk_cells.structured_cells(mesh.dimensions)
    if is_a(mesh, "pyvista", "UnstructuredGrid"):
        return CellList.of_vtk(mesh.GetCells(), np.asarray(mesh.celltypes))
    blocks = [
        (mesh.GetVerts(), vtk_cells.POLY_VERTEX),
        (mesh.GetLines(), vtk_cells.POLY_LINE),
        (mesh.GetPolys(), vtk_cells.POLYGON),
        (mesh.GetStrips(), vtk_cells.STRIP),
    ]
    return CellList.joined([CellList.of_vtk(array, kind) for array, kind in blocks if array.GetNumberOfCells()])


def _as_columns(values: NDArray[Any]) -> NDArray[Any]:
    """A table in the machine's byte order and a type that VTK has. A matrix goes row by row."""
    dtype = np.float32 if values.dtype == np.float16 else values.dtype.newbyteorder("=")
    return np.ascontiguousarray(values.reshape(len(values), -1) if values.ndim > 2 else values, dtype=dtype)


def _on_cells(values: NDArray[Any], output: Output | None, faces: Ints, cells: OwnCells) -> NDArray[Any]:
    """One row for each cell: the mean over its triangles, or the largest one's value where a mean would be wrong."""
    largest = cells.pick(values)
    if values.dtype.kind != "f" or (output and not output.on_vertices):  # the mean of two frames is no frame
        return largest
    known = values[np.isfinite(values)]
    if (known == known.round()).all():  # labels
        return largest
    beside = cells.spread(largest)
    if values.shape[1:] == (3,):
        opposed = (values * beside).sum(axis=1, keepdims=True) < 0
        if opposed.any() and ((output and output.kind == "line") or kind_on(faces, "faces", values) != "vector"):
            values = np.where(opposed, -values, values)
    elif values.ndim == 1 and (np.abs(values - beside) > np.ptp(known) / 2).any():  # perhaps a phase that wraps
        values = np.where(faces_at_jumps(faces, "faces", values), beside, values)
    return cells.gather(values)
