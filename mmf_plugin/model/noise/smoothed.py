"""A smoothed field as a result in its own right, with its gaps filled."""

import numpy as np

from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.galerkin.elements import STIFFNESS
from mmf_plugin.core.galerkin.nodal import NodalSpace
from mmf_plugin.core.noise import filling, phases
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
    """A quantity fitted again, to its values at the vertices and a fill where it has none."""
    domain = quantity.domain
    mesh = domain.mesh
    vertex_of_chart = domain.geometry.charts.vertex
    period = quantity.period
    samples = quantity.sampled()

    (stiffness,) = NodalSpace(domain.geometry, 1).matrices(STIFFNESS)
    areas = rowwise.sum_by(mesh.faces.ravel(), np.repeat(mesh.areas / 3, 3), len(mesh.points))
    table = samples.table.copy()
    for step in table.swapaxes(0, 1):
        missing = np.isnan(step[:, 0])
        known = np.full((len(mesh.points), step.shape[1]), np.nan)
        known[vertex_of_chart[~missing]] = step[~missing]
        fill = filling.filled(stiffness, areas, mesh.vertex_piece, phases.on_circle(known, period) if period else known)
        fill = fill[vertex_of_chart[missing]]
        step[missing] = phases.from_circle(fill, period, np.array(samples.middle)) if period else fill
    drawn = quantity.deviations
    whole = fitting.fit(domain, samples.holding(table))
    return whole.but(deviations=drawn and (lambda: np.nan_to_num(drawn())))
