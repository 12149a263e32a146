"""Distance and transport along shortest paths, and the smoothest field of directions."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Unpack

from mmf_plugin.attributes.outputs import output
from mmf_plugin.filters.declaration import declare
from mmf_plugin.model.options import Option, SurfaceOptions
from mmf_plugin.model.results import Result

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from mmf_plugin.model.fields import Field


class Distance(Result):
    """The length of the shortest path along the surface."""

    distance: Field = output("scalar", "Geodesic distance", length_power=1, contours=True)


@declare(
    "Geodesic distance",
    command="distance",
    takes=None,
    gives=Distance,
    options=(Option("sources", str, "vertices such as 0,17, a point such as 0.5,0,1, or the name of a vertex mask"),),
    uses_frames=False,
)
def geodesic_distance(
    mesh: Any,
    sources: Any = None,
    *,
    name: str = "geodesic",
    store: bool = True,
    **surface_options: Unpack[SurfaceOptions],
) -> Distance:
    """Geodesic distance along the curved surface, from the nearest of some vertices or points.

    Stores `geodesic_distance`. It is NaN on a piece that has no source.

    Args:
        sources: vertex numbers, a mask of the vertices or its name, or (n, 3) points, which are moved to the nearest
            place on the surface. Three integers are vertices, and three floats one point. It must be given.
    """
    from mmf_plugin.filters.call import Call
    from mmf_plugin.model.making import paths

    call = Call(geodesic_distance, locals())
    return call.finish(Distance, {"distance": paths.distance(call.curved, sources)})


class Transport(Result):
    """One vector, carried all over the surface without turning."""

    transported: Field = output("vector", "Transported vector")


@declare(
    "Parallel transport",
    command="transport",
    takes=None,
    gives=Transport,
    options=(
        Option("source", str, "the vertex, or the point x,y,z, where the vector is"),
        Option("vector", str, "the vector x,y,z"),
    ),
    uses_frames=False,
)
def parallel_transport(
    mesh: Any,
    source: Any = None,
    vector: ArrayLike | None = None,
    *,
    name: str = "parallel",
    store: bool = True,
    **surface_options: Unpack[SurfaceOptions],
) -> Transport:
    """Parallel transport of a vector's tangent part from a vertex or a point, along the shortest path to each place.

    Stores `parallel_transported`. It has one length everywhere, and is NaN on other pieces. Where two shortest paths
    meet, it passes from one answer to the other within a few edges.
    """
    from mmf_plugin.filters.call import Call
    from mmf_plugin.model.making import paths

    call = Call(parallel_transport, locals())
    return call.finish(Transport, {"transported": paths.transported(call.curved, source, vector)})


class Directions(Result):
    """A smooth field of unit tangents. With the normal, it makes a frame at each vertex."""

    direction: Field = output("vector", "Smoothest direction", is_tangent=True)


@declare(
    "Direction field",
    command="directions",
    takes=None,
    gives=Directions,
    options=(Option("align", str, "curvature, boundary, or the name of a vector attribute"),),
    uses_frames=False,
)
def direction_field(
    mesh: Any,
    symmetry: int = 1,
    align: Any = None,
    *,
    name: str = "smoothest",
    store: bool = True,
    **surface_options: Unpack[SurfaceOptions],
) -> Directions:
    """Direction field: the smoothest unit vectors, lines (`symmetry=2`) or crosses (4) on the surface.

    Stores `smoothest_direction`. With nothing to follow on a piece, it runs along the first edge of the first face.

    Args:
        align: "curvature" for the direction of k1 where that is distinct, "boundary" to run along the boundary, or a
            vector field, which counts by its length and leaves the result free where it is zero or NaN.
    """
    from dataclasses import replace

    from mmf_plugin.filters.call import Call
    from mmf_plugin.model.making import directing

    call = Call(direction_field, locals())
    guide = None
    if isinstance(align, str) and align in ("curvature", "boundary"):
        guide = (directing.along_curvature if align == "curvature" else directing.along_boundary)(call.domain, symmetry)
    elif align is not None:
        given = call.read(align, "vector", replace(call.field_options, smoothing=0), fills_gaps=True)
        guide = directing.along_field(given.quantity, symmetry)
    return call.finish(Directions, {"direction": directing.smoothest(call.domain, symmetry, guide)})
