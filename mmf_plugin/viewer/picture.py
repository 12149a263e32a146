"""A figure as a PNG, with captions, colour bars and a legend."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from mmf_plugin.arrays import Floats
from mmf_plugin.files.atomic import check_writable, replacing
from mmf_plugin.viewer.camera import extent
from mmf_plugin.viewer.renderer import Shot, render
from mmf_plugin.viewer.tiles import INK, Colour, Figure, Scale

MARGIN, TITLE, NOTE, BAR, LEGEND = 24, 46, 34, 108, 46
"""Heights in pixels."""
_TILE_SIDES = (1000, 800, 640, 540)
"""The longer side of a tile, by the number of columns."""


def check_path(path: Path) -> None:
    """Raise now whatever would stop a picture from being written."""
    if path.suffix.lower() != ".png":
        raise ValueError(f"cannot write a picture to {path}; end its name in .png")
    check_writable(path)


def write(figure: Figure, camera: Floats, path: Path) -> None:
    """Render a figure, and replace `path` only once the picture is complete."""
    check_path(path)
    target, size = extent(figure.points, camera)
    columns = max(map(len, figure.rows))
    side = _TILE_SIDES[min(columns, len(_TILE_SIDES)) - 1]
    zoom = side / size.max()
    width, height = max(round(size[0] * zoom), 460), max(round(size[1] * zoom), 60)
    tiles = render(Shot(figure, camera, target, height / zoom, (width, height)))
    images = [Image.fromarray(tile).resize((width, height), Image.Resampling.LANCZOS) for tile in tiles]
    with replacing(path) as file:
        _page(figure, images).save(file, "PNG", dpi=(300, 300))


def _page(figure: Figure, images: list[Image.Image]) -> Image.Image:
    """Tiles under their captions. The key fills an empty cell, or else each bar goes under its tiles."""
    (width, height), columns = images[0].size, max(map(len, figure.rows))
    room = (TITLE + height) * len(figure.rows) + (NOTE + BAR) * len(figure.rows) + 2 * (MARGIN + LEGEND)
    page = Image.new("RGB", (columns * width + 2 * MARGIN, room), "white")
    draw, remaining, top = ImageDraw.Draw(page), iter(images), MARGIN
    key_height = BAR * len(figure.scales) + LEGEND * bool(figure.legend)
    boxed = any(row[0] is None for row in figure.rows) and key_height <= height + TITLE
    for row in figure.rows:
        caption = TITLE + NOTE * any(tile is not None and bool(tile.note) for tile in row)
        centres: dict[Scale, list[float]] = {}
        for column, tile in enumerate(row):
            left = MARGIN + column * width
            middle = left + width / 2
            if tile is not None:
                page.paste(next(remaining), (left, top + caption))
                _text(draw, (middle, top + 4), tile.title, 31, width)
                _text(draw, (middle, top + TITLE), tile.note, 25, width, (0.33, 0.35, 0.4))
                if tile.scale is not None:
                    centres.setdefault(tile.scale, []).append(middle)
            elif boxed:
                start = top + (caption + height - key_height) // 2
                for k, scale in enumerate(figure.scales):
                    _bar(page, figure, scale, middle, start + k * BAR, width)
                _legend(draw, figure.legend, middle, start + len(figure.scales) * BAR, width)
        top += caption + height + 10
        if centres and not boxed:
            for scale, middles in centres.items():
                adjacent = middles[-1] - middles[0] < width * (len(middles) - 0.5)
                for middle in [float(np.mean(middles))] if adjacent else middles:
                    _bar(page, figure, scale, middle, top, width)
            top += BAR
    if figure.legend and not boxed:
        _legend(draw, figure.legend, page.width / 2, top, page.width)
        top += LEGEND
    return page.crop((0, 0, page.width, top + MARGIN // 2))


def _bar(page: Image.Image, figure: Figure, scale: Scale, middle: float, top: int, room: int) -> None:
    """A colour bar, with a pointed end where values go beyond it."""
    draw, length = ImageDraw.Draw(page), min(round(0.7 * room), 480)
    left = round(middle - length / 2)
    _text(draw, (middle, top), scale.label, 23, room)
    strip = np.rint(255 * scale.bar(length)).astype(np.uint8)
    page.paste(Image.fromarray(np.tile(strip, (20, 1, 1))), (left, top + 34))
    draw.rectangle((left, top + 34, left + length, top + 54), outline=_rgb(INK))
    for pointed, x, reach, colour in zip(
        figure.exceeds(scale), (left, left + length), (-14, 14), strip[[0, -1]], strict=True
    ):
        if pointed:
            draw.polygon([(x, top + 34), (x + reach, top + 44), (x, top + 54)], tuple(colour), _rgb(INK))
    for along, label in scale.ticks():
        x = left + round(along * length)
        draw.line((x, top + 54, x, top + 60), _rgb(INK))
        _text(draw, (x, top + 62), label, 22, 0.3 * room)


def _legend(draw: ImageDraw.ImageDraw, entries: dict[str, Colour], middle: float, top: int, room: int) -> None:
    def widths(size: int) -> list[float]:
        return [1.9 * size + _font(size).getlength(name) for name in entries]

    size = next((size for size in range(23, 10, -1) if sum(widths(size)) <= room), 10)
    x = middle - (sum(widths(size)) - 0.8 * size) / 2
    for (name, colour), width in zip(entries.items(), widths(size), strict=True):
        dot = Image.new("L", (64, 64))
        ImageDraw.Draw(dot).ellipse((0, 0, 63, 63), 255)
        draw.bitmap((round(x), top + 12), dot.resize((16, 16), Image.Resampling.LANCZOS), _rgb(colour))
        draw.text((x + 1.1 * size, top + 20), name, _rgb(INK), _font(size), anchor="lm")
        x += width


def _text(
    draw: ImageDraw.ImageDraw, at: tuple[float, float], text: str, size: int, room: float, colour: Colour = INK
) -> None:
    """One centred line, made smaller and then shorter until it fits."""
    text = " ".join(text.split())[:200]
    while _font(size).getlength(text) > 0.96 * room:
        size, text = (size - 1, text) if size > 16 else (size, text[:-4] + "...")
    draw.text(at, text, _rgb(colour), _font(size), anchor="ma")


@cache
def _font(size: int) -> Any:
    for name in ("DejaVuSans.ttf", "Arial.ttf", "arial.ttf"):  # Pillow's own font has few letters beyond ASCII
        try:
            return ImageFont.truetype(name, size)
        except OSError:
            continue
    return ImageFont.load_default(size)


def _rgb(colour: Colour) -> tuple[int, ...]:
    return tuple(round(255 * channel) for channel in colour)
