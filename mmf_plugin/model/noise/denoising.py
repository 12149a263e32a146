"""The noise in a field's samples: finding it, warning of it and removing it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints, Location
from mmf_plugin.attributes.line_fields import pairs_lack_sign
from mmf_plugin.core.algebra import reference, rowwise
from mmf_plugin.core.curved import reconstruction
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.fit.fitting import STACKED
from mmf_plugin.core.mesh.creases import distinct_lines
from mmf_plugin.core.noise import clouds, creases, outliers, phases, smoother
from mmf_plugin.core.noise.clouds import Cloud
from mmf_plugin.core.noise.estimation import TINY, Finding, Noise, Survey
from mmf_plugin.core.noise.smoother import Estimate
from mmf_plugin.core.runtime.threads import chunks
from mmf_plugin.errors import counted, warn
from mmf_plugin.model.noise import fairing
from mmf_plugin.model.quantity import Quantity

HARMFUL_SLOPE = 0.05
"""Noise dominates a field if its slope is this share of the signal's, which is about its share of a derivative."""
NEGLIGIBLE_SLOPE = 1e-3
"""Noise below this share, such as the rounding of a text file, is not removed unasked."""
MANY_STACKED = 0.1
"""With this share of the vertices in stacks of thin faces, their short edges decide how harmful noise is."""
STEPS_CHECKED = 3
"""A spot check of a series looks at its first, middle and last steps."""
STEPS_AT_ONCE = 32
"""How many steps share the patches of each level."""


@dataclass(frozen=True)
class Denoised:
    """Samples with their noise removed. Tables are (charts or repaired faces, steps, components)."""

    table: Floats
    noise: float
    """The standard deviation of one component's noise, as a root mean square over the samples and steps."""
    radius: float
    """The radius that was given, or else the median of those chosen where there was noise, or 0."""
    narrower: Floats
    """The table as the next narrower patches would have made it, if draws were asked for."""
    leftovers: Floats
    """(draws, *table.shape): random draws of the noise that is left in the table."""
    detail: Floats
    """What may have been detail, and was removed as noise. It is zero unless draws were asked for."""
    wild: int = 0
    """How many values were set aside, over all the steps."""


class _Sides(NamedTuple):
    """Samples that are split at real creases only, whereas a table has a row for each side of any sharp edge."""

    survey: Survey
    rows: Ints
    """A row of the table for each sample."""
    sample_of_row: Ints


def spot_check(domain: Domain, table: Floats, on: Location, period: float | None = None) -> Finding:
    """The noise in a table, at little cost. Creases are crossed, since on a rough mesh most of them are false."""
    survey, rows = _across_creases(domain, on)
    steps = np.unique(np.linspace(0, table.shape[1] - 1, STEPS_CHECKED).astype(int))
    checked = _own_values(domain, table if len(steps) == table.shape[1] else table[:, steps], on, period)
    thinness = domain.kept(("thinness", on), lambda: _thinness(domain, survey.cloud))
    check = survey.full_check if thinness > 1 else survey.spot_check  # a few spots may all lie in thin stacks
    findings = [check(_as_fitted(step[rows], period)) for step in checked.swapaxes(0, 1)]
    size, slope, bending = np.sqrt(np.mean(np.square(findings), axis=0)).tolist()
    return Finding(size * _unit_of_noise(period), slope * thinness, bending)


def is_harmful(field: Finding) -> bool:
    """Whether noise dominates a field's derivatives."""
    return field.slope > HARMFUL_SLOPE


def samples_at_vertices(quantity: Quantity) -> Floats:
    """(charts, steps, components): a quantity's values at the vertices, as a table to be fitted."""
    values = quantity.vertices()
    table = values.reshape(*values.shape[:2], -1).swapaxes(0, 1)
    return reconstruction.to_samples(quantity.domain.geometry, table, "vertices", average=False)


def holds_noise(quantity: Quantity) -> bool:
    """Whether an earlier result has noise that dominates its derivatives."""
    if not quantity.on_vertices or quantity.symmetry > 1:
        return True  # its values cannot be compared as they are, so they have to be read again
    return is_harmful(spot_check(quantity.domain, samples_at_vertices(quantity), "vertices", quantity.period))


def lacks_sign(domain: Domain, table: Floats, on: Location) -> bool:
    """Whether what looks like noise is a line field's signs, which have a warning and a remedy of their own."""
    survey, rows = _across_creases(domain, on)
    vectors = np.nan_to_num(table[rows, 0])
    return table.shape[2] == 3 and pairs_lack_sign(vectors, vectors[survey.cloud.links[survey.cloud.link_start[:-1]]])


