"""The noise in a field's samples: finding it, warning of it and removing it."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints, Location
from mmf_plugin.core.algebra import reference, rowwise
from mmf_plugin.core.curved import reconstruction
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.fit.fitting import STACKED
from mmf_plugin.core.mesh.creases import distinct_lines
from mmf_plugin.core.noise import clouds, creases, outliers, phases, smoother, ticks
from mmf_plugin.core.noise.clouds import Cloud
from mmf_plugin.core.noise.estimation import Finding, Noise, Survey
from mmf_plugin.core.noise.smoother import Estimate
from mmf_plugin.core.runtime.threads import chunks, meanwhile
from mmf_plugin.errors import counted, warn
from mmf_plugin.model.noise import fairing
from mmf_plugin.model.options import Radius, is_unasked
from mmf_plugin.model.samples import Samples

HARMFUL_SLOPE = 0.05
"""Noise dominates a field if its slope is this share of the signal's, which is about its share of a derivative."""
NEGLIGIBLE_SLOPE = 1e-3
"""Noise below this share, such as the rounding of a text file, is not removed unasked."""
MANY_STACKED = 0.1
"""With this share of the vertices in stacks of thin faces, their short edges decide how harmful noise is."""
STEPS_AT_ONCE = 32
"""How many steps share the patches of each level."""


@dataclass(frozen=True)
class Denoised:
    """Samples with their noise removed. Tables are (charts or repaired faces, steps, components)."""

    table: Floats
    noise: list[Finding] | None
    """What was found in each step and removed, or None if a radius was given and none was looked for."""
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

    @property
    def is_noisy(self) -> bool:
        """Whether noise was found and removed."""
        return any(found.size for found in self.noise or ())

    @property
    def smoothed_steps(self) -> Bools:
        """Which steps were smoothed."""
        return np.ones(self.table.shape[1], bool) if self.noise is None else np.array(self.noise)[:, 0] > 0

    @property
    def is_changed(self) -> bool:
        """Whether the table differs from the one that was given."""
        return self.noise is None or self.is_noisy or self.wild > 0


class _Sides(NamedTuple):
    """Samples that are split at real creases only, whereas a table has a row for each side of any sharp edge."""

    survey: Survey
    rows: Ints
    """A row of the table for each sample."""
    sample_of_row: Ints
    heights: Floats | None
    """How far above the faired surface each sample was taken."""


def cleaned(domain: Domain, samples: Samples, smoothing: Radius) -> Denoised | None:
    """What the option `smoothing` makes of some samples, or None if it is off."""
    if not smoothing:
        return None
    if smoothing != "auto":
        for note in fairing.too_short("smoothing", smoothing, domain.mesh):
            warn(note, "radius")
        return _at_radius(domain, samples, smoothing)
    smooth = at_best(domain, samples, least=NEGLIGIBLE_SLOPE * is_unasked(smoothing))
    if is_unasked(smoothing):
        _warn_of_change(smooth)
    return smooth


def findings(domain: Domain, samples: Samples) -> list[Finding]:
    """The noise in each step."""
    sides = _along_sides(domain, samples.on)
    steps = _own_values(domain, samples)[sides.rows].swapaxes(0, 1)
    return [_surveyed(domain, sides, _as_fitted(step, samples.period), step, samples.period)[1] for step in steps]


def overall(steps: list[Finding]) -> Finding:
    """The root mean square over the steps."""
    return Finding(*np.sqrt(np.mean(np.square(steps or [Finding()]), axis=0)).tolist())


def worst(steps: list[Finding]) -> Finding:
    """That of the step whose derivatives suffer most."""
    return max(steps, key=lambda found: found.slope)


def is_harmful(field: Finding) -> bool:
    """Whether noise dominates a field's derivatives."""
    return field.slope > HARMFUL_SLOPE


def warn_of_noise(domain: Domain, field: Finding) -> None:
    """Give one warning for whatever noise dominates: the vertices' unless `fairing` was given, and the field's."""
    if domain.options.fairing is None and (surface := fairing.harmful_roughness(domain)):
        also = f", and the field has noise of about {field.size:.2g}" if is_harmful(field) else ""
        warn(
            f"The vertices have noise of about {surface.size:.2g} ({surface.slope:.0%} of an edge){also}, so "
            'derivatives are no better than first order. Pass fairing="auto" and smoothing="auto" to remove it',
            "noise",
        )
    elif is_harmful(field):
        harm = f"puts errors of roughly {field.slope:.0%} into" if field.slope < 1 else "swamps"
        warn(
            f"The field has noise of about {field.size:.2g}, which {harm} its derivatives. "
            'Pass smoothing="auto" to remove it',
            "noise",
        )


def _warn_of_change(smooth: Denoised) -> None:
    """Say what was taken out of a field that the caller did not ask to have smoothed."""
    removed = [f"noise of about {overall(smooth.noise or []).size:.2g}"] * smooth.is_noisy
    removed += [counted(smooth.wild, "wild value")] * bool(smooth.wild)
    if removed:
        warn(
            f'Removed {" and ".join(removed)} from the field before differentiating it. Pass smoothing="auto" to do '
            "so without this warning, or smoothing=0 to use the values as they are",
            "denoised",
        )


