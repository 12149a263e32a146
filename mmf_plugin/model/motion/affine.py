"""The part of a motion that is linear in space, which holds every rigid motion.

It is taken out before the rest is denoised and fitted, and put back as a formula. So a rigid motion changes no
decision, and moves a faired surface just as it moves the caller's vertices.
"""

import numpy as np

from mmf_plugin.core.algebra import reference
from mmf_plugin.core.algebra.duals import Value
from mmf_plugin.core.curved.points import Points
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.motion.stretching import nearest_linear
from mmf_plugin.model.quantity import Quantity
from mmf_plugin.model.samples import Samples


def split(domain: Domain, samples: Samples) -> tuple[Quantity, Samples]:
    """The nearest linear motion in each step, and the samples less that."""
    geometry = domain.geometry
    if samples.on == "vertices":
        places = domain.given.points[geometry.charts.vertex]
    else:
        places = (geometry.nodes @ geometry.element.basis(reference.CENTRE)[0]).T
    matrices, rest = nearest_linear(places, samples.table)

    def formula(points: Points) -> Value:
        chosen = points.of_steps(matrices)
        nodes = np.einsum("tij,ifn->jtfn", chosen[:, :3], geometry.nodes[:, points.faces])
        return points.interpolate(nodes) + chosen[:, 3].T[:, :, None, None]

    at_charts = geometry.charts.at_vertices.positions @ matrices[:, :3] + matrices[:, 3:]
    return Quantity(domain, formula, samples.steps, continuous=True, at_charts=lambda: at_charts), samples.holding(rest)
