"""The standard error of a filter's results, from noise, rough geometry and truncation.

    error^2 = (result - second opinion)^2 + the variance that the remaining noise gives the result
              + what the mesh does not resolve

The second opinion is the same filter at the next even order, with the noise taken out of the vertices and the field.
It shows truncation, and whatever noise or bias the result has that could be helped. What cannot be helped is found by
sending random draws of it through the filter. What both opinions miss alike is in `unresolved`. All are averaged over
a few edges, since one difference is too rough a guide to its own size.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.curved import reconstruction
from mmf_plugin.core.curved.geometry import fitted_geometry
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.runtime import memory
from mmf_plugin.errors import quietly, warn
from mmf_plugin.model import fitting, reading
from mmf_plugin.model.curved_mesh import CurvedMesh
from mmf_plugin.model.fitting import Samples
from mmf_plugin.model.noise import denoising, fairing, tables, unresolved
from mmf_plugin.model.options import MAX_ORDER
from mmf_plugin.model.quantity import Quantity
from mmf_plugin.model.reading import Input

Compute = Callable[[CurvedMesh, Input], Mapping[str, Quantity]]

DRAWS = 8
TOWARDS_NARROWER = 0.6
"""Where "auto" made the result, the second opinion goes this far towards the next narrower patches, to show bias."""
REACH = 4
WIDE_REACH = 6
"""The edges over which squares are averaged. After smoothing or fairing, errors vary slowly and need more."""


def standard_errors(
    curved: CurvedMesh,
    given: Input,
    field: Any,
    compute: Compute,
    results: Mapping[str, Quantity],
    integrals: Collection[str] = (),
) -> dict[str, Quantity]:
    """The quantity `<member>_error` for each of the `results`. For a vector it is the length of the error.

    Args:
        curved, given: the surface and the input from which the results came.
        field: the input as the caller passed it.
        compute: the filter's mathematics, which gives at least those members.
        integrals: the members, such as potentials, in which an error anywhere shows everywhere.
    """
    _warn_of_stored_error(curved, given)
    domain = curved.domain
    report = fitting.report(domain, given.fit)
    reach = WIDE_REACH if report["smoothing"] or report["fairing"] else REACH
    variances = {}
    unseen = np.zeros((given.quantity.step_count, len(domain.mesh.origin.vertices)))
    with quietly():
        other = replace(curved, domain=_better_domain(domain))
        if callable(field) and given.samples is None:
            second = reading.read(other, field, "vector" if given.is_tangent else "scalar", given.options)
        else:
            second, centre, draws, detail = _better_input(domain, other.domain, given)
            variances = _variances(curved, given, compute, results, centre, draws) if draws.any() else {}
            if detail.any():
                unseen += unresolved.of_detail(domain, detail, centre.on)
        opinions = compute(other, second)
        Quantity.sample([*results.values(), *(opinions[member] for member in results)])
        lower = first_order = {}
        if any(result.slopes is not None for result in results.values()):
            lower = _lower_opinions(curved, given, compute, max(domain.options.order - 2, 1))
            if unresolved.has_tight_bends(domain):
                first_order = _lower_opinions(curved, given, compute, 1)
            if given.is_tangent and given.quantity.at_charts is not None and not domain.geometry.is_exact:
                unseen += unresolved.of_lean(domain, given.quantity.at_charts())

    errors = {}
    for member, result in results.items():
        opinion = opinions[member]
        at_vertices = tables.squared(result.vertices() - opinion.vertices())
        at_faces = tables.squared(result.faces() - opinion.faces())
        stalled: Floats | float = 0.0
        if member in lower:
            from_lower = tables.squared(result.vertices() - lower[member].vertices())
            stalled = unresolved.where_orders_stall(
                *(tables.local_mean(domain, t, reach) for t in (from_lower, at_vertices))
            )
        if member in first_order:
            stalled = stalled + unresolved.round_tight_bends(result, first_order[member], reach)
        if member not in integrals:
            linear = np.maximum(
                unresolved.at_flat_vertices(result, curved.orders), unresolved.where_both_are_linear(result, opinion)
            )
            shared = unseen + unresolved.of_misfit(result)
            at_vertices = np.maximum(at_vertices, linear) + shared
            at_faces = np.maximum(at_faces, _on_faces(domain, linear)) + _on_faces(domain, shared)
        if member in variances:
            at_vertices += variances[member][0]
            at_faces += variances[member][1]
        means = tables.local_means(domain, at_vertices, at_faces, reach) + stalled
        if member in integrals:
            means = (means + np.array([_piece_means(domain, mean) for mean in means])) / 2
        errors[f"{member}_error"] = tables.tabulated(result, *np.sqrt(means))
    return errors


def _on_faces(domain: Domain, at_vertices: Floats) -> Floats:
    return at_vertices[:, domain.mesh.origin.faces].mean(axis=2)


def _lower_opinions(curved: CurvedMesh, given: Input, compute: Compute, order: int) -> dict[str, Quantity]:
    """The results from the very same vertices and values, at a lower order."""
    domain = curved.domain
    at_charts = given.quantity.at_charts
    if at_charts is None:
        return {}

    def make() -> Domain:
        options = replace(domain.options, order=order)
        crease = domain.geometry.charts.crease
        return Domain(fitted_geometry(domain.mesh, options.order, options.crease_angle, crease), options)

    lower = domain.kept(("lower opinion", order), make)
    table = at_charts().reshape(*at_charts().shape[:2], -1).swapaxes(0, 1)
    samples = Samples(table, "vertices", given.quantity.steps is not None, not given.quantity.shape)
    return dict(compute(replace(curved, domain=lower), _input(lower, samples, given)))


def _warn_of_stored_error(curved: CurvedMesh, given: Input) -> None:
    """An attribute holds values alone, so the error of an estimate that was stored cannot be carried on."""
    if given.names and curved.host is not None:
        present = {name for _, name in curved.host.attribute_keys()}
        if name := next((name for name in given.names if f"{name}_error" in present), None):
            warn(
                f"{name!r} has a standard error of its own, {name + '_error'!r}, which these errors leave out, so they "
                "may be far too small. If interpolate_samples made it, pass that result's estimate, not the attribute"
            )


def _better_domain(domain: Domain) -> Domain:
    """The surface of the second opinion. Fits gain nothing beyond degree 8, so the highest orders look down."""
    order = domain.options.order
    highest = 8 if domain.options.projection is None else MAX_ORDER
    better = max(order + 2 + order % 2, 4)
    if better > highest:
        better = highest if order < highest else highest - 2
    faces = len(domain.mesh.faces)
    memory.require(memory.for_geometry(faces, better), "the error estimate", faces, better)
    return domain.kept("second opinion", lambda: fairing.second_opinion(domain, better, TOWARDS_NARROWER))


def _better_input(domain: Domain, other: Domain, given: Input) -> tuple[Input, Samples, Floats, Floats]:
    """The second opinion's input; and on the first surface the denoised samples, their draws and any lost detail."""
    options = given.options
    quantity = given.quantity
    samples = given.samples
    if samples is None:  # an earlier result, which is known as well as its values at the vertices can be fitted
        table = denoising.samples_at_vertices(quantity)
        samples = Samples(table, "vertices", quantity.steps is not None, not quantity.shape)
        options = replace(options, period=quantity.period)

    # The samples of a rough surface are smoothed on the faired one, where the field is smooth and creases are real.
    carried = _carried(samples.table, samples, domain, other)
    smooth = denoising.at_best(other, carried, samples.on, options.period, DRAWS)
    table = smooth.table
    if options.smoothing == "auto":
        table = table + TOWARDS_NARROWER * (smooth.narrower - table)
    second = _input(other, replace(samples, table=table), replace(given, options=options))

    draws = np.stack([_carried(leftover, samples, other, domain) for leftover in smooth.leftovers])
    if quantity.deviations is not None:
        for draw, deviation in zip(draws, quantity.deviations(DRAWS), strict=True):
            draw += reconstruction.to_samples(domain.geometry, deviation.swapaxes(0, 1), "vertices", average=False)
    centre = replace(samples, table=_carried(smooth.table, samples, other, domain))
    return second, centre, draws, _carried(smooth.detail, samples, other, domain)


