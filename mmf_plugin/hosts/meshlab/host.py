"""One layer of a `pymeshlab.MeshSet` as a host."""

import threading
from collections.abc import Collection, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import LOCATIONS, Floats, Location
from mmf_plugin.core.runtime.signals import uninterrupted
from mmf_plugin.errors import FieldError, MeshError, listed, warn
from mmf_plugin.hosts.base import (
    Arrays,
    Attributes,
    Host,
    Key,
    Reader,
    check_rows,
    is_a,
    is_scalar_or_vector,
    missing,
)
from mmf_plugin.hosts.damage import HostEvidence
from mmf_plugin.hosts.edits import Observer, Operation
from mmf_plugin.hosts.extras import NO_EXTRAS, Extras, with_entry
from mmf_plugin.hosts.ledger import Ledger, same
from mmf_plugin.hosts.meshlab import appearance, effects, interception, layer, script, storable
from mmf_plugin.hosts.meshlab.interception import apply
from mmf_plugin.hosts.meshlab.layer import ELEMENT, IDENTIFIER, Slot
from mmf_plugin.hosts.meshlab.memory import MARKER, LayerMemory, memory_of

QUALITY = "quality"
"""The name under which MeshLab's own scalar appears, as it does in PLY files."""
DIRECTIONS = ("curvature_principal_dir1", "curvature_principal_dir2")
"""MeshLab's own principal directions. They can be read by name, but they are not listed."""

# Staged columns cannot be removed, and every expression filter reads them all.
# Past either limit the mesh moves to a new layer without them.
MOST_STAGED_COLUMNS = 4096
MOST_STAGED_BYTES = 2**29

_LOCK = threading.RLock()


