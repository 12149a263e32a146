"""What is known of the noise in a surface's vertices."""

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.mesh.manifold import Mesh
from mmf_plugin.core.noise import clouds
from mmf_plugin.core.noise.estimation import Finding
from mmf_plugin.core.noise.smoother import typical_radius

HARMFUL_SLOPE = 0.02
HARMFUL_BENDING = 0.3
"""Noise dominates the vertices if it passes both this share of an edge and this share of the shape's own bending."""


def dominates(roughness: Finding) -> bool:
    """Whether noise in the vertices leaves derivatives no better than first order."""
    return roughness.slope > HARMFUL_SLOPE and roughness.bending > HARMFUL_BENDING


def harmful_roughness(domain: Domain) -> Finding | None:
    """The noise in the vertices, if it dominates and nothing has been done about it."""
    if domain.options.projection is not None or domain.faired is not None:
        return None
    return domain.survey.roughness if dominates(domain.survey.roughness) else None


def too_short(option: str, radius: float | None, mesh: Mesh) -> list[str]:
    """The warning, if any, for a radius that was probably given in other units."""
    if not radius or radius >= (edge := np.median(mesh.lengths)):
        return []
    return [
        f"{option}={radius:g} is shorter than an edge ({edge:.3g}), so it removes next to no noise. It is a radius "
        'in the mesh\'s units; start from five to ten edge lengths, or pass "auto"'
    ]


def report(domain: Domain) -> dict[str, float]:
    """The noise in the given vertices, and the radius of the fairing: for "auto", the median where there was any."""
    faired = domain.faired
    if faired is None:
        return {"surface_noise": domain.survey.roughness.size, "fairing": 0.0, "wild_vertices": 0}
    radius = typical_radius(faired.radii) if domain.options.fairing == "auto" else float(domain.options.fairing)
    return {"surface_noise": faired.noise.size, "fairing": radius, "wild_vertices": faired.wild}


def heights(domain: Domain) -> Floats | None:
    """How far each given vertex is above the faired surface, or None if none was moved."""
    mesh = domain.mesh
    offsets = domain.given.points - mesh.points
    return np.einsum("ni,ni->n", offsets, clouds.corner_normals(mesh.points, mesh.faces)) if offsets.any() else None
