"""Where the tiles, captions, colour bars and legend of a picture go. Lengths are pixels, from the top left corner."""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
from matplotlib.font_manager import findfont
from PIL import Image, ImageFont

from mmf_plugin.viewer.figures.tiles import INK, Colour, Key, Scale, Tile
from mmf_plugin.viewer.pictures.canvas import FONT, Canvas

_MARGIN = 24
_HEADING = 60
_TITLE = 46
_NOTE = 34
_BAR = 108
_LEGEND = 46
"""These are the heights of the parts of a page."""
_NOTE_COLOUR = (0.33, 0.35, 0.4)


def laid_out(
    heading: str,
    rows: Sequence[Sequence[Tile | None]],
    noted_rows: Sequence[bool],
    key: Key,
    images: Iterator[Image.Image],
    tile_size: tuple[int, int],
) -> Canvas:
    """Tiles under their captions. The key fills an empty cell, or else each bar goes under its tiles.

    `noted_rows` and `key` are given apart from the tiles, so that all the pages of an animation can be alike.
    """
    width, height = tile_size
    page = Canvas(max(map(len, rows)) * width + 2 * _MARGIN)
    top = _MARGIN
    if heading:
        _add_text(page, heading, page.width / 2, top, 38, page.width)
        top += _HEADING
    key_height = _BAR * len(key.bars) + _LEGEND * len(_legend_lines(key.legend, width))
    empty_rows = [number for number, row in enumerate(rows) if row[0] is None]
    is_boxed = bool(empty_rows) and len(key.bars) < 3 and key_height <= height + _TITLE
    for number, row in enumerate(rows):
        caption = _TITLE + _NOTE * noted_rows[number]
        middles: dict[Scale, list[float]] = {}
        for column, tile in enumerate(row):
            left = _MARGIN + column * width
            if tile is not None:
                page.add_image(np.asarray(next(images)), left, top + caption)
                _add_text(page, tile.title, left + width / 2, top + 4, 31, width)
                _add_text(page, tile.note, left + width / 2, top + _TITLE, 25, width, _NOTE_COLOUR)
                if tile.scale is not None:
                    middles.setdefault(tile.scale, []).append(left + width / 2)
        if is_boxed and number == empty_rows[0]:
            _add_key(page, key, _MARGIN + width / 2, top + (caption + height - key_height) // 2, width)
        top += caption + height + 10
        next_row_is_alike = number + 1 < len(rows) and _scales_of(rows[number + 1]) == _scales_of(row)
        if middles and not is_boxed and not next_row_is_alike:
            for scale, places in middles.items():
                are_adjacent = places[-1] - places[0] < width * (len(places) - 0.5)
                for middle in [float(np.mean(places))] if are_adjacent else places:
                    _add_bar(page, scale, key.bars[scale], middle, top, width)
            top += _BAR
    if not is_boxed:
        top += _add_legend(page, key.legend, page.width / 2, top, page.width)
    page.end_at(top + _MARGIN // 2)
    return page


@cache
def _font(size: int) -> ImageFont.FreeTypeFont:
    """The canvas's font, for measuring text."""
    return ImageFont.truetype(findfont(FONT), size)


def _scales_of(row: Sequence[Tile | None]) -> list[Scale | None]:
    return [tile.scale if tile else None for tile in row]


def _add_key(page: Canvas, key: Key, middle: float, top: int, room: int) -> None:
    for number, (scale, exceeded) in enumerate(key.bars.items()):
        _add_bar(page, scale, exceeded, middle, top + number * _BAR, room)
    _add_legend(page, key.legend, middle, top + len(key.bars) * _BAR, room)


def _add_bar(page: Canvas, scale: Scale, exceeded: tuple[bool, bool], middle: float, top: int, room: int) -> None:
    """A colour bar under its label, with a pointed end where values go beyond it."""
    _add_text(page, scale.label, middle, top, 23, room)
    length = min(round(0.7 * room), 480)
    left = round(middle - length / 2)
    right = left + length
    upper = top + 34
    lower = top + 54
    colours = scale.bar(length)
    page.add_image(np.tile(np.rint(255 * colours).astype(np.uint8), (20, 1, 1)), left, upper)
    page.add_polygon([(left, upper), (right, upper), (right, lower), (left, lower)])
    for is_pointed, x, reach, colour in zip(exceeded, (left, right), (-14, 14), colours[[0, -1]], strict=True):
        if is_pointed:
            page.add_polygon([(x, upper), (x + reach, (upper + lower) / 2), (x, lower)], tuple(colour))
    for along, label in scale.ticks():
        x = left + round(along * length)
        page.add_polygon([(x, lower), (x, lower + 6)])
        _add_text(page, label, x, lower + 8, 22, 0.35 * room)


def _add_legend(page: Canvas, legend: dict[str, Colour], middle: float, top: int, room: int) -> int:
    """Centred lines of dots and their names. Returns their height."""
    lines = _legend_lines(legend, room)
    for number, names in enumerate(lines):
        y = top + number * _LEGEND + 20
        x = middle - (sum(map(_entry_width, names)) - 18) / 2
        for name in names:
            page.add_dot((x + 8, y), 8, legend[name])
            page.add_text(name, x + 25, y + 8, 23, centred=False)
            x += _entry_width(name)
    return _LEGEND * len(lines)


def _legend_lines(legend: dict[str, Colour], room: int) -> list[list[str]]:
    lines: list[list[str]] = []
    for name in legend:
        if not lines or sum(map(_entry_width, [*lines[-1], name])) > room:
            lines.append([])
        lines[-1].append(name)
    return lines


def _entry_width(name: str) -> float:
    return 44 + _font(23).getlength(name)


def _add_text(page: Canvas, text: str, middle: float, top: float, size: int, room: float, colour: Colour = INK) -> None:
    """One centred line, made smaller and then shorter until it fits."""
    text = " ".join(text.split())[:200]
    baseline = round(top + 0.93 * size)
    while _font(size).getlength(text) > 0.96 * room:
        if size > 16:
            size -= 1
        else:
            text = text[:-4] + "..."
    if text:
        page.add_text(text, middle, baseline, size, colour)