class MeshSetHost(Host):
    """Custom attributes and the built-in scalar of one layer, in that layer's own coordinates."""

    kind = container = "a pymeshlab.MeshSet"
    limits = storable.LIMITS
    changes_unseen = False
    layer: int

    def __init__(self, mesh: Any, layer: int | None = None) -> None:
        if mesh.mesh_number() == 0:
            raise MeshError("the MeshSet is empty; load or add a mesh first")
        super().__init__(mesh)
        self.layer = mesh.current_mesh_id() if layer is None else layer

    @classmethod
    def adapts(cls, thing: object) -> bool:
        return is_a(thing, "pymeshlab", "MeshSet")

    @classmethod
    def remedy_for(cls, thing: object) -> str | None:
        is_layer = is_a(thing, "pymeshlab", "Mesh")
        return "pass the MeshSet itself, after ms.set_current_mesh(mesh.id())" if is_layer else None

    @classmethod
    def is_container(cls, thing: object) -> bool:
        return cls.adapts(thing)

    @classmethod
    def meshes_in(cls, mesh: Any) -> list[Host]:
        return [cls(mesh, mesh_id) for mesh_id in effects.layer_ids(mesh)]

    @classmethod
    def create(
        cls, into: Any, vertices: NDArray[Any], faces: NDArray[Any], attributes: Attributes, extras: Extras, label: str
    ) -> Any:
        import pymeshlab

        ms = pymeshlab.MeshSet() if into is None else into
        attributes = storable.in_columns(attributes)
        mesh = pymeshlab.Mesh(vertices, faces.astype(np.int32), **appearance.as_keywords(extras))
        with _LOCK:
            previous = ms.current_mesh_id() if ms.mesh_number() else None
            ms.add_mesh(mesh, label)
            try:  # attributes that go through add_mesh make PyMeshLab crash later, so they come second
                cls(ms).write(attributes)
                cls(ms).inherit(deepcopy(extras.metadata()))
            except BaseException:
                apply(ms, "delete_current_mesh")
                if previous is not None:
                    ms.set_current_mesh(previous)
                raise
        return ms

    def derive(
        self,
        vertices: NDArray[Any],
        faces: NDArray[Any],
        attributes: Attributes,
        extras: Extras = NO_EXTRAS,
        label: str = "",
    ) -> Any:
        matrix = self.placement()[2]
        ms = self.create(
            self.mesh, vertices, faces, attributes, extras, f"{self._layer_mesh().label()} {label}".strip()
        )
        if not np.array_equal(matrix, np.eye(4)):
            apply(ms, "set_matrix", transformmatrix=matrix, compose=False, freeze=False, alllayers=False)
        return ms

    @classmethod
    def watching(cls, mesh: Any, observer: Observer[Host]) -> AbstractContextManager[None]:
        @contextmanager
        def report(name: str, keywords: Mapping[str, Any]) -> Iterator[None]:
            operation: Operation[Host] = Operation(
                effects.edit_of(name),
                touched=[cls(mesh, mesh_id) for mesh_id in effects.touched_layers(mesh, name, keywords)],
                sources=[cls(mesh, mesh_id) for mesh_id in effects.source_layers(mesh, name, keywords)],
                adds_results=True,
            )
            with observer(operation):
                earlier = set(effects.layer_ids(mesh))
                try:
                    yield
                finally:  # a filter that fails may have made a layer all the same
                    operation.made = [cls(mesh, new) for new in effects.layer_ids(mesh) if new not in earlier]

        return interception.watching(mesh, report)

    def note_filter(self, title: str) -> None:
        interception.UNSCRIPTED.of(self.mesh)[title] = None

    def exists(self) -> bool:
        return bool(self.mesh.mesh_id_exists(self.layer))

    def placement(self) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        mesh = self._layer_mesh()
        vertices = np.ascontiguousarray(mesh.vertex_matrix())
        faces = np.ascontiguousarray(mesh.face_matrix())
        return vertices, faces, np.array(mesh.transform_matrix())

    def geometry(self) -> tuple[NDArray[Any], NDArray[Any]]:
        vertices, faces, matrix = self.placement()
        linear = matrix[:3, :3]
        if not np.allclose(linear @ linear.T, np.eye(3), atol=1e-5) or np.linalg.det(linear) < 0:
            warn(
                "the layer has an unfrozen matrix that scales or mirrors it, and results refer to the mesh "
                "without it; to include it, call ms.apply_matrix_freeze() inside keeping_attributes(ms)"
            )
        return vertices, faces

    def extras(self) -> Extras:
        with _LOCK:
            return appearance.of_mesh(self._layer_mesh(), self._memory().metadata)

    def metadata(self) -> Extras:
        with _LOCK:
            return self._memory().metadata

    def inherit(self, metadata: Extras) -> None:
        with _LOCK:
            memory = self._memory()
            if metadata and not memory.metadata:
                memory.mark(self._layer_mesh())
                memory.metadata = metadata

    def set_field_data(self, name: str, values: NDArray[Any] | None) -> None:
        with _LOCK:
            memory = self._memory()
            memory.mark(self._layer_mesh())
            memory.metadata = replace(memory.metadata, field_data=with_entry(memory.metadata.field_data, name, values))

    def holds(self, values: NDArray[Any]) -> bool:
        return is_scalar_or_vector(values)

    def names(self, on: Location) -> list[str]:
        return [name for where, name in self.attribute_keys() if where == on]

    def attribute_keys(self) -> list[Key]:
        with self._current():
            memory = self._memory()
            slots = memory.survey(self.mesh)
            keys = []
            for on in LOCATIONS:
                keys += [key for key in slots if key[0] == on and not (key in memory.blanked and self._is_blank(key))]
                if (on, QUALITY) not in slots and (values := self._built_in(on, QUALITY)) is not None:
                    in_use = values.any() or (on, QUALITY) in memory.ledger
                    keys += [(on, QUALITY)] if in_use else []
            return keys

    def has(self, name: str, on: Location) -> bool:
        if name == QUALITY:
            return name in self.names(on)
        return self._stored((on, name)) is not None and not self._is_blank((on, name))

    @contextmanager
    def _reading(self) -> Iterator[Reader]:
        with self._current():
            yield partial(self._read, self._memory(), self._ledger(), script.history(self.mesh))

    def _read(self, memory: LayerMemory, ledger: Ledger, history: script.History, key: Key) -> NDArray[Any]:
        on, name = key
        values = self._custom(key)
        if values is not None:
            memory.mark(self._layer_mesh())
        elif (values := self._built_in(on, name)) is None:
            raise missing(name, on, self.names(on))
        elif name in DIRECTIONS and history.remeshed_since_curvature and not self._seem_intact(values):
            raise FieldError(
                f"MeshLab's {name!r} was computed before the mesh was remeshed; "
                "run ms.compute_curvature_principal_directions_per_vertex() again"
            )
        ledger.check(on, name, values, self._evidence(key, history))
        return values

    def _seem_intact(self, directions: Floats) -> bool:
        """Whether it may be another layer that was remeshed. Uninitialised memory does not have unit length."""
        lengths = np.linalg.norm(directions.clip(-2, 2), axis=1)
        return bool(self.mesh.mesh_number() > 1 and np.allclose(lengths, 1, atol=1e-3))

    def _store(self, attributes: Attributes, remove: Collection[Key], vertices: NDArray[Any] | None) -> None:
        with self._current():
            check_rows(attributes, self._counts(), vertices)
            arrays = storable.as_storable(attributes, lambda key: self._custom(key) is not None)
            removed = {key: rows for key in remove if key not in arrays and (rows := self._custom(key)) is not None}
            blanks = {key: np.full_like(rows, np.nan) for key, rows in removed.items()}
            changed = {key: rows for key, rows in arrays.items() if not self._holds_already(key, rows)}
            history = script.history(self.mesh)
            obstacle = self._obstacle(changed | blanks, vertices is not None, history)
            if obstacle:
                warn(f"the mesh moves to a new layer, with a new id, because {obstacle}")
            # Nothing can be undone, so all that can fail has been checked, and Ctrl-C has to wait.
            with uninterrupted():
                self._commit((self._renew(removed) if obstacle else blanks) | changed, vertices)
                memory = self._memory()
                memory.blanked = {*memory.blanked, *removed} - set(arrays)
                ledger = self._ledger()
                for key in removed:
                    ledger.forget(*key)
                for key, values in arrays.items():
                    ledger.record(*key, values, self._evidence(key, history))

    def _obstacle(self, changed: Arrays, moving: bool, history: script.History) -> str | None:
        """Why the layer cannot take these changes in place, if it cannot."""
        replaced = {key: values for key, values in changed.items() if self._is_replacement(key, values)}
        if not replaced and not moving:
            return None
        memory = self._memory()
        slots = memory.survey(self.mesh)
        for key, values in replaced.items():
            if key in slots and slots[key].layout != layer.layout_of(values):
                return f"PyMeshLab cannot change {key[1]!r} between a scalar and a vector"
        if odd := [repr(name) for _, name in slots if not IDENTIFIER.fullmatch(name)]:
            return f"PyMeshLab cannot overwrite anything beside an attribute named {listed(odd)}"
        counts = self._counts()
        staged_bytes = [8 * counts[slot.on] for slot in memory.listed if slot.name.startswith(script.STAGED)]
        if len(staged_bytes) >= MOST_STAGED_COLUMNS or sum(staged_bytes) >= MOST_STAGED_BYTES:
            return "PyMeshLab never frees replaced attributes; pass store=False in long loops"
        if memory.safe_at != history.length:
            memory.mark(self._layer_mesh())
            markers = [slot for slot in layer.listing(self.mesh) if slot.name.startswith(MARKER)]
            safe = layer.takes_expressions(self.mesh, [*slots.values(), *markers])
            if not (memory.renewed if safe is None else safe):
                return (
                    "PyMeshLab can crash when it overwrites attributes that went through add_mesh or cubic "
                    "stylization; add them to ms.current_mesh() afterwards instead"
                )
            memory.safe_at = history.length
        return None

    def _renew(self, removed: Collection[Key]) -> Arrays:
        """Move to a copy of the layer, and give the attributes that the copy is to have but still lacks."""
        old = self._memory()
        kept = {key: rows for key in old.survey(self.mesh) if (rows := self._custom(key)) is not None}
        removed = {*removed, *filter(self._is_blank, kept)}
        layer.renew(self.mesh)
        self.layer = self.mesh.current_mesh_id()
        new = self._memory()
        new.mark(self._layer_mesh())
        new.ledger = old.ledger.copy()
        new.metadata = old.metadata
        new.renewed = True
        return {key: rows for key, rows in kept.items() if key not in removed}

    def _commit(self, changed: Arrays, vertices: Floats | None) -> None:
        ms = self.mesh
        mesh = self._layer_mesh()
        memory = self._memory()
        if changed or vertices is not None:
            memory.mark(mesh)
        if vertices is not None:
            x, y, z = layer.stage(mesh, "vertices", vertices)
            apply(ms, "compute_coord_by_function", x=x, y=y, z=z, onselected=False)
        added: Arrays = {}
        for (on, name), values in changed.items():
            if self._custom((on, name)) is not None:
                layer.overwrite(ms, on, name, layer.stage(mesh, on, values))
            elif self._is_replacement((on, name), values):
                (column,) = layer.stage(mesh, on, values)
                apply(ms, f"compute_scalar_by_function_per_{ELEMENT[on]}", q=column)
            else:
                added[on, name] = values
        # Additions come last, since an odd name among them would break the expressions above.
        for (on, name), values in added.items():
            layer.add(mesh, on, name, values)
            memory.slots[on, name] = Slot(on, layer.layout_of(values), name)

    def _is_replacement(self, key: Key, values: Floats) -> bool:
        """Whether the values go where others are, which takes an expression filter."""
        return (key[1] == QUALITY and values.ndim == 1) or self._custom(key) is not None

    def _holds_already(self, key: Key, values: Floats) -> bool:
        held = self._custom(key) if key[1] in DIRECTIONS else self._stored(key)
        return held is not None and same(held, values)

    def _is_blank(self, key: Key) -> bool:
        """Whether an attribute was removed, and has not been given values since."""
        return key in self._memory().blanked and (rows := self._custom(key)) is not None and bool(np.isnan(rows).all())

    def _stored(self, key: Key) -> Floats | None:
        values = self._custom(key)
        return self._built_in(*key) if values is None else values

    def _custom(self, key: Key) -> Floats | None:
        mesh = self._layer_mesh()
        values = layer.fetch(mesh, Slot(key[0], "scalar", key[1]))
        return layer.fetch(mesh, Slot(key[0], "point", key[1])) if values is None else values

    def _built_in(self, on: Location, name: str) -> Floats | None:
        mesh = self._layer_mesh()
        if name == QUALITY and getattr(mesh, f"has_{ELEMENT[on]}_scalar")():
            return getattr(mesh, f"{ELEMENT[on]}_scalar_array")()
        return layer.optional_matrix(mesh, on, name) if name in DIRECTIONS else None

    def _evidence(self, key: Key, history: script.History) -> HostEvidence:
        # Only an expression filter can give a custom attribute new values; many set the built-in scalar.
        is_built_in = key[1] in (QUALITY, *DIRECTIONS) and self._custom(key) is None
        definitions = history.curvatures if is_built_in and key[1] in DIRECTIONS else history.definitions[key]
        return HostEvidence(
            editable=is_built_in and key[1] == QUALITY, definitions=definitions, remeshings=history.remeshings
        )

    def _ledger(self) -> Ledger:
        ledger = self._memory().ledger
        ledger.look(*self.placement()[:2], self.results())
        return ledger

    def _memory(self) -> LayerMemory:
        self._layer_mesh()
        return memory_of(self.mesh, self.layer)

    def _counts(self) -> dict[Location, int]:
        return {on: getattr(self._layer_mesh(), f"{ELEMENT[on]}_number")() for on in LOCATIONS}

    def _layer_mesh(self) -> Any:
        """The layer's `pymeshlab.Mesh`, with no deleted elements in it."""
        if not self.exists():
            raise MeshError(f"the layer with id {self.layer} has been deleted from the MeshSet")
        mesh = self.mesh.mesh(self.layer)
        if not mesh.is_compact():
            mesh.compact()
        return mesh

    @contextmanager
    def _current(self) -> Iterator[None]:
        """Make this layer the current one for a while, since PyMeshLab's filters act on no other."""
        with _LOCK:
            self._layer_mesh()
            previous = self.mesh.current_mesh_id()
            was_current = previous == self.layer
            self.mesh.set_current_mesh(self.layer)
            try:
                yield
            finally:
                if not was_current:
                    self.mesh.set_current_mesh(previous)