def _carried(table: Floats, samples: Samples, source: Domain, target: Domain) -> Floats:
    """A table of one surface's samples for another surface of the same faces, whose creases may differ."""
    if samples.on == "faces":
        return table
    rows = np.empty(len(target.geometry.charts), int)
    rows[target.geometry.charts.of_corner] = source.geometry.charts.of_corner
    return table[rows]


def _input(domain: Domain, samples: Samples, like: Input) -> Input:
    options = replace(like.options, period=like.quantity.period)
    return Input(fitting.through(domain, samples, options).quantity, options, is_tangent=like.is_tangent)


def _variances(
    curved: CurvedMesh, given: Input, compute: Compute, members: Collection[str], centre: Samples, draws: Floats
) -> dict[str, list[Floats]]:
    """For each member, the (steps, vertices) and (steps, faces) mean square change that the draws make."""
    by_step: dict[str, list[list[Floats]]] = {member: [] for member in members}
    for step in range(centre.table.shape[1]):
        middle = centre.table[:, step, None]
        table = np.concatenate([middle, middle + np.nan_to_num(draws[:, :, step]).swapaxes(0, 1)], axis=1)
        drawn = compute(curved, _input(curved.domain, replace(centre, table=table, is_series=True), given))
        Quantity.sample(drawn[member] for member in members)
        for member in members:
            by_step[member].append(
                [tables.squared(each[1:] - each[:1]).mean(axis=0) for each in _sampled(drawn[member])]
            )
    return {member: [np.array(place) for place in zip(*steps, strict=True)] for member, steps in by_step.items()}


def _sampled(quantity: Quantity) -> tuple[Floats, Floats]:
    return quantity.vertices(), quantity.faces()


def _piece_means(domain: Domain, values: Floats) -> Floats:
    """Each entry of a (steps, the caller's vertices) table replaced by the mean over its connected piece."""
    piece = domain.numbering.given_vertices(domain.mesh.vertex_piece + 1, np.maximum, 0)
    sums = np.array([np.bincount(piece, row) for row in values])
    return (sums / np.maximum(np.bincount(piece), 1))[:, piece]
