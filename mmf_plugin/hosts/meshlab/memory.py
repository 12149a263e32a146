"""What the plugin knows about each layer, which PyMeshLab gives it no place to keep."""

import uuid
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mmf_plugin.hosts.base import BOOKKEEPING, Key
from mmf_plugin.hosts.extras import NO_EXTRAS, Extras
from mmf_plugin.hosts.ledger import Ledger, PerObject
from mmf_plugin.hosts.meshlab import layer
from mmf_plugin.hosts.meshlab.layer import Slot

MARKER = f"{BOOKKEEPING}layer_"


@dataclass
class LayerMemory:
    """What is known about one layer."""

    marker: Slot | None = None
    """A bookkeeping attribute that tells this layer from a later one with the same id."""
    ledger: Ledger = field(default_factory=Ledger)
    metadata: Extras = NO_EXTRAS
    renewed: bool = False
    """Whether the plugin made the layer, as a copy without attributes, so that expressions are safe on it."""
    safe_at: int | None = None
    """The length of the filter history when expressions were last found to be safe."""
    slots: dict[Key, Slot] = field(default_factory=dict)
    """The user's custom attributes that have been found so far, by their true names."""
    listed: set[Slot] = field(default_factory=set)
    """The entries of PyMeshLab's listing that `slots` accounts for, and those of the bookkeeping."""
    blanked: set[Key] = field(default_factory=set)
    """Attributes that PyMeshLab could not remove. They are NaN instead, and are not listed while they are."""

    def mark(self, mesh: Any) -> None:
        """Put the marker on the layer, unless it is there."""
        if self.marker is None:
            self.marker = Slot("vertices", "scalar", MARKER + uuid.uuid4().hex[:12])
            layer.add(mesh, "vertices", self.marker.name, np.zeros(mesh.vertex_number()))

    def survey(self, ms: Any) -> dict[Key, Slot]:
        """Bring `slots` up to date with the current layer, and return it.

        Only the new entries of the listing are looked into.
        """
        listing = layer.listing(ms)
        mesh = ms.current_mesh()
        if not self.listed.issubset(listing):  # a few filters delete the attributes that others have added
            self.listed.intersection_update(listing)
            self.slots = {key: slot for key, slot in self.slots.items() if layer.fetch(mesh, slot) is not None}
        new = [entry for entry in listing if entry not in self.listed]
        if new:  # A layer with no custom attributes is safe to copy with add_mesh, and looking must not end that.
            self.mark(mesh)
            shown = [entry for entry in new if not entry.name.startswith(BOOKKEEPING)]
            self.slots |= {(slot.on, slot.name): slot for slot in layer.true_names(ms, shown, self.slots.values())}
        self.listed.update(new)
        return self.slots


_MEMORIES: PerObject[dict[int, LayerMemory]] = PerObject(dict)


def memory_of(ms: Any, mesh_id: int) -> LayerMemory:
    """The memory of a layer, which is blank if the layer is new."""
    memories = _MEMORIES.of(ms)
    memory = memories.get(mesh_id)
    if memory is None or (memory.marker and layer.fetch(ms.mesh(mesh_id), memory.marker) is None):
        if len(memories) >= 2 * ms.mesh_number():
            for gone in [old_id for old_id in memories if not ms.mesh_id_exists(old_id)]:
                del memories[gone]
        memory = memories[mesh_id] = LayerMemory()
    return memory
