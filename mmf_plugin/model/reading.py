"""From whatever a caller passes as a field to a `Quantity`."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.algebra import reference
from mmf_plugin.core.algebra.duals import Value, dot, plain
from mmf_plugin.core.calculus.operators import tangent_part
from mmf_plugin.core.curved import reconstruction
from mmf_plugin.core.curved.points import Formula, Points, over_faces, polynomial, shared
from mmf_plugin.core.curved.reconstruction import Gaps
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.runtime import memory
from mmf_plugin.errors import FieldError, counted, listed, warn
from mmf_plugin.model import doubts, fitting
from mmf_plugin.model.curved_mesh import CurvedMesh
from mmf_plugin.model.fields import Field, quantity_of
from mmf_plugin.model.fitting import Fit, Samples
from mmf_plugin.model.noise import denoising
from mmf_plugin.model.options import FieldOptions, is_unasked
from mmf_plugin.model.quantity import Quantity
from mmf_plugin.model.values import ROW_SHAPES, Values, Wanted, arranged, values_of


@dataclass(frozen=True)
class Input:
    """A filter's field, with its normal part still in it."""

    quantity: Quantity
    options: FieldOptions
    names: tuple[str, ...] = ()
    """The attributes that it was read from."""
    samples: Samples | None = None
    fit: Fit | None = None
    """These two are None for a function or an earlier result, which need no fit."""
    is_tangent: bool = False
    """Whether only the tangent part is analysed."""

    def report(self, results: Iterable[Quantity] = ()) -> dict[str, Any]:
        """What the summary of these results says about it."""
        normal = {"normal_share": self.quantity.per_step(self.normal_share)} if self.is_tangent else {}
        return normal | fitting.report(self.quantity.domain, self.fit, results)

    @property
    def normal_share(self) -> Floats:
        """(steps,): the share of a vector field's energy that is normal to the surface."""
        whole, normal = self._energies
        return normal / np.where(whole > 0, whole, 1)

    @property
    def size(self) -> Floats:
        """(steps,): roughly the L2 norm of a vector field's tangent part."""
        whole, normal = self._energies
        return np.sqrt(np.maximum(whole - normal, 1e-12 * whole))

    @cached_property
    def _energies(self) -> Floats:
        """(2, steps): the integrals of |F|^2 and (F . n)^2, by a rule of low degree."""
        barycentric, weights = reference.quadrature(2)

        def energies(points: Points) -> Floats:
            vectors = self.quantity.formula(points)
            squares = np.array([dot(vectors, vectors), dot(vectors, points.normal) ** 2])
            return ((squares * points.jacobian) @ weights).sum(axis=-1)

        geometry = self.quantity.domain.geometry
        return np.sum(over_faces(geometry, barycentric, energies, steps=self.quantity.step_count), axis=0)


def read(curved: CurvedMesh, given: Any, wanted: Wanted, options: FieldOptions) -> Input:
    """Fit an attribute, a series of attributes or an array; or take a function or a `Field` as it is."""
    if isinstance(given, Field) and (quantity := _at_full_order(curved.domain, quantity_of(given), options)):
        return _without_fit(quantity, wanted, options)
    if isinstance(given, Field):
        options = replace(options, period=options.period or quantity_of(given).period)
    elif callable(given):
        if options.smoothing not in (None, 0, "auto"):
            raise ValueError("smoothing does not apply to a function; pass its values at the vertices instead")
        denoising.warn_of_noise(curved.domain, None)
        return _without_fit(_from_function(curved.domain, given, wanted, options.period), wanted, options)
    return _with_fit(curved.domain, values_given(curved, given, wanted, options), wanted, options)


def values_given(curved: CurvedMesh, given: Any, wanted: Wanted, options: FieldOptions) -> Values:
    """The numbers at the caller's vertices or faces, of anything but a function."""
    if not isinstance(given, Field):
        return _by_cell(curved.domain, values_of(curved, given, wanted, options.on))
    quantity = quantity_of(given)
    if not np.array_equal(quantity.domain.mesh.origin.faces, curved.domain.mesh.origin.faces):
        raise FieldError("this field belongs to another mesh; carry it over with transfer_attributes")
    if quantity.on_vertices:
        return values_of(curved, given.vertices, wanted, "vertices")
    return values_of(curved, given.faces, wanted, "faces")


def _by_cell(domain: Domain, values: Values) -> Values:
    """Values on the faces, if each cell has points of its own and its one value was written at them all."""
    origin = domain.mesh.origin
    table = values.table
    if values.on == "faces" or (origin.welded == np.arange(len(origin.welded))).all():
        return values
    first, second, third = origin.faces.T
    is_constant = all(np.array_equal(table[first], table[other], equal_nan=True) for other in (second, third))
    if not is_constant or np.array_equal(table, table[origin.welded], equal_nan=True):
        return values
    return replace(values, table=table[first], on="faces")


def samples_of(domain: Domain, values: Values, *, average: bool = True) -> Samples:
    """The caller's values in the repaired mesh's numbering. With `average`, a welded vertex gets its copies' mean."""
    _require_room(domain, values.table[0].size)
    table = reconstruction.to_samples(domain.geometry, values.table, values.on, average=average)
    if np.isnan(table).all():
        raise FieldError("the field has no data: every value that a face uses is NaN")
    return Samples(table, values.on, values.is_series, values.is_scalar)


