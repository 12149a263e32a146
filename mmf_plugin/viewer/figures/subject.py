"""Whatever is passed to `show`, as a surface with named variables that are sorted into the filters' results.

A result's fields get the names under which it stores them, so a result and a mesh that holds its attributes
are drawn by the same code.
"""

import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from mmf_plugin.arrays import Location
from mmf_plugin.attributes import names
from mmf_plugin.attributes.names import POSITION, TIMES
from mmf_plugin.attributes.outputs import Output
from mmf_plugin.attributes.record import Record
from mmf_plugin.errors import FieldError, counted, quietly, warn
from mmf_plugin.files import load
from mmf_plugin.filters.catalogue import all_filters
from mmf_plugin.filters.declared import Filter
from mmf_plugin.filters.motion.strain import Deformation
from mmf_plugin.filters.operators.diffusion import Spectrum
from mmf_plugin.filters.operators.modes import Eigenmodes
from mmf_plugin.hosts import KINDS, Host, is_mesh
from mmf_plugin.hosts.base import BOOKKEEPING, is_scalar_or_vector
from mmf_plugin.model.curved_mesh import CurvedMesh
from mmf_plugin.model.fields import Field, quantity_of
from mmf_plugin.model.results import Result, computed_of
from mmf_plugin.model.surface import Surface, as_surface, curved_mesh_of
from mmf_plugin.viewer.figures.motion import Motion
from mmf_plugin.viewer.figures.variables import AttributeVariable, FieldVariable, Variable, summed

_ARRIVAL_TIME = re.compile(r"(activation(_times?)?|^lat)$", re.IGNORECASE)
_GALLERY = 8
"""How many modes are shown side by side: two rows of tiles."""


@dataclass(eq=False)
class FilterRun:
    """What one call of a filter took and gave."""

    filter: Filter
    prefix: str
    outputs: dict[str, Variable]
    """By member, in the order of their declaration."""
    input: Variable | None = None
    shares: Mapping[str, Any] = field(default_factory=dict)
    """Each part's exact share of the energy, unless only the stored attributes are at hand."""
    result: Result | None = None

    @property
    def spectrum(self) -> Spectrum | None:
        """The result, if its figure is a chart."""
        return self.result if isinstance(self.result, Spectrum) else None

    def is_at_rest(self, output: Variable) -> bool:
        """Whether an output belongs to the first mesh in every step, as modes and the directions of stretch do."""
        return self.filter.gives is Eigenmodes or (self.filter.gives is Deformation and output.is_vector)

    @cached_property
    def gallery(self) -> dict[int, Variable]:
        """The first few modes by their numbers, without the constant one."""
        if self.filter.gives is not Eigenmodes:
            return {}
        modes = self.outputs["modes"]
        gallery = {number: modes.during(number) for number in range(1, modes.steps)[:_GALLERY]}
        for mode in gallery.values():
            mode.meaning = modes.meaning
        return gallery

    @property
    def parts(self) -> list[Variable]:
        """The outputs that sum to the input."""
        return [variable for variable in self.outputs.values() if variable.meaning.is_part]

    @cached_property
    def whole(self) -> Variable:
        """The sum of the parts."""
        return summed(self.prefix, self.parts)

    @property
    def analysed(self) -> Variable | None:
        """The input as the filter saw it, if the parts tell that, and otherwise as it was given."""
        return self.whole if self.parts else self.input


