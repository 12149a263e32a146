"""Vectors and tensors on a surface that changes its shape. Transforms need no surface, and are in `snapshot`."""

from dataclasses import replace

import numpy as np

from mmf_plugin.arrays import Floats, Location
from mmf_plugin.attributes.guesses import is_arrow, is_tensor
from mmf_plugin.chaining.blending import Method
from mmf_plugin.chaining.resampling import Source
from mmf_plugin.chaining.snapshot import Snapshot, least_rotations
from mmf_plugin.hosts.turning import NOTICEABLE_SHARE

_CLEARLY = 2
"""A choice between turning some vectors and leaving them goes against the usual one only if that fits the new surface
so many times better. Vectors that have nothing to do with the surface, such as gravity, fit about as well each way."""


def deformed(before: Snapshot, vertices: Floats, method: Method) -> Snapshot:
    """The mesh with its vertices moved, as in a twist or a bend. Vectors go with the material round them.

    The exception is a field that lay along the new surface already, as when the move takes noise out of a scan.
    """
    after = replace(before, vertices=vertices, attributes=dict(before.attributes))
    source = Source(before, method)
    for on in _where_directions_are(before, after):
        maps = source.deformation(vertices, on)
        normals = np.einsum("nij,nj->ni", maps, source.normals(on))
        for key, turned in before.mapped(on, maps).items():
            values = before.attributes[key]
            may_stay = is_arrow(key[1], values) and not before.is_frame(key)
            if not (may_stay and _CLEARLY * _misfit(values, normals) + NOTICEABLE_SHARE < _misfit(turned, normals)):
                after.attributes[key] = turned
    return after


def smoothed(before: Snapshot, after: Snapshot, method: Method) -> Snapshot:
    """A smoother mesh, whose tangent and normal vectors are still as on the old one, with those turned to fit it.

    Smoothing slides vertices along the surface without meaning to, so vectors turn only as the normal does.
    """
    attributes = dict(after.attributes)
    old = Source(before, method)
    new = Source(after, method)
    for on in _where_directions_are(before, after):
        normals = new.normals(on)
        old_normals = old.normals(on) if before.has_connectivity_of(after) else old.normals_under(after, on)
        old_normals *= np.where(np.einsum("ni,ni->n", old_normals, normals) < 0, -1, 1)[:, None]  # either winding
        for key, turned in after.mapped(on, least_rotations(old_normals, normals)).items():
            values = after.attributes[key]
            fits = is_arrow(key[1], values) and _CLEARLY * _misfit(turned, normals) < _misfit(values, normals)
            if fits or after.is_frame(key):
                attributes[key] = turned
    return replace(after, attributes=attributes)


def _where_directions_are(before: Snapshot, after: Snapshot) -> set[Location]:
    """Nowhere, unless both meshes have a surface."""
    if not all(np.isfinite(mesh.vertices).all() and mesh.normals("faces").any() for mesh in (before, after)):
        return set()
    return {on for (on, name), rows in after.attributes.items() if is_arrow(name, rows) or is_tensor(name, rows)}


def _misfit(vectors: Floats, normals: Floats) -> float:
    """How far vectors are from being all tangent or all normal, as a share of their energy."""
    known = np.isfinite(vectors + normals).all(axis=1)
    scaled = vectors[known] / (np.abs(vectors[known]).max(initial=0) or 1)
    share = (np.einsum("ni,ni->n", scaled, normals[known]) ** 2).sum() / ((scaled**2).sum() or 1)
    return float(min(share, 1 - share))
