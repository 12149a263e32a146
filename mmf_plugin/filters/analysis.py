"""The filters.

Each takes a `trimesh.Trimesh`, a `pymeshlab.MeshSet` or a `Surface`, with any of `Surface`'s keywords
(`order`, `projection`, `weld`, `crease_angle`, `frames`, `derivatives`). Those that take a field share:

    field      an attribute's name, an array with a row per vertex or per face, a function of (n, 3) points,
               or a field of an earlier result. A leading axis, a list of names or a pattern such as
               "wss_*" is time. NaN is missing data.
    on         "vertices" or "faces", where a name or a row count fits both
    name       the prefix of the stored attributes
    store      whether to store attributes on the mesh
    smoothing  the radius of the field's fit in mesh units, for noisy data
    normalize  whether to analyse the direction only
"""

from typing import Any, Unpack

import numpy as np

from mmf_plugin import checks
from mmf_plugin.arrays import Floats, Location
from mmf_plugin.attributes.names import prefix
from mmf_plugin.core.algebra import reference, rowwise
from mmf_plugin.core.algebra.duals import Value, dot, plain, stack
from mmf_plugin.core.calculus import forms
from mmf_plugin.core.calculus.operators import exact_gradient, rotated, tangent_part
from mmf_plugin.core.curved.points import Formula, Points, polynomial, shared
from mmf_plugin.core.galerkin import harmonic, hodge
from mmf_plugin.errors import FieldError, check_choice
from mmf_plugin.filters.catalogue import BOUNDARIES, GALERKINS
from mmf_plugin.model import inputs, results
from mmf_plugin.model.fields import Field, sampled
from mmf_plugin.model.storing import stored
from mmf_plugin.model.surface import SurfaceOptions, surface_of


def compute_local_frames(
    mesh: Any, *, name: str = "frame", store: bool = True, **surface_options: Unpack[SurfaceOptions]
) -> results.LocalFrames:
    """Compute LOCAL frames: in each face, the one of three orthonormal frames that turns least.

    Stores `frame_e1`, `frame_e2`, `frame_e3`, `frame_div_e1`, `frame_div_e2` and `frame_choice` on the faces.
    """
    name, surface = prefix(name, "frame"), surface_of(mesh, surface_options)
    domain, calculus = surface._domain, surface._calculus()
    formulas: dict[str, Formula] = {
        "e1": lambda points: calculus.frames(points)[0],
        "e2": lambda points: calculus.frames(points)[1],
        "e3": lambda points: calculus.frames(points)[2],
        "div_e1": calculus.div_e1,
        "div_e2": calculus.div_e2,
        "connection": calculus.connection,
    }
    fields = {member: Field(domain, formula, on_vertices=False) for member, formula in formulas.items()}
    result = results.LocalFrames(surface, name, fields, {})

    origin = domain.mesh.origin
    choice = np.full(len(origin.faces), -1)
    if surface._scheme[0] == "local":
        inner = domain.numbering.inward(np.arange(len(choice)), np.tile(reference.CENTRE, (len(choice), 1)))[0]
        choice = domain.frame_choice[inner]
        choice = np.where(origin.turned[inner] & (choice < 2), 1 - choice, choice)
    result.choice = choice.view(results.FaceLabels)
    return stored(result, mesh, store)


def covariant_div_curl(
    mesh: Any,
    field: Any,
    *,
    on: Location | None = None,
    name: str | None = None,
    store: bool = True,
    smoothing: float | None = None,
    normalize: bool = False,
    **surface_options: Unpack[SurfaceOptions],
) -> results.DivCurl:
    """Covariant div/curl: the pointwise divergence and curl of a field's tangent part.

    Curl is positive for a counter-clockwise spin about the normal. Stores `<name>_div` and `<name>_curl`.
    """
    name, surface = prefix(name, field), surface_of(mesh, surface_options, field)
    given = inputs.read(surface, field, "vector", on=on, smoothing=smoothing, normalize=normalize)
    div, curl = surface._calculus().div_curl(given.field._formula)
    fields = {"div": given.field._like(div), "curl": given.field._like(curl)}
    return stored(results.DivCurl(surface, name, fields, given.report), mesh, store, given.names)


