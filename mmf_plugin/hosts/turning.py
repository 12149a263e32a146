"""Notice, from their values, tangent vectors that stayed behind when their mesh was turned.

No host turns attributes with a mesh, and a copy, a scene or a file has no history that would show it. But such
vectors stick out of the surface, and one rotation lays them all back into it.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import Floats, Ints, Location
from mmf_plugin.errors import warn

NOTICEABLE_SHARE = 0.003
"""The share of the energy that is normal after a turn by about five degrees. Less than this is not looked into."""

_GAIN = 25  # how much less must stick out after the rotation
_SPREAD = 0.01  # directions with less than this share of their energy along some axis do not span it
_LEAST_NONLINEAR_SHARE = 0.02
_FEWEST_FACES = 20
_MOST_FACES = 2000
_MOST_PIECES = 8
_NEWTON_STEPS = 12
# The matrices K_i of the cross products e_i x v, which generate the rotations.
_GENERATORS = np.cross(np.eye(3)[:, None], np.eye(3)).transpose(0, 2, 1)


def warn_if_left_behind(vertices: Floats, faces: Ints, on: Location, vectors: NDArray[Any]) -> None:
    """Warn if a rotation would make (n, 3) vectors tangent to the mesh, or to one of its largest pieces."""
    from mmf_plugin.core.mesh import halfedges

    piece_of_face = halfedges.components(len(vertices), faces.ravel(), halfedges.heads(faces))[faces[:, 0]]
    sizes = np.bincount(piece_of_face)
    pieces = [np.flatnonzero(piece_of_face == piece) for piece in np.argsort(-sizes)[:_MOST_PIECES]]
    candidates = [np.arange(len(faces))] + (pieces if np.count_nonzero(sizes) > 1 else [])
    for number, chosen in enumerate(candidates):
        centres, normals, samples = _samples(vertices, faces, on, vectors, chosen)
        if (
            len(samples) >= _FEWEST_FACES
            and _can_tell(centres, normals, samples)
            and _turn_makes_tangent(normals, samples)
        ):
            warn(
                f"The vectors stick out of {'a piece of ' if number else ''}the surface, but one rotation would make "
                "them tangent, so the mesh was probably turned without them, as in a copy or a scene. Turn it inside "
                "`with mmf_plugin.keeping_attributes(mesh):`, or apply the same rotation to the vectors"
            )
            return


def _samples(
    vertices: Floats, faces: Ints, on: Location, vectors: NDArray[Any], chosen: Ints
) -> tuple[Floats, Floats, Floats]:
    """The centre, the unit normal and the vector of some of the chosen faces. The vectors' squares sum to 1."""
    if len(chosen) > _MOST_FACES:
        chosen = np.random.default_rng(0).choice(chosen, _MOST_FACES, replace=False)
    a, b, c = vertices[faces[chosen].T]
    with np.errstate(all="ignore"):
        normals = np.cross(b - a, c - a)
        normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
        samples = np.asarray(vectors[chosen] if on == "faces" else vectors[faces[chosen]].mean(axis=1), dtype=float)
        known = np.isfinite(normals + samples).all(axis=1)
        return (a + b + c)[known] / 3, normals[known], samples[known] / (np.linalg.norm(samples[known]) or 1)


def _turn_makes_tangent(normals: Floats, vectors: Floats) -> bool:
    """Whether the normal energy E(R) = sum (n . R v)^2 is far lower for some rotation than for none."""
    unturned = float(((normals * vectors).sum(axis=1) ** 2).sum())
    products = (normals[:, :, None] * vectors[:, None, :]).reshape(-1, 9)
    return unturned >= NOTICEABLE_SHARE and _GAIN * _least_energy(products.T @ products) < unturned


def _can_tell(centres: Floats, normals: Floats, vectors: Floats) -> bool:
    """Whether such a rotation proves anything.

    It does not on a plane or a cylinder, nor for vectors that are parallel or linear in the position: there a
    rotation flattens many fields that were never tangent, as it does (x, -y, 0) on a sphere. Only the part of the
    surface on which the field has its energy counts.
    """
    normal_spread = np.linalg.eigvalsh(normals.T * (vectors**2).sum(axis=1) @ normals)[0]
    vector_spread = np.linalg.eigvalsh(vectors.T @ vectors)[1]
    offsets = centres - centres.mean(axis=0)
    varying = vectors - vectors.mean(axis=0)
    nonlinear_share = ((varying - offsets @ np.linalg.lstsq(offsets, varying)[0]) ** 2).sum()
    return bool(min(normal_spread, vector_spread) >= _SPREAD and nonlinear_share >= _LEAST_NONLINEAR_SHARE)


def _least_energy(form: Floats) -> float:
    """The least E(R) = r . form r, for R's entries r, by steps R <- exp(w . K) R from the 24 rotations of a cube."""
    from scipy.spatial.transform import Rotation

    rotations = Rotation.create_group("O").as_matrix()
    for _ in range(_NEWTON_STEPS):
        tangents = (_GENERATORS @ rotations[:, None]).reshape(-1, 3, 9)  # dR/dw, as (starts, 3, 9)
        hessians = tangents @ form @ tangents.transpose(0, 2, 1) + 1e-6 * np.eye(3)
        gradients = tangents @ form @ rotations.reshape(-1, 9, 1)
        rotations = Rotation.from_rotvec(-np.linalg.solve(hessians, gradients)[..., 0]).as_matrix() @ rotations
    entries = rotations.reshape(-1, 9)
    return float(((entries @ form) * entries).sum(axis=1).min())
