"""From scattered scalars, phases, vectors, lines or crosses to a quantity and its standard error.

Each kind is first written as numbers that vary smoothly and can be added: a phase as its cosine and sine, and a
direction as its tensor. The regression knows only those.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import reference, rowwise
from mmf_plugin.core.algebra.duals import Value, angle
from mmf_plugin.core.calculus import symmetric
from mmf_plugin.core.calculus.operators import tangent_part
from mmf_plugin.core.curved.fitted import Gaps
from mmf_plugin.core.curved.points import Points, evaluate, polynomial, shared
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.making import mapping
from mmf_plugin.core.making.mapping import Sites
from mmf_plugin.core.making.neighbours import Neighbours
from mmf_plugin.core.making.scattered import Interpolation
from mmf_plugin.errors import FieldError, counted, listed, warn
from mmf_plugin.model import doubts, line_fields
from mmf_plugin.model.making import placing
from mmf_plugin.model.making.placing import GivenSamples
from mmf_plugin.model.noise import deviations
from mmf_plugin.model.quantity import Deviations, Quantity, VertexRule

FEWEST_TO_FIND_NOISE = 5
NEIGHBOURS = 4
"""Each sample is compared with this many others, to see what kind of field it is of."""
STRAINED = 0.05
"""A face that is bent by this share of the samples' variation, to pass through one, gets a warning."""


@dataclass(frozen=True)
class Map:
    """All that is made of some samples."""

    estimate: Quantity
    error: Quantity
    numbers: dict[str, Any]
    outliers: Bools
    """(steps, the caller's samples)."""
    lines: list[list[Floats]]
    """The lines of block in each step."""
    places: Floats
    """The caller's points."""


def interpolate(domain: Domain, given: GivenSamples, length_scale: float | None) -> Map:
    """Place the samples, judge them, and regress on those that are sound."""
    geometry = domain.geometry
    period = given.values.period
    rows, faces, barycentric = placing.placed(domain, given)
    positions = evaluate(geometry, lambda points: points.position, faces, barycentric)[:, 0].T - domain.mesh.centre
    normals = evaluate(geometry, lambda points: points.normal, faces, barycentric)[:, 0].T
    table, gain = _smooth_numbers(given, given.values.table[rows], normals[:, None])
    kept, table = placing.without_repeats(
        rows, positions, table, exact=given.noise is not None and not given.noise.any()
    )
    _require_enough(table, given)
    domain.require_room(2 * table[0].size + 16, "the interpolation")
    sites = Sites(faces[kept], barycentric[kept], positions[kept], normals[kept])
    recorded = given.values.table[rows[kept]]
    noise = None if given.noise is None else given.noise[rows[kept]]

    pairs = Neighbours(sites.positions, sites.normals).pairs(NEIGHBOURS)
    pairs = pairs[:, np.einsum("ni,ni->n", *sites.normals[pairs]) > 0.5]
    steps = (step[pairs] for step in recorded.swapaxes(0, 1))
    is_misread = given.symmetry and doubts.about_symmetry(steps, given.symmetry)
    if not given.symmetry:
        doubts.about_period(steps, period)
    # A phase is screened as it is, since its cosine and sine bend where it does not.
    screened, least = (recorded, noise) if period else (table, None if noise is None else noise * gain)
    least = np.zeros(len(kept)) if is_misread else least
    screenings = [mapping.screen(geometry, sites, step, period, least) for step in screened.swapaxes(0, 1)]
    outliers = np.zeros((len(screenings), len(given.points)), bool)
    outliers[:, rows[kept]] = [step.outliers for step in screenings]
    if len(wrong := np.flatnonzero(outliers.any(axis=0))):
        warn(
            f"Set aside {counted(len(wrong), 'sample')} ({listed(wrong)}) far from what the samples around say; the "
            "result's outliers marks them. To keep one, give it a noise of 0",
            "outliers",
        )

    made = mapping.regress(
        geometry, sites, table, screenings, given.symmetry, None if noise is None else noise * gain, length_scale
    )
    if len(strained := rows[kept][made.forced > STRAINED]):
        warn(
            f"With noise=0 the field has a spike at {counted(len(strained), 'sample')} ({listed(strained)}), where "
            "the values change faster than the mesh can follow. Leave noise to be estimated, or refine the mesh"
        )
    fitted = Quantity(
        domain,
        polynomial(made.nodes if len(made.nodes) > 1 else made.nodes[0]),
        steps=given.values.steps,
        gaps=_gaps(domain, np.isnan(made.errors), np.flatnonzero(~given.values.missing.all(axis=0))),
        continuous=True,
    )
    corner_errors = _corner_errors(domain, made, given)
    breaks = np.zeros(corner_errors.shape[:2], bool)
    lines: list[list[Floats]] = [[] for _ in screenings]
    for step, blocks in enumerate(screening.blocks for screening in screenings):
        if blocks is not None:
            corner_errors[step] = np.sqrt(corner_errors[step] ** 2 + blocks.variance[domain.mesh.faces])
            breaks[step] = blocks.faces
            lines[step] = [line + domain.mesh.centre for line in blocks.lines]
    numbers = {
        "samples": len(kept),
        "outliers": int(outliers.sum()),
        "lines_of_block": sum(map(len, lines)),
        "field_noise": made.noise / gain if noise is None else float(np.sqrt(np.mean(noise**2))),
        "length_scale": made.length_scale,
    }
    estimate = _estimate(fitted, made.nodes, given).but(
        deviations=_deviations(fitted, made.deviations, given), breaks=breaks if breaks.any() else None
    )
    error = fitted.but(formula=polynomial(corner_errors @ geometry.element.nodes.T))
    return Map(estimate, error, numbers, outliers, lines, given.points)


