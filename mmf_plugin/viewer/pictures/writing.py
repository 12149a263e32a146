"""Saving a figure as a PNG, a PDF or an SVG, or all the steps of a series as a GIF."""

import operator
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import BinaryIO

import numpy as np
from PIL import Image

from mmf_plugin.arrays import Floats
from mmf_plugin.core.runtime.progress import progress
from mmf_plugin.files.atomic import check_writable, replacing
from mmf_plugin.viewer.figures import layout
from mmf_plugin.viewer.figures.camera import extent
from mmf_plugin.viewer.figures.layout import Rows
from mmf_plugin.viewer.figures.offers import Offer, step_count
from mmf_plugin.viewer.figures.painter import Painter
from mmf_plugin.viewer.figures.style import Style
from mmf_plugin.viewer.figures.tiles import BLUE, RED, Figure, Key, Shape, Tile
from mmf_plugin.viewer.pictures.page import laid_out
from mmf_plugin.viewer.pictures.renderer import Shot, rendered

SUFFIXES = (".png", ".pdf", ".svg", ".gif")
_TILE_SIDES = (1000, 800, 640, 540)
"""The longer side of a tile in pixels, by the number of columns."""
_ANIMATED_SIDE = 640
"""The most that it is in a GIF."""
_CHART_HEIGHT = 460


def check_path(path: Path) -> None:
    """Raise now whatever would stop a picture from being written."""
    if path.suffix.lower() not in SUFFIXES:
        raise ValueError(f"cannot write a picture to {path}; end its name in .png, .pdf, .svg or, for a series, .gif")
    check_writable(path)


def write(painter: Painter, chosen: Sequence[Offer], step: int, style: Style, camera: Floats, path: Path) -> None:
    """Draw one step, or for a GIF all of them on one scale. `path` is replaced only once the picture is complete."""
    check_path(path)
    format = path.suffix.lower().removeprefix(".")
    rows = layout.rows_of(chosen)
    side = _TILE_SIDES[max(map(len, rows)) - 1]
    steps = range(step, step + 1)
    if format == "gif":
        steps = range(step_count(chosen, style))
        if len(steps) == 1:
            raise ValueError(f"a GIF shows a series, and this figure has only one step; end {path} in .png instead")
        style = replace(style, fixed_scale=True)
        side = min(side, _ANIMATED_SIDE)

    shot = _shot(painter.bounds, camera, side, rows, style.size)
    captions: list[tuple[str, list[list[Tile | None]]]] = []
    keys: list[Key] = []

    def tiles() -> Iterator[tuple[Shape, Tile]]:
        with progress("Drawing" if len(steps) > 1 else None, len(steps)) as bar:
            for each in steps:
                figure = painter.figure(chosen, each, style)
                keys.append(figure.key())
                captions.append((figure.heading, _captions_only(figure)))
                yield from ((figure.shape, tile) for tile in figure.tiles if tile.chart is None)
                bar.update()

    with rendered(shot, tiles()) as images, replacing(path) as file:
        key = reduce(operator.or_, keys)
        noted = np.any([[any(tile and tile.note for tile in row) for row in each] for _, each in captions], axis=0)
        pages = (laid_out(*each, noted.tolist(), key, images, shot.pixels, style.size) for each in captions)
        if format == "gif":
            _write_animation((page.pixels() for page in pages), len(steps), key, file)
        else:
            next(pages).write(file, format)


def _shot(bounds: Floats, camera: Floats, side: int, rows: Rows, size: Sequence[int]) -> Shot:
    """Tiles whose longer side has this many pixels, that have room for a caption, and that are sharp at `size`."""
    target, spans = extent(bounds, camera)
    pixels_per_unit = side / spans.max()
    has_chart = any(cell and cell.spectrum for row in rows for cell in row)
    width = max(round(spans[0] * pixels_per_unit), side if has_chart else 460)
    height = max(round(spans[1] * pixels_per_unit), _CHART_HEIGHT if has_chart else 60)
    together = (width * max(map(len, rows)), height * len(rows))
    zoom = min((wanted / own for wanted, own in zip(size, together, strict=False)), default=1)
    return Shot(camera, target, height / pixels_per_unit, (width, height), zoom)


def _captions_only(figure: Figure) -> list[list[Tile | None]]:
    """The tiles without what was rendered of them, so that a long series is never in memory at once."""
    return [[t and Tile(t.title, t.note, scale=t.scale, chart=t.chart) for t in row] for row in figure.rows]


def _write_animation(frames: Iterable[Image.Image], count: int, key: Key, file: BinaryIO) -> None:
    """A loop of about four seconds. All frames share one palette, so that a value keeps its colour exactly."""
    palette = _palette(key)
    first, *others = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    milliseconds = int(np.clip(round(4000 / count, -1), 60, 600))
    first.save(file, "GIF", save_all=True, append_images=others, duration=milliseconds, loop=0)


def _palette(key: Key) -> Image.Image:
    """256 colours for the bars' colours in light and in shade, the colours of charts and of the legend, and text."""
    bars = np.concatenate([np.ones((1, 3)), *(scale.bar(64) for scale in key.bars)])
    lights = np.concatenate([np.linspace(1, 0.7, 24), np.linspace(0.7, 0.25, 6)])
    shaded = Image.fromarray(np.rint(255 * lights[:, None, None] * bars).astype(np.uint8))
    exact = np.concatenate([np.linspace(np.ones(3), np.zeros(3), 18), [RED, BLUE, *key.legend.values()]])[:64]
    chosen = shaded.quantize(256 - len(exact), Image.Quantize.MEDIANCUT).getpalette() or []
    palette = Image.new("P", (1, 1))
    palette.putpalette([*np.rint(255 * exact).astype(int).ravel().tolist(), *chosen][:768])
    return palette
