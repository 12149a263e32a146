"""The plane or sphere on which a piece of a surface lies, as a map to the complex plane.

Green's function G is ln(r) / 2 pi on a plane, and ln(sin(angle / 2)) / 2 pi on a sphere. Both come to

    2 pi G = ln |z - w| + b(z) + b(w).

On the plane b is constant. On the sphere z is the stereographic projection, and b = -ln(1 + |z|^2) / 2.
"""

from dataclasses import dataclass

import numpy as np

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra import reference, rowwise
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.errors import MeshError, listed

TOLERANCE = 1e-3
"""How far a vertex may be off the plane or sphere, as a share of the piece's radius."""
FACE_TOLERANCE = 0.05
"""The same for the centre of a face. The corners of a box lie on a sphere, but its faces do not."""


@dataclass(frozen=True)
class Ambient:
    """A plane through `centre`, or a sphere round it."""

    centre: Floats
    axes: Floats
    """(3, 3), orthonormal rows. The last is the plane's normal, or points to the pole of the projection."""
    radius: float | None
    """None for a plane."""

    def flattened(self, positions: Floats) -> np.ndarray:
        """z, for (3, ...) positions."""
        x, y, height = np.tensordot(self.axes, (positions.T - self.centre).T, 1)
        if self.radius is None:
            return x + 1j * y
        # Both forms are (x + i y) / (length - height). Each is free of cancellation on its own half of the sphere.
        across = np.maximum(x**2 + y**2, 1e-60 * self.radius**2)
        outer = np.sqrt(across + height**2) + np.abs(height)
        return (x + 1j * y + 1e-30 * self.radius) * np.where(height > 0, outer / across, 1 / outer)

    def offset(self, z: np.ndarray) -> Floats:
        """b(z)."""
        return np.zeros(z.shape) if self.radius is None else -np.log1p(np.abs(z) ** 2) / 2


def ambient_of(geometry: Geometry, faces: Ints) -> Ambient:
    """The plane or sphere that a piece's faces lie on. Raises a `MeshError` if there is none."""
    mesh = geometry.mesh
    vertices = mesh.points[np.unique(mesh.faces[faces])]
    middle = vertices.mean(axis=0)
    size = rowwise.lengths(vertices - middle).max()
    scaled = (vertices - middle) / size
    axes = np.linalg.eigh(scaled.T @ scaled)[1].T[::-1]
    off_plane = np.abs(scaled @ axes[2]).max()

    # A sphere is |x|^2 = 2 c . x + (R^2 - |c|^2), which is linear in c and in the bracket.
    fitted = np.linalg.lstsq(np.column_stack([2 * scaled, np.ones(len(scaled))]), (scaled**2).sum(axis=1))[0]
    centre = middle + size * fitted[:3]
    radius = size * float(np.sqrt(fitted[3] + fitted[:3] @ fitted[:3]))
    off_sphere = np.abs(rowwise.lengths(vertices - centre) - radius).max() / size
    face_centres = (geometry.nodes[:, faces] @ geometry.element.basis(reference.CENTRE)[0]).T - centre
    if (off_faces := np.abs(rowwise.lengths(face_centres) - radius).max() / size) > FACE_TOLERANCE:
        off_sphere = max(off_sphere, off_faces)

    # A nearly flat patch is taken for part of a sphere only if that clearly fits better.
    if off_plane <= TOLERANCE and off_plane <= 10 * off_sphere + 1e-6:
        return Ambient(middle, axes, None)
    if off_sphere <= TOLERANCE:
        return Ambient(centre, _axes_away_from(rowwise.unit(face_centres)), radius)
    corners = np.unique(mesh.origin.corners[faces])
    which = "this surface" if mesh.piece_count == 1 else f"the piece with vertices {listed(corners, 4)}"
    raise MeshError(
        f'boundary="natural" needs part of a plane or of a sphere, since other surfaces have no outside, and {which} '
        f"is {min(off_plane, off_sphere):.1%} of its radius off the nearest. Move its vertices onto one if they are "
        'meant to lie there, or use boundary="dirichlet", which also keeps the flow from outside in h'
    )


def _axes_away_from(directions: Floats) -> Floats:
    """Orthonormal axes whose last points away from the mean of some unit vectors, if they have one."""
    mean = directions.mean(axis=0)
    axes = np.linalg.svd(mean[None])[2][::-1]
    return -axes if axes[2] @ mean > 0 else axes
