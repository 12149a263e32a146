"""The part of a motion that is linear in space, which holds every rigid motion."""

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.algebra import reference
from mmf_plugin.core.domain import Domain
from mmf_plugin.model.samples import Samples

_ROUNDING = 1e-6
"""What is left of a linear motion in single precision, as a share of its size."""


def split(domain: Domain, samples: Samples) -> tuple[Floats, Samples]:
    """The table of the nearest linear motion on the surface, and the samples less that motion.

    The samples belong to the caller's vertices, from which a faired surface stands off.
    """
    geometry = domain.geometry
    if samples.on == "vertices":
        given, own = (mesh.points[geometry.charts.vertex] for mesh in (domain.given, domain.mesh))
    else:
        given = own = (geometry.nodes @ geometry.element.basis(reference.CENTRE)[0]).T
    size = np.abs(given).max()
    given, own = (np.column_stack([points / size, np.ones(len(points))]) for points in (given, own))

    trend, rest = np.zeros_like(samples.table), samples.table.copy()
    for step, known in enumerate(~samples.missing.T):
        if known.any():
            values = samples.table[known, step]
            matrix = np.linalg.lstsq(given[known], values, rcond=_ROUNDING)[0]
            trend[:, step] = own @ matrix
            rest[:, step] -= given @ matrix
            if (
                np.abs(rest[known, step]).max()
                < _ROUNDING * np.ptp(values, axis=0).max() + 1e-14 * np.abs(values).max()
            ):
                trend[known, step] += rest[known, step]
                rest[known, step] = 0
    return trend, samples.holding(rest)
