"""A figure in Polyscope's window: its tiles side by side, its captions and key, and what the mouse does to them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polyscope as ps
from scipy.spatial.transform import Rotation

from mmf_plugin.arrays import Floats
from mmf_plugin.viewer import annotation, scene
from mmf_plugin.viewer.figures.camera import extent
from mmf_plugin.viewer.figures.tiles import Figure, Key
from mmf_plugin.viewer.window.display import im
from mmf_plugin.viewer.window.sheet import PIXEL, WindowSheet

PANEL_WIDTH = 350
"""In pixels, at a user-interface scale of 1."""
_HEADING = 34
_CAPTION = 64
_KEY = annotation.BAR + annotation.LEGEND
_GUTTER = 5
"""These are in the pixels of a `WindowSheet`."""
_ZOOM_PER_NOTCH = 1.15
_HEIGHTS = (2e-3, 200.0)
"""The least and the most that the window may span. The shape's radius is 1."""
_RADIANS_PER_PIXEL = 0.008
_UP = np.array([1, -1])
"""Turns the screen's (right, down) into the picture's (right, up), and back."""


@dataclass(frozen=True)
class Click:
    """Where on which tile the user clicked, along the camera's right and up."""

    tile: int
    camera: Floats
    at: Floats


class TileGrid:
    """Cells that stay where they are on the screen, and that each show the same view of their own tile.

    Polyscope has one camera, so each tile is a copy of the shape that is moved in front of its cell. Slice planes
    along the cells' borders cut off what reaches into a neighbour.
    """

    def __init__(self) -> None:
        self.figure: Figure | None = None
        self._key = Key({}, {})
        self._structures: list[list[Any]] = []
        self._removers: list[scene.Remover] = []
        self._planes: dict[tuple[int, int, int], Any] = {}
        """By the axis of the screen, the number of the border along it, and the side that is kept."""
        self._cells = np.empty((0, 2), int)
        """The column and the row of each tile."""
        self._window_size: tuple[int, ...] = ()
        self._corner: Floats = np.zeros(2)
        self._cell_size: Floats = np.ones(2)
        """The pixel at which the first cell starts, and the pixels that each spans."""
        self._target: Floats = np.zeros(3)
        self._tile_size: Floats = np.ones(2)
        self._shift: Floats = np.zeros(2)
        """From the middle of a cell to its tile's copy of the target, along the camera's right and up."""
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
        rows = figure.rows if figure else []
        cells = np.array([(i, j) for j, row in enumerate(rows) for i, tile in enumerate(row) if tile]).reshape(-1, 2)
        self._make_planes(cells)
        if figure is None:
            return
        self._key = figure.key()
        for number, (tile, cell) in enumerate(zip(figure.tiles, cells, strict=True), 1):
            structures = [] if tile.chart else scene.add_tile(f"{number}. {tile.title}", figure.shape, tile)
            self._structures.append(structures)
            self._removers += scene.removers(structures)
            for surface in structures[:1]:
                scene.add_values(surface, tile)
                surface.set_smooth_shade(not wireframe)
                surface.set_edge_width(0.6 if wireframe else 0)
                surface.set_edge_color((0.35, 0.37, 0.42))
            for (axis, border, side), plane in self._planes.items():
                for structure in structures:
                    structure.set_ignore_slice_plane(plane, bool(border != cell[axis] + (side < 0)))
        if not np.array_equal(cells, self._cells):
            self._cells = cells
            self.fit()

    def fit(self, camera: Floats | None = None) -> None:
        """Share the room beside the panel among the cells, and show the whole shape in each."""
        if self.figure is None:
            return
        camera = self.camera if camera is None else camera
        self._window_size = ps.get_window_size()
        self._target, self._tile_size = extent(self.figure.bounds, camera)
        self._shift = np.zeros(2)
        self._corner = np.array([0, _HEADING * self._pixel * bool(self.figure.heading)])
        room = self._window_size - self._corner - [PANEL_WIDTH * ps.get_ui_scale(), _KEY * self._pixel]
        self._cell_size = np.maximum(room / (self._cells.max(axis=0) + 1), 20)
        inside = self._cell_size - self._pixel * np.array([2 * _GUTTER, _CAPTION])
        zoom = (np.maximum(inside, 20) / self._tile_size).min()
        scene.aim(self._target, camera, max(self._window_size[1], 1) / zoom)

    def tick(self, picked: Floats | None) -> Click | None:
        """Follow the mouse and the window's size, and draw the captions, the key and a ring round what was picked."""
        if self.figure is None:
            return None
        if self._window_size != ps.get_window_size():
            self.fit()
        click = self._follow_mouse()
        state = (np.array(ps.get_camera_view_matrix()).tobytes(), self._offsets.tobytes())
        if self._placed_for != state:
            self._placed_for = state
            self._place()
        self._annotate(self.figure, picked)
        return None if click is None or self.figure.tiles[click.tile].chart else click

    def on_screen(self, tile: int, place: Floats) -> Floats:
        """The pixel at which a point of the shape appears in one tile."""
        in_plane = (np.array(ps.get_camera_view_matrix()) @ [*place, 1])[:2] + self._offsets[tile]
        return np.array(self._window_size) / 2 + self._pixels_per_unit * in_plane * _UP

    @property
    def _pixel(self) -> float:
        return PIXEL * float(ps.get_ui_scale())

    @property
    def _pixels_per_unit(self) -> float:
        return max(self._window_size[1], 1) / scene.visible_height()

    @property
    def _middles(self) -> Floats:
        """The pixel in the middle of each cell's room under its caption."""
        return self._corner + (self._cells + 0.5) * self._cell_size + [0, _CAPTION * self._pixel / 2]

    @property
    def _offsets(self) -> Floats:
        """How far each tile is moved along the camera's right and up."""
        return self._in_plane(self._middles) + self._shift

    def _in_plane(self, pixels: Floats) -> Floats:
        """Pixels as (right, up) from the middle of the window, in the shape's units."""
        return (pixels - np.array(self._window_size) / 2) * _UP / self._pixels_per_unit

    def _make_planes(self, cells: Floats) -> None:
        """Two for each border between cells. They stay while they can, since a change rebuilds every shader."""
        last = cells.max(axis=0, initial=0)
        wanted = [(axis, border + 1, side) for axis in (0, 1) for border in range(int(last[axis])) for side in (1, -1)]
        for key in self._planes.keys() - wanted:
            self._planes.pop(key).remove()
        for key in sorted(wanted - self._planes.keys()):
            self._planes[key] = ps.add_slice_plane(f"cell border {key}")
            self._planes[key].set_draw_plane(False)
            self._planes[key].set_draw_widget(False)

    def _place(self) -> None:
        camera = self.camera
        for structures, offset in zip(self._structures, self._offsets, strict=True):
            for structure in structures:
                structure.set_position(offset @ camera[:2])
        for (axis, border, side), plane in self._planes.items():
            through = self._target + self._in_plane(self._corner + border * self._cell_size) @ camera[:2]
            plane.set_pose(through, side * _UP[axis] * camera[axis])

    def _follow_mouse(self) -> Click | None:
        """The wheel zooms about the pointer. Dragging turns, or with Shift or another button moves."""
        io = im.GetIO()
        if io.WantCaptureMouse or not im.IsMousePosValid():
            return None
        pointer = np.array(io.MousePos)
        tile = int(np.abs((pointer - self._corner) / self._cell_size - 0.5 - self._cells).max(axis=1).argmin())
        if io.MouseWheel:
            from_middle = self._in_plane(pointer) - self._in_plane(self._middles[tile])
            before = scene.visible_height()
            after = float(np.clip(before / _ZOOM_PER_NOTCH**io.MouseWheel, *_HEIGHTS))
            self._shift = self._shift + from_middle * (after / before - 1)
            scene.aim(self._target, self.camera, after)
        held = [im.IsMouseDown(k) or im.IsMouseReleased(k) for k in range(3)]  # in a slow frame, a move ends a drag
        if im.IsMouseClicked(0):
            self._dragged = 0.0
        elif any(held) and any(io.MouseDelta):
            right, down = io.MouseDelta
            self._dragged += abs(right) + abs(down)
            if io.KeyShift or not held[0]:
                self._shift = self._shift + np.array([right, -down]) / self._pixels_per_unit
            else:
                turn = Rotation.from_rotvec(_RADIANS_PER_PIXEL * np.array([down, right, 0])).as_matrix()
                scene.aim(self._target, turn @ self.camera, scene.visible_height())
        if not im.IsMouseReleased(0) or self._dragged > io.MouseDragThreshold:
            return None
        from_target = (pointer - self.on_screen(tile, self._target)) * _UP / self._pixels_per_unit
        return Click(tile, self.camera, self.camera[:2] @ self._target + from_target)

    def _annotate(self, figure: Figure, picked: Floats | None) -> None:
        sheet = WindowSheet()
        width, height = self._cell_size / sheet.pixel
        corners = (self._corner + self._cells * self._cell_size) / sheet.pixel
        shape_height = self._tile_size[1] * self._pixels_per_unit / sheet.pixel
        above = (height - _CAPTION - shape_height) / 2 - self._shift[1] * self._pixels_per_unit / sheet.pixel
        for number, (tile, (left, top)) in enumerate(zip(figure.tiles, corners, strict=True)):
            if tile.chart:
                annotation.add_chart(sheet, tile.chart, left, top + _CAPTION, width, height - _CAPTION)
            elif picked is not None:
                ring = self.on_screen(number, picked) / sheet.pixel
                if left < ring[0] < left + width and top < ring[1] < top + height:
                    sheet.add_ring(ring)
            sheet.add_box((left, top), (left + width, top + _CAPTION))
            sheet.add_box((left - _GUTTER, top), (left + _GUTTER, top + height))
            top += 0 if tile.chart else np.clip(above, 0, max(height - _CAPTION, 0))  # it stays just over the shape
            annotation.add_caption(sheet, tile.title, left + width / 2, top + 6, 23, width)
            annotation.add_caption(sheet, tile.note, left + width / 2, top + 34, 23, width, annotation.NOTE_COLOUR)

        width, height = np.maximum(self._window_size - np.array([PANEL_WIDTH * ps.get_ui_scale(), 0]), 99) / sheet.pixel
        sheet.add_box((0, 0), (width, self._corner[1] / sheet.pixel))
        annotation.add_caption(sheet, figure.heading, width / 2, 6, 23, width)
        lines = max(len(annotation.legend_lines(sheet, self._key.legend, width)), 1)
        top = round(height - annotation.BAR - annotation.LEGEND * lines)
        sheet.add_box((0, top), (width, height))
        for number, (scale, exceeded) in enumerate(self._key.bars.items()):
            room = width / len(self._key.bars)
            annotation.add_bar(sheet, scale, exceeded, room * (number + 0.5), top + 6, room)
        annotation.add_legend(sheet, self._key.legend, width / 2, top + annotation.BAR, width)
