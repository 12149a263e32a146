"""A series that is read one step at a time, each on its own surface if the mesh moves."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from mmf_plugin.errors import FieldError, NoDataError, Notice, collecting_warnings, quietly, warn
from mmf_plugin.model import reading
from mmf_plugin.model.curved_mesh import CurvedMesh
from mmf_plugin.model.fields import Field, quantity_of
from mmf_plugin.model.motion import poses
from mmf_plugin.model.named import NamedFields
from mmf_plugin.model.options import FieldOptions
from mmf_plugin.model.reading import Input
from mmf_plugin.model.steps import Steps
from mmf_plugin.model.values import Wanted, is_names, values_of

Outcome = TypeVar("Outcome")


class Series:
    """The steps of whatever a filter was given, each in a form that a filter takes, and none of them read yet.

    Attributes:
        steps: the time axis. It is None for a field with none, and for an iterator until that has ended.
        names: the attributes that it is read from.
    """

    def __init__(self, curved: CurvedMesh, given: Any, wanted: Wanted, options: FieldOptions) -> None:
        self.curved = curved
        self.wanted = wanted
        self.options = replace(options, times=None)
        self.names: tuple[str, ...] = ()
        self.steps: Steps | None = None
        self._parts = self._split(given)
        if self.steps is None and isinstance(self._parts, Iterator) and options.times is not None:
            self.steps = Steps.counted(np.size(options.times))
        self.steps = self.steps and self.steps.at(options.times)

        self._motion = poses.position_names(curved.host)
        self._positions = list(self._motion.values())
        if self._motion and self.steps:
            self._positions = poses.for_steps(self._motion, self.steps, bool(self.names) or isinstance(given, Field))
        self._doubts: dict[str, list[tuple[int, Notice]]] = defaultdict(list)
        self._with_data = 0

    def __iter__(self) -> Iterator[Step]:
        count = 0
        for number, given in enumerate(self._parts):
            if self._motion and number == len(self._positions):
                raise poses.mismatch(self._motion, "more")
            if self.steps is not None and number == len(self.steps):
                raise ValueError(f"the series has more steps than the {number} times; give one time for each")
            time = float(number) if self.steps is None else self.steps.times[number]
            yield Step(self, number, time, given, self._positions[number] if self._motion else None)
            count += 1
        if self.steps is None and isinstance(self._parts, Iterator):
            self.steps = Steps.counted(count)
        if self.steps is not None and count < len(self.steps):
            raise ValueError(f"the series has {count} steps, but there are {len(self.steps)} times; give one for each")
        if count < len(self._positions):
            raise poses.mismatch(self._motion, count)

    def require(self, least: int, job: str, otherwise: str = "") -> None:
        """Refuse fewer steps than a job needs. An iterator's are known only once it has ended."""
        if self.steps is None and isinstance(self._parts, Iterator):
            return
        if (count := 1 if self.steps is None else len(self.steps)) < least:
            shape = "(steps, n, 3)" if self.wanted.startswith("vector") else "(steps, n)"
            raise FieldError(
                f"{job} needs a series of at least {least} steps, such as an array of shape {shape} or the pattern "
                f"'w_*', and this has {count}{otherwise}"
            )

    def attempt(self, number: int, work: Callable[[], Outcome]) -> Outcome | None:
        """The outcome of some work on a step, or None if the step has no data. Its warnings wait for `conclude`."""
        outcome = None
        with collecting_warnings() as notices:
            try:
                outcome = work()
                self._with_data += 1
            except NoDataError:
                warn("The field has no data", "gaps")
            except FieldError as error:
                raise FieldError(f"in step {number} of the series, {error}") from None
        for notice in notices:
            self._doubts[notice.code or notice].append((number, notice))
        return outcome

    def conclude(self) -> None:
        """Voice each doubt once, however many steps share it."""
        if not self._with_data:
            raise NoDataError("the field has no data: every value of every step is NaN")
        for found in self._doubts.values():
            (number, notice), others = found[0], len({number for number, _ in found}) - 1
            warn(f"{notice} (in step {number}{f', and {others} more' if others else ''})", notice.code)

    def _split(self, given: Any) -> Iterable[Any]:
        """The steps. Finding them sets `steps` and `names`."""
        if is_names(given):
            fields = NamedFields(self.curved.attribute_source(), self.options.on, vectors=self.wanted != "scalar")
            self.names = tuple(fields.expanded(given) if isinstance(given, str) else given)
            if fields.place_of(self.names) is None:
                raise fields.not_found(self.names)
            self.steps = None if self.names == (given,) else fields.steps(self.names)
            return self.names
        if isinstance(given, Iterator):
            return given
        part: Callable[[int], Any]
        if isinstance(given, Field):
            self.steps, part = quantity_of(given).steps, given.__getitem__
        elif callable(given):
            shape = np.shape(given(self.curved.domain.mesh.points[:1] + self.curved.domain.mesh.centre))
            has_steps = len(shape) == 3 or (len(shape) == 2 and shape[0] > 1)
            self.steps, part = Steps.counted(shape[0]) if has_steps else None, partial(partial, _at_step, given)
        elif self._has_steps(given):
            self.steps, part = Steps.counted(len(given)), given.__getitem__
        elif isinstance(given, Iterable) and not isinstance(given, Sequence) and not hasattr(given, "shape"):
            return iter(given)
        return [given] if self.steps is None else _Parts(part, len(self.steps))

    def _has_steps(self, given: Any) -> bool:
        """Whether the first item of an array or a list is a whole step."""
        try:
            first = given[0]
        except (IndexError, KeyError, TypeError):
            return False
        if isinstance(first, Field) or callable(first) or (np.ndim(first) > 1 and self.wanted.startswith("vector")):
            return True
        try:
            with quietly():
                return values_of(self.curved, first, self.wanted, self.options.on)[0].steps is None
        except FieldError:
            return False


@dataclass(frozen=True)
class _Parts:
    """Steps that are fetched only as they are reached, so that an array on disk stays there."""

    part: Callable[[int], Any]
    count: int

    def __iter__(self) -> Iterator[Any]:
        return map(self.part, range(self.count))


@dataclass(frozen=True, eq=False)
class Step:
    """One step of a series."""

    series: Series
    number: int
    time: float
    given: Any
    positions: str | None
    """The attribute with the mesh's vertices in this step, if it moves."""

    @cached_property
    def curved(self) -> CurvedMesh:
        """The surface in this step."""
        return self.series.curved if self.positions is None else poses.posed(self.series.curved, self.positions)

    def read(self, *, fills_gaps: bool = False, **changes: Any) -> Input | None:
        """The field, or None if it has no data. The keywords replace the series' `FieldOptions`."""
        options = replace(self.series.options, **changes)
        read = partial(reading.read, self.curved, self.given, self.series.wanted, options, fills_gaps=fills_gaps)
        return self.series.attempt(self.number, read)

    def holding(self, given: Any) -> Step:
        """The same step, on the same surface, of another field."""
        other = replace(self, given=given)
        vars(other)["curved"] = self.curved
        return other


def _at_step(function: Callable[[Any], Any], number: int, points: Any) -> Any:
    return function(points)[number]