def _at_radius(domain: Domain, samples: Samples, radius: float) -> Denoised:
    """Smooth a table with polynomials of the surface's order, over a radius."""
    table, period = samples.table, samples.period
    sides = _along_sides(domain, samples.on)
    # The second pass takes out the seams that unrolled patches leave on a folded surface, and changes little else.
    levels = [smoother.level_of_radius(sides.survey.cloud, share * radius, domain.options.order) for share in (1, 0.5)]
    smooth = _own_values(domain, samples).copy()
    for step in range(table.shape[1]):
        for level in levels:
            given = _as_fitted(smooth[sides.rows, step], period)
            estimate = Estimate(given, None, given.shape[1], bool(period))
            estimate.widen(level)
            _enter(smooth[:, step], estimate.values, estimate.radii > 0, sides, period)
    return Denoised(smooth, None, radius, smooth, np.empty((0, *table.shape)), np.zeros(table.shape))


def at_best(domain: Domain, samples: Samples, draws: int = 0, least: float = 0.0) -> Denoised:
    """Smooth a table as much as its noise calls for at each sample and step. Ask for `draws` to estimate errors.

    Noise is left in if its slope is below the share `least` of the field's.
    """
    table, period = samples.table, samples.period
    sides = _along_sides(domain, samples.on)
    rows, steps, components = table.shape
    smooth = _own_values(domain, samples).copy()
    narrower = smooth.copy() if draws else smooth
    leftovers = np.zeros((draws, *table.shape))
    detail = np.zeros(table.shape)
    removed = [Finding()] * steps
    radii = []
    wild = 0
    for batch in chunks(steps, STEPS_AT_ONCE):
        estimates = {}
        for step in range(steps)[batch]:
            given = _as_fitted(smooth[sides.rows, step], period)
            with meanwhile(partial(outliers.tamed, sides.survey.cloud, given)) as taming:  # it seldom changes any
                noise, found = _surveyed(domain, sides, given, smooth[sides.rows, step], period)
            given, set_aside = taming()
            if len(set_aside):
                wild += len(set_aside)
                for target in (smooth, narrower):
                    _enter(target[:, step], given, np.isin(np.arange(len(given)), set_aside), sides, period)
                noise, found = _surveyed(domain, sides, given, smooth[sides.rows, step], period)
            if found.slope > least:
                removed[step] = found
                passengers = noise.draws(draws * components, np.random.default_rng(0)) * _unit_of_noise(period)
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
    result = Denoised(smooth, removed, smoother.typical_radius(np.array(radii)), narrower, leftovers, detail, wild)
    return result if result.is_changed else replace(result, table=table, narrower=table)


def _surveyed(
    domain: Domain, sides: _Sides, values: Floats, own: Floats, period: float | None
) -> tuple[Noise, Finding]:
    """The noise at each sample of one step, and as a whole. `values` are as they are fitted, and `own` as given."""
    noise = sides.survey.noise(values, sides.heights)
    if own.shape[1] == 1 and (rounding := ticks.rounding_noise(sides.survey.cloud, own[:, 0], period)):
        variance = rounding.variance / _unit_of_noise(period) ** 2
        is_louder = noise.variance > 2 * variance  # other noise then breaks up the treads
        noise = Noise(np.where(is_louder, noise.variance, variance), np.where(is_louder, noise.clump, rounding.clump))
    size, slope, _ = sides.survey.finding(noise, values)
    return noise, Finding(size * _unit_of_noise(period), slope and slope * _thinness(domain, sides.survey.cloud))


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


def _own_values(domain: Domain, samples: Samples) -> Floats:
    """A table in which each triangle has its own value. Those copied from a polygon would look like noise."""
    if samples.on == "vertices":
        return samples.table
    return reconstruction.without_copies(domain.geometry, samples.table, samples.period or 0.0)


def _as_fitted(values: Floats, period: float | None) -> Floats:
    return phases.on_circle(values, period) if period else values


def _unit_of_noise(period: float | None) -> float:
    """A phase's noise over that of its cosine or sine, each of which gets half of its variance."""
    return period / (2 * np.pi) * np.sqrt(2) if period else 1.0


def _along_sides(domain: Domain, on: Location) -> _Sides:
    """The samples for smoothing, which stops at real creases."""

    def make() -> _Sides:
        mesh = domain.mesh
        charts = domain.geometry.charts
        crease = charts.crease
        if crease.any() and fairing.harmful_roughness(domain):
            crease = crease & creases.real_creases(mesh, domain.survey.in_positions, domain.options.crease_angle)
        else:
            crease = distinct_lines(mesh, crease, mesh.normals)
        heights = fairing.heights(domain)
        if on == "faces":
            rows = np.arange(len(mesh.faces))
            at_faces = None if heights is None else heights[mesh.faces].mean(axis=1)
            return _Sides(Survey(_face_cloud(domain, crease)), rows, rows, at_faces)
        sides = clouds.sides(mesh, crease)
        sample_of_row = np.empty(len(charts), int)
        sample_of_row[charts.of_corner] = sides
        rows = np.empty(sample_of_row.max() + 1, int)
        rows[sample_of_row] = np.arange(len(charts))
        survey = Survey(clouds.at_corners(mesh, sides)) if crease.any() else domain.survey
        return _Sides(survey, rows, sample_of_row, None if heights is None else heights[charts.vertex[rows]])

    return domain.surveys(("sides", on), make)


def _face_cloud(domain: Domain, crease: Bools) -> Cloud:
    geometry = domain.geometry
    centres = geometry.nodes @ geometry.element.basis(reference.CENTRE)[0]
    return clouds.at_faces(domain.mesh, np.ascontiguousarray(centres.T), crease)