def fitted(
    domain: Domain,
    values: Values,
    samples: Samples,
    options: FieldOptions,
    *,
    is_tangent: bool = False,
) -> Input:
    """Fit the samples that came from `values`, and report their gaps."""
    doubts.about_markers(values.table)
    fit = fitting.fit(domain, samples, options)
    if fit.quantity.gaps is not None:
        rows = np.flatnonzero(np.isnan(values.table).any(axis=(1, 2)))
        where = counted(len(rows), "vertex" if values.on == "vertices" else "face")
        warn(f"The field is missing (NaN) at {where} ({listed(rows)}); results are NaN there")
    return Input(fit.quantity, options, values.names, samples, fit, is_tangent)


def _at_full_order(domain: Domain, quantity: Quantity, options: FieldOptions) -> Quantity | None:
    """An earlier result on this domain, or None if it has to be sampled and fitted again."""
    if options.period not in (None, quantity.period):
        return None
    is_asked = options.smoothing and not is_unasked(options.smoothing)
    if is_asked and (options.smoothing != "auto" or denoising.holds_noise(quantity)):
        return None
    if quantity.domain is domain:
        return quantity
    return quantity.but(domain=domain) if quantity.domain.same_surface(domain) else None


def _without_fit(quantity: Quantity, wanted: Wanted, options: FieldOptions) -> Input:
    if wanted != "columns" and quantity.shape not in ROW_SHAPES[wanted]:
        needed = wanted.replace("vector", "3D vector")
        raise FieldError(f"the field is a {quantity.kind} of shape {quantity.shape}, but this needs a {needed}")
    if wanted == "vector" and quantity.symmetry > options.symmetry:
        doubts.warn_of_line_field("It has no consistent sign, since it is a line field")
    if options.normalize:
        quantity = _normalized(quantity)
    result = Input(quantity, options, is_tangent=wanted == "vector")
    if result.is_tangent:
        doubts.about_normal_part(result.normal_share)
    return result


def _with_fit(domain: Domain, values: Values, wanted: Wanted, options: FieldOptions) -> Input:
    samples = samples_of(domain, values, average=not options.period)
    if wanted == "vector":
        doubts.about_sign(domain, samples)
    elif values.is_scalar and wanted != "columns":
        doubts.about_period(domain, samples, options.period)
    result = fitted(domain, values, samples, options, is_tangent=wanted == "vector")
    if result.is_tangent:
        rough_share = doubts.rough_normal_share(
            domain, result.fit.samples if result.fit and result.fit.wild else samples
        )
        doubts.about_turning(domain, values, rough_share)
        if rough_share.max() > 0.5 * doubts.MOSTLY:  # only then is it worth integrating
            doubts.about_normal_part(result.normal_share)
    return result


def _from_function(domain: Domain, function: Callable[[Floats], Any], wanted: Wanted, period: float | None) -> Quantity:
    """Interpolate a function at the nodes."""
    geometry = domain.geometry
    _require_room(domain, 6)
    where = np.ascontiguousarray(geometry.nodes.reshape(3, -1).T) + domain.mesh.centre
    returned = function(where)
    try:
        values = arranged(returned, wanted, {"vertices": len(where)}, None)
    except FieldError as error:
        raise FieldError(
            f"the function, given {len(where)} points, must return a finite value for each: {error}"
        ) from None
    _, steps, components = values.table.shape
    nodes = values.table.T.reshape(components, steps, *geometry.nodes.shape[1:]).copy()
    if period:  # unwrap each face about its first node
        nodes -= period * np.rint((nodes - nodes[..., :1]) / period)
    gaps = _fill_holes(domain, nodes, period)
    formula = polynomial(nodes[0] if values.is_scalar else nodes)
    return Quantity(domain, formula, steps if values.is_series else None, gaps, continuous=True, period=period)


def _fill_holes(domain: Domain, nodes: Floats, period: float | None) -> Gaps | None:
    """A face in which (components, steps, faces, nodes) has a NaN is a gap. Refill it from the faces' corners."""
    geometry = domain.geometry
    holes = np.asarray(np.isnan(nodes).any(axis=(0, 3)))
    if holes.all():
        raise FieldError("the field has no data: the function returns NaN in every face")
    if not holes.any():
        return None
    corners = np.empty((len(geometry.charts), nodes.shape[1], len(nodes)))
    corners[geometry.charts.of_corner] = nodes[..., :3].transpose(2, 3, 1, 0)
    corners[np.isnan(corners).any(axis=2)] = np.nan
    filled = reconstruction.reconstruct(geometry, corners, "vertices", period=period or 0.0)
    nodes[:, holes] = filled.nodes[:, holes]
    warn(f"The function is NaN in {counted(holes.any(axis=0).sum(), 'face')}; results are NaN there")
    return Gaps(np.zeros((len(holes), len(domain.mesh.points)), bool), holes) | filled.gaps


def _normalized(vectors: Quantity) -> Quantity:
    """The directions of an earlier result."""
    unit = vectors.map(_direction).but(potential=vectors.potential, stream_function=vectors.stream_function)
    if (at_charts := vectors.at_charts) is None:
        return unit
    directions = fitting.directions(vectors.domain, at_charts().swapaxes(0, 1), "vertices").swapaxes(0, 1)
    return unit.but(at_charts=lambda: directions)


def _direction(field: Formula) -> Formula:
    """The unit vector along a field's tangent part, or zero where it has none."""
    tangent = tangent_part(field)

    def formula(points: Points) -> Value:
        square = dot(tangent(points), tangent(points))
        return tangent(points) / (square + (plain(square) == 0)) ** 0.5

    return shared(formula)


def _require_room(domain: Domain, columns: int) -> None:
    faces = len(domain.mesh.faces)
    degree = domain.geometry.element.degree
    memory.require(memory.for_field(faces, degree, columns), "the field", faces, degree)
