"""Line and cross fields: from directions of any sign to a smooth tensor field, and back to directions.

`core.calculus.symmetric` explains the tensors. A `Quantity` of them can be fitted, smoothed and sampled like any other.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.algebra.duals import Value, dot, plain
from mmf_plugin.core.calculus import symmetric
from mmf_plugin.core.curved.points import over_faces, polynomial, sample_normals, shared
from mmf_plugin.core.domain import Domain
from mmf_plugin.errors import FieldError, warn
from mmf_plugin.model import doubts, reading
from mmf_plugin.model.curved_mesh import CurvedMesh
from mmf_plugin.model.doubts.neighbours import neighbouring_samples
from mmf_plugin.model.fields import Field, quantity_of
from mmf_plugin.model.fitting import Samples
from mmf_plugin.model.options import FieldOptions, is_unasked
from mmf_plugin.model.quantity import Quantity, VertexRule
from mmf_plugin.model.reading import Input
from mmf_plugin.model.values import Values

_MOST_PAIRS = 6_000
_SQUARE = (75.0, 90.0)
_OBLIQUE = (30.0, 60.0)
"""Ranges of the angle between neighbouring lines, in degrees."""
_LEAST_PAIRS = 20
_LEAST_SHARE = 0.01
_PEAK = 3.0


def read(curved: CurvedMesh, given: Any, options: FieldOptions) -> Input:
    """A field of `options.symmetry`, with any of its directions given at each place, as a quantity of tensors."""
    symmetry = options.symmetry
    if isinstance(given, Field) and (own := quantity_of(given).symmetry) > symmetry:
        raise FieldError(f"this field has symmetry={own}, so it cannot be read with symmetry={symmetry}")
    is_left_alone = not options.smoothing or is_unasked(options.smoothing)
    is_whole = isinstance(given, Field) and quantity_of(given).domain is curved.domain and is_left_alone
    if is_whole or callable(given):
        vectors = reading.read(curved, given, "vector", options).quantity
        tensors = tensors_of(vectors, symmetry) if is_whole else _through_nodes(tensors_of(vectors, symmetry))
        return Input(tensors, options)
    values = reading.values_given(curved, given, "vector", options)
    samples = _tensor_samples(curved.domain, values, options)
    fitted = reading.fitted(curved.domain, values, samples, replace(options, normalize=False))
    return replace(fitted, quantity=fitted.quantity.but(symmetry=symmetry))


def tensors_of(vectors: Quantity, symmetry: int) -> Quantity:
    """The tensors of a quantity of vectors.

    One that `directions` made gives back the tensors that it came from. They are smooth even at the defects, where
    unit vectors are not.
    """
    rule = vectors.vertex_rule
    if rule is not None and isinstance(rule.combine, _Direction) and rule.combine.symmetry == symmetry:
        return rule.parts[0].but(domain=vectors.domain, symmetry=symmetry)
    formula = shared(lambda points: symmetric.tensors(vectors.formula(points), points.normal, symmetry))
    return vectors.like(formula).but(symmetry=symmetry, continuous=vectors.continuous)


def directions(tensors: Quantity, symmetry: int, *, unit: bool = False) -> Quantity:
    """One of the tangent vectors that a quantity of tensors stands for, with no rule for which."""
    direction = _Direction(symmetry, unit)
    normals = Quantity(tensors.domain, lambda points: points.normal)
    vectors = tensors.like(shared(lambda points: direction.of(tensors.formula(points), points.normal)))
    return vectors.but(symmetry=symmetry, vertex_rule=VertexRule(direction, (tensors, normals)))


@dataclass(frozen=True)
class _Direction:
    """The way from tensors to vectors. At a vertex the tensors are averaged, since the vectors could cancel."""

    symmetry: int
    unit: bool

    def of(self, tensor: Value, normals: Value) -> Value:
        """With the components first. Where the tensor vanishes, any tangent serves as the unit vector."""
        vector = symmetric.direction(tensor, normals, self.symmetry)
        if not self.unit:
            return vector
        vector = vector + symmetric.tangent_frame(normals)[0] * (dot(plain(vector), plain(vector)) == 0)
        return vector / dot(vector, vector) ** 0.5

    def __call__(self, tensors: Floats, normals: Floats) -> Floats:
        with np.errstate(invalid="ignore", divide="ignore"):  # normals cancel at the edge of a two-sided sheet
            return np.ascontiguousarray(self.of(tensors.T, rowwise.unit(normals).T).T)


def _tensor_samples(domain: Domain, values: Values, options: FieldOptions) -> Samples:
    """One copy of a welded vertex is taken, since two may point opposite ways."""
    samples = reading.samples_of(domain, values, average=False)
    normals = sample_normals(domain.geometry, values.on)[:, None]
    vectors = samples.table
    across = (vectors * normals).sum(axis=2, keepdims=True)
    doubts.about_normal_part(np.nansum(across**2, axis=(0, 2)) / np.maximum(np.nansum(vectors**2, axis=(0, 2)), 1e-300))
    if options.symmetry == 2:
        pairs = neighbouring_samples(domain, values.on, _MOST_PAIRS)
        _doubt_lines(*np.nan_to_num(vectors[pairs, 0] - (across[pairs, 0] * normals[pairs, 0])))
    if options.normalize:
        vectors = rowwise.unit(vectors - across * normals)
    largest = np.nanmax(np.abs(vectors))
    if largest and abs(np.log10(largest)) * options.symmetry > 100:
        raise FieldError(f"the field's largest value is {largest:g}, which is beyond floating point here; rescale it")
    return replace(samples, table=np.ascontiguousarray(symmetric.tensors(vectors.T, normals.T, options.symmetry).T))


def _doubt_lines(first: Floats, second: Floats) -> None:
    """Warn if the (pairs, 3) vectors at neighbouring places look like arms of a cross field.

    Those jump by a right angle wherever another arm was taken. Noise and defects give right angles too, but no more
    of them than of oblique ones. Pairs count by their size, so that rounding where a field vanishes does not.
    """
    sizes = rowwise.lengths(first) * rowwise.lengths(second)
    cosines = np.abs(np.einsum("ni,ni->n", first, second)) / np.maximum(sizes, 1e-300)
    angles = np.degrees(np.arccos(np.minimum(cosines, 1)))
    square = (angles > _SQUARE[0]) & (sizes > 0)
    oblique = (angles > _OBLIQUE[0]) & (angles < _OBLIQUE[1])
    is_noticeable = square.sum() >= _LEAST_PAIRS and sizes[square].sum() > _LEAST_SHARE * sizes.sum()
    if is_noticeable and sizes[square].sum() / np.ptp(_SQUARE) > _PEAK * sizes[oblique].sum() / np.ptp(_OBLIQUE):
        warn(
            f"Neighbouring lines meet at right angles across {square.mean():.0%} of the edges, so this looks like a "
            "cross field, and results along those edges mean nothing. A cross has no splay or bend; pass symmetry=4 "
            "to critical_points, streamlines or smooth_field"
        )


def _through_nodes(tensors: Quantity) -> Quantity:
    """The polynomials through a quantity's values at the nodes, which is where a function was asked for its own."""
    geometry = tensors.domain.geometry
    parts = over_faces(geometry, geometry.element.nodes, tensors.formula, steps=tensors.step_count)
    return tensors.but(formula=polynomial(np.concatenate(parts, axis=2)))
