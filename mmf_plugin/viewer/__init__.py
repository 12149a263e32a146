"""Pictures of meshes and results, by Polyscope.

`subject` names what can be drawn, `sheet` samples the curved surface, and `figures` and `marks` turn both into
the plain arrays of `tiles`. `scene` hands those to Polyscope, for a `picture` or for the `window` and its `panel`.
"""

import os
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
) -> Any:
    """Draw a mesh or a result in a window, or to a PNG with no display."""
    from mmf_plugin import options
    from mmf_plugin.viewer import camera, figures, picture
    from mmf_plugin.viewer.sheet import Sheet
    from mmf_plugin.viewer.subject import Subject

    towards = None if view is None else camera.checked_direction(view)
    if screenshot is None:
        from mmf_plugin.viewer.renderer import require_window

        require_window()
        return None
    picture.check_path(Path(screenshot))
    subject = Subject(what)
    chosen = figures.chosen(subject, quantity)
    frame = options.whole_number("frame", frame, 0, figures.frame_count(subject, chosen) - 1)
    sheet = Sheet(subject.surface)
    axes = camera.axes(sheet.points, sheet.normals, sheet.areas, towards)
    picture.write(figures.Painter(subject, sheet, frame).figure(chosen), axes, Path(screenshot))