class Subject:
    """A surface, the variables on it, and the filters' runs that they came from.

    Args:
        what: anything that `show` takes.
        surface_options: how to make the surface of a mesh.
        denoise: whether to smooth those attributes that are no filter's outputs.
        inputs: the variable behind each prefix, where the prefix was not made from its name.
    """

    def __init__(
        self,
        what: Any,
        surface_options: Mapping[str, Any] | None = None,
        denoise: bool = False,
        inputs: Mapping[str, str] | None = None,
    ) -> None:
        if isinstance(what, str | os.PathLike):
            what = load(what)
        self.result = what if isinstance(what, Result) else None
        self.mesh = what if is_mesh(what) else None
        self.surface = _surface_of(what, surface_options or {})
        self.attributes: dict[str, AttributeVariable] = {}
        self.times: Sequence[float] = ()
        """The time of each step, if a file has recorded that."""
        results: Record = {}
        with suppress(FieldError):  # plain arrays, or a mesh that has changed since
            host = curved_mesh_of(self.surface).attribute_source()
            self.attributes = attributes_of(host, self.surface)
            self.times = _times(host)
            results = host.results()
        self.single_steps = {name for series in self.attributes.values() if series.steps > 1 for name in series.names}
        """The attributes that are also steps of a series."""
        positions = self.attributes.get(POSITION)
        moves = positions is not None and positions.steps > 1 and positions.is_vector and positions.on == "vertices"
        self.motion = Motion(self.attributes[POSITION]) if moves else None

        self.runs = [] if self.result is None else [_run_of(self.result)]
        own = [variable for run in self.runs for variable in run.outputs.values()]
        self.own = {variable.name: variable for variable in own}
        """The variables of the result or the field that was passed."""
        if isinstance(what, Field):
            self.own["field"] = FieldVariable("field", what)
        self.variables: dict[str, Variable] = {**self.attributes, **self.own}

        self._run_of = dict.fromkeys(own, self.runs[0]) if own else {}
        self._find_stored_runs(results)
        self._guess_at_others(results, denoise)
        self._find_inputs(inputs or {})

    def run_of(self, variable: Variable) -> FilterRun | None:
        """The run that gave a variable."""
        return self._run_of.get(variable)

    def error_of(self, variable: Variable) -> Variable | None:
        """A variable's standard error. For a vector, that of its length will do."""
        outputs = run.outputs if (run := self.run_of(variable)) else {}
        member = variable.meaning.member
        alike = [member, *(other for other in outputs if outputs[other].meaning.length_of == member)]
        return next((error for error in outputs.values() if error.meaning.error_of in alike), None)

    def _find_stored_runs(self, results: Record) -> None:
        """Find every prefix under which the mesh has all that some filter always stores, the latest first.

        An output that is stored under the bare prefix could be any attribute, so such filters get what is left.
        Those that store the most choose first, since another's outputs may be some of theirs.
        One name alone is no sign of a filter that takes no field ("wall_distance"), nor if several filters store it
        ("wind_velocity"), so those need the record.
        """
        storing = [(filter, [out for out in filter.outputs.values() if out.stored]) for filter in all_filters()]
        storing.sort(
            key=lambda pair: (not all(out.suffix for out in pair[1]), -sum(not out.only_with for out in pair[1]))
        )
        suffixes = Counter(output.suffix for _, outputs in storing for output in outputs)
        for filter, outputs in storing:
            always = [output for output in outputs if not output.only_with]
            needed = [output for output in always if output.kind != "label"] or always
            ending = needed[0].attribute("") if needed else None
            for name in reversed(self.attributes) if ending is not None else ():
                prefix = name.removesuffix(f"_{ending}") if ending else name
                found = {output.member: self._unclaimed(output, prefix) for output in outputs}
                first = found[needed[0].member]
                if first and len(needed) == 1 and (not filter.takes or suffixes[needed[0].suffix] > 1):
                    recorded = results.get(self.attributes[name].names[0])
                    if recorded is None or recorded.title != needed[0].title:
                        continue
                if all(found[output.member] for output in needed):
                    self._add_run(filter, prefix, {member: each for member, each in found.items() if each})

    def _unclaimed(self, output: Output, prefix: str) -> Variable | None:
        """The attribute that would be this output, if it is of the right kind and no other run has it."""
        name = output.attribute(prefix)
        variable = self.attributes.get(name)
        if variable is None or name in self.own or variable in self._run_of:
            return None
        fits = output.kind == "as input" or variable.is_vector == (output.kind in ("vector", "line"))
        return variable if fits else None

    def _add_run(self, filter: Filter, prefix: str, outputs: dict[str, Variable]) -> None:
        self.runs.append(FilterRun(filter, prefix, outputs))
        for member, variable in outputs.items():
            variable.meaning = filter.outputs[member]
            self._run_of[variable] = self.runs[-1]

    def _guess_at_others(self, results: Record, denoise: bool) -> None:
        """Say what can be said of other people's attributes, and of outputs that have lost their fellows."""
        signed = [out for each in all_filters() if each.takes for out in each.outputs.values() if out.signed]
        for name, variable in self.attributes.items():
            if variable in self._run_of:
                continue
            variable.smoothing = "auto" if denoise else None
            by_suffix = next((out for out in signed if name.endswith(f"_{out.suffix}")), None)
            guess = results.get(variable.names[0], by_suffix)
            if guess is not None and variable.is_vector == (guess.kind in ("vector", "line")):
                variable.meaning = guess
        for each in self.variables.values():
            is_as_given = not each.meaning.member or each.meaning.kind == "as input"
            if is_as_given and not each.is_vector and _ARRIVAL_TIME.search(each.name):
                each.meaning = replace(each.meaning, contours=True)

    def _find_inputs(self, known: Mapping[str, str]) -> None:
        """Give each run the attribute from which it took its prefix, if that is at hand."""
        by_prefix: dict[str, list[Variable]] = {}
        for name in self.attributes:
            if name != POSITION or self.motion is None:  # the surface itself shows that
                by_prefix.setdefault(names.prefix(None, name), []).append(self.variables[name])
        by_prefix |= {prefix: [self.variables[name]] for prefix, name in known.items() if name in self.variables}
        for run in self.runs:
            kinds = (run.filter.takes or "").split(" or ")
            fitting = [each for each in by_prefix.get(run.prefix, []) if _kind(each) in kinds]
            run.input = fitting[0] if fitting else _remembered_input(run)
            if run.input and (declared := run.filter.input_as):
                own = run.input.meaning  # another filter's output stays that
                run.input.meaning = replace(own, contours=declared.contours) if own.member else declared


