"""A figure in Polyscope's window: its tiles side by side, its captions and key, and what the mouse does to them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polyscope as ps
from scipy.spatial.transform import Rotation

from mmf_plugin.arrays import Floats
from mmf_plugin.viewer import scene
from mmf_plugin.viewer.figures.camera import extent
from mmf_plugin.viewer.figures.tiles import INK, Colour, Figure, Key
from mmf_plugin.viewer.window.display import im

PANEL_WIDTH = 350
_CAPTION = 46
_KEY = 100
"""The room for the panel, for a caption and for the colour bars, in pixels at a user-interface scale of 1."""
_ZOOM_PER_NOTCH = 1.15
_HEIGHTS = (2e-3, 200.0)
"""The least and the most that the window may span. The shape's radius is 1."""
_RADIANS_PER_PIXEL = 0.008


@dataclass(frozen=True)
class Click:
    """Where on which tile the user clicked, along the camera's right and up."""

    tile: int
    camera: Floats
    at: Floats


class TileGrid:
    """Tiles in a grid that stays square to the camera, so that dragging turns each about its own centre.

    Places in the plane of the picture are (right, up) from the middle of the window, in the shape's units.
    """

    def __init__(self) -> None:
        self.figure: Figure | None = None
        self._key = Key({}, {})
        self._structures: list[list[Any]] = []
        self._removers: list[scene.Remover] = []
        self._cells = np.empty((0, 2))
        self._window_size: tuple[int, ...] = ()
        self._target: Floats = np.zeros(3)
        self._tile_size: Floats = np.ones(2)
        self._offsets: Floats = np.empty((0, 2))
        """Where each tile's copy of the target is, in the plane of the picture."""
        self._placed_for: tuple[bytes, ...] = ()
        self._dragged = 0.0

    @property
    def camera(self) -> Floats:
        """Rows: right, up and towards the camera."""
        camera = np.array(ps.get_camera_view_matrix(), float)[:3, :3]
        return camera if np.isfinite(camera).all() else np.eye(3)  # Polyscope has no view before its first frame

    def put(self, figure: Figure | None, wireframe: bool = False) -> None:
        """Replace what is shown. The view stays as it is while the grid keeps its shape."""
        for remove in self._removers:
            remove()
        self.figure = figure
        self._structures = []
        self._removers = []
        self._placed_for = ()
        if figure is None:
            return
        self._key = figure.key()
        for number, tile in enumerate(figure.tiles, 1):
            structures = scene.add_tile(f"{number}. {tile.title}", figure.shape, tile)
            self._structures.append(structures)
            self._removers += scene.removers(structures)
            surface = structures[0]
            scene.add_values(surface, tile)
            surface.set_smooth_shade(not wireframe)
            surface.set_edge_width(0.6 if wireframe else 0)
            surface.set_edge_color((0.35, 0.37, 0.42))
        cells = np.array([(i, j) for j, row in enumerate(figure.rows) for i, tile in enumerate(row) if tile])
        if not np.array_equal(cells, self._cells):
            self._cells = cells
            self.fit()

    def fit(self, camera: Floats | None = None) -> None:
        """Lay the grid out beside the panel, and zoom to it."""
        if self.figure is None:
            return
        camera = self.camera if camera is None else camera
        self._window_size = ps.get_window_size()
        self._target, self._tile_size = extent(self.figure.shape.points, camera)
        counts = self._cells.max(axis=0) + 1
        taken = np.array([PANEL_WIDTH + 10, _KEY]) * ps.get_ui_scale()
        caption = np.array([0, _CAPTION * ps.get_ui_scale()])
        zoom = (np.maximum((self._window_size - taken) / counts - caption, 20) / self._tile_size).min()
        pixels = (self._cells - (counts - 1) / 2) * (self._tile_size * zoom + caption) + (caption - taken) / 2
        self._offsets = pixels * [1, -1] / zoom
        scene.aim(self._target, camera, max(self._window_size[1], 1) / zoom)

    def tick(self, picked: Floats | None, readout: Sequence[str]) -> Click | None:
        """Follow the mouse and the window's size, and write the captions, the key and what was picked."""
        if self.figure is None:
            return None
        if self._window_size != ps.get_window_size():
            self.fit()
        click = self._follow_mouse()
        camera = self.camera
        if self._placed_for != (camera.tobytes(), self._offsets.tobytes()):
            self._placed_for = (camera.tobytes(), self._offsets.tobytes())
            for structures, offset in zip(self._structures, self._offsets, strict=True):
                for structure in structures:
                    structure.set_position(offset @ camera[:2])
        self._annotate(self.figure, picked)
        if readout:
            _write_box(readout)
        return click

    def on_screen(self, tile: int, place: Floats) -> Floats:
        """The pixel at which a point of the shape appears in one tile."""
        in_plane = (np.array(ps.get_camera_view_matrix()) @ [*place, 1])[:2] + self._offsets[tile]
        return np.array(self._window_size) / 2 + self._pixels_per_unit * in_plane * [1, -1]

    @property
    def _pixels_per_unit(self) -> float:
        return max(self._window_size[1], 1) / scene.visible_height()

    def _follow_mouse(self) -> Click | None:
        """The wheel zooms about the pointer. Dragging turns, or with Shift or another button moves."""
        io = im.GetIO()
        if io.WantCaptureMouse or not im.IsMousePosValid():
            return None
        if io.MouseWheel:
            pointer = (np.array(io.MousePos) - np.array(self._window_size) / 2) * [1, -1] / self._pixels_per_unit
            before = scene.visible_height()
            after = float(np.clip(before / _ZOOM_PER_NOTCH**io.MouseWheel, *_HEIGHTS))
            self._offsets = self._offsets + pointer * (after / before - 1)
            scene.aim(self._target, self.camera, after)
        if im.IsMouseClicked(0):
            self._dragged = 0.0
        elif any(map(im.IsMouseDown, range(3))) and any(io.MouseDelta):
            right, down = io.MouseDelta
            self._dragged += abs(right) + abs(down)
            if io.KeyShift or not im.IsMouseDown(0):
                self._offsets = self._offsets + np.array([right, -down]) / self._pixels_per_unit
            else:
                turn = Rotation.from_rotvec(_RADIANS_PER_PIXEL * np.array([down, right, 0])).as_matrix()
                scene.aim(self._target, turn @ self.camera, scene.visible_height())
        if not im.IsMouseReleased(0) or self._dragged > io.MouseDragThreshold:
            return None
        from_targets = np.array([io.MousePos - self.on_screen(tile, self._target) for tile in range(len(self._cells))])
        tile = int(np.linalg.norm(from_targets, axis=1).argmin())
        camera = self.camera
        return Click(tile, camera, camera[:2] @ self._target + from_targets[tile] * [1, -1] / self._pixels_per_unit)

    def _annotate(self, figure: Figure, picked: Floats | None) -> None:
        draw = im.GetBackgroundDrawList()
        ui = ps.get_ui_scale()
        width = self._window_size[0] - PANEL_WIDTH * ui
        for number, tile in enumerate(figure.tiles):
            x, y = self.on_screen(number, self._target) - [0, self._pixels_per_unit * self._tile_size[1] / 2]
            _write(x, y - 38 * ui, tile.title)
            _write(x, y - 19 * ui, tile.note)
            if picked is not None:
                centre = tuple(self.on_screen(number, picked))
                draw.AddCircle(centre, 8 * ui, _packed((1, 1, 1)), 0, 4 * ui)
                draw.AddCircle(centre, 8 * ui, _packed(INK), 0, 2 * ui)
        _write(width / 2, 2 * ui, figure.heading)
        _draw_key(self._key, width, self._window_size[1] - _KEY * ui, ui)


