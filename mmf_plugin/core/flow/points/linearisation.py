"""What a vector field does round a critical point: its derivative A, and the eigenvalues and directions of that.

In a tangent frame, with vectors as complex numbers, any real 2 x 2 matrix is

    A z = ((div + i curl) z + strain conj(z)) / 2,      strain = A11 - A22 + i (A12 + A21)

Its eigenvalues are (div -+ root) / 2, with root^2 = |strain|^2 - curl^2. If they are real, the eigenvectors are at
the angles a for which strain exp(-2 i a) = -+root - i curl.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra.duals import stack
from mmf_plugin.core.curved.points import Formula
from mmf_plugin.core.flow.places import Places, face_sizes
from mmf_plugin.core.flow.points import circles
from mmf_plugin.core.flow.points.winding import Survey
from mmf_plugin.core.flow.points.zeros import Zeros
from mmf_plugin.core.flow.steady_field import SteadyField, face_frame

ROUNDING = 1e-9
"""A curl below this share of the div is no spiral."""
CIRCLE_SAMPLES = 24
OUTLIER = 2.0
"""No sample on a circle counts for more than this many times their median, since a pole may lie beside it."""


class Linearisation(NamedTuple):
    """The derivative of a field at n points."""

    div: Floats
    curl: Floats
    eigenvalues: np.ndarray
    """(n, 2), complex, in ascending order. NaN where the derivative does not account for the point's index."""
    directions: Floats
    """(n, 2, 3): the unit eigenvectors, or NaN where they are not real."""
    local_rates: np.ndarray
    """div + i curl of the matrix with those eigenvalues. It differs from `div` and `curl` where they are means."""


def undefined(count: int) -> Linearisation:
    """What is known at the defects of a field that has no sign."""
    return Linearisation(
        np.full(count, np.nan),
        np.full(count, np.nan),
        np.full((count, 2), np.nan, complex),
        np.full((count, 2, 3), np.nan),
        np.full(count, np.nan, complex),
    )


def linearise(field: SteadyField, tensor: Formula, survey: Survey, zeros: Zeros, regions: Ints) -> Linearisation:
    """The derivative at each regular point, where it is the covariant derivative `tensor`.

    The others have the mean div and curl of the faces round them, and the eigenvalues of a small circle.
    """
    geometry = field.geometry
    regular = zeros.regular
    places = zeros.places.some(np.arange(len(regular)))
    places.put(regular, zeros.exact_places.some(regular))
    e1, e2 = places.values(geometry, lambda points: stack(list(face_frame(points))))
    frames = (e1 + 1j * e2).T

    rates = np.empty(len(regular), complex)  # div + i curl
    strain = np.empty(len(regular), complex)
    if regular.any():
        tensors = places.some(regular).values(geometry, tensor)
        rates[regular] = np.einsum("ni,ijn,nj->n", frames[regular], tensors, frames[regular].conj())
        strain[regular] = np.einsum("ni,ijn,nj->n", frames[regular], tensors, frames[regular])
    reported = rates.copy()
    if not regular.all():
        singular = places.some(~regular)
        rates[~regular], strain[~regular] = _on_circles(field, singular, zeros.windings[~regular])
        reported[~regular] = _means(field, survey, singular, regions, zeros.region[~regular])
    return Linearisation(reported.real, reported.imag, *_eigenpairs(rates, strain, frames, zeros.windings), rates)


def _eigenpairs(rates: np.ndarray, strain: np.ndarray, frames: np.ndarray, indices: Ints) -> tuple[np.ndarray, Floats]:
    """The eigenvalues and directions, from div + i curl and the strain in the (n, 3) frames e1 + i e2."""
    div, curl = rates.real, rates.imag
    discriminant = np.abs(strain) ** 2 - curl**2
    spirals = discriminant < -((ROUNDING * div) ** 2)
    roots = np.sqrt(np.abs(discriminant))[:, None] * [-1, 1]
    eigenvalues = (div[:, None] + np.where(spirals[:, None], 1j * roots, roots)) / 2
    angles = (np.angle(strain)[:, None] - np.angle(roots - 1j * curl[:, None])) / 2
    angles[np.abs(strain) <= ROUNDING * np.abs(div)] = 0, np.pi / 2  # every direction is one, so take two apart
    directions = (np.exp(-1j * angles)[:, :, None] * frames[:, None]).real

    unexplained = np.sign(div**2 - discriminant) != indices  # the sign of the determinant is a simple zero's index
    eigenvalues[unexplained] = np.nan
    directions[unexplained | spirals] = np.nan
    return eigenvalues, directions


def _on_circles(field: SteadyField, centres: Places, indices: Ints) -> tuple[np.ndarray, np.ndarray]:
    """div + i curl and the strain of the linear field that best fits a small circle round each point.

    At the bearing a, a linear field has w = radius (div + i curl + strain exp(-2 i a)) / 2.
    """
    radii, samples = circles.with_index(field, centres, indices, CIRCLE_SAMPLES)
    sizes = np.abs(samples)
    ceilings = OUTLIER * np.median(sizes, axis=1, keepdims=True)
    samples = samples * np.divide(ceilings, sizes, out=np.ones(sizes.shape), where=sizes > ceilings)
    samples *= 2 / (radii * face_sizes(field.geometry.mesh, centres.faces))[:, None]
    return samples.mean(axis=1), (samples * np.exp(2j * circles.bearings(CIRCLE_SAMPLES))).mean(axis=1)


def _means(field: SteadyField, survey: Survey, places: Places, regions: Ints, region: Ints) -> np.ndarray:
    """The mean div + i curl over a patch round each point, from the flux and the circulation along its rim.

    The patch is the faces at the point's nearest vertex, or those that touch its still region.
    """
    mesh = field.geometry.mesh
    count = len(places.faces)
    vertex_count = len(mesh.points)
    # A hub is a vertex, or a whole still region.
    corner_hubs = np.where(regions >= 0, vertex_count + regions, np.arange(vertex_count))[mesh.faces]
    hubs = np.where(region >= 0, vertex_count + region, mesh.faces[places.faces, places.barycentric.argmax(axis=1)])
    faces_of_hub = sparse.csr_array(
        (np.ones(corner_hubs.size, bool), (corner_hubs.ravel(), np.arange(corner_hubs.size) // 3)),
        (2 * vertex_count, len(mesh.faces)),
    )
    patches = faces_of_hub[hubs].tocoo()
    areas = np.bincount(patches.row, mesh.areas[patches.col], count)
    owners = np.repeat(patches.row, 3)
    sides = (3 * patches.col[:, None] + np.arange(3)).ravel()
    on_rim = (mesh.twin[sides] < 0) | (corner_hubs[mesh.twin[sides] // 3] != hubs[owners, None]).all(axis=1)
    owners, sides = owners[on_rim], sides[on_rim]

    # The field is read outside the rim where it can be: in the face that holds a rotor or a pole it is least sure.
    smooth = (field.twin[sides] >= 0) & ~field.geometry.charts.crease[sides]
    transport = np.where(smooth, -survey.transport[field.twin[sides]], survey.transport[sides]) / areas[owners]
    return np.bincount(owners, -transport.imag, count) + 1j * np.bincount(owners, transport.real, count)
