"""Where the tiles, captions, colour bars and legend of a picture go. Lengths are pixels, from the top left corner."""

from collections.abc import Iterator, Sequence

import numpy as np
from PIL import Image

from mmf_plugin.viewer.annotation import (
    BAR,
    LEGEND,
    NOTE_COLOUR,
    add_bar,
    add_caption,
    add_chart,
    add_legend,
    legend_lines,
)
from mmf_plugin.viewer.figures.tiles import Key, Scale, Tile
from mmf_plugin.viewer.pictures.canvas import Canvas

_MARGIN = 24
_HEADING = 60
_TITLE = 46
_NOTE = 34
"""These are the heights of the parts of a page."""


def laid_out(
    heading: str,
    rows: Sequence[Sequence[Tile | None]],
    noted_rows: Sequence[bool],
    key: Key,
    images: Iterator[Image.Image],
    tile_size: tuple[int, int],
    size: Sequence[int],
) -> Canvas:
    """Tiles under their captions. The key fills an empty cell, or else each bar goes under its tiles.

    `noted_rows` and `key` are given apart from the tiles, so that all the pages of an animation can be alike.
    """
    width, height = tile_size
    page = Canvas(max(map(len, rows)) * width + 2 * _MARGIN)
    top = _MARGIN
    if heading:
        add_caption(page, heading, page.width / 2, top, 38, page.width)
        top += _HEADING
    key_height = BAR * len(key.bars) + LEGEND * len(legend_lines(page, key.legend, width))
    empty_rows = [number for number, row in enumerate(rows) if row[0] is None]
    is_boxed = bool(empty_rows) and len(key.bars) < 3 and key_height <= height + _TITLE
    for number, row in enumerate(rows):
        caption = _TITLE + _NOTE * noted_rows[number]
        middles: dict[Scale, list[float]] = {}
        for column, tile in enumerate(row):
            left = _MARGIN + column * width
            if tile is not None:
                if tile.chart is None:
                    page.add_image(np.asarray(next(images)), left, top + caption, tile_size)
                else:
                    add_chart(page, tile.chart, left, top + caption, width, height)
                add_caption(page, tile.title, left + width / 2, top + 4, 31, width)
                add_caption(page, tile.note, left + width / 2, top + _TITLE, 25, width, NOTE_COLOUR)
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
                    add_bar(page, scale, key.bars[scale], middle, top, width)
            top += BAR
    if not is_boxed:
        add_legend(page, key.legend, page.width / 2, top, page.width)
        top += LEGEND * len(legend_lines(page, key.legend, page.width))
    page.end_at(top + _MARGIN // 2, size)
    return page


def _scales_of(row: Sequence[Tile | None]) -> list[Scale | None]:
    return [tile.scale if tile else None for tile in row]


def _add_key(page: Canvas, key: Key, middle: float, top: int, room: int) -> None:
    for number, (scale, exceeded) in enumerate(key.bars.items()):
        add_bar(page, scale, exceeded, middle, top + number * BAR, room)
    add_legend(page, key.legend, middle, top + len(key.bars) * BAR, room)