def _draw_key(key: Key, width: float, top: float, ui: float) -> None:
    draw = im.GetBackgroundDrawList()
    if key.bars or key.legend:  # a tile that is zoomed into goes behind it
        draw.AddRectFilled((0, top + 2 * ui), (width, top + _KEY * ui), _packed((1, 1, 1)))
    for number, scale in enumerate(key.bars):
        middle = width * (number + 0.5) / len(key.bars)
        length = min(260 * ui, 0.7 * width / len(key.bars))
        _write(middle, top + 6 * ui, scale.label)
        edges = np.rint(middle + length * np.linspace(-0.5, 0.5, 97))
        for left, right, colour in zip(edges, edges[1:], scale.bar(96), strict=False):
            draw.AddRectFilled((left, top + 28 * ui), (right, top + 42 * ui), _packed(colour))
        for along, label in scale.ticks():
            _write(middle + (along - 0.5) * length, top + 45 * ui, label)
    widths = [im.CalcTextSize(name)[0] + 36 * ui for name in key.legend]
    lefts = (width - sum(widths)) / 2 + np.cumsum([0, *widths])
    for left, (name, colour) in zip(lefts, key.legend.items(), strict=False):
        draw.AddCircleFilled((left + 14 * ui, top + 82 * ui), 6 * ui, _packed(colour))
        draw.AddText((left + 25 * ui, top + 73 * ui), _packed(INK), name)


def _write_box(lines: Sequence[str]) -> None:
    """Text at the left above the key, where most figures leave room. The mouse passes through it."""
    im.SetNextWindowPos((4, ps.get_window_size()[1] - _KEY * ps.get_ui_scale()), 0, (0, 1))
    im.SetNextWindowBgAlpha(0.88)
    im.Begin(
        "picked", im.ImGuiWindowFlags_NoDecoration | im.ImGuiWindowFlags_NoInputs | im.ImGuiWindowFlags_AlwaysAutoResize
    )
    for line in lines:
        im.TextUnformatted(line)
    im.End()


def _write(middle: float, top: float, text: str) -> None:
    im.GetBackgroundDrawList().AddText((middle - im.CalcTextSize(text)[0] / 2, top), _packed(INK), text)


def _packed(colour: Colour) -> int:
    return int.from_bytes(bytes([*(round(255 * channel) for channel in colour), 255]), "little")
