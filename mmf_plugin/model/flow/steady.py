"""The critical points, streamlines and separatrices of a quantity, in the caller's numbering and coordinates."""

import math

import numpy as np
from numpy.typing import ArrayLike

from mmf_plugin import checks
from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra.duals import Value, dot, plain, root
from mmf_plugin.core.calculus import covariant
from mmf_plugin.core.curved.points import Points
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.flow.lines import even_spacing, skeleton
from mmf_plugin.core.flow.lines.tracing import LEFT, Tracer
from mmf_plugin.core.flow.places import Places
from mmf_plugin.core.flow.points import critical
from mmf_plugin.core.flow.points.critical import Findings
from mmf_plugin.core.flow.steady_field import Potential, SteadyField, steady_field
from mmf_plugin.errors import FieldError, counted, listed, warn
from mmf_plugin.model import derivatives
from mmf_plugin.model.curved_mesh import CurvedMesh
from mmf_plugin.model.flow.features import CriticalPoint
from mmf_plugin.model.quantity import Quantity

# These are in units of the square root of the surface's area.
DEFAULT_SPACING = 0.02
FINEST_SPACING = 1e-3
DEFAULT_LENGTH = 10.0
LONGEST_SEPARATRIX = 100.0


def findings(curved: CurvedMesh, vectors: Quantity, symmetry: int = 1, keep_values: bool = False) -> Findings:
    """The critical points of one step, in the repaired mesh. With `symmetry`, the quantity holds tensors."""
    field = _steady(_along_potential(curved, vectors), symmetry)
    tensor = derivatives.tensor(curved, vectors, with_jumps=False).formula if symmetry == 1 else None
    found = critical.find(field, tensor, _potential(vectors) if symmetry == 1 else None, keep_values)
    if still := int((found.survey.still & field.known).sum()):
        warn(
            f"The field is zero throughout {counted(still, 'face')}, where it has no isolated critical points", "still"
        )
    return found


def _along_potential(curved: CurvedMesh, vectors: Quantity) -> Quantity:
    """A field that follows a sampled scalar, turned to follow the very polynomials through its samples.

    The two differ by the error of the fit. But only the second has the scalar's own extrema and saddles for its zeros,
    and their strengths are measured on the scalar.
    """
    if vectors.potential is None or vectors.at_charts is None:
        return vectors
    slope = covariant.gradient(vectors.potential.formula)
    if vectors.is_gradient:
        return vectors.like(slope)
    sampled = derivatives.gradient(curved, vectors.potential, kinked=True).formula

    def turned(points: Points) -> Value:
        """A velocity is the slope over its square, and keeps its poles."""
        given, old, new = (dot(each(points), each(points)) for each in (vectors.formula, sampled, slope))
        vanishes = (plain(given * old) == 0) | (plain(new) == 0)
        return slope(points) * root(given * old) / (new + vanishes) * ~vanishes

    return vectors.like(turned)


def critical_points(curved: CurvedMesh, vectors: Quantity, symmetry: int, min_strength: float) -> list[CriticalPoint]:
    """The zeros of the tangent part, strongest first."""
    found = findings(curved, vectors, symmetry)
    chosen = found.ranking(min_strength)
    windings = found.zeros.windings[chosen]
    return described(curved.domain, found, chosen, windings if symmetry == 1 else windings / symmetry)


def described(domain: Domain, found: Findings, chosen: Ints, indices: Ints | Floats) -> list[CriticalPoint]:
    """The chosen points as the user gets them."""
    places = found.zeros.places.some(chosen)
    positions = places.positions(domain.geometry)
    faces, barycentric = domain.numbering.outward(*places)
    derivative = found.derivative
    return [
        CriticalPoint(
            position=positions[row].copy(),
            face=int(faces[row]),
            barycentric=barycentric[row].copy(),
            index=indices[row].item(),
            kind=found.kinds[point].item(),
            div=float(derivative.div[point]),
            curl=float(derivative.curl[point]),
            strength=float(found.strengths[point]),
            eigenvalues=_real_if_possible(derivative.eigenvalues[point]),
            directions=derivative.directions[point].copy(),
        )
        for row, point in enumerate(chosen)
    ]


