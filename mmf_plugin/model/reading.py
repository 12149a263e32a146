"""The one door for fields: from whatever a caller passes to a `Quantity`.

    read     an array, names or a `Field` of data become `Samples`, with NaN for masks and markers
    judge    `doubts` looks at every step
    clean    `denoising` removes noise
    fit      `fitting` passes polynomials through what is left

A function or a computed `Field` has no samples to clean, and is taken as it is.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.algebra import reference
from mmf_plugin.core.algebra.duals import Value, dot, plain
from mmf_plugin.core.calculus.operators import tangent_part
from mmf_plugin.core.curved.points import Formula, Points, over_faces, shared
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.noise.estimation import Finding
from mmf_plugin.errors import FieldError, NoDataError, counted, warn
from mmf_plugin.model import arithmetic, doubts, fitting, functions, line_fields
from mmf_plugin.model.curved_mesh import CurvedMesh
from mmf_plugin.model.fields import Field, quantity_of
from mmf_plugin.model.motion import affine
from mmf_plugin.model.noise import denoising, deviations, fairing
from mmf_plugin.model.noise.denoising import Denoised
from mmf_plugin.model.options import FieldOptions, is_unasked
from mmf_plugin.model.quantity import Deviations, Measured, Quantity
from mmf_plugin.model.samples import Samples
from mmf_plugin.model.steps import timed
from mmf_plugin.model.values import (
    ROW_SHAPES,
    Wanted,
    arranged,
    plane_axes,
    values_of,
    with_gaps_as_nan,
)

_LEAST_COMPANY = 1 / 6
"""Where under this share of the known values' neighbours are known, a vertex has on average less than one."""
_MOVING = 0.1
"""A normal part with this share of the energy is real: normals that are off by 18 degrees would be needed for it."""


@dataclass(frozen=True)
class Input:
    """A filter's field, with its normal part still in it, and what was done to it on the way in."""

    quantity: Quantity
    options: FieldOptions
    is_tangent: bool = False
    """Whether only the tangent part is analysed."""
    names: tuple[str, ...] = ()
    """The attributes that it was read from."""
    function: Callable[[Floats], Any] | None = None
    samples: Samples | None = None
    """The values with their noise in. A function or a computed field has none."""
    denoised: Denoised | None = None
    """None if no smoothing was tried."""
    inherited: Deviations | None = None
    """The uncertainty that it came with."""

    @cached_property
    def noise(self) -> list[Finding]:
        """The noise in each step of the samples."""
        return [] if self.samples is None else denoising.findings(self.quantity.domain, self.samples)

    def report(self, results: Iterable[Quantity] = ()) -> dict[str, Any]:
        """What the summary of these results says about it."""
        domain = self.quantity.domain
        lowered = self.quantity.lowered() if self.quantity.lowered else np.zeros(len(domain.mesh.points), bool)
        for result in results:
            if result.slopes is not None:
                lowered[domain.geometry.charts.vertex[result.slopes.lowered_share.any(axis=1)]] = True
        found = self.denoised.noise if self.denoised and self.denoised.noise is not None else self.noise
        return {
            **({"normal_share": self.quantity.per_step(self.normal_share)} if self.is_tangent else {}),
            "field_lowered_vertices": int(lowered.sum()),
            "field_noise": denoising.overall(found).size,
            "smoothing": self.denoised.radius if self.denoised else 0.0,
            "wild_values": self.denoised.wild if self.denoised else 0,
            **fairing.report(domain),
        }

    def doubt_normal_motion(self) -> None:
        """Say so if a part of the field that is too large for noise moves the surface, which div and curl ignore."""
        domain = self.quantity.domain
        if self.samples is not None and doubts.rough_normal_share(domain, self.samples).max() < _MOVING / 2:
            return
        if _MOVING < (share := self.normal_share.max()) <= doubts.MOSTLY:  # beyond that it has been said
            warn(
                f"{share:.0%} of the field's energy is normal to the surface, and div and curl leave it out. If this "
                "is the velocity of the surface itself, strain_rate gives its growth",
                "normal",
            )

    @cached_property
    def normal_share(self) -> Floats:
        """(steps,): the share of a vector field's energy that is normal to the surface, by a rule of low degree."""
        barycentric, weights = reference.quadrature(2)

        def energies(points: Points) -> Floats:
            vectors = self.quantity.formula(points)
            squares = np.array([dot(vectors, vectors), dot(vectors, points.normal) ** 2])
            return ((squares * points.jacobian) @ weights).sum(axis=-1)

        geometry = self.quantity.domain.geometry
        whole, normal = np.sum(over_faces(geometry, barycentric, energies, steps=self.quantity.step_count), axis=0)
        return normal / np.where(whole > 0, whole, 1)


