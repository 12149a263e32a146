"""What is drawn, as plain arrays: a figure is rows of tiles, and a tile is one copy of the surface."""

import unicodedata
from dataclasses import dataclass, field

import numpy as np

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.model.flow.features import CriticalPoint

Colour = tuple[float, float, float]

INK: Colour = (0.11, 0.13, 0.18)
BARE: Colour = (0.86, 0.87, 0.89)
MISSING: Colour = (0.55, 0.55, 0.55)
INSIGNIFICANT: Colour = (0.76, 0.76, 0.76)
RED: Colour = (0.86, 0.15, 0.13)
BLUE: Colour = (0.10, 0.33, 0.88)
MARKER_RADIUS = 0.027

_PALETTES = {  # None gets so dark that ink is lost on it.
    "signed": "2f62ad 6fa3d4 bfd9ea f8f7f4 f8cdb0 e88a68 bd3434",
    "size": "fbfaf2 e3f1c6 aadcb9 74c7c8 56a8d6",
    "speed": "c8372d ee8443 f2cb55 9bd47e 58bdb5 5a96d0",
    "error": "fdf6e3 f5cfa4 e59a94 b56fab",
    "phase": "d9595c e0b04e 74c476 4db6c6 7d86d6 c76fb8 d9595c",
    "plain": "6a5aa8 4f8cbe 4db6ac 9bd47e f6e75a",
    "order": "c8372d f0964b f7d98b e9ebee",
}


def legible(label: str) -> str:
    r"""A label on one line, with each character that is not text written as its escape, such as \b."""
    escapes = {"\a": r"\a", "\b": r"\b"}  # \alpha and \beta in a string that is not raw
    return "".join(
        escapes.get(each, ascii(each)[1:-1]) if unicodedata.category(each) in ("Cc", "Cs", "Cn") else each
        for each in " ".join(label.split())
    )


