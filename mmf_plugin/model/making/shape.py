"""The curvatures of a surface as quantities."""

from collections.abc import Callable
from functools import partial

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.algebra.duals import Value
from mmf_plugin.core.calculus.vertex_frames import continuous_normal
from mmf_plugin.core.curved.points import Points
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.making import shape
from mmf_plugin.errors import warn
from mmf_plugin.model import line_fields
from mmf_plugin.model.noise import fairing
from mmf_plugin.model.quantity import Quantity, VertexRule

NOISY = 0.2
"""The share of the curvature that may be due to noise in the vertices without a warning."""


def curvatures(domain: Domain) -> dict[str, Quantity]:
    """The members of `Curvature`. A vertex averages the shape operator, so that gauss = k1 k2 holds there too."""
    is_exact = domain.options.projection is not None and domain.geometry.element.degree > 1
    normal = (lambda points: points.normal) if is_exact else continuous_normal(domain.geometry)
    mean, traceless = (Quantity(domain, formula) for formula in shape.shape_operator(normal))
    _warn_of_noise(mean, traceless)

    derived = partial(of_eigenvalues, mean, traceless)
    return {
        "mean": mean,
        "gauss": derived(lambda middle, half: middle * middle - half * half),
        "k1": derived(lambda middle, half: middle + half),
        "k2": derived(lambda middle, half: middle - half),
        "direction": line_fields.directions(traceless, 2, unit=True),
    }


def of_eigenvalues(mean: Quantity, traceless: Quantity, combine: Callable[[Value, Value], Value]) -> Quantity:
    """A function of the mean of a symmetric tangent tensor's eigenvalues, and of half their difference."""

    def formula(points: Points) -> Value:
        return combine(mean.formula(points), shape.half_difference(traceless.formula(points)))

    def at_vertices(means: Floats, tensors: Floats) -> Floats:
        return combine(means, shape.half_difference(np.moveaxis(tensors, -1, 0)))

    return mean.like(formula).but(vertex_rule=VertexRule(at_vertices, (mean, traceless)))


def _warn_of_noise(mean: Quantity, traceless: Quantity) -> None:
    """Vertices that are off the surface by e, an edge h apart, add a curvature of about e / h^2."""
    domain = mean.domain
    if domain.options.fairing is not None or domain.options.projection is not None:
        return
    noise = fairing.report(domain)["surface_noise"]
    added = noise / np.median(domain.mesh.lengths) ** 2
    if not added:
        return
    Quantity.sample([mean, traceless])
    if added > NOISY * np.hypot(mean.rms(), 2**0.5 * traceless.rms())[0] > 0:
        warn(
            f"The vertices have noise of about {noise:.2g}, which adds roughly {added:.2g} to the curvatures. "
            'Pass fairing="auto" to remove it'
        )
