"""Pathlines and finite-time Lyapunov exponents. Only four steps of the series are in memory at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.algebra import reference
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.flow.places import Places
from mmf_plugin.core.motion import stencils
from mmf_plugin.core.motion.advection import FATE, MOVING
from mmf_plugin.core.motion.advection import TIME as TIME_COLUMN
from mmf_plugin.core.motion.particles import Companions, Interval, Snapshot, released
from mmf_plugin.errors import FieldError, counted, warn
from mmf_plugin.model import fitting
from mmf_plugin.model.flow.features import Pathline
from mmf_plugin.model.flow.steady import nearest_places
from mmf_plugin.model.motion.series import Series, Step
from mmf_plugin.model.quantity import Quantity
from mmf_plugin.model.samples import Samples

USUAL_SEEDS = 300
_FATES = ("time", "boundary", "gap")
_ROUNDING = 1e-9
"""A time that passes the end of the series by this share of its last interval is at the end."""
_AT_REST = 0.01
"""Of an edge, in one step. Winds in m/s on a 2.5 km grid cover 0.004 if their steps are taken to be a second apart."""
_RACING = 100.0
"""Widths of the mesh, in one step. Hourly currents of 0.1 m/s cover 100 of a globe that was left with radius 1."""


@dataclass
class _Unread:
    """A step that is read when it is first needed, and so not at all if it is outside the time that was asked for."""

    step: Step

    @cached_property
    def snapshot(self) -> Snapshot:
        step = self.step
        geometry = step.curved.domain.geometry
        if (given := step.read()) is None:
            return Snapshot(geometry, step.time, None, np.zeros(len(geometry.mesh.faces), bool))
        return Snapshot(geometry, step.time, given.quantity.formula, given.quantity.known_faces[0])


@dataclass(frozen=True)
class _Leg:
    """The part of the time that lies in one interval of the series."""

    interval: Interval
    first: _Unread
    start: float
    end: float


def pathlines(series: Series, seeds: Floats | None, start: float | None, duration: float | None) -> list[Pathline]:
    """The path from each seed."""
    legs = _legs(series, start, duration, "pathlines")
    first = _with_units_checked(next(legs))
    domain = first.first.step.curved.domain
    particles = released(_spread(domain) if seeds is None else nearest_places(domain, seeds), first.start)
    owners = [np.arange(len(particles))]
    times = [particles[:, TIME_COLUMN].copy()]
    positions = [first.interval.positions(particles)]
    for leg in chain([first], legs):
        if moves := list(leg.interval.trace(particles, leg.end)):
            rows, moved = map(np.concatenate, zip(*moves, strict=True))
            owners.append(rows)
            times.append(moved[:, TIME_COLUMN])
            positions.append(leg.interval.positions(moved))

    owner = np.concatenate(owners)
    paths = np.split(np.argsort(owner, kind="stable"), np.cumsum(np.bincount(owner))[:-1])
    time, position = np.concatenate(times), np.concatenate(positions) + domain.mesh.centre
    return [
        Pathline(position[rows], time[rows], _FATES[int(fate)])
        for rows, fate in zip(paths, particles[:, FATE], strict=False)  # no seeds give one empty path
    ]


def ftle(series: Series, start: float | None, duration: float | None) -> tuple[Quantity, dict[str, float]]:
    """The exponent on the surface at the start, and the times that it is for."""
    legs = _legs(series, start, duration, "ftle")
    leg = _with_units_checked(next(legs))
    domain, start = leg.first.step.curved.domain, leg.start
    companions = Companions(domain.geometry, leg.first.snapshot.known)
    particles = released(companions.places, start)
    before = leg.interval.positions(particles)
    leg.interval.carry(particles, leg.end)
    for leg in legs:
        leg.interval.carry(particles, leg.end)
    have_ended = particles[:, FATE] != MOVING
    particles[:, TIME_COLUMN] = leg.end
    exponents = companions.log_stretches(before, leg.interval.positions(particles), have_ended) / abs(leg.end - start)

    if np.isnan(exponents).all():
        raise FieldError("every particle reaches a boundary or a gap before the time is up; pass a shorter duration")
    if have_ended.any() and np.isnan(exponents).any():
        warn(
            f"The particles from {counted(int(np.isnan(exponents).sum()), 'vertex')} reach a boundary or a gap before "
            "the time is up, and the exponent is NaN there; a shorter duration keeps more",
            "ended",
        )
    exponent = fitting.fit(domain, Samples.of(exponents[None], "vertices", None))
    return exponent, {"start": start, "duration": leg.end - start}


def _legs(series: Series, start: float | None, duration: float | None, job: str) -> Iterator[_Leg]:
    """The time from `start`, cut at the steps. By default it starts at one end of the series and runs to the other."""
    otherwise = ". For a steady flow, use streamlines, or give the same field twice with times="
    series.require(2, job, otherwise)
    sign = -1 if duration is not None and duration < 0 else 1
    steps: Iterable[Step] = series if sign > 0 else _last_first(list(series))
    if series.steps is not None:
        _check_within(series.steps.times, start, duration)

    for window, own in stencils.windows(map(_Unread, steps)):
        if own + 1 == len(window):
            break
        now, following = window[own].step.time, window[own + 1].step.time
        start = now if start is None else start
        if own == 0 and sign * (start - now) < 0:
            raise ValueError(f"start={start:g} is not within the series, which begins at {now:g}; pass a later one")
        end = sign * np.inf if duration is None else start + duration
        if sign * (following - start) > 0:
            first = max(min(own - 1, len(window) - 4), 0)
            interval = Interval([each.snapshot for each in window[first : first + 4]], own - first)
            is_last = sign * (end - following) < _ROUNDING * abs(following - now)
            yield _Leg(interval, window[own], sign * max(sign * now, sign * start), end if is_last else following)
            if is_last:
                break
    series.require(2, job, otherwise)  # an iterator's steps are known only now
    if series.steps is not None:
        _check_within(series.steps.times, start, duration)
    series.conclude()


def _with_units_checked(leg: _Leg) -> _Leg:
    """Warn, before any particle moves, if the speeds, the times and the mesh seem not to be in the same units."""
    mesh, travel = leg.first.step.curved.domain.mesh, leg.interval.travel
    edge = mesh.lengths.mean()
    if 0 < travel < _AT_REST * edge or travel > _RACING * np.sqrt(mesh.areas.sum()):
        warn(
            f"The flow covers {travel / edge:.2g} edges from one step to the next. Check that it is in the mesh's "
            "units for each unit of the times: for m/s, pass times= as seconds or dates, and globe_mesh's radius in m",
            "units",
        )
    return leg


def _last_first(steps: list[Step]) -> Iterator[Step]:
    """Each is let go as it is passed, and its surface with it."""
    while steps:
        yield steps.pop()


def _check_within(times: tuple[float, ...], start: float | None, duration: float | None) -> None:
    first, last = times[0], times[-1]
    begin = start if start is not None else last if duration is not None and duration < 0 else first
    end = last if duration is None else begin + duration
    slack = _ROUNDING * (last - first) / max(len(times) - 1, 1)
    if begin == end or not (first <= begin <= last and first - slack <= end <= last + slack):
        raise ValueError(
            f"the time from {begin:g} to {end:g} is empty or not within the series, whose times go from {first:g} to "
            f"{last:g}; change start or duration, or pass the steps' true times="
        )


def _spread(domain: Domain) -> Places:
    """The centres of faces at equal shares of the area. Faces lie along a space-filling curve, which spreads them."""
    areas = np.cumsum(domain.mesh.areas)
    faces = np.unique(np.searchsorted(areas, (np.arange(USUAL_SEEDS) + 0.5) / USUAL_SEEDS * areas[-1]))
    return Places(faces, np.tile(reference.CENTRE, (len(faces), 1)))