def _remembered_input(run: FilterRun) -> Variable | None:
    """The times behind a velocity, which its field keeps even if they were never an attribute."""
    if run.result is None or run.filter.input_as is None:
        return None
    potentials = (quantity_of(field).potential for field in run.result.fields.values())
    return next((FieldVariable(run.prefix, Field(each)) for each in potentials if each is not None), None)


def _times(host: Host) -> list[float]:
    recorded = host.field_data().get(TIMES)
    return [] if recorded is None or recorded.dtype.kind not in "iuf" else recorded.ravel().tolist()


def _kind(variable: Variable) -> str:
    return "vector" if variable.is_vector else "scalar"


def _surface_of(what: Any, options: Mapping[str, Any]) -> Surface:
    if isinstance(what, Result):
        return what.surface
    if isinstance(what, Surface):
        return what
    if isinstance(what, Field):
        return as_surface(CurvedMesh(quantity_of(what).domain))
    if not is_mesh(what):
        remedy = "; for points, lines or tracks, show their mesh with overlay=" if isinstance(what, list) else ""
        raise TypeError(
            f"show takes a filter's result, a Field, a Surface, a file's path, {KINDS}, "
            f"not {type(what).__name__}{remedy}"
        )
    with quietly():
        return Surface(what, **options)


def _run_of(result: Result) -> FilterRun:
    """A result's stored fields; or if it stores none, as a tensor is never stored, whatever it has."""
    computed = computed_of(result)
    outputs: dict[str, Variable] = {}
    for member, output in computed.outputs.items():
        name = output.attribute(result.name)
        if member in (computed.stored() or computed.quantities):
            outputs[member] = FieldVariable(name, result.fields[member])
        elif member in computed.labels:
            outputs[member] = AttributeVariable(name, result.surface, {"faces": [computed.labels[member]]})
        else:
            continue
        outputs[member].meaning = output
    filter = next(each for each in all_filters() if each.title == computed.title)
    parts = [member for member in outputs if computed.outputs[member].is_part]
    shares = {part: computed.numbers[part] for part in parts if part in computed.numbers}
    return FilterRun(filter, result.name, outputs, shares=shares, result=result)


def attributes_of(host: Host, surface: Surface) -> dict[str, AttributeVariable]:
    """The scalar and vector attributes that can be read, after the series that numbered ones make up."""
    refusals: list[FieldError] = []
    places: dict[str, dict[Location, list[Any]]] = {}
    for (on, name), values in host.read_many(on_corrupt=lambda _, error: refusals.append(error)).items():
        if is_scalar_or_vector(values) and not name.startswith(BOOKKEEPING):
            places.setdefault(name, {})[on] = [values]
    if refusals:
        warn(f"{counted(len(refusals), 'attribute')} cannot be drawn; {refusals[0]}")
    singles = {name: AttributeVariable(name, surface, arrays) for name, arrays in places.items()}
    return {series.name: series for series in _series(singles) if series.name not in singles} | singles


def _series(singles: Mapping[str, AttributeVariable]) -> Iterator[AttributeVariable]:
    """The series, such as "wind_div", that attributes such as "wind_0_div" and "wind_1_div" make up."""
    for (stem, suffix), members in names.numbered_groups(singles).items():
        first = singles[next(iter(members.values()))]
        labels = tuple(k for k, name in members.items() if _kind_and_place(singles[name]) == _kind_and_place(first))
        if len(steps := [singles[members[label]] for label in labels]) > 1:
            everywhere = [on for on in first.arrays if all(on in step.arrays for step in steps)]
            arrays = {on: [step.arrays[on][0] for step in steps] for on in everywhere}
            series = AttributeVariable(stem + suffix, first.surface, arrays, [step.name for step in steps])
            series.labels = labels
            for step, label in zip(steps, labels, strict=True):
                step.labels = (label,)
            yield series


def _kind_and_place(variable: AttributeVariable) -> tuple[bool, Location]:
    return variable.is_vector, variable.on
