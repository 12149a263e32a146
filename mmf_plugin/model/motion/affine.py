"""The part of a motion that is linear in space, which holds every rigid motion.

It is taken out before the rest is denoised and fitted, and put back as a formula. So a rigid motion changes no
decision, and moves a faired surface just as it moves the caller's vertices.
"""

import numpy as np

from mmf_plugin.core.algebra import reference
from mmf_plugin.core.algebra.duals import Value
from mmf_plugin.core.curved.points import Formula, Points
from mmf_plugin.core.domain import Domain
from mmf_plugin.model.samples import Samples

_ROUNDING = 1e-6
"""What is left of a linear motion in single precision, as a share of its size."""


def split(domain: Domain, samples: Samples) -> tuple[Formula, Samples]:
    """The nearest linear motion in each step, and the samples less that."""
    geometry = domain.geometry
    if samples.on == "vertices":
        places = domain.given.points[geometry.charts.vertex]
    else:
        places = (geometry.nodes @ geometry.element.basis(reference.CENTRE)[0]).T
    size = np.abs(places).max()
    places = np.column_stack([places / size, np.ones(len(places))])

    matrices = np.zeros((samples.table.shape[1], 4, 3))
    rest = samples.table.copy()
    for step, known in enumerate(~samples.missing.T):
        if known.any():
            values = samples.table[known, step]
            matrices[step] = np.linalg.lstsq(places[known], values, rcond=_ROUNDING)[0]
            left = values - places[known] @ matrices[step]
            rounding = _ROUNDING * np.ptp(values, axis=0).max() + 1e-14 * np.abs(values).max()
            rest[known, step] = left if np.abs(left).max() > rounding else 0

    def linear(points: Points) -> Value:
        chosen = points.of_steps(matrices)
        nodes = np.einsum("tij,ifn->jtfn", chosen[:, :3] / size, geometry.nodes[:, points.faces])
        return points.interpolate(nodes) + chosen[:, 3].T[:, :, None, None]

    return linear, samples.holding(rest)
