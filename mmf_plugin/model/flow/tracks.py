"""Critical points through a series. Only two steps are in memory at a time."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.flow.points import tracking
from mmf_plugin.core.flow.points.critical import Findings
from mmf_plugin.errors import FieldError, NoDataError, Notice, collecting_warnings, warn
from mmf_plugin.model import derivatives, reading
from mmf_plugin.model.curved_mesh import CurvedMesh
from mmf_plugin.model.fields import Field, quantity_of
from mmf_plugin.model.flow import steady
from mmf_plugin.model.flow.features import CriticalPoint, Track, TrackEvent, TrackPoints
from mmf_plugin.model.named import NamedFields
from mmf_plugin.model.options import FieldOptions
from mmf_plugin.model.quantity import Quantity
from mmf_plugin.model.steps import Steps
from mmf_plugin.model.values import is_names

_NO_SERIES = (
    "tracking needs a series of at least two steps, such as an array of shape (steps, n, 3) or the pattern 'wss_*'; "
    "for one step, use critical_points"
)


@dataclass(frozen=True)
class _Event:
    frame: float
    position: Floats
    tracks: list[int] = field(default_factory=list)
    """Those that begin or end in it."""

    def seen_from(self, track: int, times: Floats) -> TrackEvent:
        partners = tuple(other for other in self.tracks if other != track)
        time = float(np.interp(self.frame, np.arange(len(times)), times))
        return TrackEvent(self.frame, self.position.copy(), partners, time)


@dataclass
class _GrowingTrack:
    first_step: int
    birth: _Event | None
    points: list[CriticalPoint] = field(default_factory=list)
    death: _Event | None = None

    def finished(self, number: int, times: Floats) -> Track:
        steps = self.first_step + np.arange(len(self.points))
        birth, death = (None if event is None else event.seen_from(number, times) for event in (self.birth, self.death))
        return Track(steps, TrackPoints(self.points), birth, death, times[steps])


class _Tracker:
    """Takes the points of one step after another, and adds each to its track."""

    def __init__(self, curved: CurvedMesh) -> None:
        self.tracks: list[_GrowingTrack] = []
        self.step_count = 0
        self.empty_steps = 0
        self._curved = curved
        self._latest: Findings | None = None
        self._alive: dict[int, int] = {}
        """The track of each of the latest step's points."""

    def add(self, vectors: Quantity) -> None:
        """Find the points of the next step, and continue, end or begin a track for each."""
        if vectors.gaps is not None and vectors.gaps.faces.all():
            self.skip()
            return
        found = steady.findings(self._curved, vectors, keep_values=True)
        # Of the gradient of a phase only the rotors are followed. They are the last of its points.
        indices = found.zeros.windings if found.rotors is None else found.rotors.charges
        skipped = len(found.zeros.windings) - len(indices)
        ranking = found.ranking()
        ranking = ranking[ranking >= skipped] - skipped
        points = steady.described(self._curved.domain, found, skipped + ranking, indices[ranking])

        carried, births = ({}, {}) if self._latest is None else self._fates(self._latest, found)
        if self._latest is None and self.step_count:  # out of a gap
            births = {
                k: _Event(self.step_count, point.position) for k, point in zip(ranking.tolist(), points, strict=True)
            }
        self._alive = {}
        for number, point in zip(ranking.tolist(), points, strict=True):
            track = carried.get(number, len(self.tracks))
            if number not in carried:
                self.tracks.append(_GrowingTrack(self.step_count, births.get(number)))
            if number in births:
                births[number].tracks.append(track)
            self.tracks[track].points.append(point)
            self._alive[number] = track
        self._latest = found
        self.step_count += 1

    def skip(self) -> None:
        """Pass a step with no data. Each track ends where it was last seen."""
        for track in map(self.tracks.__getitem__, self._alive.values()):
            track.death = _Event(self.step_count - 1, track.points[-1].position)
        self._alive = {}
        self._latest = None
        self.step_count += 1
        self.empty_steps += 1

    def _fates(self, before: Findings, after: Findings) -> tuple[dict[int, int], dict[int, _Event]]:
        """End the tracks that die. Returns the track that each new point continues, or else its birth."""
        if (before.rotors is None) != (after.rotors is None):
            raise FieldError("only some steps of the series are the gradient of a phase; pass steps of one kind")
        links = tracking.link(before, after)
        eventful = np.union1d(links.before, links.after)
        eventful = eventful[~links.continues[eventful]]
        positions = links.places.some(eventful).positions(self._curved.domain.geometry)
        times = self.step_count - 1 + links.times[eventful]
        events = dict(zip(eventful.tolist(), map(_Event, times.tolist(), positions), strict=True))

        track_of_label = {}
        for number, track in self._alive.items():
            label = int(links.before[number])
            track_of_label[label] = track
            if label in events:
                events[label].tracks.append(track)
                self.tracks[track].death = events[label]
        labels = links.after.tolist()
        carried = {number: track_of_label[label] for number, label in enumerate(labels) if label not in events}
        return carried, {number: events[label] for number, label in enumerate(labels) if label in events}


