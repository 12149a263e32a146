"""The velocity of a front from its times of arrival T: grad T / |grad T|^2."""

from functools import cache

import numpy as np

from mmf_plugin.arrays import Bools, Floats
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.algebra.duals import Value, dot, plain, root
from mmf_plugin.core.curved.fitted import Gaps
from mmf_plugin.core.curved.points import Points, shared
from mmf_plugin.errors import counted, warn
from mmf_plugin.model import derivatives, fitting
from mmf_plugin.model.curved_mesh import CurvedMesh
from mmf_plugin.model.noise import denoising, tables, uncertainty
from mmf_plugin.model.quantity import Quantity, VertexRule
from mmf_plugin.model.reading import Input
from mmf_plugin.model.samples import Samples

_LEVEL = 32 * np.finfo(float).eps
"""Times that change along an edge by less than this share of themselves are level: a fit sums dozens of roundings."""
_NEARLY_ALL = 0.9
"""A phase advances everywhere but at rotors. The times of successive beats rise and fall."""


def conduction(curved: CurvedMesh, given: Input, errors: bool) -> dict[str, Quantity]:
    """The velocity, the speed and with `errors` the speed's standard error. All are NaN where the times are level."""
    times = given.quantity
    gradient = derivatives.gradient(curved, times, kinked=True)
    slowness = _slowness(times, gradient)
    _doubt_direction(times)
    if (is_level := _level_faces(slowness)).any():
        times = times.without_faces(is_level)
        warn(
            f"The times are level in {counted(is_level.any(axis=0).sum(), 'face')}, where the speed is unknown (NaN)",
            "level",
        )
    if (is_still := _level_vertices(slowness)).any():  # alone, such a vertex is a focus, and no news
        times = times.but(gaps=Gaps(is_still, np.zeros_like(is_level)) | times.gaps)
    if times.gaps is not gradient.gaps:
        gradient, slowness = (each.but(gaps=times.gaps) for each in (gradient, slowness))
    if given.samples is not None and given.denoised is None:
        slowness = _without_bias(curved, given.samples, list(map(denoising.is_harmful, given.noise)), slowness)
    quantities = uncertainty.carried(curved, given, _plain_velocity, _velocity(times, gradient, slowness))
    if errors:
        # The slowness has errors of an even size, whereas the speed's grow without bound where fronts meet.
        (error,) = uncertainty.standard_errors(curved, given, _plain_slowness, {"slowness": slowness}).values()
        speed_error = times.like(lambda points: _speed_error(slowness.formula(points), error.formula(points)))
        quantities["speed_error"] = speed_error.but(vertex_rule=VertexRule(_speed_error, (slowness, error)))
    return quantities


def _level_faces(slowness: Quantity) -> Bools:
    """(steps, repaired faces): those that are level at their centre, or at two of their corners."""
    mesh = slowness.domain.mesh
    return (slowness.faces()[:, mesh.origin.parent] == 0) | (_level_vertices(slowness)[:, mesh.faces].sum(axis=2) > 1)


def _level_vertices(slowness: Quantity) -> Bools:
    """(steps, repaired vertices)."""
    mesh = slowness.domain.mesh
    given = np.empty(len(mesh.points), int)
    given[mesh.faces] = mesh.origin.corners
    return slowness.vertices()[:, given] == 0


def _doubt_direction(times: Quantity) -> None:
    """A time of arrival rises the way that a wave goes. The phase of an oscillation, which grows with time, falls."""
    if times.period is None or times.step_count < 2:
        return
    advances = np.diff(times.vertices(), axis=0)
    advances = (advances - times.period * np.rint(advances / times.period))[np.isfinite(advances)]
    if len(advances) and np.mean(advances > 0) > _NEARLY_ALL:
        warn(
            "The values grow from step to step everywhere, as the phase of an oscillation does. They are read as times "
            "of arrival, so the velocity points against such a wave; use wave_velocity, or negate the phase",
            "phase",
        )


