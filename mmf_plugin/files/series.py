"""A series in time: one array `w` in the file of each step, and the attributes `w_0`, `w_1`, ... on one mesh."""

from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import LOCATIONS, Floats
from mmf_plugin.attributes.names import POSITION, TIMES, numbered_groups
from mmf_plugin.attributes.record import RECORD, record_in
from mmf_plugin.errors import MeshError, listed, warn
from mmf_plugin.files.contents import Contents
from mmf_plugin.files.limits import check_memory
from mmf_plugin.files.notes import Names
from mmf_plugin.hosts.cells import blank_rows
from mmf_plugin.hosts.ledger import same
from mmf_plugin.model.steps import times_as_numbers

_Tables = dict[str, dict[str, NDArray[Any]]]
_Groups = dict[tuple[str, str, str], dict[float, str]]
StepNames = dict[str, dict[str, list[str]]]
"""By place and then by array, the attribute that the array is at each step, or its one name if it is steady.
At a step for which a result was not computed, the name is empty and the array is NaN."""

_FIELD = "field"
_PLACES = (*LOCATIONS, _FIELD)
_TIME_OF_A_FILE = ("TimeValue", "TIME")  # in ParaView's field data, and in VisIt's
_STILL = 1e-4
"""A vertex stands still within this share of an edge: six digits of text, on a mesh that is a hundred edges wide."""
_AT_REST = "position_at_rest"
"""In the files of a mesh that moves, its own vertices, unless they are those of the first step."""


def merged(
    steps: Iterable[tuple[str, Contents]], count: int, times: Sequence[float] | None, names: StepNames | None
) -> Contents:
    """One mesh with the arrays of all steps. Each step comes with a label for messages.

    An array that is the same in every step keeps its name, unless nothing changes at all. Vertices that move are one
    more array.
    """
    tables: list[_Tables] = []
    positions = []
    volumes = []
    for label, step in steps:
        if not tables:
            first_label, first = label, step
            check_memory(3 * count * sum(values.nbytes for values in (step.vertices, *step.attributes.values())))
        _check_same_mesh(first, step, first_label, label)
        tables.append(_tables(step))
        positions.append(step.vertices)
        tables[-1][_FIELD].pop(RECORD, None)
        volumes += step.remainder.volumes
    times = _take_times([table[_FIELD] for table in tables], times)
    is_saved_moving = POSITION in (names or {}).get("vertices", {}) and POSITION not in tables[0]["vertices"]
    if is_saved_moving or _moves(first, positions):
        first = replace(
            first, vertices=tables[0]["vertices"].get(_AT_REST, first.vertices) if names else first.vertices
        )
        for table, vertices in zip(tables, positions, strict=True):
            own = {name: values for name, values in table["vertices"].items() if not names or name != _AT_REST}
            in_step = Names([POSITION])
            table["vertices"] = {POSITION: vertices} | {in_step.claim(name): values for name, values in own.items()}

    arrays = {
        (place, name): [table[place].get(name) for table in tables]
        for place in _PLACES
        for name in dict.fromkeys(name for table in tables for name in table[place])
    }
    steady = {key for key, values in arrays.items() if _is_steady(values)}
    if names is None and all(key in steady for key in arrays if key[0] != _FIELD):
        steady = {key for key in steady if key[0] == _FIELD}
    if incomplete := [repr(name) for (_, name), values in arrays.items() if any(part is None for part in values)]:
        warn(f"some steps lack {listed(incomplete)}; the values there are taken as missing")

    result: _Tables = {place: {} for place in _PLACES}
    in_use = {place: Names() for place in _PLACES}
    for (place, name), values in arrays.items():
        given = (names or {}).get(place, {}).get(name, [])
        if len(given) != count and (place, name) in steady:
            given = given[:1] if len(given) == 1 else [name]
        elif len(given) != count:
            given = [f"{name}_{step}" for step in range(count)]
        model = next(part for part in values if part is not None)
        for attribute, part in zip(given, values, strict=False):
            filled = blank_rows(model, len(model)) if part is None else part
            if attribute:
                result[place][in_use[place].claim(attribute)] = filled
    if times is not None:
        result[_FIELD][TIMES] = np.array(times, dtype=float)
    if RECORD in first.extras.field_data:
        result[_FIELD][RECORD] = first.extras.field_data[RECORD]

    contents = _with_tables(first, result)
    contents.remainder.volumes = volumes
    if loose := contents.remainder.loose_cells:  # the first step's values on lines must not pass for every step's
        changing = [name for name in loose["arrays"] if ("faces", name) in arrays and ("faces", name) not in steady]
        loose["arrays"] = {name: values for name, values in loose["arrays"].items() if name not in changing}
        contents.remainder.unread += [f"the values of {name!r} on its points and lines" for name in changing]
    return contents


