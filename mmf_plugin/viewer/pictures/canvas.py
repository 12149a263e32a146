"""A sheet that matplotlib draws, into pixels or with real text and lines. Lengths are pixels from the top left."""

from collections.abc import Sequence
from functools import cache
from typing import BinaryIO

import matplotlib
import numpy as np
from matplotlib import patches
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont
from numpy.typing import NDArray
from PIL import Image, ImageFont

from mmf_plugin.arrays import Floats
from mmf_plugin.viewer.annotation import Point
from mmf_plugin.viewer.figures.tiles import INK, Colour

FONT = "DejaVu Sans"  # matplotlib brings it along
_DOTS_PER_INCH = 300
_POINTS_PER_PIXEL = 72 / _DOTS_PER_INCH


class Canvas:
    """An `annotation.Sheet`: a white page of a given width. Its height is set last, by `end_at`."""

    def __init__(self, width: int) -> None:
        self.width = width
        self._figure = Figure(dpi=_DOTS_PER_INCH, facecolor="white")
        self._axes = self._figure.add_axes((0, 0, 1, 1))
        self._axes.set_axis_off()

    def add_image(self, pixels: NDArray[np.uint8], left: int, top: int, size: tuple[int, int]) -> None:
        """Colours (rows, columns, 3) over a given width and height."""
        extent = (left, left + size[0], top + size[1], top)
        interpolation = "none" if pixels.shape[1::-1] == size else "lanczos"
        self._axes.imshow(pixels, extent=extent, interpolation=interpolation, aspect="auto", origin="upper")

    def add_strip(self, colours: Floats, left: int, top: int, height: int) -> None:
        """A column one pixel wide for each of (n, 3) colours."""
        pixels = np.tile(np.rint(255 * colours).astype(np.uint8), (height, 1, 1))
        self.add_image(pixels, left, top, (len(colours), height))

    def add_line(self, start: Point, end: Point, colour: Colour = INK, width: float = 1.5) -> None:
        """A straight line."""
        self._axes.add_patch(patches.Polygon([start, end], edgecolor=colour, linewidth=width * _POINTS_PER_PIXEL))

    def add_polygon(self, corners: Sequence[Point], fill: Colour | None = None) -> None:
        """A shape with a thin outline."""
        shape = patches.Polygon(corners, facecolor=fill or "none", edgecolor=INK, linewidth=1.5 * _POINTS_PER_PIXEL)
        self._axes.add_patch(shape)

    def add_dot(self, centre: Point, radius: int, colour: Colour) -> None:
        """A filled circle."""
        self._axes.add_patch(patches.Circle(centre, radius, facecolor=colour, edgecolor="none"))

    def add_text(self, text: str, x: float, baseline: float, size: int, colour: Colour, centred: bool) -> None:
        """One line, whose middle or else whose left end is at `x`."""
        line = self._axes.text(x, baseline, text, parse_math=False, usetex=False)
        line.set(family=FONT, size=size * _POINTS_PER_PIXEL, color=colour, ha="center" if centred else "left")

    def width_of(self, text: str, size: int) -> float:
        """The length of a line of text."""
        return _font(size).getlength(text)

    def end_at(self, height: int, size: Sequence[int]) -> None:
        """Give the page its height. With a `size`, scale it to that width, or to fit in the middle of both sides."""
        page = np.array([self.width, height])
        zoom = min((side / own for side, own in zip(size, page, strict=False)), default=1)
        pixels = np.array([*size, *np.rint(zoom * page)[len(size) :]])
        self._figure.set_dpi(zoom * _DOTS_PER_INCH)
        self._figure.set_size_inches(*(pixels + 1e-6) / self._figure.dpi)  # matplotlib rounds down to whole pixels
        left, top = (page - pixels / zoom) / 2
        self._axes.set(xlim=(left, self.width - left), ylim=(height - top, top))

    def pixels(self) -> Image.Image:
        """The page as an RGB image."""
        rgba, size = FigureCanvasAgg(self._figure).print_to_buffer()
        return Image.frombytes("RGBA", size, rgba).convert("RGB")

    def write(self, file: BinaryIO, format: str) -> None:
        """Save it as "png", or as "pdf" or "svg", in which the text can be searched and edited."""
        if format == "png":
            self.pixels().save(file, "PNG", dpi=(self._figure.dpi,) * 2)
            return
        with matplotlib.rc_context({"svg.fonttype": "none", "pdf.fonttype": 42, "savefig.bbox": "standard"}):
            self._figure.savefig(file, format=format, dpi=self._figure.dpi, facecolor="white")


@cache
def _font(size: int) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(findfont(FONT), size)
