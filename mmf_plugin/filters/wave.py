"""The filter that makes a field rather than analysing one: the travel of an excitation wave."""

from typing import Any, Unpack

import numpy as np

from mmf_plugin import checks
from mmf_plugin.arrays import Bools, Ints
from mmf_plugin.attributes.names import prefix
from mmf_plugin.core.algebra.duals import Value, dot, plain
from mmf_plugin.core.curved.points import Points, polynomial, shared
from mmf_plugin.core.curved.reconstruction import Gaps
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.galerkin import wave
from mmf_plugin.core.mesh.manifold import Mesh
from mmf_plugin.core.runtime import memory
from mmf_plugin.errors import MeshError, counted, listed, warn
from mmf_plugin.model.fields import Field, sampled
from mmf_plugin.model.results import Result
from mmf_plugin.model.storing import stored
from mmf_plugin.model.surface import SurfaceOptions, surface_of


class Wave(Result):
    """Where an excitation wave went, and when."""

    _title = "Excitation wave"
    direction: Field
    """The unit tangent of travel: arbitrary at the source, and where a front meets another or a boundary head on."""
    activation_time: Field
    """When the front passed, in the model's own unit of time. It is 0 at the source."""

    def _measures(self) -> dict[str, Any]:
        return self._numbers


def propagate_wave(
    mesh: Any,
    source: int = 0,
    *,
    diffusivity: float | None = None,
    threshold: float = 0.15,
    name: str = "wave",
    store: bool = True,
    **surface_options: Unpack[SurfaceOptions],
) -> Wave:
    """Propagate wave: an Aliev-Panfilov excitation from one vertex, by reaction and diffusion on the curved surface.

    Stores `wave_direction` and `wave_activation_time`. Both are NaN on pieces that the source is not on.
    The result's summary gives the diffusivity used and the speed of a straight front.

    Args:
        source: the index of the vertex where the wave starts.
        diffusivity: in squared mesh units per unit of time. The front's width and speed go with its square root.
            By default the front is about one face wide, and the results do not depend on the mesh's units.
        threshold: the excitation below which the tissue returns to rest, from 0.05 to 0.49. A higher one slows
            the wave, and then stops it.
    """
    if unused := {"frames", "derivatives"} & set(surface_options):
        raise TypeError(f"the option {min(unused)!r} does not apply here: the wave uses no moving frames")
    threshold = checks.number("threshold", threshold, 0.05, 0.49)
    diffusivity = None if diffusivity is None else checks.positive("diffusivity", diffusivity)
    checks.flag("store", store)
    name, surface = prefix(name, "wave"), surface_of(mesh, surface_options)
    domain, faces = surface._domain, len(surface._domain.mesh.faces)
    memory.require(memory.for_field(faces, surface.degree, 5), "the wave", faces, surface.degree)
    sources = _sources(domain.mesh, source)
    joined = np.isin(domain.mesh.piece, domain.mesh.vertex_piece[sources])

    least, default = wave.diffusivities(domain.geometry, joined)
    model = wave.Model(diffusivity or default, threshold)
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
    return stored(Wave(surface, name, _fields(domain, passage, joined), numbers), mesh, store)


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


def _fields(domain: Domain, passage: wave.Passage, joined: Bools) -> dict[str, Field]:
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
    fields = {"direction": Field(domain, direction, gaps=gaps), "activation_time": Field(domain, times, gaps=gaps)}
    # A mean of the corners' unit vectors is shorter than they are.
    at_vertices = sampled(fields.values())[0][0]
    lengths = np.linalg.norm(at_vertices, axis=-1, keepdims=True)
    at_vertices /= np.where(lengths > 0, lengths, 1)
    return fields
