"""The smoothest field of unit directions, and what may guide it."""

from dataclasses import replace

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.calculus import symmetric
from mmf_plugin.core.curved.points import sample_normals
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.making import directions
from mmf_plugin.core.making.laplacian import Laplacian, complex_frames
from mmf_plugin.core.mesh import halfedges
from mmf_plugin.errors import MeshError
from mmf_plugin.model import fitting, line_fields
from mmf_plugin.model.making.shape import curvatures
from mmf_plugin.model.quantity import Quantity
from mmf_plugin.model.samples import Samples

_EDGES = 2.0
"""A guide of its usual strength is followed in all that is wider than about so many edges."""
_HELD = 1e8
"""The weight that holds a direction on the boundary. The Laplacian's own are of order 1."""

Guide = tuple[np.ndarray, Floats]
"""At each chart, a direction as a complex number of any length, and how much it counts."""


def smoothest(domain: Domain, symmetry: int, guide: Guide | None) -> Quantity:
    """The unit field."""
    numbers, weights = guide or (np.zeros(len(domain.geometry.charts)),) * 2
    found = directions.smoothest(Laplacian(domain.geometry, symmetry, collars=False), _unit(numbers), weights)
    return unit_directions(domain, found, symmetry)


def unit_directions(domain: Domain, numbers: np.ndarray, symmetry: int) -> Quantity:
    """The unit field through a complex number at each chart, with NaN in gaps."""
    unit = _unit(numbers)
    tensors = np.asarray(symmetric.from_frame(unit.real, unit.imag, *_frames(domain), symmetry))
    samples = replace(Samples.of(tensors.T[None], "vertices", None), symmetry=symmetry)
    found = line_fields.directions(fitting.fit(domain, samples), symmetry, unit=True)
    return found if symmetry > 1 else found.but(tensors=None, continuous=True)


def along_boundary(domain: Domain, symmetry: int) -> Guide:
    """With the surface on the left of a vector."""
    mesh = domain.mesh
    rim = np.flatnonzero((mesh.twin < 0) & ~mesh.cut)
    if not len(rim):
        raise MeshError('align="boundary" needs a boundary, and this surface is closed; leave align out')
    ends = np.stack([rim, halfedges.following(rim)])
    tails, heads = mesh.points[mesh.faces.ravel()[ends]]
    charts = domain.geometry.charts.of_corner.ravel()[ends]
    e1, e2 = _frames(domain)
    numbers = np.zeros(e1.shape[1], complex)
    np.add.at(numbers, charts, _unit(np.einsum("ni,ien->en", heads - tails, (e1 + 1j * e2)[:, charts])) ** symmetry)
    return numbers, _HELD * (np.abs(numbers) > 1)  # a corner whose sides disagree holds nothing


def along_curvature(domain: Domain, symmetry: int) -> Guide:
    """The direction of k1, which counts as far as k1 and k2 differ."""
    if symmetry == 1:
        raise ValueError('align="curvature" needs symmetry=2 or 4, since a principal direction has no sign')
    shape = curvatures(domain)
    assert shape["direction"].tensors is not None
    numbers = _numbers(shape["direction"].tensors, 2)
    squares = sum(shape[member].norm()[0] ** 2 for member in ("k1", "k2"))
    usual = (squares + 1) / domain.mesh.areas.sum()  # the 1 keeps a plane's rounding from counting
    return numbers ** (symmetry // 2), _weights(domain, np.abs(numbers) ** 2 / usual)


def along_field(tensors: Quantity, symmetry: int) -> Guide:
    """A field counts with the square of its length, and so not at all where it is zero or missing."""
    if tensors.steps is not None:
        raise ValueError("align must be one step, not a series")
    numbers = np.nan_to_num(_numbers(tensors, symmetry))
    squares = np.abs(numbers) ** (2 / symmetry)
    return numbers, _weights(tensors.domain, squares / squares[squares > 0].mean() if squares.any() else squares)


def _weights(domain: Domain, strengths: Floats) -> Floats:
    mesh = domain.mesh
    areas = np.bincount(domain.geometry.charts.of_corner.ravel(), np.repeat(mesh.areas / 3, 3))
    return strengths * areas / (_EDGES * mesh.lengths.mean() / (2 * np.pi)) ** 2


def _frames(domain: Domain) -> tuple[Floats, Floats]:
    frames = complex_frames(sample_normals(domain.geometry, "vertices").T)
    return frames.real, frames.imag


def _numbers(tensors: Quantity, symmetry: int) -> np.ndarray:
    real, imaginary = symmetric.in_frame(tensors.values_at_charts()[0].T, *_frames(tensors.domain), symmetry)
    return np.asarray(real + 1j * imaginary)


def _unit(numbers: np.ndarray) -> np.ndarray:
    return np.exp(1j * np.angle(numbers))
