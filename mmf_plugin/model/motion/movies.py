"""The velocity of what a movie shows: a wave's from its phase, and any pattern's by optical flow."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mmf_plugin.arrays import Bools, Floats
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.calculus.operators import tangent_part
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.motion import oscillation, stencils
from mmf_plugin.core.motion.optical_flow import FlowSolver
from mmf_plugin.errors import FieldError
from mmf_plugin.model import arithmetic, derivatives, fitting
from mmf_plugin.model.motion.series import Series, Step
from mmf_plugin.model.motion.stacking import stacked_members
from mmf_plugin.model.noise import tables
from mmf_plugin.model.quantity import Quantity
from mmf_plugin.model.reading import Input
from mmf_plugin.model.samples import Samples

_SIGNIFICANT = 3.0
"""Something is seen if it is so many times its noise. Noise alone passes that at one place in eight thousand."""
_FAINT = 1e-3
"""Nor is anything seen that is less than this share of what is usual in the movie, or of a cycle across the surface."""
_ALIASED = 0.4
"""A phase that changes by this share of a cycle along an edge could as well be going the other way."""
_FIT_RINGS = 3
"""How many edges away a slope of the default order looks."""
_FIT_GAIN = 5.0
"""A quartic through a disc of samples has about so many times the noise in its slope that sigma / (R sqrt(n)) gives."""


@dataclass(frozen=True)
class _Frame:
    """A step that has been read. Its values are at the caller's vertices, and all NaN if it has no data."""

    step: Step
    given: Input | None
    values: Floats


def wave_velocity(movie: Series) -> tuple[dict[str, Quantity], dict[str, float]]:
    """The members of `WaveVelocity`, and the frequency that was found."""
    is_phase = movie.options.period is not None
    fewest = 2 if is_phase else oscillation.FEWEST_STEPS
    movie.require(fewest, "wave_velocity")
    movie.curved.domain.require_room(2 * len(movie.steps or ()), "the wave in every step")
    frames, found = map(_frame, movie), {}
    if not is_phase:
        raw = [_frame(step, smoothing=0) for step in movie]
        movie.require(fewest, "wave_velocity")
        values = np.array([frame.values for frame in raw])
        if np.isnan(values).all():
            movie.conclude()
        rhythm = oscillation.strongest(np.array([frame.step.time for frame in raw]), values)
        phases = _where_seen(movie.curved.domain, rhythm)
        if np.isnan(phases).all():
            raise FieldError("nothing oscillates above the noise; for a pattern that only moves, use optical_flow")
        steps = map(Step.holding, [frame.step for frame in raw], phases)
        frames = map(partial(_frame, period=2 * np.pi, on="vertices", fills_gaps=True), steps)
        found = {"frequency": rhythm.frequency}
        del raw
    members = [_wave_at(window, own) for window, own in stencils.windows(frames)]
    movie.require(fewest, "wave_velocity")
    return _joined(movie, members), found


def optical_flow(movie: Series) -> tuple[dict[str, Quantity], dict[str, Floats]]:
    """The members of `OpticalFlow`, and the length over which each step was smoothed."""
    movie.require(2, "optical_flow")
    solver = FlowSolver()
    members, lengths = [], []
    for window, own in stencils.windows(_frame(step, raw=True) for step in movie):
        members.append(_flow_at(solver, window, own))
        lengths.append(solver.length if members[-1] else np.nan)
    movie.require(2, "optical_flow")
    if not any(members):
        movie.conclude()
        raise FieldError("the movie has no contrast above its noise in any step, so no motion can be seen in it")
    return _joined(movie, members), {"detail": np.array(lengths)}


def _frame(step: Step, *, raw: bool = False, **changes: Any) -> _Frame:
    domain = step.curved.domain
    given = step.read(**changes)
    if given is None:
        return _Frame(step, None, np.full(len(domain.mesh.origin.vertices), np.nan))
    quantity = fitting.fit(domain, given.samples) if raw and given.samples is not None else given.quantity
    at_charts = quantity.values_at_charts()
    values = quantity.vertices() if quantity.period else domain.numbering.at_vertices(at_charts)
    return _Frame(step, given, values[0])


def _where_seen(domain: Domain, rhythm: oscillation.Oscillation) -> Floats:
    """(steps, vertices): the phase, or NaN in noise. A rotor's faint core goes with its surroundings."""
    sizes = np.abs(rhythm.signal)
    is_seen = sizes > np.maximum(_SIGNIFICANT * rhythm.noise, _FAINT * np.sqrt(np.nanmean(sizes**2)))
    if not is_seen.all():
        is_seen = tables.local_mean(domain, np.where(np.isnan(sizes), np.nan, is_seen)) > 0.5
    return np.where(is_seen, np.angle(rhythm.signal), np.nan)


