"""Starting Polyscope, or borrowing the caller's, and leaving it as it was."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import polyscope as ps
from polyscope import imgui

from mmf_plugin.viewer.pictures.renderer import WINDOWED

im: Any = imgui  # its names come from compiled code, which type checkers cannot see

_RESTORED = ("background_color", "navigation_style", "view_projection_mode", "vertical_fov_degrees")


@contextmanager
def running(size: Sequence[int]) -> Iterator[None]:
    """Polyscope with a window of this width, or width and height. It is shut down unless the caller had started it."""
    width = size[0] if size else 1280
    height = size[1] if len(size) > 1 else width * 9 // 16
    if ps.is_initialized():
        if ps.is_headless() or "mock" in ps.get_render_engine_backend_name():
            raise RuntimeError("Polyscope was started here without a window; pass screenshot= or add_as=")
        if size:
            ps.set_window_size(width, height)
        yield
        return
    ps.set_use_prefs_file(False)
    ps.set_program_name("mmf")
    ps.set_display_message_popups(False)
    ps.set_window_size(width, height)
    ps.init(WINDOWED)
    try:
        yield
    finally:
        ps.screenshot_to_buffer()  # applies the restored anti-aliasing, which a later start would otherwise skip
        ps.shutdown()


@contextmanager
def borrowed(callback: Callable[[], None]) -> Iterator[None]:
    """Run `callback` in every frame, with the mouse and the panels left to it. Afterwards the view is as it was."""
    view = ps.get_camera_view_matrix()
    settings = [(getattr(ps, f"set_{name}"), getattr(ps, f"get_{name}")()) for name in _RESTORED]
    _take_over(True)
    ps.set_user_callback(callback)
    try:
        yield
    finally:
        ps.clear_user_callback()
        for restore, value in settings:
            restore(value)
        # Polyscope cannot tell what the other settings were, so they go back to its defaults.
        _take_over(False)
        ps.set_ground_plane_mode("tile_reflection")
        ps.set_automatically_compute_scene_extents(True)
        ps.update_scene_extents()
        if np.isfinite(view).all():
            ps.set_camera_view_matrix(view)
        else:  # there was no view yet, and restoring its NaNs would blank every later window
            ps.reset_camera_to_home_view()


def _take_over(is_ours: bool) -> None:
    """Polyscope's own wheel hardly zooms a view without perspective, and its picking tells of the samples."""
    ps.set_SSAA_factor(2 if is_ours else 1)
    ps.set_do_default_mouse_interaction(not is_ours)
    ps.set_build_default_gui_panels(not is_ours)
    ps.set_open_imgui_window_for_user_callback(not is_ours)