def helmholtz_hodge_decomposition(
    mesh: Any,
    field: Any,
    *,
    boundary: str = "dirichlet",
    galerkin: str = "continuous",
    five_term: bool = False,
    on: Location | None = None,
    name: str | None = None,
    store: bool = True,
    smoothing: float | None = None,
    normalize: bool = False,
    **surface_options: Unpack[SurfaceOptions],
) -> results.Decomposition:
    """Helmholtz-Hodge decomposition: field = grad u + J grad v + h, where J turns by 90 degrees.

    Stores `<name>_irrotational`, `_incompressible`, `_harmonic`, `_potential` (u), `_stream_function` (v)
    and `_potential_of_h` (U).

    Args:
        boundary: "dirichlet" (u = v = 0), "tangential" (u free), "normal" (v free) or "neumann" (the
            paper's zero normal derivative). On a closed surface they agree.
        galerkin: "continuous" or "discontinuous" elements.
        five_term: also split h into `harmonic_tangential`, `harmonic_normal` and `harmonic_central`.
    """
    check_choice("boundary", boundary, BOUNDARIES)
    check_choice("galerkin", galerkin, GALERKINS)
    if checks.flag("five_term", five_term) and boundary != "dirichlet":
        raise ValueError(f'five_term does not apply to boundary="{boundary}": it splits the "dirichlet" h')
    name, surface = prefix(name, field), surface_of(mesh, surface_options, field)
    given = inputs.read(surface, field, "vector", on=on, smoothing=smoothing, normalize=normalize)
    vectors = given.field
    found = hodge.decompose(surface._domain.poisson(galerkin), vectors._formula, given.size, boundary)

    u, v = polynomial(found.potential), polynomial(found.stream_function)
    tangent, grad_u, j_grad_v = tangent_part(vectors._formula), exact_gradient(u), rotated(exact_gradient(v))
    h = shared(lambda points: tangent(points) - grad_u(points) - j_grad_v(points))
    formulas = dict(zip(hodge.PARTS, (grad_u, j_grad_v, h), strict=True))
    formulas |= {"potential": u, "stream_function": v, "harmonic_potential": polynomial(found.harmonic_potential)}
    shares = {part: found.shares[part] for part in hodge.PARTS} | {"circulating_share": found.shares["circulating"]}
    if five_term:
        parts, energies = _harmonic_parts(vectors._like(h))
        formulas |= parts
        shares |= dict(zip(parts, energies / np.where(found.total_energy > 0, found.total_energy, 1), strict=True))

    fields = {member: vectors._like(formula) for member, formula in formulas.items()}
    result = results.Decomposition(
        surface, name, fields, {k: vectors._per_frame(s) for k, s in shares.items()} | given.report
    )
    result.total_energy = vectors._per_frame(found.total_energy)
    result._checks = {
        "orthogonality": vectors._per_frame(found.overlap),
        "residual": vectors._per_frame(found.residual),
    }
    return stored(result, mesh, store, given.names)


def _harmonic_parts(h: Field) -> tuple[dict[str, Formula], Floats]:
    """The three parts of h in the five-term split, and their (3, frames) energies."""
    poisson, frames = h._domain.poisson(), h._frames or 1
    a, b = harmonic.split(poisson, h._domain.harmonic_basis, forms.form_of(h._formula), frames)
    tangential, normal = exact_gradient(polynomial(a)), rotated(exact_gradient(polynomial(b)))
    parts: dict[str, Formula] = {
        "harmonic_tangential": tangential,
        "harmonic_normal": normal,
        "harmonic_central": lambda points: h._formula(points) - tangential(points) - normal(points),
    }
    return parts, np.reshape(
        [Field(h._domain, formula, frames=frames).norm() ** 2 for formula in parts.values()], (3, frames)
    )


def harmonic_basis(mesh: Any, **surface_options: Unpack[SurfaceOptions]) -> list[Field]:
    """Orthonormal fields, tangent to the boundary and free of div and curl, that span all such fields.

    Each piece of genus g has 2 g if it is closed, and 2 g + b - 1 if it has b boundary loops.
    """
    domain = surface_of(mesh, surface_options)._domain
    return [Field(domain, exact_gradient(polynomial(nodes[None]))) for nodes in domain.harmonic_basis]


