"""From a repaired mesh to its curved surface, in two stages.

What was decided about the faces comes first: the repair, and which edges are creases. The geometry comes second, and
can be made again for other positions of the vertices, or another order, with the first stage kept.
"""

from dataclasses import replace

import numpy as np

from mmf_plugin.arrays import Bools, Floats
from mmf_plugin.core.curved.geometry import fitted_geometry, projected_geometry
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.mesh.creases import find_creases
from mmf_plugin.core.mesh.manifold import Mesh
from mmf_plugin.core.noise import creases
from mmf_plugin.core.noise.estimation import Survey
from mmf_plugin.core.noise.fairing import fair, moved, without_wild
from mmf_plugin.core.runtime.threads import meanwhile
from mmf_plugin.model.noise import fairing
from mmf_plugin.model.options import GeometryOptions, Radius


def curved_domain(mesh: Mesh, options: GeometryOptions) -> Domain:
    """The surface through the vertices, near them with `fairing`, or the one that `projection` describes."""
    if options.projection is not None:
        if options.fairing not in (None, 0, "auto"):
            raise ValueError("fairing does not apply with projection, which already gives the exact surface")
        return Domain(projected_geometry(mesh, options.order, options.crease_angle, options.projection), options)

    survey = Survey.of_vertices(mesh)
    if not options.fairing:
        crease = _creases_of_rough(mesh, survey, options.crease_angle)
        return Domain(fitted_geometry(mesh, options.order, options.crease_angle, crease), options, survey=survey)

    radius = None if options.fairing == "auto" else options.fairing
    tamed, survey, wild = without_wild(mesh, survey)
    # Most meshes need no more, so the surface is fitted while the search for noise takes its one thread.
    with meanwhile(lambda: survey.in_positions):
        geometry = None if radius else fitted_geometry(tamed, options.order, options.crease_angle)
    # Fairing of first order would shrink every curved shape.
    faired = fair(tamed, survey, wild, radius, max(options.order, 2), options.crease_angle)
    if geometry is not None and faired.mesh is tamed:
        return Domain(geometry, options, given=mesh, faired=faired, survey=survey)
    notes = mesh.notes + tuple(fairing.too_short("fairing", radius, mesh))
    crease = find_creases(faired.mesh, options.crease_angle) & ~faired.smoothed_over
    geometry = fitted_geometry(replace(faired.mesh, notes=notes), options.order, options.crease_angle, crease)
    return Domain(geometry, options, given=mesh, faired=faired)


def with_fairing(domain: Domain, radius: Radius) -> Domain:
    """The surface of the same mesh with another `fairing`."""
    options = replace(domain.options, fairing=radius)
    return domain.kept(("with fairing", options.fairing), lambda: curved_domain(domain.given, options))


def refitted(domain: Domain, order: int, points: Floats | None = None) -> Domain:
    """The same faces and creases at another order, or through other positions of the repaired vertices.

    Its charts are numbered as the domain's are, so samples on the one are samples on the other.
    """
    options = replace(domain.options, order=order)
    mesh = domain.mesh if points is None else moved(domain.mesh, points)
    return Domain(fitted_geometry(mesh, order, options.crease_angle, domain.geometry.charts.crease), options)


def _creases_of_rough(mesh: Mesh, survey: Survey, crease_angle: float) -> Bools:
    """Where the noise in the vertices dominates, the bends that it explains are no creases."""
    crease = find_creases(mesh, crease_angle)
    if not np.any(crease) or not fairing.dominates(survey.roughness):
        return crease
    noise = survey.in_positions
    return crease & ~creases.made_by_noise(mesh, noise, creases.real_creases(mesh, noise, crease_angle))