@dataclass
class Series:
    """A mesh's attributes, sorted into steps."""

    contents: Contents
    times: Floats
    names: StepNames

    @classmethod
    def of(cls, contents: Contents, times: Any = None) -> "Series":
        """The series among a mesh's attributes, at the given times, or else its recorded ones, or else its numbers."""
        tables = _tables(contents)
        recorded = tables[_FIELD].get(TIMES) if times is None else times_as_numbers(times)
        groups = _numbered_groups(tables)
        results = record_in(contents.extras.field_data)
        numbers = _step_numbers(groups, results, None if recorded is None else recorded.size)
        fits = recorded is not None and recorded.shape == (len(numbers) or 1,) and _increases(recorded)
        if times is not None and not fits:
            raise ValueError(f"times must be {len(numbers) or 1} increasing numbers, one for each step of the series")
        if recorded is not None and not fits:
            warn(
                f"the mesh's recorded times do not fit a series of {len(numbers)} steps, so the steps' numbers are used"
            )
        if not numbers:
            warn("no attributes are numbered as a series (w_0, w_1, ...), so the collection has one step")
        if fits:
            tables[_FIELD].pop(TIMES, None)

        names: StepNames = {place: {} for place in _PLACES}
        in_use = {place: Names() for place in _PLACES}
        in_use[_FIELD].claim(_TIME_OF_A_FILE[0])
        tables[_FIELD].pop(_TIME_OF_A_FILE[0], None)
        for (place, before, after), members in groups.items():
            if _is_on_axis(members, numbers, results) and all(name in tables[place] for name in members.values()):
                names[place][in_use[place].claim(before + after)] = [members.get(number, "") for number in numbers]
                for name in members.values():
                    del tables[place][name]
        for place in _PLACES:
            names[place] |= {in_use[place].claim(name): [name] for name in tables[place]}
        return cls(contents, np.array(recorded if fits else numbers or [0], dtype=float), names)

    def steps(self) -> Iterator[Contents]:
        """What the file of each step holds."""
        tables = _tables(self.contents)
        for step, time in enumerate(self.times):
            here = {
                place: {name: _at_step(tables[place], members, step) for name, members in self.names[place].items()}
                for place in _PLACES
            }
            here[_FIELD][_TIME_OF_A_FILE[0]] = np.array([time])
            if step:  # it names the attributes of all the steps, so once is enough
                here[_FIELD].pop(RECORD, None)
            contents = self.contents
            if self._moves:
                contents = replace(contents, vertices=here["vertices"].pop(POSITION))
                if not same(self.contents.vertices, tables["vertices"][self.names["vertices"][POSITION][0]]):
                    here["vertices"][_AT_REST] = self.contents.vertices
            yield _with_tables(contents, here)

    @cached_property
    def _moves(self) -> bool:
        """Whether each step has its own positions, which a file's vertices can hold as they are."""
        members = self.names["vertices"].get(POSITION, [])
        arrays = [self.contents.attributes.get(("vertices", name)) for name in members]
        return len(arrays) > 1 and all(a is not None and a.shape[1:] == (3,) and a.dtype.kind == "f" for a in arrays)


