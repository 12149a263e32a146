"""Which figures can be drawn of a subject, and their names."""

from collections.abc import Sequence
from dataclasses import dataclass

from mmf_plugin.attributes.spellings import names_normals
from mmf_plugin.errors import FieldError, listed
from mmf_plugin.viewer.figures.style import Style
from mmf_plugin.viewer.figures.subject import FilterRun, Subject
from mmf_plugin.viewer.figures.variables import Variable

_NOT_DATA = ("red", "green", "blue", "alpha", "stl", "centroid")


@dataclass(frozen=True)
class Offer:
    """A figure of all that a filter gave, of one variable, or with neither the one named "surface" or "order"."""

    name: str
    run: FilterRun | None = None
    variable: Variable | None = None

    @property
    def variables(self) -> list[Variable]:
        """What it shows, with a filter's input first."""
        shown = [self.run.input, *self.run.outputs.values()] if self.run else [self.variable]
        return [variable for variable in shown if variable is not None]


def offers(subject: Subject) -> dict[str, Offer]:
    """The figures by name, the most telling first. Single steps of a series come last."""
    found: dict[str, Offer] = {}
    for run in sorted(subject.runs, key=lambda run: (not run.filter.takes, not run.filter.headline, -len(run.outputs))):
        name = next(name for name in _names_for(run) if name not in found and name not in subject.variables)
        found[name] = Offer(name, run)
    for variable in sorted(subject.variables.values(), key=lambda variable: not variable.is_vector):
        found[variable.name] = Offer(variable.name, variable=variable)
    found |= {name: Offer(name) for name in ("surface", "order") if name not in found}

    def rank(offer: Offer) -> tuple[bool, ...]:
        last = offer.variables[-1].name if offer.variables else ""
        return last not in subject.own, last in subject.single_steps, names_normals(last) or last in _NOT_DATA

    return {offer.name: offer for offer in sorted(found.values(), key=rank)}


def choose(subject: Subject, quantity: str | Sequence[str] | None) -> list[Offer]:
    """The figures with these names, or else the most telling one."""
    available = offers(subject)
    if quantity is None:
        return [next(iter(available.values()))]
    names = list(quantity) if isinstance(quantity, list | tuple) else [quantity]
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError(f"quantity must be a name or a list of names, not {quantity!r}")
    return [_named(subject, available, str(name)) for name in names]


def step_count(chosen: Sequence[Offer], style: Style) -> int:
    """The length of the longest series in these figures, or in the tracks that are drawn over them."""
    ends = [int(track.frames[-1]) + 1 for overlay in style.overlays for track in overlay.tracks or ()]
    return max([1, *ends, *(variable.steps for offer in chosen for variable in offer.variables)])


def short_names(variable: Variable) -> set[str]:
    """What a variable may be called where that is clear: its name, its member of a result, or its suffix."""
    return {variable.name, variable.meaning.member, variable.meaning.suffix} - {""}


def _kind_of(run: FilterRun) -> str:
    """What a filter's figure is called: after its module, as "decomposition" is, unless an output has that name."""
    module = run.filter.function.__module__.rpartition(".")[2]
    return run.filter.name if module in run.filter.outputs else module


def _names_for(run: FilterRun) -> list[str]:
    """The names that a run's figure may take. A prefix that only repeats the filter's name is left out."""
    kind = _kind_of(run)
    usual = kind if kind in (run.prefix, f"{run.prefix}s") else f"{run.prefix}_{kind}"
    return [usual, f"{run.prefix} ({run.filter.title})"]


def _named(subject: Subject, available: dict[str, Offer], name: str) -> Offer:
    """The figure with this name, or the only one for which the name is short. The result that is shown comes first."""
    wholes = [offer for offer in available.values() if subject.single_steps.isdisjoint(v.name for v in offer.variables)]
    members = [offer for offer in wholes if offer.variable and name in short_names(offer.variable)]
    runs = [offer for offer in wholes if offer.run and name == _kind_of(offer.run)]
    endings = [offer for offer in wholes if offer.variable and offer.name.endswith(f"_{name}")]
    own = [offer for offer in (*members, *runs) if offer.variables[-1].name in subject.own]
    exact = [available[name]] if name in available else []
    matches = own[:1] or exact or members or runs or endings
    if len(matches) != 1:
        choices = [offer.name for offer in matches or wholes]
        raise FieldError(f"quantity={name!r} names no single figure; choose from {listed(choices, 40)}")
    return matches[0]