def warn_of_noise(domain: Domain, field: Finding | None) -> None:
    """Give one warning for whatever noise dominates: the vertices' unless `fairing` was given, and the field's."""
    field = field or Finding()
    if domain.options.fairing is None and (surface := fairing.harmful_roughness(domain)):
        also = f", and the field has noise of about {field.size:.2g}" if is_harmful(field) else ""
        warn(
            f"The vertices have noise of about {surface.size:.2g} ({surface.slope:.0%} of an edge){also}, so "
            'derivatives are no better than first order. Pass fairing="auto" and smoothing="auto" to remove it'
        )
    elif is_harmful(field):
        harm = f"puts errors of roughly {field.slope:.0%} into" if field.slope < 1 else "swamps"
        warn(
            f"The field has noise of about {field.size:.2g}, which {harm} its derivatives. "
            'Pass smoothing="auto" to remove it'
        )


def warn_of_change(smooth: Denoised) -> None:
    """Say what was taken out of a field that the caller did not ask to have smoothed."""
    removed = [f"noise of about {smooth.noise:.2g}"] * bool(smooth.noise)
    removed += [counted(smooth.wild, "wild value")] * bool(smooth.wild)
    if removed:
        warn(
            f'Removed {" and ".join(removed)} from the field before differentiating it. Pass smoothing="auto" to do '
            "so without this warning, or smoothing=0 to use the values as they are"
        )


def at_radius(domain: Domain, table: Floats, on: Location, radius: float, period: float | None = None) -> Denoised:
    """Smooth a table with polynomials of the surface's order, over a radius."""
    sides = _along_sides(domain, on)
    # The second pass takes out the seams that unrolled patches leave on a folded surface, and changes little else.
    levels = [smoother.level_of_radius(sides.survey.cloud, share * radius, domain.options.order) for share in (1, 0.5)]
    smooth = _own_values(domain, table, on, period).copy()
    for step in range(table.shape[1]):
        for level in levels:
            given = _as_fitted(smooth[sides.rows, step], period)
            estimate = Estimate(given, None, given.shape[1], bool(period))
            estimate.widen(level)
            _enter(smooth[:, step], estimate.values, estimate.radii > 0, sides, period)
    return Denoised(
        smooth,
        spot_check(domain, table, on, period).size,
        radius,
        smooth,
        np.empty((0, *table.shape)),
        np.zeros(table.shape),
    )


def at_best(
    domain: Domain, table: Floats, on: Location, period: float | None = None, draws: int = 0, least: float = 0.0
) -> Denoised:
    """Smooth a table as much as its noise calls for at each sample and step. Ask for `draws` to estimate errors.

    Noise is left in if its slope is everywhere below the share `least` of the field's.
    """
    sides = _along_sides(domain, on)
    heights = fairing.heights(domain)
    if heights is not None:
        at_rows = heights[domain.mesh.faces].mean(axis=1) if on == "faces" else heights[domain.geometry.charts.vertex]
        heights = at_rows[sides.rows]
    rows, steps, components = table.shape
    smooth = _own_values(domain, table, on, period).copy()
    narrower = smooth.copy() if draws else smooth
    leftovers = np.zeros((draws, *table.shape))
    detail = np.zeros(table.shape)
    random = np.random.default_rng(0)
    variances = np.zeros(steps)
    radii = []
    wild = 0
    for batch in chunks(steps, STEPS_AT_ONCE):
        estimates = {}
        for step in range(steps)[batch]:
            given, set_aside = outliers.tamed(sides.survey.cloud, _as_fitted(smooth[sides.rows, step], period))
            wild += len(set_aside)
            for target in (smooth, narrower) if len(set_aside) else ():
                _enter(target[:, step], given, np.isin(np.arange(len(given)), set_aside), sides, period)
            noise = sides.survey.noise(given, heights)
            if noise.variance.any() and _slope_share(domain, sides.survey.cloud, given, noise) > least:
                variances[step] = noise.variance[~np.isnan(given[:, 0])].mean()
                passengers = noise.draws(draws * components, random) * _unit_of_noise(period)
                estimates[step] = Estimate(np.hstack([given, passengers]), noise, given.shape[1], bool(period))
        smoother.widen_to_best(sides.survey.cloud, list(estimates.values()))
        for step, estimate in estimates.items():
            _enter(smooth[:, step], estimate.values, estimate.radii > 0, sides, period)
            radii.append(smoother.typical_radius(estimate.radii))
            if draws:
                _enter(narrower[:, step], estimate.narrower, estimate.radii > 0, sides, period)
                passengers = estimate.values[sides.sample_of_row, -draws * components :]
                leftovers[:, :, step] = passengers.reshape(rows, draws, components).swapaxes(0, 1)
                lost = estimate.lost_detail(sides.survey.cloud)[sides.sample_of_row]
                detail[:, step] = rowwise.lengths(lost)[:, None] * period / (2 * np.pi) if period else lost
    if not variances.any() and not wild:
        return Denoised(table, 0.0, 0.0, table, leftovers, detail)
    size = float(np.sqrt(variances.mean()) * _unit_of_noise(period))
    return Denoised(smooth, size, smoother.typical_radius(np.array(radii)), narrower, leftovers, detail, wild)


