"""What is drawn, as plain arrays: a figure is rows of tiles, and a tile is one copy of the surface."""

from dataclasses import dataclass, field

import numpy as np

from mmf_plugin.arrays import Floats, Ints

Colour = tuple[float, float, float]

INK: Colour = (0.11, 0.13, 0.18)
BARE: Colour = (0.86, 0.87, 0.89)
MISSING: Colour = (0.62, 0.62, 0.62)
MARKERS: dict[str, Colour] = {
    "source": (0.86, 0.15, 0.13),
    "sink": (0.10, 0.33, 0.88),
    "vortex": (0.66, 0.16, 0.76),
    "saddle": (0.98, 0.62, 0.05),
}
_PALETTES = {  # none gets so dark that ink is lost on it
    "signed": "2f62ad 6fa3d4 bfd9ea f8f7f4 f8cdb0 e88a68 bd3434",
    "size": "fbfaf2 e3f1c6 aadcb9 74c7c8 56a8d6",
    "plain": "6a5aa8 4f8cbe 4db6ac 9bd47e f6e75a",
    "order": "c8372d f0964b f7d98b e9ebee",
}


@dataclass(frozen=True)
class Scale:
    """A colour map over a range. Tiles with equal scales share a colour bar."""

    label: str
    palette: str
    low: float
    high: float
    whole: bool = False
    """Whether the values are whole numbers, each with its own block of the bar."""

    def colours(self, values: Floats) -> Floats:
        """(n, 3) colours from 0 to 1. Values beyond the range take its ends' colours, and NaN is grey."""
        stops = np.array([list(bytes.fromhex(stop)) for stop in _PALETTES[self.palette].split()]) / 255
        share = (values - self.low) / (self.high - self.low) if self.high > self.low else np.ones(len(values))
        colours = np.stack([np.interp(share, np.linspace(0, 1, len(stops)), rgb) for rgb in stops.T], axis=1)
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
        if self.high == self.low:
            return [(0.5, f"{self.low:.6g}")]
        digits = 4 + int(np.log10(max(abs(self.low), abs(self.high), self.high - self.low) / (self.high - self.low)))
        return [(t, f"{(1 - t) * self.low + t * self.high:.{digits}g}") for t in (0, 0.5, 1)]


@dataclass(frozen=True)
class Strokes:
    """Straight segments between nodes, with a radius at each node."""

    nodes: Floats
    edges: Ints
    radii: Floats
    colour: Colour = INK


@dataclass
class Tile:
    """Colours, lines and markers on one copy of the surface, with a caption."""

    title: str
    note: str = ""
    values: Floats | None = None
    scale: Scale | None = None
    strokes: dict[str, Strokes] = field(default_factory=dict)
    markers: dict[str, Floats] = field(default_factory=dict)
    """The positions of each kind of critical point."""

    def colours(self, count: int) -> Floats:
        """The colour at each of the surface's `count` samples."""
        if self.values is None or self.scale is None:
            return np.tile(BARE, (count, 1))
        return self.scale.colours(self.values)


@dataclass(frozen=True)
class Figure:
    """Tiles over one finely sampled surface, which is moved and scaled to fit in the unit ball."""

    points: Floats
    triangles: Ints
    normals: Floats
    areas: Floats
    outline: Strokes
    rows: list[list[Tile | None]]

    @property
    def tiles(self) -> list[Tile]:
        """The tiles in reading order."""
        return [tile for row in self.rows for tile in row if tile is not None]

    @property
    def scales(self) -> list[Scale]:
        """The scales, each once."""
        return list(dict.fromkeys(tile.scale for tile in self.tiles if tile.scale is not None))

    def exceeds(self, scale: Scale) -> tuple[bool, bool]:
        """Whether some values lie below a scale, and whether some lie above it."""
        values = [tile.values for tile in self.tiles if tile.scale == scale and tile.values is not None]
        slack = 1e-3 * (scale.high - scale.low) or np.inf
        return any((v < scale.low - slack).any() for v in values), any((v > scale.high + slack).any() for v in values)

    @property
    def legend(self) -> dict[str, Colour]:
        """What the colours outside the scales mean."""
        legend = {kind: colour for kind, colour in MARKERS.items() if any(kind in t.markers for t in self.tiles)}
        for tile in self.tiles:
            legend |= {name: strokes.colour for name, strokes in tile.strokes.items() if strokes.colour != INK}
        if any(tile.values is not None and np.isnan(tile.values).any() for tile in self.tiles):
            legend["no data"] = MISSING
        return legend