def follow(curved: CurvedMesh, series: Any, options: FieldOptions) -> list[Track]:
    """The tracks in the order of their births, and the strongest first within a step."""
    tracker = _Tracker(curved)
    doubts: dict[str, list[tuple[int, Notice]]] = defaultdict(list)
    singles, steps = _steps(curved, series, options)
    for given in singles:
        step = tracker.step_count
        with collecting_warnings() as messages:
            try:
                for vectors in _vectors(curved, given, replace(options, times=None)):
                    tracker.add(vectors)
            except NoDataError:
                tracker.skip()
                warn("The field has no data; tracks end there", "gaps")
            except FieldError as error:
                raise FieldError(f"in step {step} of the series, {error}") from None
        for message in messages:
            doubts[message.code or message].append((step, message))
    if tracker.step_count < 2:
        raise FieldError(_NO_SERIES)
    if tracker.empty_steps == tracker.step_count:
        raise NoDataError("the field has no data: every value of every step is NaN")
    # A doubt that many steps share, with other numbers in it, is voiced once.
    for (step, message), *others in doubts.values():
        warn(f"{message} (in step {step}{f', and {len(others)} more' if others else ''})", message.code)
    times = np.array((steps or Steps.counted(tracker.step_count)).at(options.times).times)
    return [track.finished(number, times) for number, track in enumerate(tracker.tracks)]


def _steps(curved: CurvedMesh, series: Any, options: FieldOptions) -> tuple[Iterable[Any], Steps | None]:
    """A series as its steps, each in a form that a filter takes and none read yet; and its own time axis, if any."""
    if is_names(series):
        fields = NamedFields(curved.attribute_source(), options.on, vectors=not options.period)
        names = fields.expanded(series) if isinstance(series, str) else series
        return names, fields.steps(names) if fields.place_of(names) else None
    if isinstance(series, Field):
        steps = quantity_of(series).steps
        return [series] if steps is None else (series[step] for step in range(len(steps))), steps
    if not isinstance(series, Iterable) and not hasattr(series, "shape"):
        return [series], None
    if hasattr(series, "shape") and len(series.shape) < (2 if options.period else 3):
        hint = "" if options.period or series.shape[-1:] == (3,) else ". For a series of phases, pass period="
        raise FieldError(f"the series has shape {tuple(series.shape)}, but {_NO_SERIES}{hint}")
    return series, None


def _vectors(curved: CurvedMesh, given: Any, options: FieldOptions) -> Iterator[Quantity]:
    """The field to search in one step, or in each of several if a function returns them together."""
    is_phase = options.period is not None
    if isinstance(given, Field):
        potential = quantity_of(given).potential
        if potential is not None and potential.period:  # read the phase itself, so that `smoothing` applies to it
            given = Field(potential)
        is_phase = is_phase or quantity_of(given).period is not None
    quantity = reading.read(curved, given, "scalar" if is_phase else "vector", options).quantity
    if is_phase:
        quantity = derivatives.gradient(curved, quantity)
    return iter([quantity]) if quantity.steps is None else map(quantity.during, range(quantity.step_count))
