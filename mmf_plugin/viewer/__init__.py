"""Pictures of meshes and results, by Polyscope.

`subject` and `offers` name what can be drawn, and `sheet` samples the curved surface. `figures`, with `scales` and
`marks`, turns them into the plain arrays of `tiles`. `scene` hands those to Polyscope: in the `renderer` for a
`picture`, or in the `window`, where the `panel` drives a `session`.
"""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike


def show(
    what: Any,
    screenshot: str | os.PathLike[str] | None = None,
    *,
    quantity: str | Sequence[str] | None = None,
    frame: int = 0,
    view: ArrayLike | None = None,
    add_as: str | None = None,
) -> Any:
    """Draw a mesh or a result in a window, until that is closed, or to a PNG with no display.

    Args:
        what: a `trimesh.Trimesh`, a `pymeshlab.MeshSet`, a filter's result or one of its fields, a `Surface` or
            a file's path.
        screenshot: the PNG to write in place of opening a window.
        quantity: an attribute, a result's member, "decomposition", "div_curl", "frames", "order" or "surface";
            or a list of them, side by side. By default, the result or the most telling attributes.
        frame: which frame of a time series.
        view: the direction from the mesh to the camera. By default the camera faces the broadest side.
        add_as: add the quantities to your own Polyscope scene under this name, and return its `SurfaceMesh`
            at once. Nothing else in the scene changes.

    Raises:
        RuntimeError: there is no OpenGL, or no display for a window.
    """
    # Imported here so that the renderer's child process, which imports this package, starts quickly.
    from mmf_plugin import checks
    from mmf_plugin.viewer import camera, figures, offers, picture, renderer
    from mmf_plugin.viewer.sheet import Sheet
    from mmf_plugin.viewer.subject import Subject

    towards = None if view is None else camera.checked_direction(view)
    if add_as is not None:
        _check_adding(add_as, screenshot is not None or view is not None)
    if screenshot is not None:
        picture.check_path(Path(screenshot))
    subject = Subject(what)
    chosen = offers.choose(subject, quantity)
    frame = checks.whole_number("frame", frame, 0, offers.frame_count(subject, chosen) - 1)

    if screenshot is None and add_as is None:
        if not _polyscope_is_running():
            renderer.require_window()
        from mmf_plugin.viewer.panel import run

        run(subject, chosen, frame, towards)
        return None
    sheet = Sheet(subject.surface)
    figure = figures.Painter(subject, sheet, frame).figure(chosen)
    if add_as is not None:
        from mmf_plugin.viewer.window import add_to_scene

        return add_to_scene(add_as, figure, sheet)
    if screenshot is not None:
        picture.write(figure, camera.axes(figure, towards), Path(screenshot))
    return None


def _check_adding(name: object, with_camera: bool) -> None:
    if not isinstance(name, str) or not name:
        raise ValueError(f"add_as must be a name for the surface in your scene, not {name!r}")
    if with_camera:
        raise ValueError("screenshot and view do not apply with add_as, which leaves the camera to you")
    if not _polyscope_is_running():
        raise RuntimeError("add_as needs a Polyscope scene to add to; call polyscope.init() first")


def _polyscope_is_running() -> bool:
    return "polyscope" in sys.modules and sys.modules["polyscope"].is_initialized()
