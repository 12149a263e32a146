"""A sheet that matplotlib draws, into pixels or with real text and lines. Lengths are pixels from the top left."""

from collections.abc import Sequence
from typing import BinaryIO

import matplotlib
import numpy as np
from matplotlib import patches
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image

from mmf_plugin.viewer.figures.tiles import INK, Colour

Point = tuple[float, float]

FONT = "DejaVu Sans"  # matplotlib brings it along
_DOTS_PER_INCH = 300
_POINTS_PER_PIXEL = 72 / _DOTS_PER_INCH


class Canvas:
    """A white page of a given width. Its height is set last, by `end_at`."""

    def __init__(self, width: int) -> None:
        self.width = width
        self._figure = Figure(dpi=_DOTS_PER_INCH, facecolor="white")
        self._axes = self._figure.add_axes((0, 0, 1, 1))
        self._axes.set_axis_off()

    def add_image(self, pixels: NDArray[np.uint8], left: int, top: int) -> None:
        """Colours (height, width, 3), pixel for pixel."""
        height, width, _ = pixels.shape
        extent = (left, left + width, top + height, top)
        self._axes.imshow(pixels, extent=extent, interpolation="none", aspect="auto", origin="upper")

    def add_polygon(self, corners: Sequence[Point], fill: Colour | None = None) -> None:
        """A shape with a thin outline. With two corners it is a line."""
        shape = patches.Polygon(corners, facecolor=fill or "none", edgecolor=INK, linewidth=1.5 * _POINTS_PER_PIXEL)
        self._axes.add_patch(shape)

    def add_dot(self, centre: Point, radius: int, colour: Colour) -> None:
        """A filled circle."""
        self._axes.add_patch(patches.Circle(centre, radius, facecolor=colour, edgecolor="none"))

    def add_text(
        self, text: str, x: float, baseline: float, size: int, colour: Colour = INK, centred: bool = True
    ) -> None:
        """One line, whose middle or else whose left end is at `x`."""
        line = self._axes.text(x, baseline, text, parse_math=False, usetex=False)
        line.set(family=FONT, size=size * _POINTS_PER_PIXEL, color=colour, ha="center" if centred else "left")

    def end_at(self, height: int) -> None:
        """Give the page its height."""
        size = np.array([self.width, height]) + 1e-6  # matplotlib rounds it down to whole pixels
        self._figure.set_size_inches(*size / _DOTS_PER_INCH)
        self._axes.set(xlim=(0, self.width), ylim=(height, 0))

    def pixels(self) -> Image.Image:
        """The page as an RGB image."""
        rgba, size = FigureCanvasAgg(self._figure).print_to_buffer()
        return Image.frombytes("RGBA", size, rgba).convert("RGB")

    def write(self, file: BinaryIO, format: str) -> None:
        """Save it as "png", or as "pdf" or "svg", in which the text can be searched and edited."""
        if format == "png":
            self.pixels().save(file, "PNG", dpi=(_DOTS_PER_INCH,) * 2)
            return
        with matplotlib.rc_context({"svg.fonttype": "none", "pdf.fonttype": 42, "savefig.bbox": "standard"}):
            self._figure.savefig(file, format=format, dpi=_DOTS_PER_INCH, facecolor="white")