def _velocity(times: Quantity, gradient: Quantity, slowness: Quantity) -> dict[str, Quantity]:
    """A vertex inverts the mean of its faces' slownesses |grad T|, so one nearly level face cannot take it over."""

    @shared
    def speed(points: Points) -> Value:
        level = plain(slowness.formula(points)) == 0
        return (slowness.formula(points) + level) ** -1.0 * ~level

    @shared
    def velocity(points: Points) -> Value:
        square = dot(gradient.formula(points), gradient.formula(points))
        return gradient.formula(points) * (square + (plain(square) == 0)) ** -0.5 * speed(points)

    mean_velocity = VertexRule(_mean_velocity, (gradient, slowness))
    quantities = {
        "velocity": times.like(velocity).but(vertex_rule=mean_velocity, potential=times, slopes=gradient.slopes),
        "speed": times.like(speed).but(vertex_rule=VertexRule(_reciprocal, (slowness,))),
    }
    if (slopes := gradient.at_charts) is not None:
        mean = cache(slowness.values_at_charts)
        quantities["velocity"] = quantities["velocity"].but(at_charts=lambda: _mean_velocity(slopes(), mean()))
        quantities["speed"] = quantities["speed"].but(at_charts=lambda: _reciprocal(mean()))
    return quantities


def _plain_velocity(curved: CurvedMesh, given: Input) -> dict[str, Quantity]:
    gradient = derivatives.gradient(curved, given.quantity, kinked=True)
    return _velocity(given.quantity, gradient, _slowness(given.quantity, gradient))


def _plain_slowness(curved: CurvedMesh, given: Input) -> dict[str, Quantity]:
    return {"slowness": _slowness(given.quantity, derivatives.gradient(curved, given.quantity, kinked=True))}


def _speed_error(slowness: Value, error: Value) -> Value:
    """e / s^2 for a slowness s with the error e, but never more than the speed itself: e / (s sqrt(s^2 + e^2))."""
    level = plain(slowness) == 0
    return error * (slowness + level) ** -1.0 * (slowness * slowness + error * error + level) ** -0.5 * ~level


def _slowness(times: Quantity, gradient: Quantity) -> Quantity:
    shortest_edge = times.domain.mesh.lengths.min(axis=1)

    @shared
    def slowness(points: Points) -> Value:
        square = dot(gradient.formula(points), gradient.formula(points))
        level = plain(square) <= (_LEVEL * plain(times.formula(points)) / shortest_edge[points.faces, None]) ** 2
        return root(square * ~level)

    return times.like(slowness).but(slopes=gradient.slopes)


def _without_bias(curved: CurvedMesh, samples: Samples, is_noisy: list[bool], slowness: Quantity) -> Quantity:
    """The slowness, scaled in the noisy steps so that its local mean is that of the denoised times.

    Noise adds its own variance to |grad T|^2, whichever way it points, and so makes every front look slow. The scale
    removes that bias, and leaves the scatter from vertex to vertex, which is for `smoothing` to remove.
    """
    if not any(is_noisy):
        return slowness
    domain = curved.domain
    times = fitting.fit(domain, samples.holding(denoising.at_best(domain, samples).table))
    wanted, found = (
        tables.local_means(domain, each.vertices(), each.faces())
        for each in (_slowness(times, derivatives.gradient(curved, times, kinked=True)), slowness)
    )
    scale = tables.tabulated(slowness, *np.where(np.c_[is_noisy], np.minimum(wanted * _reciprocal(found), 1), 1))
    scaled = slowness.like(shared(lambda points: scale.formula(points) * slowness.formula(points)))
    at_vertices = scale.vertices() * slowness.vertices()
    return scaled.but(vertex_rule=VertexRule(lambda: at_vertices), slopes=slowness.slopes)


def _mean_velocity(gradient: Floats, slowness: Floats) -> Floats:
    return rowwise.unit(gradient) * _reciprocal(slowness)[..., None]


def _reciprocal(values: Floats) -> Floats:
    return np.divide(1, values, out=np.zeros_like(values), where=values != 0)
