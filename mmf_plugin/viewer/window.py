"""A figure in Polyscope's window, or in a scene of the caller's."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import polyscope as ps
from polyscope import imgui

from mmf_plugin.arrays import Floats
from mmf_plugin.viewer import scene
from mmf_plugin.viewer.camera import extent
from mmf_plugin.viewer.renderer import WINDOWED
from mmf_plugin.viewer.sheet import Sheet
from mmf_plugin.viewer.tiles import INK, Colour, Figure

im: Any = imgui  # its names come from compiled code, which type checkers cannot see

PANEL_WIDTH = 350
CAPTION, KEY = 46, 100
"""The room for a caption and for the colour bars, in pixels at a user-interface scale of 1."""

_BORROWED = (
    "right_gui_pane_width",
    "background_color",
    "navigation_style",
    "view_projection_mode",
    "vertical_fov_degrees",
)
_added: dict[str, list[Callable[[], None]]] = {}
"""For each name given to `add_to_scene`, what removes its marks when the name is used again."""


def add_to_scene(name: str, figure: Figure, sheet: Sheet) -> Any:
    """One surface in the caller's coordinates with every tile's colours and marks, the first switched on."""
    _remove(_added.pop(name, []))
    surface = scene.add_surface(name, sheet.centre + sheet.radius * figure.points, figure, "clay")
    _added[name] = []
    for tile in figure.tiles:
        first = tile is figure.tiles[0]
        surface.add_color_quantity(tile.title, scene.linear(tile.colours(len(figure.points))), enabled=first)
        scene.add_values(surface, tile)
        for structure in scene.add_marks(f"{name}: {tile.title}", tile, sheet.centre, sheet.radius):
            structure.set_enabled(first)
            _added[name].append(_remover(structure))
    return surface


def _remover(structure: Any) -> Callable[[], None]:
    """A way to remove a structure by name, since its handle dangles once anyone else has removed it."""
    removers = {ps.SurfaceMesh: ps.remove_surface_mesh, ps.CurveNetwork: ps.remove_curve_network}
    remove, name = removers.get(type(structure), ps.remove_point_cloud), structure.get_name()
    return lambda: remove(name, False)


def _remove(removers: list[Callable[[], None]]) -> None:
    for remove in removers:
        remove()


class Stage:
    """Tiles in a grid that stays square to the camera, so that dragging turns each about its own centre."""

    def __init__(self) -> None:
        self.figure: Figure | None = None
        self._structures: list[list[Any]] = []
        self._cells = np.empty((0, 2))
        self._layout: tuple[Any, ...] = ()
        self._target: Floats = np.zeros(3)
        self._size: Floats = np.ones(2)
        self._offsets: Floats = np.empty((0, 2))
        self._placed_for: Floats = np.zeros((3, 3))

    @property
    def camera(self) -> Floats:
        """Rows: right, up and towards the camera."""
        return np.array(ps.get_camera_view_matrix(), float)[:3, :3]

    def put(self, figure: Figure, wireframe: bool) -> None:
        """Replace what is shown. The view stays as it is while the grid keeps its shape."""
        self.clear()
        self.figure = figure
        for number, tile in enumerate(figure.tiles, 1):
            self._structures.append(scene.add_tile(f"{number}. {tile.title}", figure, tile))
            surface = self._structures[-1][0]
            scene.add_values(surface, tile)
            surface.set_smooth_shade(not wireframe)
            surface.set_edge_width(0.6 if wireframe else 0)
            surface.set_edge_color((0.35, 0.37, 0.42))
        cells = np.array([(i, j) for j, row in enumerate(figure.rows) for i, tile in enumerate(row) if tile])
        moved, self._cells = not np.array_equal(cells, self._cells), cells
        self._placed_for = np.zeros((3, 3))
        if moved:
            self.fit()

    def fit(self, camera: Floats | None = None) -> None:
        """Lay the grid out beside the panel, and zoom to it."""
        if self.figure is None:
            return
        camera = self.camera if camera is None else camera
        if not np.isfinite(camera).all():  # Polyscope has no view before its first frame
            camera = np.eye(3)
        self._layout, ui = ps.get_window_size(), ps.get_ui_scale()
        self._target, self._size = extent(self.figure.points, camera)
        counts, taken = self._cells.max(axis=0) + 1, np.array([PANEL_WIDTH + 30, KEY]) * ui
        caption = np.array([0, CAPTION * ui])
        zoom = (np.maximum((self._layout - taken) / counts - caption, 20) / self._size).min()
        pixels = (self._cells - (counts - 1) / 2) * (self._size * zoom + caption) + (caption - taken) / 2
        self._offsets, self._placed_for = pixels * [1, -1] / zoom, np.zeros((3, 3))
        scene.aim(self._target, camera, max(self._layout[1], 1) / zoom)

    def clear(self) -> None:
        """Remove the tiles."""
        _remove([_remover(structure) for structures in self._structures for structure in structures])
        self.figure, self._structures = None, []

    def tick(self) -> None:
        """Follow the camera and the window, and write the captions and the key."""
        if self.figure is None:
            return
        if self._layout != ps.get_window_size():
            self.fit()
        camera = self.camera
        if not np.array_equal(camera, self._placed_for):
            self._placed_for = camera
            for structures, offset in zip(self._structures, self._offsets, strict=True):
                for structure in structures:
                    structure.set_position(offset @ camera[:2])
        (width, height), ui = self._layout, ps.get_ui_scale()
        zoom = height / scene.visible_height()
        aimed = (np.array(ps.get_camera_view_matrix()) @ [*self._target, 1])[:2]
        for tile, (x, y) in zip(self.figure.tiles, aimed + self._offsets, strict=True):
            x, y = width / 2 + zoom * x, height / 2 - zoom * (y + self._size[1] / 2)
            _write(x, y - 38 * ui, tile.title)
            _write(x, y - 19 * ui, tile.note)
        _key(self.figure, width - (PANEL_WIDTH + 30) * ui, height - KEY * ui, ui)


def _key(figure: Figure, width: float, top: float, ui: float) -> None:
    draw, scales = im.GetBackgroundDrawList(), figure.scales
    for k, scale in enumerate(scales):
        middle, length = width * (k + 0.5) / len(scales), min(260 * ui, 0.75 * width / len(scales))
        _write(middle, top + 6 * ui, scale.label)
        edges = np.rint(middle + length * np.linspace(-0.5, 0.5, 97))
        for left, right, colour in zip(edges, edges[1:], scale.bar(96), strict=False):
            draw.AddRectFilled((left, top + 28 * ui), (right, top + 42 * ui), _packed(colour))
        for along, label in scale.ticks():
            _write(middle + (along - 0.5) * length, top + 45 * ui, label)
    legend = figure.legend
    for k, (name, colour) in enumerate(legend.items()):
        x = width / 2 + (k - len(legend) / 2) * 90 * ui
        draw.AddCircleFilled((x, top + 82 * ui), 6 * ui, _packed(colour))
        draw.AddText((x + 11 * ui, top + 73 * ui), _packed(INK), name)


def _write(middle: float, top: float, text: str) -> None:
    im.GetBackgroundDrawList().AddText((middle - im.CalcTextSize(text)[0] / 2, top), _packed(INK), text)


def _packed(colour: Colour) -> int:
    return int.from_bytes(bytes([*(round(255 * channel) for channel in colour), 255]), "little")


@contextmanager
def display() -> Iterator[None]:
    """Polyscope with a window. It is shut down afterwards, unless the caller had started it."""
    if ps.is_initialized():
        if ps.is_headless() or "mock" in ps.get_render_engine_backend_name():
            raise RuntimeError("Polyscope was started here without a window; pass screenshot= or add_as=")
        yield
        return
    ps.set_use_prefs_file(False)
    ps.set_program_name("mmf")
    ps.set_display_message_popups(False)
    ps.set_window_size(1440, 810)
    ps.init(WINDOWED)
    try:
        yield
    finally:
        ps.screenshot_to_buffer()  # applies the restored anti-aliasing, which a later start would otherwise skip
        ps.shutdown()


@contextmanager
def borrowed(stage: Stage, callback: Callable[[], None]) -> Iterator[None]:
    """Run `callback` in every frame. Afterwards the stage is empty and the view is as it was."""
    view = ps.get_camera_view_matrix()
    settings = [(getattr(ps, f"set_{name}"), getattr(ps, f"get_{name}")()) for name in _BORROWED]
    ps.set_right_gui_pane_width(PANEL_WIDTH)
    ps.set_SSAA_factor(2)
    ps.set_user_callback(callback)
    try:
        yield
    finally:
        ps.clear_user_callback()
        stage.clear()
        for restore, value in settings:
            restore(value)
        # Polyscope cannot tell what these were, so they go back to its defaults.
        ps.set_SSAA_factor(1)
        ps.set_build_default_gui_panels(True)
        ps.set_ground_plane_mode("tile_reflection")
        ps.set_automatically_compute_scene_extents(True)
        ps.update_scene_extents()
        if np.isfinite(view).all():
            ps.set_camera_view_matrix(view)
        else:  # there was no view yet, and restoring its NaNs would blank every later window
            ps.reset_camera_to_home_view()
