"""From a repaired mesh to its curved surface, and what is known of the noise in its vertices."""

from dataclasses import replace

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.curved.geometry import fitted_geometry, projected_geometry
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.mesh.creases import find_creases
from mmf_plugin.core.mesh.manifold import Mesh
from mmf_plugin.core.noise import clouds, creases
from mmf_plugin.core.noise.estimation import Finding, Survey
from mmf_plugin.core.noise.fairing import Faired, fair, moved
from mmf_plugin.core.noise.smoother import typical_radius
from mmf_plugin.model.options import GeometryOptions, Radius

HARMFUL_SLOPE = 0.02
HARMFUL_BENDING = 0.3
"""Noise dominates the vertices if it passes both this share of an edge and this share of the shape's own bending."""
ONE_DRAW = 1.3
"""An error estimate that rests on a single random draw is widened by this much, as the draw may be a small one."""


def curved_domain(mesh: Mesh, options: GeometryOptions) -> Domain:
    """The surface through the vertices, near them with `fairing`, or the one that `projection` describes."""
    if options.projection is not None:
        if options.fairing not in (None, 0, "auto"):
            raise ValueError("fairing does not apply with projection, which already gives the exact surface")
        return Domain(projected_geometry(mesh, options.order, options.crease_angle, options.projection), options)
    if not options.fairing:
        return _through_vertices(mesh, options)

    radius = None if options.fairing == "auto" else options.fairing
    # Fairing of first order would shrink every curved shape.
    survey = _survey_of(mesh)
    faired = fair(mesh, radius, max(options.order, 2), options.crease_angle, survey=survey)
    notes = mesh.notes + tuple(too_short("fairing", radius, mesh))
    crease = find_creases(faired.mesh, options.crease_angle) & ~faired.smoothed_over
    geometry = fitted_geometry(replace(faired.mesh, notes=notes), options.order, options.crease_angle, crease)
    domain = Domain(geometry, options)
    domain.kept("before fairing", lambda: mesh)
    domain.kept("faired", lambda: faired)
    if faired.mesh is mesh:
        domain.kept("vertex survey", lambda: survey)
    return domain


def with_fairing(domain: Domain, fairing: Radius) -> Domain:
    """The surface of the same mesh with another `fairing`."""
    options = replace(domain.options, fairing=fairing)
    given = domain.kept("before fairing", lambda: domain.mesh)
    return domain.kept(("with fairing", options.fairing), lambda: curved_domain(given, options))


def _through_vertices(mesh: Mesh, options: GeometryOptions) -> Domain:
    """The surface through the vertices. Where their noise dominates, the bends that it explains are no creases."""
    crease = find_creases(mesh, options.crease_angle)
    if not crease.any():
        return Domain(fitted_geometry(mesh, options.order, options.crease_angle, crease), options)
    survey = _survey_of(mesh)
    roughness = survey.spot_check(None)
    if _dominates(roughness):
        noise = survey.noise(None)
        crease &= ~creases.made_by_noise(mesh, noise, creases.real_creases(mesh, noise, options.crease_angle))
    domain = Domain(fitted_geometry(mesh, options.order, options.crease_angle, crease), options)
    domain.kept("vertex survey", lambda: survey)
    domain.kept("roughness", lambda: roughness)
    return domain


def too_short(option: str, radius: float | None, mesh: Mesh) -> list[str]:
    """The warning, if any, for a radius that was probably given in other units."""
    if not radius or radius >= (edge := np.median(mesh.lengths)):
        return []
    return [
        f"{option}={radius:g} is shorter than an edge ({edge:.3g}), so it removes next to no noise. It is a radius "
        'in the mesh\'s units; start from five to ten edge lengths, or pass "auto"'
    ]


def vertex_survey(domain: Domain) -> Survey:
    """The survey of the surface's vertices, which ignores creases."""
    return domain.kept("vertex survey", lambda: _survey_of(domain.mesh))


def harmful_roughness(domain: Domain) -> Finding | None:
    """The noise in the vertices, if it dominates and nothing has been done about it."""
    if domain.options.projection is not None or _faired(domain) is not None:
        return None
    found = _roughness(domain)
    return found if _dominates(found) else None


def report(domain: Domain) -> dict[str, float]:
    """The noise in the given vertices, and the radius of the fairing: for "auto", the median where there was any."""
    faired = _faired(domain)
    if faired is None:
        return {"surface_noise": _roughness(domain).size, "fairing": 0.0, "wild_vertices": 0}
    radius = typical_radius(faired.radii) if domain.options.fairing == "auto" else float(domain.options.fairing)
    return {"surface_noise": faired.noise.size, "fairing": radius, "wild_vertices": faired.wild}


def heights(domain: Domain) -> Floats | None:
    """How far each given vertex is above the faired surface, or None if none was moved."""
    mesh = domain.mesh
    offsets = domain.kept("before fairing", lambda: mesh).points - mesh.points
    return np.einsum("ni,ni->n", offsets, clouds.corner_normals(mesh.points, mesh.faces)) if offsets.any() else None


def second_opinion(domain: Domain, order: int, towards_narrower: float) -> Domain:
    """The same surface at another order, with its noise taken out and a random draw of what is left put back in.

    If "auto" made the domain too, the vertices also go a share of the way to where narrower patches put them.
    """
    options = replace(domain.options, order=order, fairing=None)
    mesh = domain.kept("before fairing", lambda: domain.mesh)
    if options.projection is None:
        faired = fair(mesh, None, order, options.crease_angle, with_draw=True)
        shift = ONE_DRAW * faired.draw + towards_narrower * (domain.options.fairing == "auto") * faired.to_narrower
        other = curved_domain(moved(mesh, faired.mesh.points + shift), options)
        other.kept("before fairing", lambda: mesh)
        return other
    return curved_domain(mesh, options)


def _survey_of(mesh: Mesh) -> Survey:
    return Survey(clouds.at_corners(mesh, mesh.faces))


def _dominates(roughness: Finding) -> bool:
    return roughness.slope > HARMFUL_SLOPE and roughness.bending > HARMFUL_BENDING


def _faired(domain: Domain) -> Faired | None:
    return domain.kept("faired", lambda: None)


def _roughness(domain: Domain) -> Finding:
    return domain.kept("roughness", lambda: vertex_survey(domain).spot_check(None))