def covariant_gradient(
    mesh: Any,
    scalar: Any,
    period: float | None = None,
    *,
    on: Location | None = None,
    name: str | None = None,
    store: bool = True,
    smoothing: float | None = None,
    **surface_options: Unpack[SurfaceOptions],
) -> results.Gradient:
    """Covariant gradient of a scalar, or of a phase that wraps with the given `period`.

    Stores `<name>_gradient`.
    """
    name, surface = prefix(name, scalar), surface_of(mesh, surface_options, scalar)
    given = inputs.read(surface, scalar, "scalar", on=on, smoothing=smoothing, period=period)
    fields = {"gradient": given.field._like(surface._calculus().gradient(given.field._formula))}
    return stored(results.Gradient(surface, name, fields, given.report), mesh, store, given.names)


def covariant_derivative(
    mesh: Any,
    field: Any,
    along: Any = None,
    *,
    on: Location | None = None,
    name: str | None = None,
    store: bool = True,
    smoothing: float | None = None,
    normalize: bool = False,
    **surface_options: Unpack[SurfaceOptions],
) -> results.Derivative:
    """Covariant derivative of a field's tangent part.

    The result is a 3 x 3 tensor whose entry [i, j] is component i differentiated along world axis j. With
    `along`, a vector field or a single vector, it is a vector and is stored as `<name>_derivative`.
    """
    name, surface = prefix(name, field), surface_of(mesh, surface_options, field)
    given = inputs.read(surface, field, "vector", on=on, smoothing=smoothing, normalize=normalize)
    vectors, report = given.field, given.report
    tensor = surface._calculus().derivative(vectors._formula)
    if along is None:
        return results.DerivativeTensor(surface, name, {"derivative": vectors._like(tensor)}, report)

    origin = surface._domain.mesh.origin
    if not isinstance(along, str) and np.shape(along) == (3,) and not isinstance(along[0], str):
        along, on = np.tile(along, (len(origin.vertices), 1)), "vertices"
    elif len(origin.vertices) != len(origin.faces):
        on = None
    direction = inputs.read(surface, along, "vector", on=on)
    heading = direction.field
    if heading._frames not in (None, vectors._frames):
        raise FieldError(f"along has {heading._frames} frames, but the field has {vectors._frames or 'none'}")
    gaps = heading._gaps if vectors._gaps is None else vectors._gaps | heading._gaps
    derivative = Field(
        surface._domain,
        lambda points: stack([dot(tensor(points)[i], heading._formula(points)) for i in range(3)]),
        frames=vectors._frames,
        gaps=None if gaps is None else gaps.repeated(vectors._frames or 1),
    )
    result = results.Derivative(surface, name, {"derivative": derivative}, report)
    return stored(result, mesh, store, given.names + direction.names)


def conduction_velocity(
    mesh: Any,
    scalar: Any,
    *,
    on: Location | None = None,
    name: str | None = None,
    store: bool = True,
    smoothing: float | None = None,
    **surface_options: Unpack[SurfaceOptions],
) -> results.ConductionVelocity:
    """Conduction velocity grad T / |grad T|^2 from activation times T, in mesh units per unit of time.

    Stores `<name>_velocity` and `<name>_speed`. Both are zero where T is exactly level, as in a region that
    a map marks with one value: there no front passes, and the speed has no finite value.
    A vertex inverts the mean of its faces' slownesses, so that one nearly level face cannot take it over.
    """
    name, surface = prefix(name, scalar), surface_of(mesh, surface_options, scalar)
    given = inputs.read(surface, scalar, "scalar", on=on, smoothing=smoothing)
    times, lengths = given.field, surface._domain.mesh.lengths.min(axis=1)
    gradient = exact_gradient(times._formula)

    @shared
    def speed(points: Points) -> Value:
        square = dot(gradient(points), gradient(points))
        level = plain(square) <= (1e-11 * plain(times._formula(points)) / lengths[points.faces, None]) ** 2
        return (square + level) ** -0.5 * ~level

    velocity = shared(lambda points: gradient(points) * speed(points) * speed(points))
    fields = {"velocity": times._like(velocity), "speed": times._like(speed)}
    means = [times._like(gradient), times._like(lambda points: _reciprocal(speed(points)))]
    (velocities, _), (speeds, _), (heading, _), (slowness, _) = sampled([*fields.values(), *means])
    speeds[:] = _reciprocal(slowness)
    velocities[:] = rowwise.unit(heading) * speeds[..., None]
    return stored(results.ConductionVelocity(surface, name, fields, given.report), mesh, store, given.names)


def _reciprocal(values: Floats) -> Floats:
    return np.divide(1, values, out=np.zeros_like(values), where=values != 0)
