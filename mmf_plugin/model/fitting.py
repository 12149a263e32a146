"""From samples on the surface to the polynomials through them."""

from functools import cache

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.curved import reconstruction
from mmf_plugin.core.curved.points import Points, sample_normals
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.noise import phases
from mmf_plugin.model.quantity import Quantity, VertexRule
from mmf_plugin.model.samples import Samples


def fit(domain: Domain, samples: Samples) -> Quantity:
    """The quantity that passes through the samples as they are. The work is done when it is first evaluated."""
    fitted = reconstruction.reconstruct(domain.geometry, samples.table, samples.on, period=samples.period or 0.0)
    quantity = Quantity(
        domain,
        fitted.formula(samples.is_scalar),
        samples.steps,
        fitted.gaps,
        continuous=True,
        at_charts=cache(lambda: (samples if samples.on == "vertices" else samples.holding(fitted.at_charts())).values),
        lowered=fitted.lowered,
        period=samples.period,
        symmetry=samples.symmetry,
    )
    if not samples.period or not samples.is_scalar:
        return quantity
    return _wrapped(quantity, samples.period, samples.window)


def _wrapped(phase: Quantity, period: float, middle: float) -> Quantity:
    """A phase whose vertices take the mean of their corners on the circle, within half a period of `middle`."""
    near = np.array([middle])

    def on_circle(points: Points) -> Floats:
        return np.moveaxis(phases.on_circle(phase.formula(points)[..., None], period), -1, 0)

    rule = VertexRule(lambda pairs: phases.from_circle(pairs, period, near)[..., 0], (phase.like(on_circle),))
    return phase.but(formula=phases.wrapped(phase.formula, period, middle), vertex_rule=rule)


def directions(domain: Domain, samples: Samples) -> Samples:
    """The unit vector along each sample's tangent part, or zero where it has none."""
    normals = sample_normals(domain.geometry, samples.on)[:, None]
    vectors = rowwise.unit(samples.table)
    tangent = vectors - (vectors * normals).sum(axis=2, keepdims=True) * normals
    return samples.holding(rowwise.unit(tangent * (rowwise.lengths(tangent) > 1e-9)[:, :, None]))