def _wave_at(window: list[_Frame], own: int) -> dict[str, Quantity] | None:
    """-phase_t grad(phase) / |grad(phase)|^2, which does not depend on the phase's sign or its unit."""
    step, given = window[own].step, window[own].given
    if given is None:
        return None
    phase = given.quantity
    domain, period = phase.domain, phase.period
    assert period is not None
    advances = stencils.unwrapped(np.array([frame.values for frame in window]), own, period)
    rates = _on_charts(domain, stencils.rates(np.array([frame.step.time for frame in window]), advances, own))
    gradients = derivatives.gradient(step.curved, phase).values_at_charts()[0]
    slopes = rowwise.lengths(gradients)

    least = max(_SIGNIFICANT * _noise_in_slope(given), _FAINT * period / np.sqrt(domain.mesh.areas.sum()))
    slopes = np.where((slopes > least) & ~_is_aliased(phase, period), slopes, np.nan)
    velocity = _through(domain, -(rates / slopes**2)[:, None] * gradients)
    ahead = arithmetic.scale(phase, -1.0 if np.nansum(rates) > 0 else 1.0)
    return {"velocity": velocity.but(potential=ahead), "speed": arithmetic.magnitude(velocity), "phase": phase}


def _flow_at(solver: FlowSolver, window: list[_Frame], own: int) -> dict[str, Quantity] | None:
    step, given = window[own].step, window[own].given
    if given is None:
        return None
    domain = given.quantity.domain
    times, values = np.array([frame.step.time for frame in window]), np.array([frame.values for frame in window])
    rates = _on_charts(domain, stencils.rates(times, values, own))
    gradients = derivatives.gradient(step.curved, given.quantity).values_at_charts()[0]

    # An extremum has no slope, and moves all the same. So contrast is judged over a few edges.
    squares = tables.squared(domain.numbering.at_vertices(gradients[None]))
    contrast = _on_charts(domain, np.sqrt(tables.local_mean(domain, squares)[0]))
    rounding = 1e-10 * np.nanmax(np.abs(values[own])) / domain.mesh.lengths.mean()
    least = max(_SIGNIFICANT * _noise_in_slope(given), _FAINT * float(np.nanmax(contrast, initial=0)), float(rounding))
    is_seen = (contrast > least) & ~np.isnan(rates) & ~np.isnan(gradients[:, 0])
    if not is_seen.any():
        return None
    velocity = solver.velocity(domain.geometry, np.where(is_seen, rates, np.nan), gradients, contrast)
    return {"velocity": _through(domain, np.where(is_seen[:, None], velocity, np.nan))}


def _noise_in_slope(given: Input) -> float:
    """The RMS length of the error that a step's noise leaves in its gradient, once it has been smoothed."""
    domain = given.quantity.domain
    spacing = float(np.sqrt(domain.mesh.areas.sum() / len(domain.mesh.points)))
    denoised = given.denoised
    noise = denoised.noise if denoised and denoised.noise is not None else given.noise
    radius = denoised.radius if denoised else 0.0
    return (noise[0].size if noise else 0.0) / spacing * min(1.0, _FIT_GAIN * (spacing / max(radius, spacing)) ** 2)


def _is_aliased(phase: Quantity, period: float) -> Bools:
    """The charts whose slopes see the phase leap along an edge, as it does at the nodes of a standing wave."""
    of_corner = phase.domain.geometry.charts.of_corner
    at_corners = phase.values_at_charts()[0][of_corner] / period
    leaps = at_corners - np.roll(at_corners, 1, axis=1)
    in_faces = (np.abs(leaps - np.rint(leaps)) > _ALIASED).any(axis=1)
    near = np.zeros(of_corner.max() + 1, bool)
    for _ in range(_FIT_RINGS):
        near[of_corner[in_faces]] = True
        in_faces = near[of_corner].any(axis=1)
    return near


def _on_charts(domain: Domain, at_vertices: Floats) -> Floats:
    return Samples.of(at_vertices[None], "vertices", None).on_surface(domain).table[:, 0, 0]


def _through(domain: Domain, vectors: Floats) -> Quantity:
    """The tangent field through (charts, 3) vectors. It is linear in each face, which keeps a long movie small."""
    filled = np.nan_to_num(vectors).T[:, None]
    linear = tangent_part(lambda points: points.between_corners(filled[..., points.corners]))
    gaps = fitting.fit(domain, Samples.of(vectors[None], "vertices", None)).gaps
    return Quantity(domain, linear, gaps=gaps, continuous=True).through_charts(lambda: vectors[None])


def _joined(movie: Series, members: list[dict[str, Quantity] | None]) -> dict[str, Quantity]:
    assert movie.steps is not None
    movie.conclude()
    return stacked_members(movie.curved.domain, movie.steps, members)