def _smooth_numbers(given: GivenSamples, table: Floats, normals: Floats) -> tuple[Floats, float]:
    """The (samples, steps, components) numbers, and the noise in one real or complex number for a unit of `noise`."""
    if given.values.period is not None:
        rate = 2 * np.pi / given.values.period
        return np.concatenate([np.cos(rate * table), np.sin(rate * table)], axis=2), rate / 2**0.5
    if not given.symmetry:
        return table, 1.0
    across = (table * normals).sum(axis=2, keepdims=True)
    doubts.about_normal_part(np.array([np.nansum(across**2) / max(np.nansum(table**2), 1e-300)]))
    tangent = table - across * normals
    # Noise moves a vector two ways. Lines and crosses are mostly of one length, and it only turns them.
    length = np.sqrt(np.nanmean(rowwise.lengths(tangent) ** 2)) or 1.0
    gain = 2**0.5 if given.symmetry == 1 else given.symmetry * length ** (given.symmetry - 1)
    return symmetric.tensors(tangent.T, normals.T, given.symmetry).T, float(gain)


def _require_enough(table: Floats, given: GivenSamples) -> None:
    """One direction says how large the field is, but it takes two scalars to say how much it varies."""
    counts = np.ma.masked_equal((~np.isnan(table[:, :, 0])).sum(axis=0), 0)  # an empty step is a gap
    fewest = 1 if given.symmetry else 2
    found = counted(counts.min(), "distinct sample") + (f" in step {counts.argmin()}" if given.values.steps else "")
    if counts.min() < fewest:
        raise FieldError(f"there are too few samples: {found}, where this needs at least {fewest}")
    if given.noise is None and counts.min() < FEWEST_TO_FIND_NOISE:
        raise FieldError(
            f"there are too few samples to tell noise from the field: {found}, where that needs at least "
            f"{FEWEST_TO_FIND_NOISE}. Pass noise=0 to go through them, or their standard deviation"
        )


