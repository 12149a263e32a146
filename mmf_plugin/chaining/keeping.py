"""A block in which a mesh's attributes survive every edit."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from functools import wraps
from typing import Any

from mmf_plugin.chaining.carrier import Carrier, Edit, Settings
from mmf_plugin.chaining.resampling import Method
from mmf_plugin.chaining.snapshot import joined
from mmf_plugin.hosts import adapter, interception, is_a
from mmf_plugin.hosts.meshset_host import MeshSetHost

_FROM_NOTHING = re.compile(r"^create_")
_FLATTENING = re.compile(r"merging_visible|Flatten")
_TRIMESH_EDITS = (
    "apply_transform",
    "fill_holes",
    "merge_vertices",
    "process",
    "remove_unreferenced_vertices",
    "unmerge_vertices",
    "update_faces",
    "update_vertices",
)

_open_blocks: dict[int, "_MeshSetKeeper | _TrimeshKeeper"] = {}


@contextmanager
def keeping_attributes(
    mesh: Any, project: bool = True, *, labels: Collection[str] | None = None, order: int = 4
) -> Iterator[Any]:
    """Carry attributes through every PyMeshLab filter, or every edit of a Trimesh, in a `with` block.

    Elements that survive an edit keep their values exactly. New ones are resampled at high order from the
    curved surface as it was before the first remeshing, or get NaN if they are not on it. Vectors turn with
    a transform. In a `MeshSet`, every layer is followed, and new layers inherit from their sources.

    Args:
        mesh: A `pymeshlab.MeshSet` or a `trimesh.Trimesh`.
        project: After remeshing, subdivision or decimation, put the vertices on the curved surface.
        labels: The floating-point attributes that are labels, which are never blended; by default, every
            scalar that holds only whole numbers.
        order: The polynomial degree of the surface and of the fields.
    """
    settings = Settings(project, Method(order, labels))
    if keeper := _open_blocks.get(id(mesh)):  # a block inside another one only changes the options
        keeper.catch_up()
        outer, keeper.settings = keeper.settings, settings
        try:
            yield mesh
        finally:
            keeper.catch_up()
            keeper.settings = outer
        return
    keeper = (_MeshSetKeeper if is_a(mesh, "pymeshlab", "MeshSet") else _TrimeshKeeper)(mesh, settings)
    keeper.catch_up()
    _open_blocks[id(mesh)] = keeper
    try:
        with keeper.watching():
            yield mesh
    finally:
        del _open_blocks[id(mesh)]


class _MeshSetKeeper:
    """Follows every layer through each filter, so that the mesh is right between any two of them."""

    def __init__(self, ms: Any, settings: Settings) -> None:
        self.settings = settings
        self._ms = ms
        self._carriers: dict[int, Carrier] = {}

    def watching(self) -> AbstractContextManager[None]:
        return interception.watching(self._ms, self._step)

    def catch_up(self) -> None:
        """Take in the layers and attributes that came without a filter."""
        known, self._carriers = self._carriers, {}
        for mesh_id in self._layers():
            carrier = known.get(mesh_id)
            if carrier is None or not _is_on(carrier, mesh_id) or not carrier.is_current():
                carrier = Carrier(MeshSetHost(self._ms, mesh_id))
            carrier.note()
            self._carriers[mesh_id] = carrier

    @contextmanager
    def _step(self, name: str, parameters: Mapping[str, Any]) -> Iterator[None]:
        self.catch_up()
        parents = self._parents(name, parameters)
        try:
            yield
        finally:  # a filter that fails may have edited the mesh all the same
            layers = self._layers()
            born = [mesh_id for mesh_id in layers if parents and mesh_id not in self._carriers]
            # Branch off first, since following a parent forgets what the filter took from it.
            self._carriers |= {mesh_id: _offspring(parents, MeshSetHost(self._ms, mesh_id)) for mesh_id in born}
            for mesh_id in filter(self._carriers.__contains__, layers):
                self._carriers[mesh_id].follow(Edit.named(name), self.settings, new_layer=mesh_id in born)

    def _parents(self, name: str, parameters: Mapping[str, Any]) -> list[Carrier]:
        """The layers whose attributes a layer made by this filter inherits."""
        ms = self._ms
        if not self._carriers or _FROM_NOTHING.search(name):
            return []
        if _FLATTENING.search(name):
            everything = not parameters.get("mergevisible", True)
            ids = [mesh_id for mesh_id in self._carriers if everything or ms.is_mesh_visible(mesh_id)]
        elif name.startswith("generate_boolean"):
            operands = ms.filter_parameter_values(name, **parameters)
            ids = [operands["first_mesh"], operands["second_mesh"]]
        else:
            ids = [ms.current_mesh_id()]
        parents = [self._carriers[mesh_id] for mesh_id in ids if mesh_id in self._carriers]
        return parents if Edit.named(name) is Edit.REMESHING or any(p.mesh.attributes for p in parents) else []

    def _layers(self) -> list[int]:
        return [mesh.id() for mesh in self._ms]


def _is_on(carrier: Carrier, mesh_id: int) -> bool:
    """A write can move a mesh to a new layer, and its carrier with it."""
    return isinstance(carrier.host, MeshSetHost) and carrier.host.mesh_id == mesh_id


def _offspring(parents: list[Carrier], host: MeshSetHost) -> Carrier:
    if len(parents) == 1:
        return parents[0].branch(host)
    matrix = host.placement()[2]
    return Carrier(host, joined([parent.mesh.in_frame(matrix) for parent in parents]))


class _TrimeshKeeper:
    """Follows trimesh's own methods one by one. Assignments to the arrays are noticed in between."""

    def __init__(self, mesh: Any, settings: Settings) -> None:
        self.settings = settings
        self._mesh = mesh
        self._carrier = Carrier(adapter(mesh))
        self._busy = False

    @contextmanager
    def watching(self) -> Iterator[None]:
        for name in _TRIMESH_EDITS:
            setattr(self._mesh, name, self._watched(getattr(self._mesh, name), Edit.named(name)))
        try:
            yield
        finally:
            for name in _TRIMESH_EDITS:
                delattr(self._mesh, name)
            self._carrier.follow(Edit.UNSEEN, self.settings)

    def catch_up(self) -> None:
        self._carrier.follow(Edit.UNSEEN, self.settings)
        self._carrier.note()

    def _watched(self, method: Callable[..., Any], edit: Edit) -> Callable[..., Any]:
        @wraps(method)
        def watched(*arguments: Any, **keywords: Any) -> Any:
            if self._busy:  # these methods call each other, with the mesh half edited
                return method(*arguments, **keywords)
            self.catch_up()
            self._busy = True
            try:
                return method(*arguments, **keywords)
            finally:
                self._busy = False
                self._carrier.follow(edit, self.settings)

        return watched
