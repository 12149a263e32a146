"""The heat flow of a quantity, and what it leaves of a vector field's energy."""

from collections.abc import Iterator

import numpy as np

from mmf_plugin.arrays import Bools, Floats
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.calculus import covariant, forms
from mmf_plugin.core.calculus.operators import rotated, tangent_part
from mmf_plugin.core.curved.points import Points, polynomial, shared
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.galerkin import heat, hodge
from mmf_plugin.core.galerkin.boundaries import Boundary
from mmf_plugin.core.galerkin.poisson import FREE, Condition, Problem
from mmf_plugin.core.mesh.manifold import Mesh
from mmf_plugin.core.noise import phases
from mmf_plugin.model import fitting
from mmf_plugin.model.quantity import Quantity
from mmf_plugin.model.samples import Samples


def diffused(field: Quantity, fwhm: float, window: float = 0.0) -> Quantity:
    """A scalar, a phase or a tangent field after the flow. A phase comes back within half a period of `window`."""
    field.domain.require_room(5 * field.step_count * (2 if field.period or field.shape else 1), "the heat flow")
    if field.shape:
        return _vectors(field, fwhm)
    if not field.period:
        return field.like(polynomial(_scalars(field, field.at_nodes(), fwhm))).but(continuous=True)

    # A phase flows as the point on the circle that it stands for.
    circle = np.moveaxis(phases.on_circle(field.at_nodes()[..., None], field.period), -1, 0)
    pairs = field.like(polynomial(_scalars(field, circle, fwhm))).values_at_charts()
    angles = phases.from_circle(pairs, field.period, np.array([window]))[..., 0]
    return fitting.fit(field.domain, Samples.of(angles, "vertices", field.steps, field.period)).but(gaps=field.gaps)


def usual_scales(mesh: Mesh) -> Floats:
    """Zero, and then doubling from the mean edge up to the root of the area."""
    edge = mesh.lengths.mean()
    return np.r_[0, edge * 2 ** np.arange(max(np.log2(np.sqrt(mesh.areas.sum()) / edge), 1))]


def spectrum(vectors: Quantity, fwhms: Floats, boundary: Boundary) -> tuple[Floats, Floats]:
    """The (2, steps, faces, nodes) potentials u and v, and the (2, steps, fwhms) energies of their parts."""
    domain = vectors.domain
    domain.require_room(7 * vectors.step_count, "the spectrum")
    potentials = _potentials(vectors, boundary)
    # The free-space potentials go on beyond the boundary, so nothing holds them there.
    conditions = (FREE, FREE) if boundary.name == "natural" else boundary.conditions(domain.mesh)
    energies = np.full((2, vectors.step_count, len(fwhms)), np.nan)
    for steps, known in _alike(vectors):
        for part, condition in enumerate(conditions):
            flow = _energies_within_walls if boundary.name == "wall" and np.any(condition.level) else _energies
            energies[part, steps] = flow(domain, potentials[part, steps], fwhms, known, condition)
    return potentials, energies


def _energies(domain: Domain, potentials: Floats, fwhms: Floats, known: Bools, condition: Condition) -> Floats:
    return heat.energies(domain.geometry, potentials, fwhms, known, condition)


def _energies_within_walls(domain: Domain, v: Floats, fwhms: Floats, known: Bools, condition: Condition) -> Floats:
    """Each coast keeps its value of v, so the transport between two coasts is the same at every scale.

    What flows is the part of v that is zero on every coast. The rest is harmonic, and orthogonal to that.
    """
    coasts = Condition(held=condition.held | condition.level)
    whole = _energies(domain, v, np.zeros(1), known, condition)
    slope = forms.differential(v)
    problem = Problem(lambda points: forms.turn(points, slope(points)), coasts)
    (inner,), _ = domain.poisson().potentials([problem], np.sqrt(whole[:, 0]))
    flowing = _energies(domain, inner, np.r_[0, fwhms], known, coasts)
    return whole - flowing[:, :1] + flowing[:, 1:]


def _scalars(field: Quantity, nodes: Floats, fwhm: float) -> Floats:
    """The flow of (..., steps, faces, nodes) polynomials, with the field's gaps cut out."""
    for steps, known in _alike(field):
        columns = nodes[..., steps, :, :].reshape(-1, *nodes.shape[-2:])
        level = columns[:, known].mean(axis=(1, 2), keepdims=True)  # errors are relative to what is left without it
        flowed = level + heat.diffused(field.domain.geometry, columns - level, fwhm, known)
        nodes[..., steps, :, :] = flowed.reshape(*nodes.shape[:-3], -1, *nodes.shape[-2:])
    return nodes


def _vectors(field: Quantity, fwhm: float) -> Quantity:
    """The potentials flow, and the harmonic part stays. So the flow commutes with div and curl."""
    geometry = field.domain.geometry
    boundary = Boundary("dirichlet")
    everywhere = np.ones(len(geometry.mesh.faces), bool)
    u_change, v_change = (
        covariant.gradient(polynomial(heat.diffused(geometry, potential, fwhm, everywhere, condition) - potential))
        for potential, condition in zip(_potentials(field, boundary), boundary.conditions(geometry.mesh), strict=True)
    )
    tangent, turned = tangent_part(field.formula), rotated(v_change)

    def formula(points: Points) -> Floats:
        return tangent(points) + u_change(points) + turned(points)

    return field.like(shared(formula))


def _potentials(vectors: Quantity, boundary: Boundary) -> Floats:
    found = hodge.Decomposition(vectors.domain.poisson(), vectors.formula, vectors.known_faces, boundary)
    return np.array([found.potential, found.stream_function])


def _alike(field: Quantity) -> Iterator[tuple[slice, Bools]]:
    """The runs of steps that have data on the same faces, and on some."""
    known = field.known_faces
    return ((steps, known[steps.start]) for steps in rowwise.runs(known) if known[steps.start].any())
