"""The noise in a field's samples: finding it, warning of it and removing it."""

from dataclasses import dataclass

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints, Location
from mmf_plugin.attributes.line_fields import pairs_lack_sign
from mmf_plugin.core.algebra import reference
from mmf_plugin.core.curved import reconstruction
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.fit.fitting import MAX_DEGREE
from mmf_plugin.core.noise import clouds, creases, phases, smoother
from mmf_plugin.core.noise.clouds import Cloud
from mmf_plugin.core.noise.estimation import Finding, Noise, Survey
from mmf_plugin.core.noise.smoother import Estimate
from mmf_plugin.core.runtime.threads import chunks
from mmf_plugin.errors import warn
from mmf_plugin.model import fairing
from mmf_plugin.model.quantity import Quantity

HARMFUL_SLOPE = 0.05
"""Noise dominates a field if its slope is this share of the signal's, which is about its share of a derivative."""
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
    """The table as the next narrower patches would have made it."""
    probes: Floats
    """(count, samples, steps, components): random draws of the noise that is left in the table."""


def spot_check(domain: Domain, table: Floats, on: Location, period: float | None = None) -> Finding:
    """The noise in a table, at little cost. Creases are crossed, since on a rough mesh most of them are false."""
    survey, rows = _across_creases(domain, on)
    steps = np.unique(np.linspace(0, table.shape[1] - 1, STEPS_CHECKED).astype(int))
    findings = [survey.spot_check(_as_fitted(table[rows, step], period)) for step in steps]
    size, slope, bending = np.sqrt(np.mean(np.square(findings), axis=0)).tolist()
    return Finding(size * _unit_of_noise(period), slope, bending)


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
    """Give one warning for whatever noise dominates: the vertices' unless they are faired, and the field's."""
    field = field or Finding()
    if surface := fairing.harmful_roughness(domain):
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


def denoised(
    domain: Domain, table: Floats, on: Location, radius: float | None, period: float | None = None, probes: int = 0
) -> Denoised:
    """Smooth a table at a radius or, for None, as much as its noise calls for at each sample and step."""
    survey, rows, sample_of_row = _along_sides(domain, on)
    cloud = survey.cloud
    _, steps, components = table.shape
    result = Denoised(table.copy(), 0.0, 0.0, table.copy(), np.zeros((probes, *table.shape)))
    level = radius and smoother.level_of_radius(cloud, radius, min(domain.geometry.element.degree, MAX_DEGREE))
    random = np.random.default_rng(0)
    variances = []
    radii = []
    for batch in chunks(steps, STEPS_AT_ONCE):
        estimates = {}
        for step in range(steps)[batch]:
            given = _as_fitted(table[rows, step], period)
            noise = None if level else survey.noise(given)
            if noise is not None:
                variances.append(noise.variance.sum() / max((~np.isnan(given[:, 0])).sum(), 1))
            if noise is None or noise.variance.any():
                draws = _draws(noise, probes * components, random) * _unit_of_noise(period) if noise else given[:, :0]
                estimates[step] = Estimate(np.hstack([given, draws]), noise, given.shape[1], bool(period))
        if level:
            for estimate in estimates.values():
                estimate.widen(level)
        else:
            smoother.widen_to_best(cloud, list(estimates.values()))
        for step, estimate in estimates.items():
            _enter(result, step, estimate, sample_of_row, period)
            if estimate.radii.any():
                radii.append(np.median(estimate.radii[estimate.radii > 0]))
    if radius:
        return Denoised(
            result.table, spot_check(domain, table, on, period).size, radius, result.narrower, result.probes
        )
    size = float(np.sqrt(np.mean(variances))) * _unit_of_noise(period)
    return Denoised(result.table, size, float(np.median(radii or [0.0])), result.narrower, result.probes)


def _enter(result: Denoised, step: int, estimate: Estimate, sample_of_row: Ints, period: float | None) -> None:
    """Put one step's estimate in the tables, which start as copies of the given one."""
    count, rows, _, components = result.probes.shape
    fitted = 2 if period else components
    changed = (estimate.radii[sample_of_row] > 0) & ~np.isnan(result.table[:, step, 0])
    for table, values in ((result.table, estimate.values), (result.narrower, estimate.narrower)):
        found = values[sample_of_row[changed], :fitted]
        table[changed, step] = phases.from_circle(found, period, table[changed, step]) if period else found
    draws = estimate.values[sample_of_row, fitted:]
    result.probes[:, :, step] = draws.reshape(rows, count, components).swapaxes(0, 1)


def _draws(noise: Noise, columns: int, random: np.random.Generator) -> Floats:
    """(samples, columns) of white noise that, averaged over several edges, is as strong as the given noise."""
    return np.sqrt(noise.variance * noise.clump)[:, None] * random.normal(size=(len(noise.variance), columns))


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


def _along_sides(domain: Domain, on: Location) -> tuple[Survey, Ints, Ints]:
    """The survey that stops at real creases, a row of a table for each of its samples, and each row's sample."""

    def make() -> tuple[Survey, Ints, Ints]:
        mesh = domain.mesh
        charts = domain.geometry.charts
        crease = charts.crease
        if crease.any() and fairing.harmful_roughness(domain):
            noise = fairing.vertex_survey(domain).noise(None)
            crease = crease & creases.real_creases(mesh, noise, domain.options.crease_angle)
        else:
            crease = creases.distinct_lines(mesh, crease, mesh.normals)
        if on == "faces":
            rows = np.arange(len(mesh.faces))
            return Survey(_face_cloud(domain, crease)), rows, rows
        sides = clouds.sides(mesh, crease)
        sample_of_row = np.empty(len(charts), int)
        sample_of_row[charts.of_corner] = sides
        rows = np.empty(sample_of_row.max() + 1, int)
        rows[sample_of_row] = np.arange(len(charts))
        return Survey(clouds.at_corners(mesh, sides)), rows, sample_of_row

    return domain.kept(("survey along sides", on), make)


def _face_cloud(domain: Domain, crease: Bools) -> Cloud:
    geometry = domain.geometry
    centres = geometry.nodes @ geometry.element.basis(reference.CENTRE)[0]
    return clouds.at_faces(domain.mesh, np.ascontiguousarray(centres.T), crease)
