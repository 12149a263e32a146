"""The adapter for the current mesh of a `pymeshlab.MeshSet`."""

import re
import threading
import unicodedata
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import LOCATIONS, Floats, Location
from mmf_plugin.errors import FieldError, MeshError, listed, warn
from mmf_plugin.hosts import layer
from mmf_plugin.hosts.base import BOOKKEEPING, Attributes, check_rows, missing, uninterrupted
from mmf_plugin.hosts.interception import apply
from mmf_plugin.hosts.layer import ELEMENT, IDENTIFIER, Slot
from mmf_plugin.hosts.ledger import Evidence, Ledger, PerObject, same

BUILT_IN = "quality"
"""The name under which MeshLab's own scalar appears, as it does in PLY files."""

# Staged columns cannot be removed, and every expression filter reads them all.
# Past either limit the mesh moves to a new layer without them.
MOST_STAGED_COLUMNS = 4096
MOST_STAGED_BYTES = 2**29

_MARKER = f"{BOOKKEEPING}layer_"
_Arrays = dict[tuple[Location, str], Floats]


@dataclass
class _Memory:
    """What is known about one layer. The marker tells it from a later layer that has the same id."""

    marker: Slot | None = None
    ledger: Ledger = field(default_factory=Ledger)
    renewed: bool = False
    safe_at: int | None = None
    """The length of the filter history when expressions were last found to be safe."""
    listing: list[Slot] = field(default_factory=list)
    slots: dict[tuple[Location, str], Slot] = field(default_factory=dict)


_MEMORIES: PerObject[dict[int, _Memory]] = PerObject(dict)
_LOCK = threading.RLock()


