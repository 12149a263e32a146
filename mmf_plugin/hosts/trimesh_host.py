"""trimesh as a host."""

import threading
from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, contextmanager
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import Location
from mmf_plugin.core.runtime.signals import uninterrupted
from mmf_plugin.hosts.base import (
    Attributes,
    Host,
    Key,
    Reader,
    check_rows,
    element_counts,
    is_a,
    missing,
)
from mmf_plugin.hosts.damage import HostEvidence
from mmf_plugin.hosts.edits import Edit, Observer
from mmf_plugin.hosts.extras import Extras, recalled, remembered, with_entry
from mmf_plugin.hosts.ledger import Ledger, PerObject, corrupted
from mmf_plugin.hosts.methods import watching_methods

_EDITS = {
    # These edit the mesh in place. Scaling, translation and the like call `apply_transform`.
    "apply_transform": Edit.MOTION,
    "merge_vertices": Edit.MERGING,
    "process": Edit.MERGING,
    "remove_unreferenced_vertices": Edit.OTHER,
    "unmerge_vertices": Edit.OTHER,
    "update_faces": Edit.OTHER,
    "update_vertices": Edit.OTHER,
    # These return new meshes.
    "copy": Edit.EXACT,
    "simplify_quadric_decimation": Edit.REMESHING,
    "subdivide": Edit.SUBDIVISION,
    "subdivide_loop": Edit.SUBDIVISION,
    "subdivide_to_size": Edit.SUBDIVISION,
    "unwrap": Edit.OTHER,
}
_FUNCTIONS = {
    # The methods of like names call these, and so does +.
    "trimesh.boolean.difference": Edit.COMBINING,
    "trimesh.boolean.intersection": Edit.COMBINING,
    "trimesh.boolean.union": Edit.COMBINING,
    "trimesh.graph.split": Edit.CUTTING,
    "trimesh.intersections.slice_mesh_plane": Edit.CUTTING,
    "trimesh.repair.fill_holes": Edit.FILLING,
    "trimesh.smoothing.filter_humphrey": Edit.SMOOTHING,
    "trimesh.smoothing.filter_laplacian": Edit.SMOOTHING,
    "trimesh.smoothing.filter_mut_dif_laplacian": Edit.SMOOTHING,
    "trimesh.smoothing.filter_taubin": Edit.SMOOTHING,
    "trimesh.util.concatenate": Edit.COMBINING,
    "trimesh.util.submesh": Edit.CUTTING,
}
_REMEMBERED = "mmf_plugin"
"""The entry of `Trimesh.metadata` for the extras that trimesh has no place for."""

_LEDGERS = PerObject(Ledger)
_LOCK = threading.RLock()