def _slope_share(domain: Domain, cloud: Cloud, values: Floats, noise: Noise) -> float:
    """The steepest slope of the noise, over the root mean square slope of the values with their noise in."""
    rises = values[cloud.links] - np.repeat(values, np.diff(cloud.link_start), axis=0)
    return float(np.sqrt(noise.variance.max() / (np.nanmean(rises**2) + TINY))) * _thinness(domain, cloud)


def _thinness(domain: Domain, cloud: Cloud) -> float:
    """How many times steeper noise is than the samples' spacing suggests, if many lie in stacks of thin faces."""
    geometry = domain.geometry
    stacked = geometry.charts.stretch > STACKED
    if stacked.mean() < MANY_STACKED:
        return 1.0
    steepness = np.median(geometry.guard.steepness[stacked]) * stacked.mean()
    return max(float(np.sqrt(steepness * np.mean(cloud.spacing**2))), 1.0)


def _enter(step: Floats, values: Floats, is_new: Bools, sides: _Sides, period: float | None) -> None:
    """Overwrite one step of a table with the samples' values, where those are new."""
    changed = is_new[sides.sample_of_row] & ~np.isnan(step[:, 0])
    found = values[sides.sample_of_row[changed]]
    step[changed] = phases.from_circle(found[:, :2], period, step[changed]) if period else found[:, : step.shape[1]]


def _own_values(domain: Domain, table: Floats, on: Location, period: float | None) -> Floats:
    """A table in which each triangle has its own value. Those copied from a polygon would look like noise."""
    return reconstruction.without_copies(domain.geometry, table, period or 0.0) if on == "faces" else table


def _as_fitted(values: Floats, period: float | None) -> Floats:
    return phases.on_circle(values, period) if period else values


def _unit_of_noise(period: float | None) -> float:
    """A phase's noise over that of its cosine or sine, each of which gets half of its variance."""
    return period / (2 * np.pi) * np.sqrt(2) if period else 1.0


def _across_creases(domain: Domain, on: Location) -> tuple[Survey, Ints | slice]:
    """The survey of the samples that ignores creases, and the row of a table for each of its samples."""

    def at_faces() -> tuple[Survey, Ints | slice]:
        return Survey(_face_cloud(domain, np.zeros(len(domain.mesh.twin), bool))), slice(None)

    def at_vertices() -> tuple[Survey, Ints | slice]:
        rows = np.empty(len(domain.mesh.points), int)
        rows[domain.geometry.charts.vertex] = np.arange(len(domain.geometry.charts))
        return fairing.vertex_survey(domain), rows

    return domain.kept(("survey across creases", on), at_faces if on == "faces" else at_vertices)


def _along_sides(domain: Domain, on: Location) -> _Sides:
    """The samples for smoothing, which stops at real creases."""

    def make() -> _Sides:
        mesh = domain.mesh
        charts = domain.geometry.charts
        crease = charts.crease
        if crease.any() and fairing.harmful_roughness(domain):
            noise = fairing.vertex_survey(domain).noise(None)
            crease = crease & creases.real_creases(mesh, noise, domain.options.crease_angle)
        else:
            crease = distinct_lines(mesh, crease, mesh.normals)
        if on == "faces":
            rows = np.arange(len(mesh.faces))
            return _Sides(Survey(_face_cloud(domain, crease)), rows, rows)
        sides = clouds.sides(mesh, crease)
        sample_of_row = np.empty(len(charts), int)
        sample_of_row[charts.of_corner] = sides
        rows = np.empty(sample_of_row.max() + 1, int)
        rows[sample_of_row] = np.arange(len(charts))
        survey = Survey(clouds.at_corners(mesh, sides)) if crease.any() else fairing.vertex_survey(domain)
        return _Sides(survey, rows, sample_of_row)

    return domain.kept(("survey along sides", on), make)


def _face_cloud(domain: Domain, crease: Bools) -> Cloud:
    geometry = domain.geometry
    centres = geometry.nodes @ geometry.element.basis(reference.CENTRE)[0]
    return clouds.at_faces(domain.mesh, np.ascontiguousarray(centres.T), crease)