@dataclass(frozen=True)
class Scale:
    """A colour map over a range. Tiles with equal scales share a colour bar."""

    label: str
    palette: str
    low: float
    high: float
    whole: bool = False
    """Whether the values are whole numbers, each with its own block of the bar."""
    stops: tuple[Colour, ...] = ()
    """The caller's colours, in place of the palette's."""

    def colours(self, values: Floats) -> Floats:
        """(n, 3) colours from 0 to 1. Values beyond the range take its ends' colours, and NaN is grey."""
        stops = np.array([list(bytes.fromhex(stop)) for stop in _PALETTES[self.palette].split()]) / 255
        stops = np.array(self.stops) if self.stops else stops
        along = self._along_palette(values)
        colours = np.stack([np.interp(along, np.linspace(0, 1, len(stops)), rgb) for rgb in stops.T], axis=1)
        colours[np.isnan(values)] = MISSING
        return colours

    def bar(self, count: int) -> Floats:
        """The colours along the bar, from left to right."""
        along = (np.arange(count) + 0.5) / count
        if self.whole:
            return self.colours(self.low + np.floor(along * (self.high - self.low + 1)))
        return self.colours(self.low + along * (self.high - self.low))

    def ticks(self) -> list[tuple[float, str]]:
        """Places along the bar, from 0 to 1, and their labels."""
        if self.whole:
            values = range(int(self.low), int(self.high) + 1)
            return [((k + 0.5) / len(values), str(value)) for k, value in enumerate(values)][:: len(values) // 13 + 1]
        span = self.high - self.low
        if span == 0:
            return [(0.5, f"{self.low:.6g}")]
        digits = 5 + int(np.log10(max(abs(self.low), abs(self.high), span) / span))
        zero_is_clear = self.palette == "signed" and 0.25 < -self.low / span < 0.75
        middle = 0.0 if zero_is_clear else (self.low + self.high) / 2
        return [((value - self.low) / span, f"{value:.{digits}g}") for value in (self.low, middle, self.high)]

    def _along_palette(self, values: Floats) -> Floats:
        """From 0 to 1. The signed palette keeps its white at zero, wherever the limits are."""
        if self.high == self.low:
            return np.ones(len(values))
        if self.palette != "signed":
            return (values - self.low) / (self.high - self.low)
        if self.low < 0 < self.high:
            return np.interp(values, [self.low, 0, self.high], [0, 0.5, 1])
        return np.interp(values, [self.low, self.high], [0.5, 1] if self.low >= 0 else [0, 0.5])


@dataclass(frozen=True)
class Strokes:
    """Straight segments between nodes, with a radius at each node."""

    nodes: Floats
    edges: Ints
    radii: Floats
    colour: Colour = INK


@dataclass(frozen=True)
class Markers:
    """Dots of one colour."""

    places: Floats
    colour: Colour
    radius: float = MARKER_RADIUS
    points: tuple[CriticalPoint, ...] = ()
    """What each dot stands for, if they are critical points."""


@dataclass(frozen=True)
class Chart:
    """Curves in the unit square, and the places and labels of its ticks. A point with NaN is left out."""

    curves: dict[str, Floats]
    legend: dict[str, Colour]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    x_label: str


@dataclass
class Tile:
    """Colours, lines and markers on one copy of the surface, or a chart in its place, with a caption."""

    title: str
    note: str = ""
    values: Floats | None = None
    scale: Scale | None = None
    strokes: dict[str, Strokes] = field(default_factory=dict)
    markers: dict[str, Markers] = field(default_factory=dict)
    """Both by their names in the legend."""
    greying: Floats | None = None
    """How far each sample is greyed out as not significant: 0 or 1, and between them along the border."""
    chart: Chart | None = None

    def colours(self, count: int) -> Floats:
        """The colour at each of the surface's `count` samples."""
        if self.values is None or self.scale is None:
            colours = np.tile(BARE, (count, 1))
        else:
            colours = self.scale.colours(self.values)
        if self.greying is not None:
            colours += self.greying[:, None] * (INSIGNIFICANT - colours)
        return colours


@dataclass(frozen=True)
class Shape:
    """A finely sampled surface, which is moved and scaled to fit in the unit ball."""

    points: Floats
    triangles: Ints
    normals: Floats
    """These two face outward, however the caller's mesh is wound."""
    areas: Floats
    outline: Strokes
    has_inside: bool
    """Whether the surface is open and curls round, so that one can look into it."""


@dataclass(frozen=True)
class Key:
    """What the colours mean."""

    bars: dict[Scale, tuple[bool, bool]]
    """Each scale once, with whether some values lie below it and whether some lie above it."""
    legend: dict[str, Colour]

    def __or__(self, other: "Key") -> "Key":
        """The key that serves two figures, as the steps of an animation need."""
        bars = dict(self.bars)
        for scale, (below, above) in other.bars.items():
            was_below, was_above = bars.get(scale, (False, False))
            bars[scale] = (below or was_below, above or was_above)
        return Key(bars, self.legend | other.legend)


@dataclass(frozen=True)
class Figure:
    """Tiles of one shape, in rows that may have empty cells."""

    shape: Shape
    bounds: Floats
    """The points that the camera must hold: the shape's, or those of all the steps of a mesh that moves."""
    rows: list[list[Tile | None]]
    heading: str = ""
    significance: float | None = None
    """The number of standard errors within which values are greyed out."""

    @property
    def tiles(self) -> list[Tile]:
        """The tiles in reading order."""
        return [tile for row in self.rows for tile in row if tile is not None]

    def key(self) -> Key:
        """The colour bars, and a legend of the colours that are not on them."""
        key = Key({}, {})
        for tile in self.tiles:
            legend = {name: markers.colour for name, markers in tile.markers.items()}
            legend |= {name: strokes.colour for name, strokes in tile.strokes.items() if strokes.colour != INK}
            if tile.greying is not None:
                legend[f"within {self.significance:g} standard errors of zero"] = INSIGNIFICANT
            bars = {}
            if tile.values is not None and tile.scale is not None:
                bars[tile.scale] = _exceeds(tile.values, tile.scale)
                if np.isnan(tile.values).any():
                    legend["no data"] = MISSING
            key |= Key(bars, legend)
        return key


def _exceeds(values: Floats, scale: Scale) -> tuple[bool, bool]:
    slack = 1e-3 * (scale.high - scale.low) or np.inf
    return bool((values < scale.low - slack).any()), bool((values > scale.high + slack).any())
