"""What is known of each filter. Its `MeshSet` method, subcommand, batch, button and figure all follow from that."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Literal, TypeAlias

from mmf_plugin.attributes.outputs import Output
from mmf_plugin.model.options import FieldOptions, GeometryOptions, Option, ResultOptions, SchemeOptions
from mmf_plugin.model.results import Result, outputs_of

Takes: TypeAlias = Literal["vector", "scalar", "scalar or vector", "samples"] | None
"""What follows the mesh: a field of some kind, the two arguments `points` and `values`, or nothing."""
Gives: TypeAlias = type[Result] | Literal["points", "lines", "tracks", "mesh"]
"""A result, whose outputs are stored; a list of findings; or a new mesh."""


@dataclass(frozen=True, eq=False)
class Filter:
    """A filter's names in each place where it appears, what it takes and what it gives."""

    function: Callable[..., Any]
    title: str
    command: str
    method: str
    """Its name on a `MeshSet`."""
    takes: Takes
    gives: Gives
    own_options: tuple[Option, ...]
    uses_frames: bool
    """Whether the keywords `frames` and `derivatives` mean anything to it."""
    one_step: bool
    """Whether it takes only one step of a series, so that the command has to go through the steps."""
    least_steps: int
    """The fewest steps that it takes. With several it relates them to each other, and follows a moving mesh itself."""
    takes_motion: bool
    """Whether its field may be the mesh's own motion, and is that by default."""
    headline: bool
    """Whether it is listed before the others."""
    input_as: Output | None
    """What its field means, if it is not just any field, as activation times are. Figures draw it accordingly."""

    @property
    def name(self) -> str:
        """The function's name."""
        return self.function.__name__

    @property
    def finds(self) -> bool:
        """Whether it gives a list of points, lines or tracks."""
        return self.gives in ("points", "lines", "tracks")

    @property
    def input_keyword(self) -> str | None:
        """The name of the argument that holds its field, such as "field" or "scalar"."""
        return None if self.takes in (None, "samples") else list(self._parameters)[1]

    def takes_with(self, keywords: Mapping[str, Any]) -> str:
        """What its field holds under these keywords. Whatever has a period is a phase, and so a scalar."""
        return "scalar" if keywords.get("period") else f"{self.takes}{' or motion' * self.takes_motion}"

    @cached_property
    def outputs(self) -> dict[str, Output]:
        """The members of its result."""
        return {} if isinstance(self.gives, str) else outputs_of(self.gives)

    @cached_property
    def keywords(self) -> tuple[Option, ...]:
        """Every keyword: its own, the shared ones that its signature names, and the surface's."""
        shared = (*FieldOptions.declared(), *ResultOptions.declared())
        described = {option.name: option for option in (*shared, *self.own_options)}
        named = [described[name] for name in self._parameters if name in described]
        return (*named, *GeometryOptions.declared(), *(SchemeOptions.declared() if self.uses_frames else ()))

    @property
    def options(self) -> tuple[Option, ...]:
        """The keywords that can be typed, in a command or in the viewer."""
        return tuple(option for option in self.keywords if option.kind is not object)

    @cached_property
    def defaults(self) -> dict[str, Any]:
        """The default of each keyword."""
        surface = {member.name: member.default for member in (*fields(GeometryOptions), *fields(SchemeOptions))}
        given = {name: p.default for name, p in self._parameters.items() if p.default is not inspect.Parameter.empty}
        return {option.name: (surface | given).get(option.name) for option in self.keywords}

    def __reduce__(self) -> tuple[Callable[..., Filter], tuple[Any, ...]]:
        """A batch's worker finds the declaration again from the function, whose module it imports."""
        return declaration_of, (self.function,)

    @cached_property
    def _parameters(self) -> dict[str, inspect.Parameter]:
        return dict(inspect.signature(self.function).parameters)


_declared: dict[str, Filter] = {}


def remember(declared: Filter) -> None:
    """Add a filter to those that are known."""
    _declared[declared.name] = declared


def declaration_of(function: Callable[..., Any]) -> Filter:
    """The declaration of a filter's function."""
    return _declared[function.__name__]


def declared_so_far() -> list[Filter]:
    """The filters whose modules have been imported."""
    return list(_declared.values())
