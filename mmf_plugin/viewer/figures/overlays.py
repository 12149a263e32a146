"""Points, lines and tracks that the caller asks to have drawn over a figure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.model.flow.features import CriticalPoint, Track
from mmf_plugin.viewer.figures import marks
from mmf_plugin.viewer.figures.sampling import SampledSurface
from mmf_plugin.viewer.figures.tiles import INK, MARKER_RADIUS, Colour, Markers, Strokes

_LINE_COLOURS: tuple[Colour, ...] = ((0.78, 0.09, 0.36), (0.0, 0.45, 0.25), (0.85, 0.4, 0.0), (0.2, 0.2, 0.7))
_DENSE_COLOUR: Colour = (0.2, 0.22, 0.27)
_PLACE_COLOURS: tuple[Colour, ...] = (INK, *_LINE_COLOURS[2:], *_LINE_COLOURS[:2])
"""The first few differ from those of the first lines."""
_MANY = 80
"""More places than this are drawn smaller."""


@dataclass(frozen=True, eq=False)
class Overlay:
    """One entry of `overlay=`, in the caller's coordinates."""

    label: str
    points: Sequence[CriticalPoint] | None = None
    tracks: Sequence[Track] | None = None
    lines: Sequence[Floats] = ()
    places: Floats | None = None

    @property
    def replaces_points(self) -> bool:
        """Whether a tile's own critical points are left out for it."""
        return self.points is not None or self.tracks is not None

    def is_dense(self, sampled: SampledSurface) -> bool:
        """Whether its lines cover the surface, and so are drawn like a tile's own streamlines and in their place."""
        length = sum(np.linalg.norm(np.diff(line, axis=0), axis=1).sum() for line in self.lines) / sampled.radius
        return bool(length * sampled.spacing > 0.5 * sampled.areas.sum())


def overlays_from(given: Any) -> tuple[Overlay, ...]:
    """What `overlay=` means: one kind of finding, or several by their labels."""
    if isinstance(given, Mapping):
        return tuple(_overlay(str(label), findings) for label, findings in given.items())
    return () if given is None else (_overlay("", given),)


def drawn(
    overlays: Sequence[Overlay], sampled: SampledSurface, step: int, least_strength: float
) -> tuple[dict[str, Strokes], dict[str, Markers]]:
    """The overlays' strokes and markers in one step. A track is its whole path, with a dot where it is now."""
    strokes: dict[str, Strokes] = {}
    markers: dict[str, Markers] = {}
    points: list[CriticalPoint] = []
    line_colours = cycle(_LINE_COLOURS)
    place_colours = cycle(_PLACE_COLOURS)
    for overlay in overlays:
        tracks = marks.strong(overlay.tracks or (), least_strength)
        points += marks.strong(overlay.points or (), least_strength)
        points += [track.points[step - track.frames[0]] for track in tracks if step in track.frames]
        if lines := [*overlay.lines, *(_path(track) for track in tracks)]:
            # They may come from a faired surface, or from one of another order, and would then dip out of sight.
            ends = np.cumsum([len(line) for line in lines])
            lines = np.split(_on_surface(sampled, np.concatenate(lines)), ends[:-1])
            if overlay.is_dense(sampled):
                strokes[overlay.label] = marks.polylines(sampled, lines, 0.8 * marks.PEN, _DENSE_COLOUR)
            else:
                strokes[overlay.label] = marks.polylines(sampled, lines, 1.9 * marks.PEN, next(line_colours))
        if overlay.places is not None:
            radius = MARKER_RADIUS * (0.4 if len(overlay.places) > _MANY else 0.6)
            places = sampled.place(_on_surface(sampled, overlay.places))
            markers[overlay.label] = Markers(places, next(place_colours), radius)
    return strokes, marks.by_kind(sampled, points) | markers


def _overlay(label: str, findings: Any) -> Overlay:
    if isinstance(findings, list | tuple):
        if all(isinstance(item, CriticalPoint) for item in findings):
            return Overlay(label or "critical points", points=findings)
        if all(isinstance(item, Track) for item in findings):
            return Overlay(label or "tracks", tracks=findings)
        if all(isinstance(item, np.ndarray) and item.ndim == 2 for item in findings):
            return Overlay(label or "lines", lines=[_positions(line) for line in findings])
    return Overlay(label or "points", places=_positions(findings))


def _positions(given: Any) -> Floats:
    try:
        positions = np.asarray(given, float)
    except (TypeError, ValueError):
        positions = np.empty(0)
    if positions.shape[1:] != (3,) or not np.isfinite(positions).all():
        raise ValueError(
            "overlay must be a list of critical points, of lines or of tracks, a finite (n, 3) array of places, or "
            "a dict of those by their labels"
        )
    return positions


def _path(track: Track, pieces: int = 8) -> Floats:
    """From birth to death, with each segment cut up so that it can follow the surface."""
    path = np.array([place.position for place in (track.birth, *track.points, track.death) if place is not None])
    along = np.arange((len(path) - 1) * pieces + 1) / pieces
    return np.stack([np.interp(along, np.arange(len(path)), column) for column in path.T], axis=1)


def _on_surface(sampled: SampledSurface, positions: Floats) -> Floats:
    return sampled.surface.position.at(*sampled.surface.locate(positions)) if len(positions) else positions
