"""How a function is declared to be a filter."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from mmf_plugin.attributes.outputs import Output
from mmf_plugin.filters.declared import Filter, Gives, Takes, remember
from mmf_plugin.model.options import Option

Function = TypeVar("Function", bound=Callable[..., Any])


def declare(
    title: str,
    *,
    command: str,
    takes: Takes,
    gives: Gives,
    method: str | None = None,
    options: tuple[Option, ...] = (),
    uses_frames: bool = True,
    one_step: bool = False,
    least_steps: int = 1,
    takes_motion: bool = False,
    from_rest: bool = False,
    headline: bool = False,
    input_as: Output | None = None,
) -> Callable[[Function], Function]:
    """Declare the decorated function as a filter, which then follows moving meshes. `Filter` explains the arguments.

    `options` describes the keywords that are the filter's own; `model.options` has those that filters share.
    The `MeshSet` method is `compute_<function's name>` unless `method` says otherwise. With `from_rest` it
    measures every step against the mesh's own vertices, even if the mesh moves.
    """

    def record(function: Function) -> Function:
        name = function.__name__
        usual_method = "compute_" + name.removeprefix("compute_")

        @wraps(function)
        def on_any_mesh(*arguments: Any, **keywords: Any) -> Any:
            from mmf_plugin.filters import moving  # late, since it needs the numerics

            return moving.run(declared, function, *arguments, **keywords)

        goes_by_step = takes not in (None, "samples") and least_steps == 1 and not from_rest
        declared = Filter(
            on_any_mesh if goes_by_step else function,
            title,
            command,
            method or usual_method,
            takes,
            gives,
            options,
            uses_frames,
            one_step,
            least_steps,
            takes_motion,
            headline,
            input_as,
        )
        remember(declared)
        return cast(Function, declared.function)

    return record
