"""A vector field on small circles round points at which it has no derivative.

The field is given relative to the radius, as w = outward component + i times counter-clockwise component. Once round
a point, the angle of w changes by 2 pi (index - 1).
"""

import numpy as np

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra.duals import stack
from mmf_plugin.core.flow.places import Places, on_circles
from mmf_plugin.core.flow.points import winding
from mmf_plugin.core.flow.steady_field import SteadyField, face_frame

RADII = (0.1, 0.2, 0.03, 0.4, 0.8)
"""The circles that are tried in turn, as shares of the face's size."""


def bearings(count: int) -> Floats:
    """Evenly spread angles, of which none lies along an edge of a regular grid."""
    return (np.arange(count) + 0.37) * (winding.TURN / count)


def sample(field: SteadyField, centres: Places, radius: float, count: int) -> np.ndarray:
    """(centres, count): w at the `bearings`. The radius is a share of the face's size."""
    places, radii = on_circles(field.geometry, centres, radius, bearings(count))
    x_r, x_s, e1, e2, vectors = places.values(
        field.geometry, lambda points: stack([*points.tangents, *face_frame(points), field.formula(points)])
    )
    frames = e1 + 1j * e2
    radial = ((radii[:, 1] * x_r + radii[:, 2] * x_s) * frames).sum(axis=0)
    return ((vectors * frames).sum(axis=0) * radial.conj() / np.abs(radial)).reshape(-1, count)


def indices(samples: np.ndarray) -> Ints:
    """The index inside each circle."""
    return 1 + winding.whole_turns(winding.turn_between(samples, np.roll(samples, -1, axis=-1)).sum(axis=-1))


def with_index(field: SteadyField, centres: Places, wanted: Ints, count: int) -> tuple[Floats, np.ndarray]:
    """The radius and the samples of the first circle round each point that has the point's index inside it.

    If none has, other points are too close to tell, and the first of all has to serve.
    """
    radii = np.full(len(wanted), RADII[0])
    samples = sample(field, centres, RADII[0], count)
    waiting = np.flatnonzero(indices(samples) != wanted)
    for radius in RADII[1:]:
        if not len(waiting):
            break
        tried = sample(field, centres.some(waiting), radius, count)
        fits = indices(tried) == wanted[waiting]
        radii[waiting[fits]] = radius
        samples[waiting[fits]] = tried[fits]
        waiting = waiting[~fits]
    return radii, samples
