"""Fitting a phase as exp(i phase), however many times it wraps inside a patch.

A polynomial cannot follow many waves. So each patch takes out its own plane wave exp(i (k_x x + k_y y)), fits what is
left, and puts the wave back. A plane wave is then reproduced at any radius, and a rotor needs no unwrapping.
"""

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import reference
from mmf_plugin.core.algebra.duals import Value, plain
from mmf_plugin.core.curved.points import Formula, Points, shared
from mmf_plugin.core.noise import regression
from mmf_plugin.core.noise.clouds import Cloud
from mmf_plugin.core.noise.patches import Patches
from mmf_plugin.core.noise.regression import Fits
from mmf_plugin.core.runtime.compiling import kernel


def on_circle(phases: Floats, period: float) -> Floats:
    """(..., 1) phases as (..., 2) cosines and sines."""
    angles = phases * (2 * np.pi / period)
    return np.concatenate([np.cos(angles), np.sin(angles)], axis=-1)


def from_circle(pairs: Floats, period: float, near: Floats) -> Floats:
    """The way back, to the value within half a period of `near`."""
    turns = np.arctan2(pairs[..., 1:], pairs[..., :1]) / (2 * np.pi) - near / period
    return near + period * (turns - np.rint(turns))


def wrapped(phase: Formula, period: float, middle: float) -> Formula:
    """A phase that is within half a period of `middle` at the centre of each face, and unwrapped about that."""

    def formula(points: Points) -> Value:
        given = phase(points)
        at_centre = phase(points.moved_to(reference.CENTRE))
        turns = np.rint((plain(given) - at_centre) / period) + np.rint((at_centre - middle) / period)
        return given - period * turns

    return shared(formula)


def fit(
    cloud: Cloud, patches: Patches, weights: Floats, values: Floats, degree: int, wanted: Bools | None = None
) -> Fits:
    """As `regression.fit`, for values whose first two columns are a cosine and a sine."""
    angles = np.arctan2(values[:, 1], values[:, 0])
    waves = np.exp(1j * _plane_waves(patches, angles, cloud.link_start, cloud.links))
    entries = values.take(patches.members, axis=0)
    slow = (entries[:, 0] + 1j * entries[:, 1]) * waves.conj()
    entries[:, 0] = slow.real
    entries[:, 1] = slow.imag
    fits = regression.fit(patches._replace(members=np.arange(len(entries))), weights, entries, degree, wanted)
    whole = (fits.values[0] + 1j * fits.values[1]) * waves
    fits.values[0] = whole.real
    fits.values[1] = whole.imag
    return fits


@kernel
def _plane_waves(patches: Patches, angles: Floats, link_start: Ints, links: Ints) -> Floats:
    """k_x x + k_y y at each entry, with the k that best fits the wrapped differences along its patch's links."""
    waves = np.zeros(len(patches.members))
    place = np.full(len(angles), -1)
    for patch in range(len(patches.start) - 1):
        begin, end = patches.start[patch], patches.start[patch + 1]
        xx = xy = yy = x_rise = y_rise = 0.0
        for entry in range(begin, end):
            sample = patches.members[entry]
            place[sample] = entry
            for link in range(link_start[sample], link_start[sample + 1]):
                other = place[links[link]]
                rise = angles[sample] - angles[links[link]]
                if other >= begin and not np.isnan(rise):
                    weight = patches.closeness[entry] * patches.closeness[other]
                    rise -= 2 * np.pi * np.rint(rise / (2 * np.pi))
                    dx = patches.x[entry] - patches.x[other]
                    dy = patches.y[entry] - patches.y[other]
                    xx += weight * dx * dx
                    xy += weight * dx * dy
                    yy += weight * dy * dy
                    x_rise += weight * dx * rise
                    y_rise += weight * dy * rise
        determinant = xx * yy - xy * xy
        if determinant > 1e-6 * (xx + yy) ** 2:
            k_x = (yy * x_rise - xy * y_rise) / determinant
            k_y = (xx * y_rise - xy * x_rise) / determinant
            for entry in range(begin, end):
                waves[entry] = k_x * patches.x[entry] + k_y * patches.y[entry]
    return waves
