"""A page drawn into pixels by Pillow, or with real text and lines by matplotlib."""

from typing import BinaryIO

import numpy as np
from PIL import Image, ImageDraw

from mmf_plugin.viewer.figures.tiles import INK, Colour
from mmf_plugin.viewer.pictures.page import Page, font

DOTS_PER_INCH = 300


def as_pixels(page: Page) -> Image.Image:
    """The page as an RGB image."""
    canvas = Image.new("RGB", (page.width, page.height), "white")
    draw = ImageDraw.Draw(canvas)
    for left, top, image in page.images:
        canvas.paste(image, (left, top))
    for polygon in page.polygons:
        draw.polygon(polygon.corners, polygon.fill and _bytes(polygon.fill), _bytes(INK))
    for dot in page.dots:
        disc = Image.new("L", (64, 64))  # drawn large and then reduced, for a smooth edge
        ImageDraw.Draw(disc).ellipse((0, 0, 63, 63), 255)
        corner = tuple(round(coordinate - dot.radius) for coordinate in dot.centre)
        draw.bitmap(corner, disc.resize((2 * dot.radius,) * 2, Image.Resampling.LANCZOS), _bytes(dot.colour))
    for text in page.texts:
        anchor = "ms" if text.centred else "ls"
        draw.text((text.x, text.baseline), text.text, _bytes(text.colour), font(text.size), anchor)
    return canvas


def write_vectors(page: Page, file: BinaryIO, format: str) -> None:
    """The page as "pdf" or "svg". The surfaces stay images, and the text can be searched and edited."""
    import matplotlib
    from matplotlib import patches
    from matplotlib.figure import Figure

    points_per_pixel = 72 / DOTS_PER_INCH
    figure = Figure((page.width / DOTS_PER_INCH, page.height / DOTS_PER_INCH), DOTS_PER_INCH)
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set_axis_off()
    for left, top, image in page.images:
        extent = (left, left + image.width, top + image.height, top)
        axes.imshow(np.asarray(image), extent=extent, interpolation="none", aspect="auto", origin="upper")
    for polygon in page.polygons:
        fill = polygon.fill or "none"
        axes.add_patch(
            patches.Polygon(polygon.corners, facecolor=fill, edgecolor=INK, linewidth=1.5 * points_per_pixel)
        )
    for dot in page.dots:
        axes.add_patch(patches.Circle(dot.centre, dot.radius, facecolor=dot.colour, edgecolor="none"))
    for text in page.texts:
        axes.text(
            text.x,
            text.baseline,
            text.text,
            fontsize=text.size * points_per_pixel,
            color=text.colour,
            horizontalalignment="center" if text.centred else "left",
            verticalalignment="baseline",
            parse_math=False,
            usetex=False,
        )
    axes.set(xlim=(0, page.width), ylim=(page.height, 0))
    with matplotlib.rc_context({"svg.fonttype": "none", "pdf.fonttype": 42, "savefig.bbox": "standard"}):
        figure.savefig(file, format=format, dpi=DOTS_PER_INCH, facecolor="white")


def _bytes(colour: Colour) -> tuple[int, ...]:
    return tuple(round(255 * channel) for channel in colour)
