"""A caller's function of position as a quantity."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.curved import reconstruction
from mmf_plugin.core.curved.fitted import Gaps
from mmf_plugin.core.curved.points import polynomial
from mmf_plugin.core.domain import Domain
from mmf_plugin.errors import FieldError, NoDataError, counted, warn
from mmf_plugin.model.quantity import Quantity
from mmf_plugin.model.values import Wanted, arranged, plane_axes, with_gaps_as_nan


def interpolated(domain: Domain, function: Callable[[Floats], Any], wanted: Wanted, period: float | None) -> Quantity:
    """The polynomials through a function's values at the nodes."""
    geometry = domain.geometry
    domain.require_room(6)
    where = np.ascontiguousarray(geometry.nodes.reshape(3, -1).T) + domain.mesh.centre
    returned = function(where)
    try:
        values = arranged(returned, wanted, {"vertices": len(where)}, None, plane_axes(domain.mesh.points))
        values, _ = with_gaps_as_nan(values)
    except FieldError as error:
        raise FieldError(
            f"the function, given {len(where)} points, must return a finite value for each: {error}"
        ) from None
    _, steps, components = values.table.shape
    nodes = values.table.T.reshape(components, steps, *geometry.nodes.shape[1:]).copy()
    if period:  # unwrap each face about its first node
        nodes -= period * np.rint((nodes - nodes[..., :1]) / period)
    gaps = _fill_holes(domain, nodes, period)
    formula = polynomial(nodes[0] if values.is_scalar else nodes)
    return Quantity(domain, formula, values.steps, gaps, continuous=True, period=period)


def _fill_holes(domain: Domain, nodes: Floats, period: float | None) -> Gaps | None:
    """A face in which (components, steps, faces, nodes) has a NaN is a gap. Refill it from the faces' corners."""
    geometry = domain.geometry
    holes = np.asarray(np.isnan(nodes).any(axis=(0, 3)))
    if holes.all():
        raise NoDataError("the field has no data: the function returns NaN in every face")
    if not holes.any():
        return None
    corners = np.empty((len(geometry.charts), nodes.shape[1], len(nodes)))
    corners[geometry.charts.of_corner] = nodes[..., :3].transpose(2, 3, 1, 0)
    corners[np.isnan(corners).any(axis=2)] = np.nan
    filled = reconstruction.reconstruct(geometry, corners, "vertices", period=period or 0.0)
    nodes[:, holes] = filled.nodes[:, holes]
    warn(f"The function is NaN in {counted(holes.any(axis=0).sum(), 'face')}; results are NaN there", "gaps")
    return Gaps(np.zeros((len(holes), len(domain.mesh.points)), bool), holes) | filled.gaps