def separatrices(curved: CurvedMesh, vectors: Quantity, min_strength: float, length: float | None) -> list[Floats]:
    """The lines of each saddle, from the strongest saddle to the weakest."""
    found = findings(curved, vectors)
    chosen = found.ranking(min_strength)
    saddles = chosen[found.zeros.windings[chosen] < 0]
    if not len(saddles):
        return []
    limit = length or LONGEST_SEPARATRIX * _size(curved.domain)
    lines, cut_short = skeleton.separatrices(found, Tracer(found.field), saddles, limit)
    if cut_short and length is None:
        warn(
            f"{cut_short} of the {len(lines)} separatrices reached no critical point, boundary or closed orbit within "
            f"a length of {limit:.3g}, and end there; pass length= to choose another"
        )
    return [line + curved.domain.mesh.centre for line in lines]


def evenly_spaced_lines(vectors: Quantity, symmetry: int, length: float | None, spacing: float | None) -> list[Floats]:
    """Streamlines that cover the surface."""
    size = _size(vectors.domain)
    spacing = checks.number("spacing", spacing or DEFAULT_SPACING * size, FINEST_SPACING * size)
    lines = even_spacing.evenly_spaced(Tracer(_steady(vectors, symmetry)), spacing, length or math.inf)
    return [line + vectors.domain.mesh.centre for line in lines]


def seeded_lines(vectors: Quantity, symmetry: int, seeds: Floats, length: float | None) -> list[Floats]:
    """The streamline from each seed; or through it, if the field has no sign. A cross field has two."""
    domain = vectors.domain
    tracer = Tracer(_steady(vectors, symmetry))
    length = length or DEFAULT_LENGTH * _size(domain)
    starts = tracer.starts(nearest_places(domain, seeds))
    if symmetry == 1:
        lines = [skeleton.line_from_seed(tracer, start, length) for start in starts]
    else:
        if symmetry == 4:
            starts = np.stack([starts, tracer.turned(starts, LEFT)], axis=1).reshape(-1, starts.shape[1])
        lines = [tracer.line_through(start, length) for start in starts]
    return [line + domain.mesh.centre for line in lines]


def nearest_places(domain: Domain, seeds: Floats) -> Places:
    """Where some seeds start."""
    faces, barycentric, distance = domain.locator.nearest(seeds - domain.mesh.centre)
    if len(far := np.flatnonzero(distance > domain.mesh.lengths[faces].max(axis=1))):
        warn(
            f"The surface is up to {distance.max():.3g} away from {counted(len(far), 'seed')} ({listed(far)}); "
            "each line starts at the nearest point. Check that the seeds are in the mesh's units"
        )
    return Places(faces, barycentric)


def seed_array(seeds: ArrayLike) -> Floats:
    """Seeds as a checked (k, 3) array."""
    try:
        points = np.asarray(seeds, float)
    except (TypeError, ValueError):
        raise ValueError("seeds must be points in space, as an array of numbers of shape (k, 3)") from None
    points = points.reshape(-1, 3) if points.shape in ((3,), (0,)) else points
    if points.shape[1:] != (3,) or not np.isfinite(points).all():
        raise ValueError(f"seeds must be finite points in space, of shape (k, 3); their shape is {points.shape}")
    return points


def _steady(vectors: Quantity, symmetry: int) -> SteadyField:
    if vectors.step_count > 1:
        raise FieldError(
            f"the field is a time series of {vectors.step_count} frames; pass one at a time, such as field[0], "
            "or follow its critical points with track_critical_points"
        )
    missing = None if vectors.gaps is None else vectors.gaps.faces[0]
    return steady_field(vectors.domain.geometry, vectors.formula, missing, symmetry)


def _potential(vectors: Quantity) -> Potential | None:
    if vectors.potential is not None:
        return Potential(vectors.potential.formula, vectors.potential.period or 0.0)
    if vectors.stream_function is not None:
        return Potential(vectors.stream_function.formula, turned=True)
    return None


def _size(domain: Domain) -> float:
    return math.sqrt(domain.mesh.areas.sum())


def _real_if_possible(values: np.ndarray) -> np.ndarray:
    return (values if values.imag.any() else values.real).copy()
