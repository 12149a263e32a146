"""Captions, colour bars, legends and charts, drawn alike on a picture's page and over the window.

Lengths are the pixels of a page, from its top left corner.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Protocol, TypeAlias

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.viewer.figures.tiles import INK, Chart, Colour, Scale, legible

Point: TypeAlias = tuple[float, float]

BAR = 108
LEGEND = 46
"""The heights of a colour bar with its text, and of one line of a legend."""
NOTE_COLOUR = (0.33, 0.35, 0.4)
_GRID_COLOUR = (0.85, 0.86, 0.88)


class Sheet(Protocol):
    """Something to draw on."""

    def add_text(self, text: str, x: float, baseline: float, size: int, colour: Colour, centred: bool) -> None:
        """One line, whose middle or else whose left end is at `x`."""

    def width_of(self, text: str, size: int) -> float:
        """The length of a line of text."""

    def add_polygon(self, corners: Sequence[Point], fill: Colour | None = None) -> None:
        """A shape with a thin outline."""

    def add_line(self, start: Point, end: Point, colour: Colour = INK, width: float = 1.5) -> None:
        """A straight line."""

    def add_dot(self, centre: Point, radius: int, colour: Colour) -> None:
        """A filled circle."""

    def add_strip(self, colours: Floats, left: int, top: int, height: int) -> None:
        """A column one pixel wide for each of (n, 3) colours."""


def add_caption(
    sheet: Sheet, text: str, middle: float, top: float, size: int, room: float, colour: Colour = INK
) -> None:
    """One centred line, made smaller and then shorter until it fits."""
    text = legible(text)[:200]
    baseline = round(top + 0.93 * size)
    while sheet.width_of(text, size) > 0.96 * room and len(text) > 3:
        if size > 16:
            size -= 1
        else:
            text = text[:-4] + "..."
    if text:
        sheet.add_text(text, middle, baseline, size, colour, centred=True)


def add_bar(sheet: Sheet, scale: Scale, exceeded: tuple[bool, bool], middle: float, top: int, room: float) -> None:
    """A colour bar under its label, with a pointed end where values go beyond it."""
    add_caption(sheet, scale.label, middle, top, 23, room)
    length = min(round(0.7 * room), 480)
    left = round(middle - length / 2)
    right = left + length
    upper = top + 34
    lower = top + 54
    colours = scale.bar(length)
    sheet.add_strip(colours, left, upper, lower - upper)
    sheet.add_polygon([(left, upper), (right, upper), (right, lower), (left, lower)])
    for is_pointed, x, reach, colour in zip(exceeded, (left, right), (-14, 14), colours[[0, -1]], strict=True):
        if is_pointed:
            sheet.add_polygon([(x, upper), (x + reach, (upper + lower) / 2), (x, lower)], tuple(colour))
    for along, label in scale.ticks():
        x = left + round(along * length)
        sheet.add_line((x, lower), (x, lower + 6))
        add_caption(sheet, label, x, lower + 8, 22, 0.35 * room)


def add_legend(sheet: Sheet, legend: dict[str, Colour], middle: float, top: float, room: float) -> None:
    """Centred lines of dots and their names."""
    for number, names in enumerate(legend_lines(sheet, legend, room)):
        y = top + number * LEGEND + 20
        x = middle - (sum(_entry_width(sheet, name) for name in names) - 18) / 2
        for name in names:
            sheet.add_dot((x + 8, y), 8, legend[name])
            sheet.add_text(legible(name), x + 25, y + 8, 23, INK, centred=False)
            x += _entry_width(sheet, name)


def legend_lines(sheet: Sheet, legend: dict[str, Colour], room: float) -> list[list[str]]:
    """The names on each line of a legend."""
    lines: list[list[str]] = []
    for name in legend:
        if not lines or sum(_entry_width(sheet, each) for each in [*lines[-1], name]) > room:
            lines.append([])
        lines[-1].append(name)
    return lines


def add_chart(sheet: Sheet, chart: Chart, left: float, top: float, width: float, height: float) -> None:
    """Curves over their grid, with the axis's label and their legend below."""
    label_top = top + height - LEGEND - 30
    origin = np.array([left + 95, label_top - 40])
    span = np.array([left + width - 40, top + 20]) - origin

    def at(x: float, y: float) -> Point:
        return tuple(origin + span * (x, y))

    for y, label in chart.y_ticks:
        sheet.add_line(at(0, y), at(1, y), _GRID_COLOUR)
        add_caption(sheet, label, left + 48, at(0, y)[1] - 13, 22, 90)
    for x, label in chart.x_ticks:
        sheet.add_line(at(x, 0), at(x, 1), _GRID_COLOUR)
        add_caption(sheet, label, at(x, 0)[0], origin[1] + 8, 22, width)
    sheet.add_polygon([at(0, 0), at(1, 0), at(1, 1), at(0, 1)])
    for name, points in chart.curves.items():
        places = [at(*point) for point in points if np.isfinite(point).all()]
        for start, end in pairwise(places):
            sheet.add_line(start, end, chart.legend[name], 4)
        for place in places:
            sheet.add_dot(place, 6, chart.legend[name])
    add_caption(sheet, chart.x_label, at(0.5, 0)[0], label_top, 23, span[0])
    add_legend(sheet, chart.legend, left + width / 2, label_top + 30, width)


def _entry_width(sheet: Sheet, name: str) -> float:
    return 44 + sheet.width_of(legible(name), 23)