def _at_step(table: dict[str, NDArray[Any]], members: list[str], step: int) -> NDArray[Any]:
    name = members[step % len(members)]
    return table[name] if name else np.full_like(table[max(members)], np.nan)


def _tables(contents: Contents) -> _Tables:
    tables: _Tables = {on: contents.arrays(on) for on in LOCATIONS}
    return tables | {_FIELD: dict(contents.extras.field_data)}


def _with_tables(contents: Contents, tables: _Tables) -> Contents:
    attributes = {(on, name): values for on in LOCATIONS for name, values in tables[on].items()}
    return replace(contents, attributes=attributes, extras=replace(contents.extras, field_data=tables[_FIELD]))


def _is_steady(steps: list[NDArray[Any] | None]) -> bool:
    first = steps[0]
    return first is not None and all(other is not None and same(first, other) for other in steps[1:])


def _increases(times: NDArray[Any]) -> bool:
    return times.dtype.kind in "iuf" and bool(np.isfinite(times).all() and (times[1:] > times[:-1]).all())


def _check_same_mesh(first: Contents, step: Contents, first_label: str, label: str) -> None:
    if first.vertices.shape != step.vertices.shape or not np.array_equal(first.faces, step.faces):
        raise MeshError(
            f"{label} has other vertices or faces than {first_label}. The vertices of a series may move, but its "
            "faces must stay; load and filter these files one by one"
        )


def _moves(first: Contents, positions: list[Floats]) -> bool:
    edges = np.linalg.norm(np.subtract(*first.vertices[first.faces[:, :2].T]), axis=1)
    edges = edges[edges > 0]
    still = _STILL * np.median(edges) if len(edges) else 0.0
    return not all(np.allclose(first.vertices, other, rtol=0, atol=still, equal_nan=True) for other in positions)


def _take_times(
    field_data: list[dict[str, NDArray[Any]]], listed_times: Sequence[float] | None
) -> Sequence[float] | None:
    """The listed times, or else those that the files give. Field data that only repeats them is removed."""
    for name in _TIME_OF_A_FILE:
        if all(name in table and table[name].size == 1 and table[name].dtype.kind in "iuf" for table in field_data):
            own = [float(table[name].item()) for table in field_data]
            if listed_times is None and not _increases(np.array(own)):
                warn(f"the files' times ({listed(own)}) do not increase; the steps keep the order of the list")
            if listed_times is None or np.allclose(own, listed_times, rtol=1e-5, atol=0):
                for table in field_data:
                    del table[name]
                return own if listed_times is None else listed_times
    return listed_times


def _numbered_groups(tables: _Tables) -> _Groups:
    """The names that differ in one number, by their place and by what stands before and after that number."""
    return {
        (place, *around): members
        for place, table in tables.items()
        for around, members in numbered_groups(table).items()
        if len({table[name].shape for name in members.values()}) == 1
    }


def _is_on_axis(members: dict[float, str], numbers: tuple[float, ...], results: Container[str]) -> bool:
    """Whether some attributes are all the steps of a series, or a filter's results for some of them."""
    are_results = all(name in results for name in members.values())
    return tuple(members) == numbers or (are_results and set(members) <= set(numbers))


def _step_numbers(groups: _Groups, results: Container[str], count: int | None) -> tuple[float, ...]:
    """The numbers of the steps: as many as there are times if possible, and those that the most attributes share."""
    series = [members for (place, _, _), members in groups.items() if place != _FIELD]

    def on_axis(numbers: tuple[float, ...]) -> list[str]:
        return [name for members in series if _is_on_axis(members, numbers, results) for name in members.values()]

    axes = dict.fromkeys(tuple(members) for members in series if len(members) > 1 or 0 in members)
    best = max(axes, key=lambda numbers: (len(numbers) == count, len(numbers) > 1, len(on_axis(numbers))), default=())
    chosen = set(on_axis(best))
    if others := [
        repr(name) for members in series if len(members) > 1 for name in members.values() if name not in chosen
    ]:
        warn(
            f"{listed(others)} are not numbered like the {len(best)} steps of the series, so every step holds them all"
        )
    return best
