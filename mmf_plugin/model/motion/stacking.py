"""From steps that were computed one by one, perhaps each on its own surface, to one series."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.algebra.duals import Dual, Value
from mmf_plugin.core.curved.fitted import Gaps
from mmf_plugin.core.curved.points import Points, shared
from mmf_plugin.core.domain import Domain
from mmf_plugin.model.quantity import Quantity, VertexRule, on_geometry
from mmf_plugin.model.steps import Steps


def stacked_members(
    domain: Domain, steps: Steps, members: Sequence[Mapping[str, Quantity] | None]
) -> dict[str, Quantity]:
    """`stacked` for each member of some steps' results, of which one at least has data."""
    names = next(step for step in members if step)
    return {name: stacked(domain, steps, [step[name] if step else None for step in members]) for name in names}


def stacked(domain: Domain, steps: Steps, parts: Sequence[Quantity | None]) -> Quantity:
    """The series of some steady quantities, on the domain or on its poses. None is a step with no data."""
    present = [part for part in parts if part is not None]
    first = present[0]
    filled = [part or first for part in parts]

    def table(of: Callable[[Quantity], Floats], axis: int = 0) -> Floats:
        blank = np.full_like(of(first), np.nan)
        return np.concatenate([blank if part is None else of(part) for part in parts], axis=axis)

    def inner(member: str) -> Quantity | None:
        if any(getattr(part, member) is None for part in present):
            return None
        return stacked(domain, steps, [part and getattr(part, member) for part in parts])

    @shared
    def formula(points: Points) -> Value:
        chosen = filled[points.steps] if len(filled) > 1 else filled
        return _along_steps([part.formula(on_geometry(points, part.domain.geometry)) for part in chosen])

    def deviations() -> Floats:
        drawn = next(part.deviations() for part in present if part.deviations)
        return table(lambda part: part.deviations() if part.deviations else np.zeros_like(drawn), axis=1)

    charts = domain.geometry.charts.of_corner
    has_charts = all(
        part.at_charts and np.array_equal(part.domain.geometry.charts.of_corner, charts) for part in present
    )
    return Quantity(
        domain,
        formula,
        steps,
        _gaps(domain, parts),
        poses=None if all(part.domain is domain for part in present) else tuple(part.domain for part in filled),
        on_vertices=first.on_vertices,
        vertex_rule=VertexRule(lambda: table(Quantity.vertices)),
        continuous=all(part.continuous for part in present),
        at_charts=cache(lambda: table(Quantity.values_at_charts)) if has_charts else None,
        period=first.period,
        symmetry=first.symmetry,
        tensors=inner("tensors"),
        potential=inner("potential"),
        is_gradient=first.is_gradient,
        stream_function=inner("stream_function"),
        deviations=deviations if any(part.deviations for part in present) else None,
    )


def stacked_numbers(steps: Sequence[Any]) -> Any:
    """The numbers, arrays or dicts of those from each step, with an axis of steps. None, for no data, gives NaN."""
    first = next(step for step in steps if step is not None)
    if isinstance(first, dict):
        return {name: stacked_numbers([step and step.get(name) for step in steps]) for name in first}
    return np.array([np.full(np.shape(first), np.nan) if step is None else step for step in steps])


def _gaps(domain: Domain, parts: Sequence[Quantity | None]) -> Gaps | None:
    if all(part is not None and part.gaps is None for part in parts):
        return None
    gaps = Gaps(*(np.ones((len(parts), len(rows)), bool) for rows in (domain.mesh.points, domain.mesh.faces)))
    for step, part in enumerate(parts):
        if part is not None:
            gaps.vertices[step] = False if part.gaps is None else part.gaps.vertices[0]
            gaps.faces[step] = ~part.known_faces[0]
    return gaps


def _along_steps(values: list[Value]) -> Value:
    if isinstance(values[0], Dual):
        return Dual(*(_along_steps([getattr(value, part) for value in values]) for part in ("value", "d_r", "d_s")))
    return np.concatenate(values, axis=-3)
