"""A smoothed field as a result in its own right: with its gaps filled, and a phase wrapped into its range."""

from collections.abc import Callable

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.curved.points import Points
from mmf_plugin.core.galerkin.elements import STIFFNESS
from mmf_plugin.core.galerkin.nodal import NodalSpace
from mmf_plugin.core.noise import filling, phases
from mmf_plugin.errors import collecting_warnings, counted, warn
from mmf_plugin.model import fitting, line_fields
from mmf_plugin.model.fitting import Samples
from mmf_plugin.model.noise import denoising
from mmf_plugin.model.options import FieldOptions
from mmf_plugin.model.quantity import Quantity, VertexRule
from mmf_plugin.model.reading import Input

_ABOUT_GAPS = "; results are NaN there"
"""How the warnings about gaps end, which do not hold once the gaps are filled."""


def smoothed(read: Callable[[], Input]) -> Quantity:
    """The field that `read` gives, whole."""
    with collecting_warnings() as messages:
        given = read()
    for message in messages:
        if not message.endswith(_ABOUT_GAPS):
            warn(message)
    quantity = given.quantity
    if quantity.period and quantity.shape:
        raise ValueError("period does not apply to vectors; it is for a scalar that wraps round")
    if quantity.gaps is not None:
        quantity = _filled(quantity, given.fit.samples if given.fit else None)
    if quantity.gaps is not None:
        empty = counted(int(quantity.gaps.vertices.any(axis=0).sum()), "vertex")
        warn(f"The field stays NaN at {empty}, on pieces of the mesh that have no data to fill them from")
    if given.options.symmetry > 1:
        return line_fields.directions(quantity, given.options.symmetry)
    return _wrapped(quantity, quantity.period, given.samples) if quantity.period else quantity


def _filled(quantity: Quantity, samples: Samples | None) -> Quantity:
    """A quantity fitted again, to its values at the vertices and a fill where it has none."""
    domain = quantity.domain
    mesh = domain.mesh
    vertex_of_chart = domain.geometry.charts.vertex
    period = quantity.period
    if samples is not None and samples.on == "vertices":
        table = samples.table
    else:
        table = denoising.samples_at_vertices(_wrapped(quantity, period, None) if period else quantity)

    (stiffness,) = NodalSpace(domain.geometry, 1).matrices(STIFFNESS)
    areas = rowwise.sum_by(mesh.faces.ravel(), np.repeat(mesh.areas / 3, 3), len(mesh.points))
    table = table.copy()
    for step in table.swapaxes(0, 1):
        missing = np.isnan(step[:, 0])
        known = np.full((len(mesh.points), step.shape[1]), np.nan)
        known[vertex_of_chart[~missing]] = step[~missing]
        fill = filling.filled(stiffness, areas, mesh.vertex_piece, phases.on_circle(known, period) if period else known)
        fill = fill[vertex_of_chart[missing]]
        step[missing] = phases.from_circle(fill, period, np.zeros(1)) if period else fill
    whole = Samples(table, "vertices", quantity.steps is not None, not quantity.shape)
    return fitting.through(domain, whole, FieldOptions(period=period)).quantity


def _wrapped(phase: Quantity, period: float, given: Samples | None) -> Quantity:
    """A phase whose vertices take the mean of their corners on the circle, in the range that the given values use."""
    middle = 0.0 if given is None else (np.nanmin(given.table) + np.nanmax(given.table)) / 2
    near = np.array([period / 2 * np.rint(2 * middle / period)])

    def on_circle(points: Points) -> Floats:
        return np.moveaxis(phases.on_circle(phase.formula(points)[..., None], period), -1, 0)

    rule = VertexRule(lambda pairs: phases.from_circle(pairs, period, near)[..., 0], (phase.like(on_circle),))
    return phase.but(vertex_rule=rule)