def read(curved: CurvedMesh, given: Any, wanted: Wanted, options: FieldOptions, *, fills_gaps: bool = False) -> Input:
    """Any field as a filter takes it. With `symmetry`, its quantity holds the tensors of the directions.

    With `fills_gaps` the caller will fill them, so there may be any number.
    """
    wanted = "vector" if options.symmetry > 1 else wanted
    if isinstance(given, Field):
        return _from_field(curved.domain, quantity_of(given), wanted, options, fills_gaps)
    if callable(given):
        if options.smoothing not in (None, 0, "auto"):
            raise ValueError("smoothing does not apply to a function; pass its values at the vertices instead")
        denoising.warn_of_noise(curved.domain, Finding())
        whole = _as_it_is(functions.interpolated(curved.domain, given, wanted, options.period), wanted, options)
        quantity = line_fields.through_nodes(whole.quantity) if options.symmetry > 1 else whole.quantity
        return replace(whole, quantity=quantity, function=given)

    values, names = values_of(curved, given, wanted, options.on)
    values, markers = with_gaps_as_nan(values)
    result = _from_values(curved.domain, values, wanted, options, fills_gaps)
    doubts.about_gaps(curved.domain, values, markers, fills_gaps)
    if wanted == "columns" and not options.smoothing:  # it is only being made a field, and stays data
        own = values.values.copy()
        result = replace(result, quantity=result.quantity.but(measured=Measured(values.on, lambda: own)))
    return replace(result, names=tuple(names))


def _from_field(domain: Domain, field: Quantity, wanted: Wanted, options: FieldOptions, fills_gaps: bool) -> Input:
    """Data goes the way of an array, and so does a computed field that has to be changed or moved to this surface."""
    if not np.array_equal(field.domain.mesh.origin.faces, domain.mesh.origin.faces):
        raise FieldError("this field belongs to another mesh; carry it over with transfer_attributes")
    if 1 < options.symmetry < field.symmetry:
        raise FieldError(f"this field has symmetry={field.symmetry}, so it cannot be read with {options.symmetry}")
    options = replace(options, period=options.period or field.period)
    field = field.but(poses=None) if field.poses else field  # a whole series comes here only to be held still
    plane = plane_axes(domain.mesh.points)
    is_pair = field.shape == (2,) and "vector" in wanted and plane is not None
    if wanted != "columns" and field.shape not in ROW_SHAPES[wanted] and not is_pair:
        needed = wanted.replace("vector", "3D vector")
        raise FieldError(f"the field is a {field.kind} of shape {field.shape}, but this needs a {needed}")

    fits = options.period == field.period and not is_pair
    whole = field.on(domain) if fits and domain.same_surface(field.domain) else None
    if whole is not None and field.measured is None and not _is_to_be_smoothed(whole, options):
        return _as_it_is(whole, wanted, options)

    on = field.measured.on if field.measured else "vertices" if field.on_vertices else "faces"
    values = Samples.of(field.values_on(on), on, field.steps)
    if is_pair:
        spatial = arranged(values.values, wanted, {on: len(values.table)}, on, plane)
        values = values.holding(spatial.table)
    result = _from_values(domain, values, wanted, options, fills_gaps, field.deviations)
    is_unchanged = not (result.denoised and result.denoised.is_changed) and not options.normalize
    is_unchanged &= options.symmetry == 1 and wanted != "vector or motion"
    if whole is not None and is_unchanged:  # its own formula may know more than its samples
        return replace(result, quantity=_at_times(whole, options))
    return result


def _is_to_be_smoothed(computed: Quantity, options: FieldOptions) -> bool:
    """A computed field is smoothed only when asked, and by "auto" only if noise dominates its derivatives."""
    if not options.smoothing or is_unasked(options.smoothing):
        return False
    if options.smoothing != "auto" or not computed.on_vertices or max(computed.symmetry, options.symmetry) > 1:
        return True
    return any(map(denoising.is_harmful, denoising.findings(computed.domain, computed.sampled())))


def _as_it_is(quantity: Quantity, wanted: Wanted, options: FieldOptions) -> Input:
    if wanted == "vector" and quantity.symmetry > options.symmetry:
        doubts.warn_of_line_field("It has no consistent sign, since it is a line field")
    quantity = _at_times(quantity, options)
    if wanted == "scalar" and quantity.breaks is not None:  # so that no slope is taken, or followed, across them
        quantity = quantity.without_faces(quantity.breaks)
    if options.normalize:
        quantity = _normalized(quantity)
    result = Input(quantity, options, is_tangent=wanted == "vector", inherited=quantity.deviations)
    if result.is_tangent:
        doubts.about_normal_part(result.normal_share)
    if options.symmetry > 1:
        return Input(line_fields.tensors_of(quantity, options.symmetry), options)
    return result


