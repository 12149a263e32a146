"""The standard error of a filter's results, from noise, rough geometry and truncation.

    error^2 = (result - second opinion)^2 + the variance that the remaining noise gives the result
              + what the mesh does not resolve

The second opinion is the same filter at the next even order, with the noise taken out of the vertices and the field.
It shows truncation, and whatever noise or bias the result has that could be helped. What cannot be helped is found by
sending random draws of it through the filter. What both opinions miss alike is in `unresolved`. All are averaged over
a few edges, since one difference is too rough a guide to its own size.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from functools import cache, partial

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.calculus import sampled
from mmf_plugin.core.calculus.vertex_frames import frames_of
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.noise.estimation import Survey
from mmf_plugin.core.noise.fairing import fair, moved, without_wild
from mmf_plugin.core.runtime import memory
from mmf_plugin.errors import quietly, warn
from mmf_plugin.model import building, fitting, reading
from mmf_plugin.model.curved_mesh import CurvedMesh
from mmf_plugin.model.noise import denoising, fairing, tables, unresolved
from mmf_plugin.model.noise.deviations import DRAWS
from mmf_plugin.model.options import MAX_ORDER
from mmf_plugin.model.quantity import Quantity
from mmf_plugin.model.reading import Input
from mmf_plugin.model.samples import Samples
from mmf_plugin.model.steps import Steps

Compute = Callable[[CurvedMesh, Input], Mapping[str, Quantity]]

TOWARDS_NARROWER = 0.6
"""Where "auto" made the result, the second opinion goes this far towards the next narrower patches, to show bias."""
ONE_DRAW = 1.3
"""An error estimate that rests on a single random draw is widened by this much, as the draw may be a small one."""
REACH = 4
WIDE_REACH = 6
"""The edges over which squares are averaged. After smoothing or fairing, errors vary slowly and need more."""


def carried(curved: CurvedMesh, given: Input, compute: Compute, results: Mapping[str, Quantity]) -> dict[str, Quantity]:
    """The `results` of `compute`, each with the deviations that those of its input cause. Nothing is drawn yet."""
    field = given.quantity
    if (deviations := field.deviations) is None:
        return dict(results)

    @cache
    def changes() -> dict[str, list[Floats]]:
        draws = _at_charts(curved.domain, deviations())
        steps = list(_responses(curved, given, compute, results, field.sampled(), draws))
        return {member: [step[member].vertices() for step in steps] for member in results}

    def of_member(member: str) -> Floats:
        return np.stack([values[1:] - values[:1] for values in changes()[member]], axis=1)

    return {member: result.but(deviations=partial(of_member, member)) for member, result in results.items()}


def standard_errors(
    curved: CurvedMesh,
    given: Input,
    compute: Compute,
    results: Mapping[str, Quantity],
    integrals: Collection[str] = (),
) -> dict[str, Quantity]:
    """The quantity `<member>_error` for each of the `results`. For a vector it is the length of the error.

    Args:
        curved, given: the surface and the input from which the results came.
        compute: the filter's mathematics, which gives at least those members.
        integrals: the members, such as potentials, in which an error anywhere shows everywhere.
    """
    _warn_of_stored_error(curved, given)
    domain = curved.domain
    is_smoothed = given.denoised.smoothed_steps if given.denoised else np.zeros(given.quantity.step_count, bool)
    reach = np.where(is_smoothed | bool(fairing.report(domain)["fairing"]), WIDE_REACH, REACH)
    variances = {}
    unseen = np.zeros((given.quantity.step_count, len(domain.mesh.origin.vertices)))
    with quietly():
        other = replace(curved, domain=_better_domain(domain))
        if given.function is not None:
            second = reading.read(other, given.function, "vector" if given.is_tangent else "scalar", given.options)
        else:
            second, centre, draws, detail = _better_input(domain, other.domain, given)
            variances = _variances(curved, given, compute, results, centre, draws) if draws.any() else {}
            if detail.any():
                unseen += unresolved.of_detail(domain, detail, centre.on)
        opinions = compute(other, second)
        Quantity.sample([*results.values(), *(opinions[member] for member in results)])
        lower = {}
        first_order = []
        if any(result.slopes is not None for result in results.values()):
            lower = _lower_opinions(curved, given, compute, max(domain.options.order - 2, 1))
            # With no noise, what brings in the quadratic is detail, and every opinion but the linear one rounds it off.
            is_clean = np.array([not found.size for found in given.noise] or [True])[:, None]
            rounded = {member: unresolved.quadratic_share(result) * is_clean for member, result in results.items()}
            if unresolved.has_tight_bends(domain) or any(share.any() for share in rounded.values()):
                first_order = _first_order_opinions(curved, given, compute)
            if given.is_tangent and given.quantity.at_charts is not None and not domain.geometry.is_exact:
                ignores_surface = np.max([unresolved.cartesian_share(result) for result in results.values()], axis=0)
                unseen += (1 - ignores_surface) * unresolved.of_lean(domain, given.quantity.at_charts())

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
        if member in lower and first_order:
            gaps = (tables.squared(result.vertices() - each[member].vertices()) for each in first_order)
            gap = np.min([tables.local_mean(domain, each, reach) for each in gaps], axis=0)
            stalled = stalled + unresolved.round_tight_bends(result, gap, reach) + 2 * rounded[member] * gap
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


def _first_order_opinions(curved: CurvedMesh, given: Input, compute: Compute) -> list[dict[str, Quantity]]:
    """Flat faces count a normal part in div, and projecting it away spoils the curl. So such a field gets both."""
    opinions = [_lower_opinions(curved, given, compute, 1)]
    if given.is_tangent and given.quantity.at_charts is not None:
        samples = given.quantity.sampled()
        frames = frames_of(curved.domain.geometry)
        normal_part, sticks_out = sampled.normal_parts(frames, np.nan_to_num(samples.table))
        if sticks_out.any():
            tangent = samples.table - (normal_part * sticks_out)[:, :, None] * frames.axes[:, None, 2]
            projected = _input(curved.domain, samples.holding(tangent), given)
            opinions.append(_lower_opinions(curved, projected, compute, 1))
    return opinions


def _lower_opinions(curved: CurvedMesh, given: Input, compute: Compute, order: int) -> dict[str, Quantity]:
    """The results from the very same vertices and values, at a lower order."""
    domain = curved.domain
    if given.quantity.at_charts is None:
        return {}
    lower = domain.kept(("lower opinion", order), lambda: building.refitted(domain, order))
    return dict(compute(replace(curved, domain=lower), _input(lower, given.quantity.sampled(), given)))


def _warn_of_stored_error(curved: CurvedMesh, given: Input) -> None:
    """An attribute holds values alone, so the error of an estimate that was stored cannot be carried on."""
    if given.names and curved.host is not None:
        present = {name for _, name in curved.host.attribute_keys()}
        if name := next((name for name in given.names if f"{name}_error" in present), None):
            warn(
                f"{name!r} has a standard error of its own, {name + '_error'!r}, which these errors leave out, so they "
                "may be far too small. If interpolate_samples made it, pass that result's estimate, not the attribute",
                "stored error",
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
    return domain.kept("second opinion", lambda: _second_surface(domain, better))


def _second_surface(domain: Domain, order: int) -> Domain:
    """The same surface at another order, with its noise taken out and a random draw of what is left put back in.

    If "auto" made the domain too, the vertices also go a share of the way to where narrower patches put them.
    """
    options = replace(domain.options, order=order, fairing=None)
    mesh = domain.given
    if options.projection is not None:
        return building.curved_domain(mesh, options)
    survey = domain.survey if domain.mesh.points is mesh.points else Survey.of_vertices(mesh)
    faired = fair(*without_wild(mesh, survey), None, order, options.crease_angle, with_draw=True)
    shift = ONE_DRAW * faired.draw + TOWARDS_NARROWER * (domain.options.fairing == "auto") * faired.to_narrower
    other = building.curved_domain(moved(mesh, faired.mesh.points + shift), options)
    return Domain(other.geometry, options, given=mesh, survey=other.survey)


def _better_input(domain: Domain, other: Domain, given: Input) -> tuple[Input, Samples, Floats, Floats]:
    """The second opinion's input; and on the first surface the denoised samples, their draws and any lost detail."""
    # A computed field is known as well as its values at the vertices can be fitted.
    samples = given.samples or given.quantity.sampled()

    # The samples of a rough surface are smoothed on the faired one, where the field is smooth and creases are real.
    smooth = denoising.at_best(other, samples.holding(_carried(samples.table, samples, domain, other)), DRAWS)
    table = smooth.table
    if given.options.smoothing == "auto":
        table = table + TOWARDS_NARROWER * (smooth.narrower - table)
    second = _input(other, samples.holding(table), given)

    draws = np.stack([_carried(leftover, samples, other, domain) for leftover in smooth.leftovers])
    if given.inherited is not None:
        at_charts = _at_charts(domain, given.inherited())
        draws += at_charts if samples.on == "vertices" else at_charts[:, domain.geometry.charts.of_corner].mean(axis=2)
    centre = samples.holding(_carried(smooth.table, samples, other, domain))
    return second, centre, draws, _carried(smooth.detail, samples, other, domain)


