"""The window as a sheet for captions and keys."""

from collections.abc import Sequence

import numpy as np
import polyscope as ps
from numpy.typing import ArrayLike

from mmf_plugin.arrays import Floats
from mmf_plugin.viewer.annotation import Point
from mmf_plugin.viewer.figures.tiles import INK, Colour
from mmf_plugin.viewer.window.display import im

PIXEL = 0.68
"""A page's pixel in the window's, at which a page's small text is as large as the window's only font."""


class WindowSheet:
    """An `annotation.Sheet` over the tiles and under the panel, for one frame."""

    def __init__(self) -> None:
        self.pixel = PIXEL * ps.get_ui_scale()
        self._draw = im.GetBackgroundDrawList()

    def add_text(self, text: str, x: float, baseline: float, size: int, colour: Colour, centred: bool) -> None:
        """One line, whose middle or else whose left end is at `x`."""
        left, bottom = self._at((x - centred * self.width_of(text, size) / 2, baseline))
        self._draw.AddText((round(left), round(bottom - 0.8 * im.GetFontSize())), _packed(colour), text)

    def width_of(self, text: str, size: int) -> float:
        """The length of a line of text, which has one size here."""
        return float(im.CalcTextSize(text)[0] / self.pixel)

    def add_polygon(self, corners: Sequence[Point], fill: Colour | None = None) -> None:
        """A triangle, or an empty shape, with a thin outline."""
        if fill is not None:
            self._draw.AddTriangleFilled(*map(self._at, corners), _packed(fill))
        for start, end in zip(corners, [*corners[1:], corners[0]], strict=True):
            self.add_line(start, end)

    def add_line(self, start: Point, end: Point, colour: Colour = INK, width: float = 1.5) -> None:
        """A straight line."""
        self._draw.AddLine(self._at(start), self._at(end), _packed(colour), width * self.pixel)

    def add_dot(self, centre: Point, radius: int, colour: Colour) -> None:
        """A filled circle."""
        self._draw.AddCircleFilled(self._at(centre), radius * self.pixel, _packed(colour))

    def add_ring(self, centre: ArrayLike) -> None:
        """A mark that shows on any colour."""
        for colour, width in (((1, 1, 1), 6), (INK, 3)):
            self._draw.AddCircle(self._at(centre), 12 * self.pixel, _packed(colour), 0, width * self.pixel)

    def add_strip(self, colours: Floats, left: int, top: int, height: int) -> None:
        """Colours from left to right. Every fourth will do, and keeps a frame cheap."""
        for x in range(0, len(colours), 4):
            self.add_box((left + x, top), (left + min(x + 4, len(colours)), top + height), colours[x])

    def add_box(self, corner: ArrayLike, opposite: ArrayLike, colour: Colour = (1, 1, 1)) -> None:
        """A filled rectangle. A white one hides whatever part of a tile is under it."""
        self._draw.AddRectFilled(self._at(corner), self._at(opposite), _packed(colour))

    def _at(self, place: ArrayLike) -> Point:
        return tuple(self.pixel * np.asarray(place, float))


def _packed(colour: Colour) -> int:
    return int.from_bytes(bytes([*(round(255 * channel) for channel in colour), 255]), "little")
