"""Line and cross fields: from directions of any sign to a smooth tensor field, and back to directions.

`core.calculus.symmetric` explains the tensors. A `Quantity` of them can be fitted, smoothed and sampled like any other.
"""

from dataclasses import dataclass, replace

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.algebra.duals import Value, dot, plain
from mmf_plugin.core.calculus import symmetric
from mmf_plugin.core.curved.points import polynomial, sample_normals, shared
from mmf_plugin.core.domain import Domain
from mmf_plugin.errors import FieldError
from mmf_plugin.model import fitting
from mmf_plugin.model.options import FieldOptions
from mmf_plugin.model.quantity import Quantity, VertexRule
from mmf_plugin.model.samples import Samples


def as_tensors(domain: Domain, vectors: Samples, options: FieldOptions) -> Samples:
    """The tensors of samples with `options.symmetry`, for which any of the directions is given at each place."""
    table = (fitting.directions(domain, vectors) if options.normalize else vectors).table
    largest = np.nanmax(np.abs(table))
    if largest and abs(np.log10(largest)) * options.symmetry > 100:
        raise FieldError(f"the field's largest value is {largest:g}, which is beyond floating point here; rescale it")
    normals = sample_normals(domain.geometry, vectors.on)[:, None]
    tensors = symmetric.tensors(table.T, normals.T, options.symmetry).T
    return replace(vectors, table=np.ascontiguousarray(tensors), symmetry=options.symmetry)


def tensors_of(vectors: Quantity, symmetry: int) -> Quantity:
    """The tensors of a quantity of vectors: those that it came from, if it has any."""
    if vectors.tensors is not None and vectors.symmetry == symmetry:
        return vectors.tensors.but(domain=vectors.domain, steps=vectors.steps, symmetry=symmetry, terms=())
    formula = shared(lambda points: symmetric.tensors(vectors.formula(points), points.normal, symmetry))
    return vectors.like(formula).but(symmetry=symmetry, continuous=vectors.continuous)


def directions(tensors: Quantity, symmetry: int, *, unit: bool = False) -> Quantity:
    """One of the tangent vectors that a quantity of tensors stands for, with no rule for which."""
    direction = _Direction(symmetry, unit)
    normals = Quantity(tensors.domain, lambda points: points.normal)
    vectors = tensors.like(shared(lambda points: direction.of(tensors.formula(points), points.normal)))
    return vectors.but(symmetry=symmetry, tensors=tensors, vertex_rule=VertexRule(direction, (tensors, normals)))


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


def through_nodes(tensors: Quantity) -> Quantity:
    """The polynomials through a quantity's values at the nodes, which is where a function was asked for its own."""
    return tensors.but(formula=polynomial(tensors.at_nodes()))
