"""An excitation wave from one vertex, as quantities, with the reasons why it may fail."""

import numpy as np

from mmf_plugin import checks
from mmf_plugin.arrays import Bools, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.algebra.duals import Value, dot, plain
from mmf_plugin.core.curved.fitted import Gaps
from mmf_plugin.core.curved.points import Points, polynomial, shared
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.galerkin import wave
from mmf_plugin.core.mesh.manifold import Mesh
from mmf_plugin.errors import MeshError, counted, listed, warn
from mmf_plugin.model.quantity import Quantity, VertexRule


def excite(
    domain: Domain, source: int, diffusivity: float | None, threshold: float
) -> tuple[dict[str, Quantity], dict[str, float]]:
    """The wave's direction and activation time, and the numbers for its summary."""
    domain.require_room(5, "the wave")
    sources = _sources(domain.mesh, source)
    joined = np.isin(domain.mesh.piece, domain.mesh.vertex_piece[sources])

    least, default = wave.diffusivities(domain.geometry, joined)
    model = wave.Model(float(diffusivity or default), float(threshold))
    if model.width > np.linalg.norm(np.ptp(domain.mesh.points, axis=0)) and model.diffusivity > default:
        raise ValueError(
            f"diffusivity={diffusivity:g} makes the front wider than the whole mesh; the default here is {default:.3g}"
        )
    passage = wave.propagate(domain.geometry, sources, joined, model)
    missed = joined & np.isinf(passage.times).any(axis=1)
    if missed.any():
        raise MeshError(_death(domain.mesh, missed, joined, model, least))
    if model.diffusivity < least:
        warn(
            "The front is too thin for the largest faces, so its speed and direction there are unreliable. "
            f"Raise the diffusivity to at least {least:.3g}, raise the order, or refine the mesh"
        )
    if not joined.all():
        warn(
            f"The wave cannot reach {counted(int((~joined).sum()), 'face')} on "
            f"{counted(len(np.unique(domain.mesh.piece[~joined])), 'piece')} that vertex {source} is not on; "
            "the results there are NaN"
        )
    numbers = {"last_activation": passage.times[joined].max(), "speed": model.speed, "diffusivity": model.diffusivity}
    return _quantities(domain, passage, joined), numbers


def _sources(mesh: Mesh, source: int) -> Ints:
    """The repaired vertices that one of the caller's stands for: one for each fan that meets there."""
    origin = mesh.origin
    source = checks.whole_number("source", source, 0, len(origin.vertices) - 1)
    sources = np.unique(mesh.faces[origin.welded[origin.corners] == origin.welded[source]])
    if not len(sources):
        raise MeshError(f"source={source} is a vertex that no face with an area uses; choose one on the surface")
    return sources


def _death(mesh: Mesh, missed: Bools, joined: Bools, model: wave.Model, least: float) -> str:
    """Where a wave died, the likely cause and the remedy."""
    share = 1 - mesh.areas[missed].sum() / mesh.areas[joined].sum()
    rim = np.unique(mesh.origin.corners[missed][np.isin(mesh.faces[missed], mesh.faces[~missed])])
    where = f"after {share:.1%} of the area, near vertices {listed(rim, 4)}" if len(rim) else "at its source"
    if model.diffusivity < least:
        return (
            f"the wave died out {where}: its front is too thin for the faces. Raise the diffusivity to at least "
            f"{least:.3g}, raise the order, or refine the mesh"
        )
    return (
        f"the wave died out {where}: the tissue is too hard to excite, or a passage is too narrow for the front. "
        f"Lower the threshold from {model.threshold:g}, or thin the front by a diffusivity below "
        f"{model.diffusivity:.3g}, a higher order or a finer mesh"
    )


def _quantities(domain: Domain, passage: wave.Passage, joined: Bools) -> dict[str, Quantity]:
    gaps = None
    if not joined.all():
        gaps = Gaps(~np.isin(domain.mesh.vertex_piece, domain.mesh.piece[joined])[None], ~joined[None])
    heading = polynomial(passage.heading[:, None])

    @shared
    def direction(points: Points) -> Value:
        vector = heading(points)[0] * points.cotangents[0] + heading(points)[1] * points.cotangents[1]
        square = dot(vector, vector)
        return vector * (square + (plain(square) == 0)) ** -0.5

    times = polynomial(np.where(joined[:, None], passage.times, 0)[None])
    # A mean of the corners' unit vectors is shorter than they are.
    means = Quantity(domain, direction, gaps=gaps)
    return {
        "direction": means.but(vertex_rule=VertexRule(rowwise.unit, (means,))),
        "activation_time": Quantity(domain, times, gaps=gaps, continuous=True),
    }