def _gaps(domain: Domain, unsampled: Bools, steps_with_data: Ints) -> Gaps | None:
    """The pieces and the steps without samples, from the (steps, vertices) that are on them."""
    if not unsampled.any():
        return None
    mesh = domain.mesh
    gaps = Gaps(unsampled, unsampled[:, mesh.faces[:, 0]])
    faces: Ints = np.flatnonzero(gaps.faces[steps_with_data].any(axis=0))
    if not len(faces):
        return gaps
    given = np.sort(mesh.origin.source[faces])
    warn(
        f"There are no samples on {counted(len(np.unique(mesh.piece[faces])), 'piece')} of the mesh "
        f"({counted(len(faces), 'face')}: {listed(given[given >= 0])}); the estimate is NaN there",
        "gaps",
    )
    return gaps


def _corner_errors(domain: Domain, made: Interpolation, given: GivenSamples) -> Floats:
    """(steps, faces, 3): the standard error in the samples' own units."""
    errors = np.nan_to_num(made.errors)[:, domain.mesh.faces]
    if given.values.period is None and given.symmetry < 2:
        return errors
    # An error e turns a complex number q by about e / |q|, until its angle is as good as random.
    symmetry = max(given.symmetry, 1)
    modulus = np.linalg.norm(made.nodes[..., :3], axis=0) * 2 ** ((symmetry - 1) / 2)
    turn = np.minimum(errors / np.maximum(modulus, 1e-300), np.pi / 3**0.5) / symmetry
    if given.values.period is not None:
        return turn * given.values.period / (2 * np.pi)
    return turn * np.maximum(modulus, errors) ** (1 / symmetry)


def _estimate(fitted: Quantity, nodes: Floats, given: GivenSamples) -> Quantity:
    """The field of the samples' own kind, from the polynomials of its smooth numbers."""
    if given.values.period is not None:
        return _phase(fitted, nodes, given.values.period, given.values.window)
    if given.symmetry > 1:
        return line_fields.directions(fitted, given.symmetry)
    return fitted.but(formula=tangent_part(fitted.formula)) if given.symmetry else fitted


def _deviations(fitted: Quantity, at_charts: Callable[[int], Floats], given: GivenSamples) -> Deviations | None:
    """Those of the estimate. Lines and crosses have none, since they cannot be added."""
    period = given.values.period

    def draw() -> Floats:
        draws = np.array([fitted.domain.numbering.at_vertices(each) for each in at_charts(deviations.DRAWS)])
        draws = deviations.made_independent(draws, given.values.table)
        if period is None:
            return draws if given.symmetry else draws[..., 0]
        # All of the error in (cos, sin) lies along the circle, although the regression spreads it over both ways.
        cosine, sine = np.moveaxis(np.nan_to_num(fitted.vertices()), -1, 0)
        turn = 2**0.5 * (cosine * draws[..., 1] - sine * draws[..., 0]) / np.maximum(cosine**2 + sine**2, 1e-12)
        return np.arctan(turn) * period / (2 * np.pi)

    return cache(draw) if given.symmetry < 2 else None


def _phase(circle: Quantity, nodes: Floats, period: float, middle: float) -> Quantity:
    """The angle of (cos, sin), unwrapped about each face's centre. It lies within half a period of `middle`."""
    scale = period / (2 * np.pi)
    lowest = middle / scale - np.pi

    def wrapped(cosine: Floats, sine: Floats) -> Floats:
        return (np.arctan2(sine, cosine) - lowest) % (2 * np.pi) + lowest

    centres = wrapped(*nodes @ circle.domain.geometry.element.basis(reference.CENTRE).T)

    @shared
    def formula(points: Points) -> Value:
        centre = points.of_steps(centres)[:, points.faces]
        x, y = circle.formula(points)[0], circle.formula(points)[1]
        turn = angle(x * np.cos(centre) + y * np.sin(centre), y * np.cos(centre) - x * np.sin(centre))
        return (turn + centre) * scale

    rule = VertexRule(lambda means: wrapped(means[..., 0], means[..., 1]) * scale, (circle,))
    return circle.but(formula=formula, vertex_rule=rule, period=period)
