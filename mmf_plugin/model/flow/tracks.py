"""Critical points through a series. Only two steps are in memory at a time."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.flow.points import tracking
from mmf_plugin.core.flow.points.critical import Findings
from mmf_plugin.errors import FieldError, NoDataError
from mmf_plugin.model import derivatives, reading
from mmf_plugin.model.curved_mesh import CurvedMesh
from mmf_plugin.model.fields import Field, quantity_of
from mmf_plugin.model.flow import steady
from mmf_plugin.model.flow.features import CriticalPoint, Track, TrackEvent, TrackPoints
from mmf_plugin.model.motion.series import Series, Step
from mmf_plugin.model.quantity import Quantity

_OTHERWISE = ". For one step use critical_points, and for a series of phases pass period="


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

    def __init__(self) -> None:
        self.tracks: list[_GrowingTrack] = []
        self.step_count = 0
        self._latest: Findings | None = None
        self._alive: dict[int, int] = {}
        """The track of each of the latest step's points."""

    def add(self, curved: CurvedMesh, vectors: Quantity) -> None:
        """Find the points of the next step, and continue, end or begin a track for each."""
        found = steady.findings(curved, vectors, keep_values=True)
        # Of the gradient of a phase only the rotors are followed. They are the last of its points.
        indices = found.zeros.windings if found.rotors is None else found.rotors.charges
        skipped = len(found.zeros.windings) - len(indices)
        ranking = found.ranking()
        ranking = ranking[ranking >= skipped] - skipped
        points = steady.described(curved.domain, found, skipped + ranking, indices[ranking])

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

    def _fates(self, before: Findings, after: Findings) -> tuple[dict[int, int], dict[int, _Event]]:
        """End the tracks that die. Returns the track that each new point continues, or else its birth."""
        if (before.rotors is None) != (after.rotors is None):
            raise FieldError("only some steps of the series are the gradient of a phase; pass steps of one kind")
        links = tracking.link(before, after)
        eventful = np.union1d(links.before, links.after)
        eventful = eventful[~links.continues[eventful]]
        old, new = (links.places.some(eventful).positions(step.field.geometry) for step in (before, after))
        positions = old + links.times[eventful, None] * (new - old)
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


def follow(series: Series) -> list[Track]:
    """The tracks in the order of their births, and the strongest first within a step."""
    series.require(2, "tracking", _OTHERWISE)
    tracker = _Tracker()
    for step in series:
        if series.attempt(step.number, partial(_add, tracker, step)) is None:
            tracker.skip()
    series.require(2, "tracking", _OTHERWISE)
    series.conclude()
    assert series.steps is not None
    return [track.finished(number, np.array(series.steps.times)) for number, track in enumerate(tracker.tracks)]


def _add(tracker: _Tracker, step: Step) -> bool:
    """Give the tracker a step's vectors, or the gradient of its phase."""
    given, options = step.given, step.series.options
    is_phase = options.period is not None
    if isinstance(given, Field):
        field = quantity_of(given)
        if field.potential is not None and field.potential.period:  # so that `smoothing` applies to the phase itself
            field = field.potential
        given = Field(field)
        is_phase = is_phase or field.period is not None
    vectors = reading.read(step.curved, given, "scalar" if is_phase else "vector", options).quantity
    if not vectors.known_faces.any():
        raise NoDataError
    tracker.add(step.curved, derivatives.gradient(step.curved, vectors) if is_phase else vectors)
    return True
