"""A smoothed field as a result in its own right, with its gaps filled."""

import numpy as np
from scipy import sparse

from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.fit.filling import filling
from mmf_plugin.core.galerkin.elements import STIFFNESS
from mmf_plugin.core.galerkin.nodal import NodalSpace
from mmf_plugin.errors import counted, warn
from mmf_plugin.model import fitting, line_fields
from mmf_plugin.model.quantity import Quantity
from mmf_plugin.model.reading import Input


def smoothed(given: Input) -> Quantity:
    """The field, whole."""
    quantity = given.quantity
    if quantity.period and quantity.shape:
        raise ValueError("period does not apply to vectors; it is for a scalar that wraps round")
    if quantity.gaps is not None:
        quantity = _filled(quantity)
    if quantity.gaps is not None:
        empty = counted(int(quantity.gaps.vertices.any(axis=0).sum()), "vertex")
        warn(f"The field stays NaN at {empty}, on pieces of the mesh that have no data to fill them from", "gaps")
    if given.options.symmetry > 1:
        return line_fields.directions(quantity, given.options.symmetry)
    return quantity.but(measured=None)


def _filled(quantity: Quantity) -> Quantity:
    """A quantity fitted again, to its values at the vertices and a fill where it has none.

    The fill u minimises the squared Laplacian u^T K M^-1 K u, where M holds the vertices' areas. So it meets the
    data's slope as well as its value, and can rise to a peak inside a gap, which a mean of neighbours cannot.
    """
    domain = quantity.domain
    mesh = domain.mesh
    vertex_of_chart = domain.geometry.charts.vertex
    period = quantity.period
    samples = quantity.sampled()

    (stiffness,) = NodalSpace(domain.geometry, 1).matrices(STIFFNESS)
    areas = rowwise.sum_by(mesh.faces.ravel(), np.repeat(mesh.areas / 3, 3), len(mesh.points))
    table = samples.table.copy()
    middle = samples.window
    for step in table.swapaxes(0, 1):
        missing = np.isnan(step[:, 0])
        known = np.full((len(mesh.points), step.shape[1]), np.nan)
        known[vertex_of_chart[~missing]] = step[~missing]
        is_gap = np.isnan(known[:, 0])
        holes = is_gap & np.isin(mesh.vertex_piece, mesh.vertex_piece[~is_gap])
        if holes.any():
            bending = sparse.csr_array(stiffness[holes] @ sparse.diags_array(1 / areas) @ stiffness)
            known[holes] = filling(bending, np.nan_to_num(known), holes, period)
        fill = known[vertex_of_chart[missing]]
        step[missing] = fill - period * np.rint((fill - middle) / period) if period else fill
    drawn = quantity.deviations
    whole = fitting.fit(domain, samples.holding(table))
    return whole.but(deviations=drawn and (lambda: np.nan_to_num(drawn())))
