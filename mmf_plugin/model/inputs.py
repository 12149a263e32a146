"""From whatever a caller passes as a field to a `Field`, with the checks and warnings on the way."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from mmf_plugin import checks
from mmf_plugin.arrays import LOCATIONS, Floats, Location
from mmf_plugin.attributes.names import series
from mmf_plugin.core.algebra import reference, rowwise
from mmf_plugin.core.algebra.duals import dot, plain
from mmf_plugin.core.calculus.operators import tangent_part
from mmf_plugin.core.curved import reconstruction
from mmf_plugin.core.curved.points import Formula, Points, over_faces, polynomial, shared
from mmf_plugin.core.curved.reconstruction import Gaps, Reconstruction
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.runtime import memory
from mmf_plugin.errors import FieldError, check_choice, counted, listed, warn
from mmf_plugin.model.fields import Field

if TYPE_CHECKING:
    from mmf_plugin.model.surface import Surface

Kind = Literal["scalar", "vector"] | None
"""What a filter needs. None takes any number of columns, and no time axis."""

OPPOSED = 0.05
"""A field is taken for a line field when more than this share of neighbouring vectors oppose."""


@dataclass(frozen=True)
class Input:
    """A fitted field, with its normal part still in it."""

    field: Field
    names: tuple[str, ...]
    """The attributes that it was read from."""
    report: dict[str, Any]
    """What a result's summary says about it."""
    size: Floats
    """For vectors, roughly the L2 norm of the tangent part in each frame."""


def read(
    surface: "Surface",
    given: Any,
    kind: Kind,
    *,
    on: Location | None = None,
    smoothing: float | None = None,
    normalize: bool = False,
    period: float | None = None,
) -> Input:
    """Fit an attribute, a list of attributes (a time series), an array, a function or another `Field`."""
    domain = surface._domain
    if on is not None:
        check_choice("on", on, LOCATIONS)
    radius = 0.0 if smoothing is None else checks.number("smoothing", smoothing, 0)
    cycle = 0.0 if period is None else checks.positive("period", period)
    normalize = checks.flag("normalize", normalize)

    if isinstance(given, Field) and (given._domain is not domain or radius or cycle):
        if not np.array_equal(given._domain.mesh.origin.faces, domain.mesh.origin.faces):
            raise FieldError("this field belongs to another mesh; carry it over with transfer_attributes")
        if np.array_equal(given._domain.geometry.nodes, domain.geometry.nodes) and not (radius or cycle):
            given = Field(domain, given._formula, frames=given._frames, gaps=given._gaps)
        else:
            given, on = (given.vertices, "vertices") if given._on_vertices else (given.faces, "faces")
    if isinstance(given, Field) or callable(given):
        if radius:
            raise ValueError("smoothing does not apply to a function; pass its values at the vertices instead")
        field = given if isinstance(given, Field) else _from_function(domain, given, kind, cycle)
        _arranged(field.at([0], [1, 0, 0]), kind, {"faces": 1}, None)
        return _measured(field._like(_direction(field._formula)) if normalize else field, kind)

    names: tuple[str, ...] = ()
    if isinstance(given, str) or (isinstance(given, list | tuple) and given and isinstance(given[0], str)):
        names, arrays, on = _attributes(surface, given, on)
        given = arrays[0] if names == (given,) else np.array(arrays)
    counts = {"vertices": len(domain.mesh.origin.vertices), "faces": len(domain.mesh.origin.faces)}
    values, on, timed, scalar = _arranged(given, kind, counts, on)
    _require_room(domain, values[0].size)

    samples = reconstruction.to_samples(domain.geometry, values, on, average=not cycle)
    if np.isnan(samples).all():
        raise FieldError("the field has no data: every value that a face uses is NaN")
    if kind == "vector":
        _warn_if_line_field(domain, samples, on)
    if radius and radius < (edge := np.median(domain.mesh.lengths)):
        warn(
            f"smoothing={radius:g} is shorter than an edge ({edge:.3g}), so it removes next to no noise. It is a "
            "radius in the mesh's units; start from five to ten edge lengths"
        )
    if normalize:
        samples = _directions(domain, samples, on)
    fitted = reconstruction.reconstruct(domain.geometry, samples, on, radius, cycle)
    if fitted.gaps is not None:
        rows = np.flatnonzero(np.isnan(values).any(axis=(1, 2)))
        where = counted(len(rows), "vertex" if on == "vertices" else "face")
        warn(f"The field is missing (NaN) at {where} ({listed(rows)}); results are NaN there")
    return _measured(_field(domain, fitted, timed, scalar), kind, names, int(fitted.lowered.sum()))