class TrimeshHost(Host):
    """Attributes in `vertex_attributes` and `face_attributes`: plain dicts, which trimesh never checks."""

    kind = "a trimesh.Trimesh"

    @classmethod
    def adapts(cls, thing: object) -> bool:
        return is_a(thing, "trimesh", "Trimesh")

    @classmethod
    def remedy_for(cls, thing: object) -> str | None:
        return "pass one of scene.geometry's meshes, or scene.to_mesh()" if is_a(thing, "trimesh", "Scene") else None

    @classmethod
    def create(
        cls, into: Any, vertices: NDArray[Any], faces: NDArray[Any], attributes: Attributes, extras: Extras, label: str
    ) -> Any:
        import trimesh

        mesh: Any = trimesh.Trimesh(vertices, faces, process=False)
        # A Trimesh has one visual. It shows texture coordinates, vertex colours or face colours, in that order.
        colours = dict(extras.colours)
        if extras.uv is not None:
            mesh.visual = trimesh.visual.TextureVisuals(uv=np.array(extras.uv))
            if "vertices" in colours:
                mesh.visual.vertex_attributes["color"] = np.array(colours.pop("vertices"))
        elif "vertices" in colours:
            mesh.visual.vertex_colors = np.array(colours.pop("vertices"))
        elif "faces" in colours:
            mesh.visual.face_colors = np.array(colours.pop("faces"))
        rest = remembered(Extras(colours, corner_uv=extras.corner_uv, other=extras.other), faces)
        mesh.metadata.update(_as_entries(extras, rest))
        with np.errstate(invalid="ignore"):  # a file may hold signalling NaNs
            cls(mesh).write(attributes)
        return mesh

    @classmethod
    def watching(cls, mesh: Any, observer: Observer[Host]) -> AbstractContextManager[None]:
        return watching_methods(mesh, _EDITS, _FUNCTIONS, lambda it: cls(it) if cls.adapts(it) else None, observer)

    def geometry(self) -> tuple[NDArray[Any], NDArray[Any]]:
        return np.asarray(self.mesh.vertices), np.asarray(self.mesh.faces)

    def names(self, on: Location) -> list[str]:
        return [name for name in self._table(on) if isinstance(name, str) and self.has(name, on)]

    def has(self, name: str, on: Location) -> bool:
        # trimesh allows single values, such as a unit's name, beside the arrays.
        value = self._table(on).get(name)
        return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0

    def extras(self) -> Extras:
        vertices, faces = self.geometry()
        visual = self.mesh.visual
        rest = recalled(self.mesh.metadata.get(_REMEMBERED, {}), faces)
        colours = dict(rest.colours)
        uv = None
        if visual.kind == "vertex":
            colours["vertices"] = np.array(visual.vertex_colors)
        elif visual.kind == "face":
            colours["faces"] = np.array(visual.face_colors)
        elif visual.kind == "texture":
            if np.shape(visual.uv) == (len(vertices), 2):
                uv = np.array(visual.uv)
            if "color" in visual.vertex_attributes and len(visual.vertex_attributes["color"]) == len(vertices):
                from trimesh.visual.color import to_rgba

                colours["vertices"] = np.array(to_rgba(visual.vertex_attributes["color"]))
        extras = replace(self.metadata(), colours=colours, uv=uv, corner_uv=rest.corner_uv)
        return extras.without_texture_image() if _has_image(visual) else extras

    def metadata(self) -> Extras:
        entries = self.mesh.metadata
        return Extras(
            field_data={name: np.asarray(values) for name, values in entries.get("field_data", {}).items()},
            comments=tuple(str(comment) for comment in np.ravel(entries.get("comments", ()))),
            other=entries.get(_REMEMBERED, {}).get("other", {}),
        )

    def inherit(self, metadata: Extras) -> None:
        for name, entry in _as_entries(metadata, {"other": metadata.other} if metadata.other else {}).items():
            self.mesh.metadata.setdefault(name, entry)

    def set_field_data(self, name: str, values: NDArray[Any] | None) -> None:
        # A new table, since a mesh that trimesh has made from this one may share the old.
        self.mesh.metadata["field_data"] = with_entry(self.mesh.metadata.get("field_data", {}), name, values)

    @contextmanager
    def _reading(self) -> Iterator[Reader]:
        with _LOCK:
            yield partial(self._read, self._ledger(), element_counts(*self.geometry()))

    def _read(self, ledger: Ledger, counts: dict[Location, int], key: Key) -> NDArray[Any]:
        on, name = key
        if not self.has(name, on):
            raise missing(name, on, self.names(on))
        try:
            values = np.asanyarray(self._table(on)[name])
        except ValueError:
            raise corrupted(name, on, "its rows differ in length") from None
        if len(values) != counts[on]:
            raise corrupted(name, on, f"it has {len(values):,} rows for {counts[on]:,} {on}")
        ledger.check(on, name, values, self._evidence(on, name))
        return values

    def _store(self, attributes: Attributes, remove: Collection[Key], vertices: NDArray[Any] | None) -> None:
        check_rows(attributes, element_counts(*self.geometry()), vertices)
        # Copies, so that editing the mesh's arrays cannot change a result, nor the reverse.
        arrays = {key: np.array(values, order="C") for key, values in attributes.items()}
        with _LOCK, uninterrupted():
            if vertices is not None:
                self.mesh.vertices = vertices
            ledger = self._ledger()
            for on, name in remove:
                self._table(on).pop(name, None)
                ledger.forget(on, name)
            for (on, name), values in arrays.items():
                self._table(on)[name] = values
                ledger.record(on, name, values, self._evidence(on, name))

    def _table(self, on: Location) -> dict[Any, Any]:
        return self.mesh.vertex_attributes if on == "vertices" else self.mesh.face_attributes

    def _evidence(self, on: Location, name: str) -> HostEvidence:
        return HostEvidence(values_holder=self._table(on)[name], faces_holder=self.mesh.faces)

    def _ledger(self) -> Ledger:
        ledger = _LEDGERS.of(self.mesh)
        ledger.look(*self.geometry(), self.results())
        return ledger


def _as_entries(extras: Extras, rest: dict[str, Any]) -> dict[str, Any]:
    """The entries of `Trimesh.metadata` for the field data, the comments and the rest, without empty ones."""
    entries = {"field_data": deepcopy(dict(extras.field_data)), "comments": list(extras.comments), _REMEMBERED: rest}
    return {name: entry for name, entry in entries.items() if entry}


def _has_image(visual: Any) -> bool:
    """Whether a visual has a texture other than the 2 x 2 grey image that trimesh makes up."""
    material = getattr(visual, "material", None)
    images = (getattr(material, name, None) for name in ("image", "baseColorTexture"))
    return any(image is not None and max(image.size) > 2 for image in images)
