"""Rendering in a child process.

A missing or broken OpenGL driver can abort or block whoever calls it, and Polyscope has one scene and one
backend for each process. A child keeps the first from the caller, and leaves the second to them.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Final

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.viewer.tiles import Figure

HEADLESS: Final = "openGL3_egl"
WINDOWED: Final = "openGL3_glfw"
SUPERSAMPLING = 2


@dataclass(frozen=True)
class Shot:
    """A figure, the camera, the height that it spans, and each tile's size in pixels."""

    figure: Figure
    camera: Floats
    target: Floats
    height: float
    pixels: tuple[int, int]


def render(shot: Shot) -> list[Any]:
    """An RGB array for each tile, `SUPERSAMPLING` times as large as asked."""
    reasons = []
    for backend in (HEADLESS, WINDOWED):
        try:
            return _in_child(backend, shot, patience=120 + len(shot.figure.triangles) * len(shot.figure.tiles) / 1e4)
        except ChildProcessError as error:
            reasons.append(error)
    raise RuntimeError(
        f"OpenGL could not draw the picture ({reasons[0]}); on Debian or Ubuntu install libgl1, libegl1, "
        "libegl-mesa0 and libgl1-mesa-dri"
    )


def require_window() -> None:
    """Raise unless a window can be opened."""
    try:
        if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
            raise ChildProcessError("there is no display")
        _in_child(WINDOWED, None, patience=60)
    except ChildProcessError as error:
        raise RuntimeError(
            f"no window could be opened ({error}); ask for a screenshot, which needs no display, or use a "
            "display and on Debian or Ubuntu install libgl1, libglx-mesa0 and libgl1-mesa-dri"
        ) from None


def _in_child(backend: str, shot: Shot | None, patience: float) -> list[Any]:
    paths = os.pathsep.join([*map(os.path.abspath, filter(None, sys.path)), str(Path(__file__).parents[2])])
    with tempfile.TemporaryDirectory(prefix="mmf-") as folder:
        try:
            child = subprocess.run(
                [sys.executable, "-P", "-c", f"from {__name__} import _serve; _serve({backend!r})"],
                input=pickle.dumps(shot),
                capture_output=True,
                cwd=folder,
                env=os.environ | {"PYTHONPATH": paths},
                timeout=patience,
            )
        except subprocess.TimeoutExpired:
            raise ChildProcessError(f"no answer in {patience:.0f} s") from None
        if not Path(folder, "done").exists():
            lines = child.stderr.decode(errors="replace").strip().splitlines()
            raise ChildProcessError(
                lines[-1].strip() if lines else f"the renderer ended with status {child.returncode}"
            )
        return list(np.load(Path(folder, "tiles.npy")))


def _serve(backend: Any) -> None:
    """The child's work."""
    import polyscope as ps

    shot = pickle.load(sys.stdin.buffer)
    ps.set_use_prefs_file(False)
    ps.set_display_message_popups(False)
    ps.set_errors_throw_exceptions(True)
    ps.init(backend)
    np.save("tiles.npy", [] if shot is None else _tiles(shot))
    Path("done").touch()


def _tiles(shot: Shot) -> list[Any]:
    import polyscope as ps

    from mmf_plugin.viewer import scene

    ps.set_window_size(*(SUPERSAMPLING * side for side in shot.pixels))
    shade, images = _shade(shot.figure.normals @ shot.camera.T), []
    pen = (290 * shot.height / shot.pixels[1]) ** 0.7  # lines hardly thicken as tiles grow
    for tile in shot.figure.tiles:
        scene.add_tile("tile", shot.figure, tile, shade, pen)
        scene.aim(shot.target, shot.camera, shot.height)
        images.append(ps.screenshot_to_buffer(transparent_bg=False)[..., :3].copy())
        ps.remove_all_structures()
    if all((image == image[0, 0]).all() for image in images):
        sys.exit("the picture came out blank")
    return images


def _shade(normals: Floats) -> Floats:
    """Soft light from the upper left, under which a face that meets the eye keeps the colour of its bar."""
    light = np.array([-0.3, 0.4, 0.866])
    lit = np.clip(normals @ light * np.where(normals[:, 2] < 0, -1, 1), 0, 1)
    return np.minimum(0.56 + 0.24 * lit + 0.23 * np.abs(normals[:, 2]) ** 0.7, 1)