def _measured(field: Field, kind: Kind, names: tuple[str, ...] = (), lowered: int = 0) -> Input:
    report = {"field_lowered_vertices": lowered}
    if kind != "vector":
        return Input(field, names, report, np.empty(0))
    barycentric, weights = reference.quadrature(2)

    def energies(points: Points) -> Floats:
        vectors = field._formula(points)
        squares = np.array([dot(vectors, vectors), dot(vectors, points.normal) ** 2])
        return ((squares * points.jacobian) @ weights).sum(axis=-1)

    whole, normal = np.sum(over_faces(field._domain.geometry, barycentric, energies, frames=field._frames or 1), 0)
    share = normal / np.where(whole > 0, whole, 1)
    if share.max() > 0.5:
        warn(
            f"The field is mostly normal to the surface: {share.max():.0%} of its energy was removed, and only "
            "the tangent part is analysed. Check that it is the right attribute and in the mesh's axes"
        )
    size = np.sqrt(np.maximum(whole - normal, 1e-12 * whole))
    return Input(field, names, {"normal_share": field._per_frame(share)} | report, size)


def _attributes(
    surface: "Surface", wanted: str | Sequence[str], on: Location | None
) -> tuple[tuple[str, ...], list[Any], Location]:
    """The names, values and place of one attribute, of a list of them, or of those that match a pattern."""
    host = surface._attribute_source()
    present = {place: host.names(place) for place in LOCATIONS}
    names = (wanted,) if isinstance(wanted, str) else tuple(wanted)
    if isinstance(wanted, str) and not any(wanted in found for found in present.values()):
        anywhere, twice = {*present["vertices"], *present["faces"]}, {*present["vertices"]} & {*present["faces"]}
        names = tuple(series(wanted, present[on] if on else anywhere, twice)) or names
    for place in LOCATIONS if on is None else (on,):
        if all(name in present[place] for name in names):
            arrays = [host.read(name, place) for name in names]
            if len({np.shape(array) for array in arrays}) > 1:
                raise FieldError(f"the frames of a time series must have one shape, and {listed(names)} do not")
            return names, arrays, place
    absent = [name for name in names if name not in present[on or "vertices"]]
    found = "; ".join(f"on {place}: {listed(present[place], 40) or 'none'}" for place in LOCATIONS)
    raise FieldError(f"there is no attribute {absent[0]!r}{f' on the {on}' if on else ''}. The mesh has, {found}")


def _numbers(given: Any) -> Floats:
    try:
        values = given if isinstance(given, np.ma.MaskedArray) else np.asarray(given)
    except ValueError as error:
        raise FieldError("the field's rows differ in length; pass a rectangular array of numbers") from error
    if values.dtype.kind not in "fiub":
        raise FieldError(
            "a field is an attribute's name, an array of real numbers or a function of (n, 3) points, "
            f"not {type(given).__name__} holding {values.dtype}"
        )
    return np.ma.filled(values.astype(float, copy=False), np.nan)


def _arranged(
    given: Any, kind: Kind, counts: dict[str, int], on: Location | None
) -> tuple[Floats, Location, bool, bool]:
    """Values as (rows, frames, components); where they live; whether they have a time axis; whether scalar."""
    values = _numbers(given)
    shape, column = values.shape, values.shape[-1:] == (1,) and values.ndim > 1 and 1 not in counts.values()
    scalar = (kind == "scalar" and not column) or (kind is None and values.ndim == 1)
    values = values[..., None] if scalar else values
    wanted = {"vector": "3D vectors, (n, 3) or (frames, n, 3)", "scalar": "scalars, (n,) or (frames, n)"}
    rows_fit = values.ndim > 1 and values.shape[-2] in counts.values()
    if (
        values.ndim not in ((2, 3) if kind else (2,))
        or (kind == "vector" and values.shape[-1] != 3)
        or (kind == "scalar" and values.ndim == 3 and not rows_fit and shape[0] in counts.values())
        or not values.size
    ):
        hint = "; for winds see from_east_north" if kind == "vector" and shape[-1:] == (2,) else ""
        raise FieldError(
            f"the field has shape {shape}, but this needs {wanted.get(kind or '', '(n,) or (n, k)')}{hint}"
        )

    rows = values.shape[-2]
    places = [place for place in LOCATIONS if counts.get(place) == rows and on in (None, place)]
    if not places:
        have = " and ".join(f"{count} {place}" for place, count in counts.items() if on in (None, place))
        raise FieldError(f"the field has {rows} rows, but the mesh has {have}; give one row for each")
    if len(places) > 1:
        raise FieldError(f'the mesh has {rows} vertices and {rows} faces; pass on="vertices" or on="faces"')
    arranged = values.reshape(-1, rows, values.shape[-1]).transpose(1, 0, 2)
    if np.isinf(values).any():
        bad = np.flatnonzero(np.isinf(arranged).any(axis=(1, 2)))
        raise FieldError(f"the field is infinite in rows {listed(bad)}; mark missing values with NaN")
    largest = max(np.fmax.reduce(values, None), -np.fmin.reduce(values, None))
    if largest > 1e100 or 0 < largest < 1e-100:
        raise FieldError(
            f"the field's largest value is {largest:g}, which is beyond floating point once squared; rescale it"
        )
    return arranged, places[0], values.ndim == 3, scalar or kind == "scalar"


