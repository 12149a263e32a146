"""The derivatives of a quantity. Those of an earlier result include its jumps between faces."""

from mmf_plugin.core.algebra.duals import dot, stack
from mmf_plugin.core.calculus.jumps import Jumps
from mmf_plugin.core.calculus.shortcut import shortcut_of
from mmf_plugin.core.curved.roughness import roughness_of
from mmf_plugin.errors import FieldError
from mmf_plugin.model.curved_mesh import CurvedMesh
from mmf_plugin.model.quantity import Quantity, VertexRule
from mmf_plugin.model.reading import Input


def div_curl(curved: CurvedMesh, vectors: Quantity) -> tuple[Quantity, Quantity]:
    """The divergence and curl of a vector field's tangent part."""
    div, curl = curved.calculus.div_curl(vectors.formula)
    if jumps := _jumps(vectors):
        div = jumps.divergence(div)
        curl = jumps.curl(curl)
    return vectors.like(div), vectors.like(curl)


def prepare(curved: CurvedMesh) -> None:
    """Work out what derivatives need of the surface alone, which can be done while a field is fitted."""
    roughness_of(curved.domain.geometry)


def has_shortcut(curved: CurvedMesh) -> bool:
    """Whether `div_curl_by_shortcut` can be used. The first time, this prepares it."""
    domain = curved.domain
    is_plain = curved.scheme.derivatives == "exact" and domain.numbering.chart_of_vertex is not None
    return is_plain and shortcut_of(domain.geometry) is not None


def div_curl_by_shortcut(curved: CurvedMesh, given: Input) -> tuple[Quantity, Quantity]:
    """`div_curl`, whose values at the vertices need no polynomials if the field is smooth and given at them all."""
    fit = given.fit
    shortcut = shortcut_of(curved.domain.geometry)
    charts = curved.domain.numbering.chart_of_vertex
    if shortcut is None or fit is None or charts is None:
        return div_curl(curved, given.quantity)
    is_whole = fit.samples.on == "vertices" and fit.quantity.gaps is None and not fit.is_noisy
    at_charts = shortcut.div_curl(fit.samples.table) if is_whole else None
    if at_charts is None:
        fit.reconstruction.series.guarded()  # the fits are needed after all, and the summary says where they gave way
        return div_curl(curved, given.quantity)
    div, curl = div_curl(curved, given.quantity)
    rates = at_charts.take(charts, axis=2)
    return div.but(vertex_rule=VertexRule(lambda: rates[0])), curl.but(vertex_rule=VertexRule(lambda: rates[1]))


def tensor(curved: CurvedMesh, vectors: Quantity) -> Quantity:
    """The covariant derivative of a vector field's tangent part, as a 3 x 3 tensor in world axes."""
    pointwise = vectors.map(curved.calculus.derivative)
    return pointwise.map(jumps.tensor) if (jumps := _jumps(vectors)) else pointwise


def gradient(curved: CurvedMesh, scalar: Quantity) -> Quantity:
    """The surface gradient of a scalar or a phase."""
    pointwise = scalar.map(curved.calculus.gradient)
    return pointwise.map(jumps.gradient) if (jumps := _jumps(scalar)) else pointwise.but(potential=scalar)


def along(tensor: Quantity, direction: Quantity) -> Quantity:
    """The derivative along a direction, from the whole tensor: sum over j of tensor[i, j] direction[j]."""
    if direction.steps not in (None, tensor.steps):
        raise FieldError(f"along has {direction.steps} frames, but the field has {tensor.steps or 'none'}")
    gaps = direction.gaps if tensor.gaps is None else tensor.gaps | direction.gaps
    return Quantity(
        tensor.domain,
        lambda points: stack([dot(tensor.formula(points)[i], direction.formula(points)) for i in range(3)]),
        tensor.steps,
        gaps and gaps.repeated(tensor.step_count),
    )


def _jumps(quantity: Quantity) -> Jumps | None:
    """Its jumps between faces, if it has any that matter. Those of moving frames belong to them, and are left out."""
    if quantity.continuous or not quantity.on_vertices:
        return None
    missing = None if quantity.gaps is None else quantity.gaps.faces
    geometry = quantity.domain.geometry
    jumps = Jumps(geometry, quantity.formula, quantity.step_count, bool(quantity.shape), missing, quantity.period)
    return jumps if jumps.matter else None