class MeshSetHost:
    """Custom attributes and the built-in scalar of one layer, in that layer's own coordinates."""

    def __init__(self, ms: Any, mesh_id: int | None = None) -> None:
        if ms.mesh_number() == 0:
            raise MeshError("the MeshSet is empty; load or add a mesh first")
        self._ms = ms
        self.mesh_id: int = ms.current_mesh_id() if mesh_id is None else mesh_id

    def placement(self) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        mesh = self._mesh()
        vertices, faces = np.ascontiguousarray(mesh.vertex_matrix()), np.ascontiguousarray(mesh.face_matrix())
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

    def names(self, on: Location) -> list[str]:
        with self._current():
            names = [name for where, name in self._slots() if where == on]
            if BUILT_IN not in names and (values := self._stored(on, BUILT_IN)) is not None:
                in_use = values.any() or (on, BUILT_IN) in self._memory().ledger
                names += [BUILT_IN] if in_use else []
            return names

    def read(self, name: str, on: Location) -> NDArray[Any]:
        with self._current():
            values = self._stored(on, name)
            if values is None:
                raise missing(name, on, self.names(on))
            self._ledger().check(on, name, values, self._evidence(on, name, layer.history(self._ms)))
            return values

    def write(self, attributes: Attributes) -> None:
        self._store(attributes, None)

    def move(self, vertices: NDArray[Any], attributes: Attributes) -> None:
        self._store(attributes, np.asarray(vertices, dtype=np.float64))

    def _store(self, attributes: Attributes, vertices: Floats | None) -> None:
        with self._current():
            check_rows(attributes, self._counts())
            if vertices is not None:
                check_rows({("vertices", "position"): vertices}, self._counts())
            arrays = self._as_storable(attributes)
            changed = {
                key: values
                for key, values in arrays.items()
                if (held := self._stored(*key)) is None or not same(held, values)
            }
            obstacle = self._obstacle(changed, vertices is not None)
            if obstacle:
                warn(f"the mesh moves to a new layer, with a new id, because {obstacle}")
            # Nothing can be undone, so all that can fail has been checked, and Ctrl-C has to wait.
            with uninterrupted():
                if obstacle:
                    changed = self._renew() | changed
                self._commit(changed, vertices)
                ledger, history = self._ledger(), layer.history(self._ms)
                for (on, name), values in arrays.items():
                    ledger.record(on, name, values, self._evidence(on, name, history))

    def _as_storable(self, attributes: Attributes) -> _Arrays:
        """The attributes as float64 scalars and points, new ones under names that expressions accept."""
        arrays: _Arrays = {}
        slots, renamed = self._slots(), []
        for (on, name), given in attributes.items():
            values = np.asarray(given)
            if not storable(values):
                raise FieldError(
                    f"PyMeshLab holds only real scalars and 3D vectors, but {name!r} is {values.dtype} "
                    f"with shape {values.shape}; store its columns one by one, or use a Trimesh"
                )
            if (on, name) not in slots and (safe := _identifier(name)) != name:
                while (on, safe) in attributes or (on, safe) in arrays:
                    safe += "_"
                renamed.append(f"{name!r} as {safe!r}")
                name = safe
            values = values[:, 0] if values.shape[1:] == (1,) else values
            arrays[on, name] = np.ascontiguousarray(values, dtype=np.float64)
        if renamed:
            warn(f"some names would break PyMeshLab's filters or be hidden; storing {listed(renamed)}")
        return arrays

    def _obstacle(self, changed: _Arrays, moving: bool) -> str | None:
        """Why the layer cannot take these changes in place, if it cannot."""
        slots = self._slots()
        replaced = {key: values for key, values in changed.items() if self._needs_expression(key, values)}
        if not replaced and not moving:
            return None
        for key, values in replaced.items():
            if key in slots and (slots[key].kind == "scalar") != (values.ndim == 1):
                return f"PyMeshLab cannot change {key[1]!r} between a scalar and a vector"
        if odd := [repr(name) for _, name in slots if not IDENTIFIER.fullmatch(name)]:
            return f"PyMeshLab cannot overwrite anything beside an attribute named {listed(odd)}"
        memory, counts = self._memory(writing=True), self._counts()
        sizes = [8 * counts[slot.on] for slot in memory.listing if slot.name.startswith(layer.STAGED)]
        if len(sizes) >= MOST_STAGED_COLUMNS or sum(sizes) >= MOST_STAGED_BYTES:
            return "PyMeshLab never frees replaced attributes; pass store=False in long loops"
        if memory.safe_at != (now := layer.history(self._ms).length):
            markers = [slot for slot in memory.listing if slot.name.startswith(_MARKER)]
            safe = layer.takes_expressions(self._ms, [*slots.values(), *markers])
            if not (memory.renewed if safe is None else safe):
                return (
                    "PyMeshLab can crash when it overwrites attributes that went through add_mesh or cubic "
                    "stylization; add them to ms.current_mesh() afterwards instead"
                )
            memory.safe_at = now
        return None

    def _needs_expression(self, key: tuple[Location, str], values: Floats) -> bool:
        return key in self._slots() or (key[1] == BUILT_IN and values.ndim == 1)

    def _renew(self) -> _Arrays:
        """Move to a copy of the layer, and give the attributes that the copy still lacks."""
        held = {key: values for key in self._slots() if (values := self._stored(*key)) is not None}
        ledger = self._memory().ledger
        layer.renew(self._ms)
        self.mesh_id = self._ms.current_mesh_id()
        memory = self._memory(writing=True)
        memory.ledger, memory.renewed = ledger, True
        return held

    def _commit(self, changed: _Arrays, vertices: Floats | None) -> None:
        ms, mesh, slots = self._ms, self._mesh(), self._slots()
        added = {key: values for key, values in changed.items() if not self._needs_expression(key, values)}
        if vertices is not None:
            x, y, z = layer.stage(mesh, "vertices", vertices)
            apply(ms, "compute_coord_by_function", x=x, y=y, z=z)
        for (on, name), values in changed.items():
            if (on, name) in slots:
                layer.overwrite(ms, on, name, layer.stage(mesh, on, values))
            elif (on, name) not in added:
                (column,) = layer.stage(mesh, on, values)
                apply(ms, f"compute_scalar_by_function_per_{ELEMENT[on]}", q=column)
        # Additions come last, since an odd name among them would break the expressions above.
        for (on, name), values in added.items():
            layer.add(mesh, on, name, values)
        known = slots | {
            key: Slot(key[0], "scalar" if values.ndim == 1 else "point", key[1]) for key, values in added.items()
        }
        memory = self._memory()
        memory.listing, memory.slots = layer.listing(ms), known

    def _stored(self, on: Location, name: str) -> Floats | None:
        mesh = self._mesh()
        for slot in (Slot(on, "scalar", name), Slot(on, "point", name)):
            if (values := layer.fetch(mesh, slot)) is not None:
                return values
        if name == BUILT_IN and getattr(mesh, f"has_{ELEMENT[on]}_scalar")():
            return getattr(mesh, f"{ELEMENT[on]}_scalar_array")()
        return None

    def _slots(self) -> dict[tuple[Location, str], Slot]:
        """The user's custom attributes, by their true names."""
        memory, mesh, listing = self._memory(), self._mesh(), layer.listing(self._ms)
        if listing != memory.listing:
            shown = [slot for slot in listing if not slot.name.startswith(BOOKKEEPING)]
            # Names that differ only in case share one entry in the listing, so try the usual ones too.
            guesses = [
                slot._replace(name=name)
                for slot in shown
                for name in dict.fromkeys([slot.name, slot.name.upper(), slot.name.capitalize()])
            ]
            candidates = dict.fromkeys([*memory.slots.values(), *guesses])
            found = [slot for slot in candidates if layer.fetch(mesh, slot) is not None]
            if set(shown) - {slot._replace(name=slot.name.lower()) for slot in found}:
                found += layer.spellings(self._ms)
            memory.listing = listing
            memory.slots = {(s.on, s.name): s for s in found if not s.name.startswith(BOOKKEEPING)}
        return memory.slots

    def _evidence(self, on: Location, name: str, history: layer.History) -> Evidence:
        # Only an expression filter can give a custom attribute new values; many set the built-in scalar.
        editable = (on, name) not in self._slots()
        return Evidence(editable, history.definitions[on, name], history.remeshings)

    def _ledger(self) -> Ledger:
        ledger = self._memory().ledger
        ledger.look(*self.placement()[:2])
        return ledger

    def _memory(self, *, writing: bool = False) -> _Memory:
        memories, mesh = _MEMORIES.of(self._ms), self._mesh()
        memory = memories.get(self.mesh_id)
        if memory is None or (memory.marker and layer.fetch(mesh, memory.marker) is None):
            for gone in [mesh_id for mesh_id in memories if not self._ms.mesh_id_exists(mesh_id)]:
                del memories[gone]
            memory = memories[self.mesh_id] = _Memory()
        # A layer with no custom attributes is safe to copy with add_mesh, and looking must not end that.
        if memory.marker is None and (writing or layer.listing(self._ms)):
            memory.marker = Slot("vertices", "scalar", _MARKER + uuid.uuid4().hex[:12])
            layer.add(mesh, "vertices", memory.marker.name, np.zeros(mesh.vertex_number()))
        return memory

    def _counts(self) -> dict[Location, int]:
        return {on: getattr(self._mesh(), f"{ELEMENT[on]}_number")() for on in LOCATIONS}

    def _mesh(self) -> Any:
        if not self._ms.mesh_id_exists(self.mesh_id):
            raise MeshError(f"the layer with id {self.mesh_id} has been deleted from the MeshSet")
        mesh = self._ms.mesh(self.mesh_id)
        if not mesh.is_compact():
            mesh.compact()
        return mesh

    @contextmanager
    def _current(self) -> Iterator[None]:
        """Make this layer the current one for a while, since PyMeshLab's filters act on no other."""
        with _LOCK:
            self._mesh()
            previous = self._ms.current_mesh_id()
            was_current = previous == self.mesh_id
            self._ms.set_current_mesh(self.mesh_id)
            try:
                yield
            finally:
                if not was_current:
                    self._ms.set_current_mesh(previous)


def storable(values: NDArray[Any]) -> bool:
    """Whether PyMeshLab has a kind of attribute for these values."""
    return values.dtype.kind in "biuf" and values.shape[1:] in ((), (1,), (3,))


def _identifier(name: str) -> str:
    """The name itself if PyMeshLab's expressions accept it, and otherwise the nearest one that they do."""
    if not IDENTIFIER.fullmatch(name):
        plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        name = re.sub(r"[^A-Za-z0-9]+", "_", plain).strip("_") or "field"
    hidden = name.lower().startswith(BOOKKEEPING)
    return name if name[0].isalpha() and not hidden else f"field_{name}"
