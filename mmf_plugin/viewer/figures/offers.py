"""Which figures can be drawn of a subject, and their names."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from mmf_plugin.attributes.names import POSITION
from mmf_plugin.attributes.spellings import names_normals
from mmf_plugin.errors import FieldError, listed
from mmf_plugin.filters.catalogue import all_filters
from mmf_plugin.viewer.figures.style import Style
from mmf_plugin.viewer.figures.subject import FilterRun, Subject
from mmf_plugin.viewer.figures.variables import Variable

_NOT_DATA = ("red", "green", "blue", "alpha", "stl", "centroid", POSITION)


@dataclass(frozen=True)
class Offer:
    """A figure of all that a filter gave, of one variable, or with neither the one named "surface" or "order"."""

    name: str
    run: FilterRun | None = None
    variable: Variable | None = None
    poses: tuple[int, ...] = ()
    """If the mesh moves in it, the pose of each step."""

    @property
    def variables(self) -> list[Variable]:
        """What it shows, with a filter's input first."""
        shown = [self.run.input, *self.run.outputs.values()] if self.run else [self.variable]
        return [variable for variable in shown if variable is not None]

    @property
    def shown(self) -> list[Variable]:
        """The same, but with the steps that are drawn side by side in place of their series."""
        return list(self.run.gallery.values()) if self.run and self.run.gallery else self.variables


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

    def posed(offer: Offer) -> Offer:
        is_at_rest = any(run.is_at_rest(each) for each in offer.variables if (run := subject.run_of(each)))
        if subject.motion is None or is_at_rest:
            return offer
        return replace(offer, poses=subject.motion.poses_for(offer.variables))

    return {offer.name: posed(offer) for offer in sorted(found.values(), key=rank)}


def choose(subject: Subject, quantity: str | Sequence[str] | None, by_steps: bool = False) -> list[Offer]:
    """The figures with these names, or else the most telling one: with `by_steps`, modes one after another."""
    available = offers(subject)
    if quantity is None:
        first = next(iter(available.values()))
        return [available[first.variables[-1].name] if by_steps and first.run and first.run.gallery else first]
    names = list(quantity) if isinstance(quantity, list | tuple) else [quantity]
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError(f"quantity must be a name or a list of names, not {quantity!r}")
    return [_named(subject, available, str(name)) for name in names]


def step_count(chosen: Sequence[Offer], style: Style) -> int:
    """The length of the longest series in these figures, or in the tracks that are drawn over them."""
    ends = [int(track.frames[-1]) + 1 for overlay in style.overlays for track in overlay.tracks or ()]
    steps = [variable.steps for offer in chosen for variable in offer.shown]
    return max([1, *ends, *steps, *(len(offer.poses) for offer in chosen)])


def pose_in(chosen: Sequence[Offer], step: int) -> int | None:
    """The pose of the mesh in a step, if it moves. A figure with steps of its own decides before a steady one."""
    stepped = [offer for offer in chosen if any(variable.labels for variable in offer.variables)]
    poses = max((offer.poses for offer in stepped or chosen), key=len)
    return poses[min(step, len(poses) - 1)] if poses else None


def short_names(variable: Variable) -> set[str]:
    """What a variable may be called where that is clear: its name, its member of a result, or its suffix."""
    return {variable.name, variable.meaning.member, variable.meaning.suffix} - {""}


def _kind_of(run: FilterRun) -> str:
    """What a filter's figure is called: after its module, as "decomposition" is, unless that would be ambiguous."""
    module = run.filter.function.__module__
    is_shared = sum(each.function.__module__ == module for each in all_filters()) > 1
    last = module.rpartition(".")[2]
    return run.filter.name if is_shared or last in run.filter.outputs else last


def _names_for(run: FilterRun) -> list[str]:
    """The names that a run's figure may take. A prefix that only repeats the filter's name is left out."""
    kind = _kind_of(run)
    usual = (
        kind if kind in (run.prefix, f"{run.prefix}s") or kind.startswith(f"{run.prefix}_") else f"{run.prefix}_{kind}"
    )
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
