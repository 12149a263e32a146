"""A block in which a mesh's attributes survive every edit."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

from mmf_plugin.chaining.blending import Method
from mmf_plugin.chaining.carrier import Carrier
from mmf_plugin.chaining.rebuilding import Settings
from mmf_plugin.hosts import Host, host_type
from mmf_plugin.hosts.edits import CUTS, Edit, Operation
from mmf_plugin.hosts.ledger import PerObject
from mmf_plugin.model.options import CREASE_ANGLE

_open_blocks: list["_Keeper"] = []


@contextmanager
def keeping_attributes(
    mesh: Any,
    project: bool = True,
    *,
    labels: Collection[str] | None = None,
    order: int = 4,
    crease_angle: float = CREASE_ANGLE,
) -> Iterator[Any]:
    """Carry attributes through the edits of a mesh in a `with` block, and onto the meshes that are made from it.

    Elements that survive an edit keep their values exactly. New ones are resampled at high order from the
    curved surface as it was before the first remeshing, or get NaN if they are not on it. Vectors follow a
    transform or a deformation. In a `MeshSet`, every filter and every layer is followed. In trimesh and pyvista,
    so is each mesh that is made from a followed one, as by `subdivide`, a Boolean or `+`.

    Args:
        mesh: A `pymeshlab.MeshSet`, a `trimesh.Trimesh` or a pyvista surface.
        project: After remeshing, midpoint subdivision or decimation, put the vertices on the curved surface,
            wherever that folds no edge and makes no faces cross.
        labels: The floating-point attributes that are labels, which are never blended; by default, whole numbers
            that come in patches or in no order.
        order: The polynomial degree of the surface and of the fields.
        crease_angle: Edges that bend by more than this many degrees stay sharp.
    """
    settings = Settings(project, Method(order, labels, crease_angle))
    outer = next((keeper for keeper in list(_open_blocks) if keeper.follows(mesh)), None)
    with _Keeper(mesh, settings).opened(mesh) if outer is None else outer.using(settings):
        yield mesh


class _Keeper:
    """Follows meshes through each edit that their host reports, so that they are right between any two."""

    def __init__(self, mesh: Any, settings: Settings) -> None:
        self._host_type = host_type(mesh)
        self._settings = settings
        self._carriers: PerObject[dict[int | None, Carrier]] = PerObject(dict)
        """For each of the library's objects that is still alive, the carriers of its meshes by layer."""

    def follows(self, mesh: Any) -> bool:
        return mesh in self._carriers

    @contextmanager
    def opened(self, mesh: Any) -> Iterator[None]:
        """The outermost block."""
        self._carriers.of(mesh)
        for host in self._host_type.meshes_in(mesh):
            self._catch_up(host)
        _open_blocks.append(self)
        try:
            with self._host_type.watching(mesh, self._observe):
                yield
        finally:
            _open_blocks.remove(self)
            self._follow_unseen_changes()
            self._carriers.clear()

    @contextmanager
    def using(self, settings: Settings) -> Iterator[None]:
        """A block inside another one, which only changes the options."""
        self._follow_unseen_changes(note=True)
        outer = self._settings
        self._settings = settings
        try:
            yield
        finally:
            self._follow_unseen_changes(note=True)
            self._settings = outer

    @contextmanager
    def _observe(self, operation: Operation[Host]) -> Iterator[None]:
        for host in operation.touched:
            self._catch_up(host)
        sources = [self._carrier_of(host) for host in operation.sources]
        # The library's own arrays stay, but where they have no surface under them must be followed all the same.
        if is_traced := operation.edit is Edit.EXACT and sources[0].has_new_surface():
            operation.edit, operation.adds_results = Edit.CUTTING, True
        if operation.edit in CUTS and any(host.cells().parents is not None for host in operation.sources):
            operation.edit = Edit.OTHER  # the library may take other diagonals, and so cut other flat faces
        # What several meshes say of themselves, such as their times, may not hold for their union.
        said = [metadata for host in operation.sources if (metadata := host.metadata())]
        try:
            yield
        finally:  # a filter that fails may have edited the mesh all the same
            operation.made = operation.made or (operation.touched if is_traced else [])
            for host in operation.made if len(said) == 1 else ():
                host.inherit(said[0])
            # New meshes come first, since following a source forgets what the filter took from it.
            self._hand_down(sources, operation)
            for host in operation.touched:
                carrier = self._carriers.of(host.mesh).pop(host.layer)
                if operation.edit is Edit.EXACT and not carrier.is_current(host):
                    self._catch_up(host)
                elif host.exists():
                    self._follow(host, carrier, operation.edit)

    def _carrier_of(self, host: Host) -> Carrier:
        """That of a followed mesh, or one for the moment, as for the tool of a Boolean."""
        if self.follows(host.mesh):
            return self._carriers.of(host.mesh)[host.layer]
        carrier = Carrier.of(host)
        carrier.note(host)
        return carrier

    def _catch_up(self, host: Host) -> Carrier:
        """The mesh's carrier, once it has taken in what happened since the last reported edit."""
        carrier = self._carriers.of(host.mesh).get(host.layer)
        if carrier is not None and host.changes_unseen:
            carrier.follow(host, Edit.UNSEEN, self._settings)
        elif carrier is None or not carrier.is_current(host):
            carrier = Carrier.of(host)
        carrier.note(host)
        self._keep(host, carrier)
        return carrier

    def _hand_down(self, sources: list[Carrier], operation: Operation[Host]) -> None:
        """Give the meshes that an operation has made the attributes of those that it made them from."""
        has_attributes = any(source.mesh.attributes for source in sources)
        inherits = has_attributes or (bool(sources) and operation.edit in (Edit.REMESHING, Edit.SUBDIVISION))
        if inherits and operation.edit is not Edit.EXACT and operation.made:
            carriers = Carrier.joined(sources).hand_down(operation, self._settings)
            for host, carrier in zip(operation.made, carriers, strict=True):
                self._keep(host, carrier)
        elif self._host_type.changes_unseen:
            for host in operation.made:
                if len(sources) == 1 and sources[0].is_current(
                    host
                ):  # a copy goes on being resampled from where its original is
                    self._keep(host, sources[0].copy())
                self._catch_up(host)

    def _follow(self, host: Host, carrier: Carrier, edit: Edit) -> None:
        carrier.follow(host, edit, self._settings)
        self._keep(host, carrier)  # only now, as writing can move the mesh to a new layer

    def _follow_unseen_changes(self, *, note: bool = False) -> None:
        if not self._host_type.changes_unseen:
            return
        for mesh in self._carriers.owners():
            for host in self._host_type.meshes_in(mesh):
                if note:
                    self._catch_up(host)
                elif carrier := self._carriers.of(mesh).get(host.layer):
                    carrier.follow(host, Edit.UNSEEN, self._settings)

    def _keep(self, host: Host, carrier: Carrier) -> None:
        self._carriers.of(host.mesh)[host.layer] = carrier