def _require_room(domain: Domain, columns: int) -> None:
    faces, degree = len(domain.mesh.faces), domain.geometry.element.degree
    memory.require(memory.for_field(faces, degree, columns), "the field", faces, degree)


def _field(domain: Domain, fitted: Reconstruction, timed: bool, scalar: bool) -> Field:
    formula = polynomial(fitted.nodes[0] if scalar else fitted.nodes)
    return Field(domain, formula, frames=fitted.nodes.shape[1] if timed else None, gaps=fitted.gaps)


def _from_function(domain: Domain, function: Callable[[Floats], Any], kind: Kind, period: float) -> Field:
    """Interpolate a function at the nodes. A face on which it is NaN somewhere is a gap."""
    geometry, mesh = domain.geometry, domain.mesh
    _require_room(domain, 6)
    where = np.ascontiguousarray(geometry.nodes.reshape(3, -1).T) + mesh.centre
    returned = function(where)
    try:
        values, _, timed, scalar = _arranged(returned, kind, {"vertices": len(where)}, None)
    except FieldError as error:
        raise FieldError(
            f"the function, given {len(where)} points, must return a finite value for each: {error}"
        ) from None
    nodes = values.T.reshape(*values.shape[:0:-1], *geometry.nodes.shape[1:]).copy()
    if period:
        nodes -= period * np.rint((nodes - nodes[..., :1]) / period)
    gaps, holes = None, np.asarray(np.isnan(nodes).any(axis=(0, 3)))
    if holes.all():
        raise FieldError("the field has no data: the function returns NaN in every face")
    if holes.any():
        corners = np.empty((len(geometry.charts), *values.shape[1:]))
        corners[geometry.charts.of_corner] = nodes[..., :3].transpose(2, 3, 1, 0)
        corners[np.isnan(corners).any(axis=2)] = np.nan
        filled = reconstruction.reconstruct(geometry, corners, "vertices", period=period)
        nodes[:, holes] = filled.nodes[:, holes]
        gaps = Gaps(np.zeros((len(holes), len(mesh.points)), bool), holes) | filled.gaps
        warn(f"The function is NaN in {counted(holes.any(axis=0).sum(), 'face')}; results are NaN there")
    return _field(domain, Reconstruction(nodes, gaps, np.zeros(len(mesh.points), bool)), timed, scalar)


def _directions(domain: Domain, samples: Floats, on: Location) -> Floats:
    """The unit vector along each sample's tangent part, or zero where it has none."""
    normals = reconstruction.sample_normals(domain.geometry, on)[:, None]
    samples = rowwise.unit(samples)
    tangent = samples - (samples * normals).sum(axis=2, keepdims=True) * normals
    return rowwise.unit(tangent * (rowwise.lengths(tangent) > 1e-9)[:, :, None])


def _direction(field: Formula) -> Formula:
    tangent = tangent_part(field)

    def formula(points: Points) -> Any:
        square = dot(tangent(points), tangent(points))
        return tangent(points) / (square + (plain(square) == 0)) ** 0.5

    return shared(formula)


def _warn_if_line_field(domain: Domain, samples: Floats, on: Location) -> None:
    """Fibres and other directors are parallel to their neighbours, but point either way at random."""
    mesh = domain.mesh
    step = 3 * (len(mesh.twin) // 90_000) + 1
    inner = np.arange(0, len(mesh.twin), step)
    inner = inner[(mesh.twin[inner] >= 0) & ~domain.geometry.charts.crease[inner]]
    sample = np.arange(len(mesh.twin)) // 3 if on == "faces" else domain.geometry.charts.of_corner.ravel()
    a, b = (np.nan_to_num(samples[sample[side], 0]) for side in (inner, mesh.twin[inner]))
    product, size = np.einsum("ni,ni->n", a, b), rowwise.lengths(a) * rowwise.lengths(b)
    opposed, parallel = product < -0.8 * size, np.abs(product) > 0.8 * size
    if opposed.sum() >= 20 and size[opposed].sum() > OPPOSED * size.sum() and parallel.mean() > 0.6:
        warn(
            f"Neighbouring vectors oppose each other across {(product < 0).mean():.0%} of the edges, so this "
            "looks like a line field, with no consistent sign. Its div and curl mean nothing until it is given one"
        )