def _at_charts(domain: Domain, deviations: Floats) -> Floats:
    """A quantity's deviations as (draws, charts, steps, components) tables."""
    return np.array([Samples.of(draw, "vertices", None).on_surface(domain, average=False).table for draw in deviations])


def _carried(table: Floats, samples: Samples, source: Domain, target: Domain) -> Floats:
    """A table of one surface's samples for another surface of the same faces, whose creases may differ."""
    if samples.on == "faces":
        return table
    rows = np.empty(len(target.geometry.charts), int)
    rows[target.geometry.charts.of_corner] = source.geometry.charts.of_corner
    return table[rows]


def _input(domain: Domain, samples: Samples, like: Input) -> Input:
    samples = fitting.directions(domain, samples) if like.options.normalize else samples
    quantity = fitting.fit(domain, samples).but(is_gradient=like.quantity.is_gradient)
    return Input(quantity, like.options, like.is_tangent)


def _responses(
    curved: CurvedMesh, given: Input, compute: Compute, members: Collection[str], centre: Samples, draws: Floats
) -> Iterator[Mapping[str, Quantity]]:
    """For each step, the results of a series that holds that step of `centre`, and then it with each draw added."""
    for step in range(centre.table.shape[1]):
        middle = centre.table[:, step, None]
        table = np.concatenate([middle, middle + np.nan_to_num(draws[:, :, step]).swapaxes(0, 1)], axis=1)
        trials = replace(centre, table=table, steps=Steps.counted(table.shape[1]))
        drawn = compute(curved, _input(curved.domain, trials, given))
        Quantity.sample(drawn[member] for member in members)
        yield drawn


def _variances(
    curved: CurvedMesh, given: Input, compute: Compute, members: Collection[str], centre: Samples, draws: Floats
) -> dict[str, list[Floats]]:
    """For each member, the (steps, vertices) and (steps, faces) mean square change that the draws make."""
    by_step: dict[str, list[list[Floats]]] = {member: [] for member in members}
    for drawn in _responses(curved, given, compute, members, centre, draws):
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
