"""Critical points through a series. Only two steps are in memory at a time."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.flow.points import tracking
from mmf_plugin.core.flow.points.critical import Findings
from mmf_plugin.errors import FieldError, collecting_warnings, warn
from mmf_plugin.model import derivatives, reading
from mmf_plugin.model.curved_mesh import CurvedMesh
from mmf_plugin.model.fields import Field, quantity_of
from mmf_plugin.model.flow import steady
from mmf_plugin.model.flow.features import CriticalPoint, Track, TrackEvent, TrackPoints
from mmf_plugin.model.options import FieldOptions
from mmf_plugin.model.quantity import Quantity
from mmf_plugin.model.values import step_names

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

    def seen_from(self, track: int) -> TrackEvent:
        return TrackEvent(self.frame, self.position.copy(), tuple(other for other in self.tracks if other != track))


@dataclass
class _GrowingTrack:
    first_step: int
    birth: _Event | None
    points: list[CriticalPoint] = field(default_factory=list)
    death: _Event | None = None

    def finished(self, number: int) -> Track:
        steps = self.first_step + np.arange(len(self.points))
        birth, death = (None if event is None else event.seen_from(number) for event in (self.birth, self.death))
        return Track(steps, TrackPoints(self.points), birth, death)


class _Follower:
    """Takes the points of one step after another, and adds each to its track."""

    def __init__(self, curved: CurvedMesh) -> None:
        self.tracks: list[_GrowingTrack] = []
        self.step_count = 0
        self._curved = curved
        self._latest: Findings | None = None
        self._alive: dict[int, int] = {}
        """The track of each of the latest step's points."""

    def add(self, vectors: Quantity) -> None:
        """Find the points of the next step, and continue, end or begin a track for each."""
        found = steady.findings(self._curved, vectors, keep_values=True)
        # Of the gradient of a phase only the rotors are followed. They are the last of its points.
        indices = found.zeros.windings if found.rotors is None else found.rotors.charges
        skipped = len(found.zeros.windings) - len(indices)
        ranking = found.ranking()
        ranking = ranking[ranking >= skipped] - skipped
        points = steady.described(self._curved.domain, found, skipped + ranking, indices[ranking])

        carried, births = ({}, {}) if self._latest is None else self._fates(self._latest, found)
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
    follower = _Follower(curved)
    doubts: dict[str, list[tuple[int, str]]] = defaultdict(list)
    for given in _steps(curved, series, options):
        step = follower.step_count
        try:
            with collecting_warnings() as messages:
                for vectors in _vectors(curved, given, options):
                    follower.add(vectors)
        except FieldError as error:
            raise FieldError(f"in step {step} of the series, {error}") from None
        for message in messages:
            doubts[re.sub(r"\(.*?\)|[^a-z]", "", message)].append((step, message))
    if follower.step_count < 2:
        raise FieldError(_NO_SERIES)
    # A doubt that many steps share, with other numbers in it, is voiced once.
    for (step, message), *others in doubts.values():
        warn(f"{message} (in step {step}{f', and {len(others)} more' if others else ''})")
    return [track.finished(number) for number, track in enumerate(follower.tracks)]


def _steps(curved: CurvedMesh, series: Any, options: FieldOptions) -> Iterable[Any]:
    """A series as its steps, each in a form that a filter takes, with none of them read yet."""
    if isinstance(series, str):
        return step_names(curved.attribute_source(), series, options.on)
    if isinstance(series, Field):
        steps = quantity_of(series).steps
        return [series] if steps is None else (series[step] for step in range(steps))
    if not isinstance(series, Iterable):
        return [series]
    if hasattr(series, "shape") and len(series.shape) < (2 if options.period else 3):
        hint = "" if options.period or series.shape[-1:] == (3,) else ". For a series of phases, pass period="
        raise FieldError(f"the series has shape {tuple(series.shape)}, but {_NO_SERIES}{hint}")
    return series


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
    return iter([quantity]) if quantity.steps is None else map(quantity.during, range(quantity.steps))
