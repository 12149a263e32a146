"""What every call of a filter does before and after its mathematics."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields, replace
from functools import cached_property
from itertools import chain, islice
from typing import Any, TypeVar

from mmf_plugin.arrays import Ints
from mmf_plugin.attributes.names import prefix
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.runtime.threads import meanwhile
from mmf_plugin.errors import FieldError
from mmf_plugin.filters.declared import declaration_of
from mmf_plugin.model import reading, storing
from mmf_plugin.model.curved_mesh import CurvedMesh
from mmf_plugin.model.fields import Field, quantity_of
from mmf_plugin.model.motion.poses import position_names
from mmf_plugin.model.motion.series import Series
from mmf_plugin.model.noise import uncertainty
from mmf_plugin.model.noise.uncertainty import Compute
from mmf_plugin.model.options import AUTO, FieldOptions, GeometryOptions, ResultOptions, SchemeOptions, is_unasked
from mmf_plugin.model.quantity import Quantity
from mmf_plugin.model.reading import Input
from mmf_plugin.model.results import Computed, Result, computed_of
from mmf_plugin.model.steps import with_own_times
from mmf_plugin.model.surface import Surface, as_surface, curved_mesh_of
from mmf_plugin.model.values import Wanted, is_names

AnyResult = TypeVar("AnyResult", bound=Result)


class Call:
    """One call of a filter, begun as `Call(the_function, locals())`.

    Making it checks every keyword, so that a mistake is reported before any work is done. The surface is made,
    and the field read, when they are first asked for.
    """

    def __init__(self, function: Callable[..., Any], arguments: Mapping[str, Any]) -> None:
        self.filter = declaration_of(function)
        self._mesh = arguments["mesh"]
        self._surface_keywords = dict(arguments["surface_options"])
        self._given, own_times = with_own_times(arguments[keyword] if (keyword := self.filter.input_keyword) else None)
        check_surface_keywords(self._surface_keywords, self.filter.uses_frames)
        for option in self.filter.own_options:
            if arguments[option.name] is not None or self.filter.defaults[option.name] is not None:
                option.checked(arguments[option.name])
        own = {option.name for option in self.filter.own_options}
        shared = {name: value for name, value in arguments.items() if name not in own}
        if "times" in shared and shared["times"] is None:
            shared["times"] = own_times
        if isinstance(self._given, Field) and shared.get("symmetry") == 1:  # a field knows its own
            shared["symmetry"] = quantity_of(self._given).symmetry
        self.field_options = FieldOptions.among(shared)
        self.result_options = ResultOptions.among(arguments)
        prefix(self.result_options.name, None)  # refuses a bad one
        self._sources: list[Input | Series] = []
        self.usual_name: str | None = self.filter.defaults.get("name")
        """The prefix of the result's attributes if the caller gives none. Without it, that is the field's name."""

    @cached_property
    def curved(self) -> CurvedMesh:
        """The surface to work on."""
        curved = curved_mesh_for(self._mesh, self._surface_keywords, self._first_step())
        if curved.host is not None:
            curved.host.note_filter(self.filter.title)
        return curved

    def _first_step(self) -> Any:
        """The field, or the first of a list or an iterator of steps. An earlier result says which surface it is on."""
        if isinstance(self._given, Iterator):
            first = list(islice(self._given, 1))
            self._given = chain(first, self._given)
        else:
            first = list(self._given[:1]) if isinstance(self._given, list | tuple) else []
        return first[0] if first else self._given

    @property
    def curved_as_given(self) -> CurvedMesh:
        """The surface through the given vertices, unless the caller asked for fairing."""
        chosen = curved_mesh_of(self._mesh).options.fairing if self.is_on_kept_surface else AUTO
        if is_unasked(self._surface_keywords.get("fairing", chosen)):
            self._surface_keywords["fairing"] = 0
        return self.curved

    @property
    def is_on_kept_surface(self) -> bool:
        """Whether the caller passed a `Surface`. Nothing is stored then, and more calls are likely to follow."""
        return isinstance(self._mesh, Surface)

    @property
    def domain(self) -> Domain:
        """The surface's numerics."""
        return self.curved.domain

    @cached_property
    def input(self) -> Input:
        """The filter's field, read as its declaration and its keywords say."""
        return self.read(self._field, self._wanted, self.field_options)

    @cached_property
    def series(self) -> Series:
        """The filter's field, to be read one step at a time."""
        curved, first = self.curved, self._first_step()
        period = self.field_options.period or (quantity_of(first).period if isinstance(first, Field) else None)
        options = replace(self.field_options, period=period)
        series = Series(curved, self._field, "scalar" if period else self._wanted, options)
        self._sources.append(series)
        return series

    @property
    def is_given_motion(self) -> bool:
        """Whether the field is some of the positions of a moving mesh."""
        return is_names(self._field) and set(self.series.names) <= set(position_names(self.curved.host).values())

    @property
    def _field(self) -> Any:
        """The field that was given, or else the mesh's motion if the filter takes that."""
        if self._given is not None or not self.filter.takes_motion:
            return self._given
        if positions := position_names(self.curved.host):
            return list(positions.values())
        raise FieldError(
            f"give {self.filter.input_keyword}, since the mesh does not move: it has no position_0, position_1, ..."
        )

    @property
    def _wanted(self) -> Wanted:
        takes = self.filter.takes
        if takes is None or takes == "samples":
            raise TypeError(f"{self.filter.name} is not declared to take a field")
        return "vector or motion" if self.filter.takes_motion else takes

    def input_while(self, prepare: Callable[[CurvedMesh], object]) -> Input:
        """`input`, read and fitted while another thread prepares what the filter needs of the surface alone."""
        curved = self.curved
        with meanwhile(lambda: (prepare(curved), curved.domain.numbering)):
            if (lowered := self.input.quantity.lowered) is not None:
                lowered()  # which takes the fit
            return self.input

    def read(self, given: Any, wanted: Wanted, options: FieldOptions, *, fills_gaps: bool = False) -> Input:
        """Read a field; with `symmetry`, as sign-free tensors. The result reports on the first that was read."""
        read = reading.read(self.curved, given, wanted, options, fills_gaps=fills_gaps)
        self._sources.append(read)
        return read

    def apply(self, compute: Compute, members: Mapping[str, Quantity] | None = None) -> dict[str, Quantity]:
        """The members that `compute` makes of the filter's field, with its uncertainty carried into them.

        If the caller asked for `errors`, the standard errors that the result declares are among them. A filter that
        has computed its `members` already passes them.
        """
        members = uncertainty.carried(self.curved, self.input, compute, members or compute(self.curved, self.input))
        if self.result_options.errors:
            outputs = self.filter.outputs
            judged = {each.error_of: members[each.error_of] for each in outputs.values() if each.error_of}
            integrals = [member for member in judged if outputs[member].length_power > 0]
            members |= uncertainty.standard_errors(self.curved, self.input, compute, judged, integrals)
        return members

    def finish(
        self,
        result_class: type[AnyResult],
        quantities: Mapping[str, Quantity],
        numbers: Mapping[str, Any] | None = None,
        *,
        labels: Mapping[str, Ints] | None = None,
        **extras: Any,
    ) -> AnyResult:
        """Make the result from its members, and store them on the mesh unless the caller said not to.

        `numbers` go into the summary, and `extras` to the result's own `__init__`.
        """
        first = next((each for each in self._sources if isinstance(each, Input)), None)
        computed = Computed(
            self.filter.title,
            self.curved,
            self.prefix,
            self.filter.outputs,
            quantities,
            labels or {},
            lambda: {**(numbers or {}), **(first.report(quantities.values()) if first else {})},
        )
        return self.stored(result_class(computed, self.surface, **extras))

    def stored(self, result: AnyResult) -> AnyResult:
        """A result, once it has been put on the mesh, unless the caller said not to."""
        if self.result_options.store and self.curved.host is not None and not self.is_on_kept_surface:
            computed = computed_of(result)
            inputs = [name for each in self._sources for name in each.names]
            storing.store(computed, self.curved.host, inputs, named_by_caller=self.result_options.name is not None)
            if self.field_options.times is not None:
                storing.keep_times(computed, self.curved.host)
        return result

    @property
    def surface(self) -> Surface:
        """The surface as the result shows it."""
        is_callers = self.is_on_kept_surface and curved_mesh_of(self._mesh) is self.curved
        return self._mesh if is_callers else as_surface(self.curved)

    @property
    def prefix(self) -> str:
        """That of the result's attributes. By default it is the name of the first field that was read."""
        named: str | tuple[str, ...] | None = None
        if self._sources and (first := self._sources[0]).names:
            steps = first.steps if isinstance(first, Series) else first.quantity.steps
            named = first.names[0] if steps is None else first.names
        return prefix(self.result_options.name, self.usual_name or named)


def check_surface_keywords(keywords: Mapping[str, Any], uses_frames: bool = True) -> None:
    """Refuse what `**surface_options` caught, but the surface does not take."""
    known = {member.name for member in (*fields(GeometryOptions), *(fields(SchemeOptions) if uses_frames else ()))}
    if unknown := set(keywords) - known:
        raise TypeError(f"the option {min(unknown)!r} does not apply here; see this function's help()")


def curved_mesh_for(mesh: Any, keywords: Mapping[str, Any], field: Any = None) -> CurvedMesh:
    """The surface on which a filter works: the one given, or else the mesh's.

    A `field` from an earlier result supplies the options that are not chosen, and so stays on its own surface.
    """
    if isinstance(mesh, Surface):
        return curved_mesh_of(mesh).with_keywords(keywords)
    inherited = vars(quantity_of(field).domain.options) if isinstance(field, Field) else {}
    return CurvedMesh.of(mesh, GeometryOptions.among({**inherited, **keywords}), SchemeOptions.among(keywords))
