"""A mesh's topology, defects and attributes, in words."""

from typing import Any

import numpy as np

from mmf_plugin.arrays import LOCATIONS
from mmf_plugin.core.galerkin import harmonic
from mmf_plugin.core.mesh.creases import find_creases
from mmf_plugin.core.mesh.manifold import Mesh
from mmf_plugin.core.mesh.repair import checked, repair
from mmf_plugin.errors import MeshError, counted, listed
from mmf_plugin.hosts import adapter
from mmf_plugin.model.curved_mesh import notes_on
from mmf_plugin.model.options import CREASE_ANGLE


def describe(mesh: Any) -> str:
    """What `mmf info` prints. A mesh that the filters would refuse is described too, with the reason."""
    host = adapter(mesh)
    vertices, faces = host.geometry()
    lines = [f"{counted(len(vertices), 'vertex')}, {counted(len(faces), 'face')}"]
    try:
        repaired = repair(*checked(vertices, faces), weld=True)
    except MeshError as error:
        lines += ["Defects:", f"  The filters refuse this mesh: {error}"]
    else:
        lines += ["Topology (after repair):", *_topology(repaired)]
        lines += ["Defects:", *(f"  {note}" for note in notes_on(repaired) or ["none"])]
    arrays = host.read_many()
    for on in LOCATIONS:
        described = [f"  {name!r}: {_contents(values)}" for (place, name), values in arrays.items() if place == on]
        lines += [f"Attributes on {on}:", *(described or ["  none"])]
    return "\n".join(lines)


def _topology(mesh: Mesh) -> list[str]:
    genus, loops = mesh.topology()
    creases = find_creases(mesh, CREASE_ANGLE).sum() // 2
    euler = (2 - 2 * genus - loops).sum()
    rim = counted(loops.sum(), "boundary loop") if loops.any() else "closed"
    return [
        f"  {counted(mesh.piece_count, 'component')}, {rim}, genus {listed(genus)}",
        f"  Euler characteristic {euler}, {counted(harmonic.dimension(mesh), 'harmonic field')}",
        f"  edges {mesh.lengths.min():.3g} to {mesh.lengths.max():.3g} long (median {np.median(mesh.lengths):.3g}), "
        f"smallest angle {np.degrees(mesh.angles.min()):.3g} degrees, {counted(creases, 'crease edge')}",
    ]


def _contents(values: Any) -> str:
    values = np.asarray(values)
    kind = {(): "scalar", (1,): "scalar", (3,): "vector"}.get(values.shape[1:], f"shape {values.shape[1:]}")
    if values.dtype.kind not in "fiub" or not values.size:
        return f"{kind}, {values.dtype}"
    rows = values.reshape(len(values), -1).astype(float)
    known = rows[np.isfinite(rows).all(axis=1)]
    sizes = np.linalg.norm(known, axis=1) if kind == "vector" else known
    span = f", {'length ' * (kind == 'vector')}{sizes.min():.4g} to {sizes.max():.4g}" if len(known) else ""
    return f"{kind}{span}" + (f", {len(rows) - len(known)} missing" if len(known) < len(rows) else "")