def _at_times(quantity: Quantity, options: FieldOptions) -> Quantity:
    return quantity if options.times is None else quantity.but(steps=timed(quantity.steps, options.times), terms=())


def _from_values(
    domain: Domain,
    values: Samples,
    wanted: Wanted,
    options: FieldOptions,
    fills_gaps: bool,
    inherited: Deviations | None = None,
) -> Input:
    """Judge, clean and fit the caller's values."""
    domain.require_room(values.table[0].size)
    values = replace(_by_cell(domain, values), period=options.period, steps=timed(values.steps, options.times))
    # Two copies of a welded vertex may hold a line's two signs.
    samples = values.on_surface(domain, average=options.symmetry == 1)
    _require_data(domain, samples, may_be_scattered=fills_gaps or wanted == "columns")

    is_vector = wanted not in ("columns", "vector or motion") and not samples.is_scalar
    is_misread = is_vector and doubts.about_symmetry(doubts.neighbours(domain, samples), options.symmetry)
    if samples.is_scalar and wanted != "columns":
        doubts.about_period(doubts.neighbours(domain, samples), options.period)
    if options.symmetry > 1:
        doubts.about_normal_part(doubts.rough_normal_share(domain, samples))
        samples = line_fields.as_tensors(domain, samples, options)
    normalize = options.normalize and options.symmetry == 1

    # What looks like noise in a misread field has its own warning and remedy.
    smoothing = 0 if is_misread and (options.smoothing is None or is_unasked(options.smoothing)) else options.smoothing
    # A radius smooths the directions, whereas "auto" finds the noise in the vectors.
    is_radius = smoothing and smoothing != "auto"
    linear, samples = affine.split(domain, samples) if wanted == "vector or motion" else (None, samples)
    denoised = denoising.cleaned(
        domain, fitting.directions(domain, samples) if normalize and is_radius else samples, smoothing
    )
    clean = samples.within_window(denoised.table) if denoised else samples
    quantity = fitting.fit(domain, fitting.directions(domain, clean) if normalize and not is_radius else clean)
    if linear is not None:
        quantity = arithmetic.add(quantity, linear)

    if options.symmetry == 1 and not normalize:
        left = cache(lambda: deviations.left_by_smoothing(domain, samples)) if denoised and denoised.is_noisy else None
        quantity = quantity.but(deviations=deviations.summed(inherited, left))
    is_tangent = wanted == "vector" and options.symmetry == 1
    result = Input(quantity, options, is_tangent, samples=samples, denoised=denoised, inherited=inherited)
    denoising.warn_of_noise(domain, denoising.worst(result.noise) if smoothing is None else Finding())
    if is_tangent:
        rough_share = doubts.rough_normal_share(domain, clean if denoised and denoised.wild else samples)
        doubts.about_turning(domain, values, rough_share)
        if rough_share.max() > 0.5 * doubts.MOSTLY:  # only then is it worth integrating
            doubts.about_normal_part(result.normal_share)
    return result


def _require_data(domain: Domain, samples: Samples, may_be_scattered: bool) -> None:
    missing = samples.missing
    if missing.all():
        raise NoDataError("the field has no data: every value that a face uses is NaN")
    if may_be_scattered or not missing.any():
        return
    first, second = ~missing[doubts.neighbouring_rows(domain, samples.on)]
    if 2 * (first & second).sum() < _LEAST_COMPANY * (first.sum() + second.sum()):
        known = counted(int((~missing).any(axis=1).sum()), "vertex" if samples.on == "vertices" else "face")
        raise FieldError(
            f"the field has values at only {known}, which lie scattered with gaps between them. Make a whole field "
            "of them with interpolate_samples(mesh, their_positions, their_values), and pass its estimate"
        )


def _by_cell(domain: Domain, values: Samples) -> Samples:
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


def _normalized(vectors: Quantity) -> Quantity:
    """The directions of a function or a computed field."""
    unit = vectors.map(_direction).but(potential=vectors.potential, stream_function=vectors.stream_function)
    if vectors.at_charts is None:
        return unit
    directions = fitting.directions(vectors.domain, vectors.sampled()).values
    return unit.but(at_charts=lambda: directions)


def _direction(field: Formula) -> Formula:
    """The unit vector along a field's tangent part, or zero where it has none."""
    tangent = tangent_part(field)

    def formula(points: Points) -> Value:
        square = dot(tangent(points), tangent(points))
        return tangent(points) / (square + (plain(square) == 0)) ** 0.5

    return shared(formula)
