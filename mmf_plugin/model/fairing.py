"""From a repaired mesh to its curved surface."""

from mmf_plugin.core.curved.geometry import fitted_geometry, projected_geometry
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.mesh.manifold import Mesh
from mmf_plugin.model.options import GeometryOptions


def curved_domain(mesh: Mesh, options: GeometryOptions) -> Domain:
    """The surface through the vertices, or the one that `projection` describes."""
    if options.fairing:
        raise NotImplementedError("fairing")
    if options.projection is None:
        return Domain(fitted_geometry(mesh, options.order, options.crease_angle), options)
    return Domain(projected_geometry(mesh, options.order, options.crease_angle, options.projection), options)
