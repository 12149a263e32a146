"""Any filter on a mesh that moves: it is run on each step's own surface, and the results are put together."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mmf_plugin.core.runtime import memory
from mmf_plugin.filters.call import Call
from mmf_plugin.filters.declared import Filter
from mmf_plugin.hosts import adapter, is_mesh
from mmf_plugin.model.curved_mesh import CurvedMesh
from mmf_plugin.model.fields import Field, quantity_of
from mmf_plugin.model.motion import poses, stacking
from mmf_plugin.model.results import Result, computed_of
from mmf_plugin.model.surface import Surface, as_surface, curved_mesh_of


def run(declared: Filter, on_still_mesh: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    """What a filter gives for its arguments. `on_still_mesh` is its function as it was written."""
    mesh = arguments[0] if arguments else keywords.get("mesh")
    host = curved_mesh_of(mesh).host if isinstance(mesh, Surface) else adapter(mesh) if is_mesh(mesh) else None
    if host is None or not host.exists() or not (positions := poses.position_names(host)):
        return on_still_mesh(*arguments, **keywords)

    bound = inspect.signature(on_still_mesh).bind(*arguments, **keywords)
    bound.apply_defaults()
    field_keyword = str(declared.input_keyword)
    given = bound.arguments[field_keyword]
    call = Call(declared.function, bound.arguments)
    others = {name: value for name, value in bound.arguments.items() if name != "surface_options"}

    def on(curved: CurvedMesh, step: Any, **changes: Any) -> Any:
        return on_still_mesh(**others | changes | {"mesh": as_surface(curved), field_keyword: step})

    if declared.takes_motion and call.is_given_motion:
        return on_still_mesh(*arguments, **keywords)
    series = call.series
    if series.steps is None or (declared.one_step and len(series.steps) > 1):
        if isinstance(given, Field):  # a step of an earlier result knows its surface
            curved = _surface_of(given, call.curved)
        elif isinstance(given, str) and (name := poses.for_attribute(positions, host, given)):
            curved = poses.posed(call.curved, name)
        else:
            curved = call.curved
        result = on(curved, given)
        return call.stored(result) if isinstance(result, Result) else result
    if declared.one_step:
        return next(on(step.curved, step.given) for step in series)

    faces, order = len(call.domain.mesh.faces), call.curved.options.order
    of_step = memory.for_geometry(faces, order) + memory.for_differences(faces, order)
    memory.require(len(series.steps) * of_step, "a surface for each step", faces, order)
    results = [series.attempt(step.number, partial(on, step.curved, step.given, times=None)) for step in series]
    series.conclude()
    return call.stored(_joined(call, results))


def _surface_of(field: Field, curved: CurvedMesh) -> CurvedMesh:
    domain = quantity_of(field).domain
    is_pose = domain.options == curved.options and np.array_equal(domain.mesh.faces, curved.domain.mesh.faces)
    return replace(curved, domain=domain, rest=curved.rest or curved.domain) if is_pose else curved


def _joined(call: Call, results: list[Result | None]) -> Result:
    def of_each(read: Callable[[Any], Any]) -> Any:
        return stacking.stacked_numbers([result and read(result) for result in results])

    first = next(filter(None, results))
    members = [computed_of(result).quantities if result else None for result in results]
    assert call.series.steps is not None
    computed = replace(
        computed_of(first),
        curved=call.curved,
        prefix=call.prefix,
        quantities=stacking.stacked_members(call.domain, call.series.steps, members),
        count=lambda: of_each(lambda result: computed_of(result).numbers),
    )
    return first.for_series(computed, call.surface, of_each)
