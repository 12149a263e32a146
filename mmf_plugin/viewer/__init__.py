"""Pictures of meshes and results, by Polyscope.

`figures` turns whatever is shown into plain arrays, going by the filters' declarations. `scene` hands those to
Polyscope: in a child process for `pictures`, or in the `window`. Both put the same `annotation` round them.
"""

import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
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
    up: ArrayLike | None = None,
    size: int | tuple[int, int] | None = None,
    add_as: str | None = None,
    limits: tuple[float, float] | Mapping[str, tuple[float, float]] | None = None,
    title: str | None = None,
    units: str | Mapping[str, str] | None = None,
    colormap: str | Mapping[str, str] | None = None,
    isolines: float | Mapping[str, float] | None = None,
    significance: float | None = None,
    symmetry: int | None = None,
    overlay: Any = None,
) -> Any:
    """Draw a mesh or a result in a window, until that is closed, or to a file with no display.

    Args:
        what: a mesh of trimesh, PyMeshLab or pyvista, a filter's result or one of its fields, a `Surface` or a
            file's path.
        screenshot: the .png, .pdf or .svg to write in place of opening a window, or the .gif of a whole series.
        quantity: an attribute, a result's member, a filter's figure such as "decomposition" or "div_curl", "order"
            or "surface"; or a list of them, side by side. By default, the result or the most telling attributes.
        frame: which step of a time series.
        view: the direction from the mesh to the camera. By default the camera faces the broadest side.
        up: the direction that points up in the picture. By default it is z, or y when looking along z.
        size: the pixels of the picture or the window, as (width, height) or the width alone.
        add_as: add the quantities to your own Polyscope scene under this name, and return its `SurfaceMesh`
            at once. Nothing else in the scene changes.
        limits: the range of the colours, as (low, high). In a filter's figure it is for the first output and those
            in the same units. A dict gives a range for each named quantity.
        title: the caption of a single tile, or a heading over several.
        units: what to write after the colour bar's label; or a dict, as for `limits`.
        colormap: the name of a matplotlib colour map; or a dict, as for `limits`.
        isolines: the step between isolines, or 0 for none. It is for the quantities that have isolines anyway, or
            else as for `limits`.
        significance: grey out whatever is within this many standard errors of zero. A speed is stippled instead.
        symmetry: draw vector attributes as vectors (1), lines (2) or crosses (4). By default line fields are
            recognised.
        overlay: critical points, lines or tracks as the filters give them, or an (n, 3) array of places, to draw
            on every tile; or a dict of several, by their labels in the legend.

    Raises:
        RuntimeError: there is no OpenGL, or no display for a window.
    """
    # Imported here so that the renderer's child process, which imports this package, starts quickly.
    from mmf_plugin import checks
    from mmf_plugin.viewer.figures import camera, offers
    from mmf_plugin.viewer.figures.overlays import overlays_from
    from mmf_plugin.viewer.figures.painter import Painter
    from mmf_plugin.viewer.figures.style import Style
    from mmf_plugin.viewer.figures.subject import Subject
    from mmf_plugin.viewer.pictures import renderer, writing

    towards, upward = camera.checked_directions(view, up)
    if add_as is not None:
        _check_adding(add_as, any(given is not None for given in (screenshot, view, up, size)))
    if screenshot is not None:
        writing.check_path(Path(screenshot))
    style = Style.from_keywords(
        limits=limits,
        units=units,
        colormap=colormap,
        isolines=isolines,
        size=size,
        title=title,
        significance=significance,
        symmetry=symmetry,
        overlay=overlay,
    )
    subject = Subject(what)
    is_animated = screenshot is not None and Path(screenshot).suffix.lower() == ".gif"
    chosen = offers.choose(subject, quantity, by_steps=is_animated or frame != 0)
    step = checks.whole_number("frame", frame, 0, offers.step_count(chosen, style) - 1)
    if subject.result is not None:
        style = replace(style, overlays=(*style.overlays, *overlays_from(subject.result.marks(step))))
    style = style.for_mesh(subject.surface)

    if screenshot is not None:
        painter = Painter(subject)
        writing.write(painter, chosen, step, style, camera.axes(painter.first.shape, towards, upward), Path(screenshot))
        return None
    if add_as is not None:
        from mmf_plugin.viewer.scene import add_to_scene

        painter = Painter(subject)
        return add_to_scene(add_as, painter.figure(chosen, step, style), painter.sampled.centre, painter.sampled.radius)
    if not _polyscope_is_running():
        renderer.require_window()
    from mmf_plugin.viewer.window.panel import run
    from mmf_plugin.viewer.window.session import Choices, Session

    run(Session(subject, Choices(tuple(chosen), step, style)), towards, upward)
    return None


def _check_adding(name: object, with_camera: bool) -> None:
    if not isinstance(name, str) or not name:
        raise ValueError(f"add_as must be a name for the surface in your scene, not {name!r}")
    if with_camera:
        raise ValueError("screenshot, view, up and size do not apply with add_as, which leaves the camera to you")
    if not _polyscope_is_running():
        raise RuntimeError("add_as needs a Polyscope scene to add to; call polyscope.init() first")


def _polyscope_is_running() -> bool:
    return "polyscope" in sys.modules and sys.modules["polyscope"].is_initialized()
