"""Resample attributes from one mesh onto another."""

from collections.abc import Collection

import numpy as np

from mmf_plugin.arrays import LOCATIONS
from mmf_plugin.chaining.blending import Method
from mmf_plugin.chaining.clouds import CloudSource
from mmf_plugin.chaining.matching import survivors
from mmf_plugin.chaining.projecting import safely_moved
from mmf_plugin.chaining.resampling import Source
from mmf_plugin.chaining.snapshot import Snapshot
from mmf_plugin.errors import FieldError, MeshError, listed, warn
from mmf_plugin.hosts import Host, adapter
from mmf_plugin.hosts.base import Arrays
from mmf_plugin.model.options import CREASE_ANGLE


def transfer_attributes(
    source: object,
    target: object,
    project: bool = False,
    *,
    names: Collection[str] | None = None,
    labels: Collection[str] | None = None,
    order: int = 4,
    crease_angle: float = CREASE_ANGLE,
    source_id: int | None = None,
) -> None:
    """Resample the source's attributes at high order and store them on the target.

    Each vertex and face of the target takes its values from the nearest point of the curved surface
    through the source; on a thin wall, of the side that faces the same way. Labels are copied from the nearest
    element and never blended. Elements that the source does not cover get NaN.

    Args:
        source: A `trimesh.Trimesh`, a `pymeshlab.MeshSet` or a pyvista surface. It may be a point cloud.
        target: Another mesh of the same surface, in any host.
        project: Also move the target's vertices onto the curved surface, where that does the mesh no harm.
        names: The attributes to transfer; by default, all.
        labels: The floating-point attributes that are labels; by default, whole numbers that come in patches
            or in no order. Integers, booleans and text always are.
        order: The polynomial degree of the surface and of the fields.
        crease_angle: Edges of the source that bend by more than this many degrees stay sharp.
        source_id: The source's layer in its `MeshSet`, if it is not the current one.
    """
    method = Method(order, labels, crease_angle)
    giver = adapter(source, source_id)
    taker = adapter(target)
    if source is target and source_id is None:
        raise MeshError("source and target are the same mesh; in a MeshSet, give source_id= for the source")
    names = [names] if isinstance(names, str) else names
    present = {name for _, name in giver.attribute_keys()}
    if absent := [repr(name) for name in names or () if name not in present]:
        raise FieldError(f"the source has no {listed(absent)}; it has: {listed(sorted(present), 30) or 'none'}")

    new = Snapshot.of_geometry(taker)
    old = Snapshot.of(giver, names).in_coordinates(new.matrix)
    for role, mesh in (("source", old), ("target", new)):
        _check_geometry(role, mesh)
    old = _without_unstorable(old, taker)

    curved = Source(old, method) if len(old.faces) else CloudSource(old, method)
    kept = survivors(old, new, merged=False)
    attributes: Arrays = {}
    for on in LOCATIONS:
        if on == "faces" and not any(key[0] == on for key in old.attributes):
            break
        feet = curved.covering(new, on, curved.feet(new, on, kept[on] < 0), kept["vertices"])
        if on == "vertices":
            if not len(feet) and (kept[on] < 0).all():
                raise MeshError("no vertex of the target is near the source; check their units and alignment")
            if project:
                wanted = new.vertices.copy()
                wanted[feet.elements] = feet.points
                new.vertices[:] = safely_moved(new.vertices, new.faces, wanted)
        attributes |= curved.carry(old, old.attributes, on, kept[on], feet)
    if project:
        taker.move(new.vertices, attributes)
    else:
        taker.write(attributes)
    taker.write({}, results=old.carried_results())


def _check_geometry(role: str, mesh: Snapshot) -> None:
    if not len(mesh.vertices):
        raise MeshError(f"the {role} has no vertices")
    if ((mesh.faces < 0) | (mesh.faces >= len(mesh.vertices))).any():
        raise MeshError(f"the {role} has faces that refer to vertices outside its {len(mesh.vertices):,}")
    if len(broken := np.flatnonzero(~np.isfinite(mesh.vertices).all(axis=1))):
        raise MeshError(f"the {role} has non-finite coordinates at vertices {listed(broken)}; remove them")


def _without_unstorable(mesh: Snapshot, host: Host) -> Snapshot:
    unfit = [key for key, values in mesh.attributes.items() if not host.holds(values)]
    if unfit:
        warn(f"{host.limits}, so these are left out: {listed([repr(name) for _, name in unfit])}")
    return mesh.without(unfit)
