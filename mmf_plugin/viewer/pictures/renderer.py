"""Rendering in a child process.

A missing or broken OpenGL driver can abort or block whoever calls it, and Polyscope has one scene and one
backend for each process. A child keeps the first from the caller, and leaves the second to them. Tiles and
images pass through a temporary folder, so that a long series is never in memory at once.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Final

import numpy as np
from PIL import Image

from mmf_plugin.arrays import Floats
from mmf_plugin.viewer.figures.tiles import Shape, Tile

HEADLESS: Final = "openGL3_egl"
WINDOWED: Final = "openGL3_glfw"
_SUPERSAMPLED_SIDE = 2000
"""Smaller tiles are rendered at twice their size, for smooth edges. Larger ones have no need, and take much memory."""


@dataclass(frozen=True)
class Shot:
    """The camera, the height that it spans, and each tile's size in a page's pixels."""

    camera: Floats
    target: Floats
    height: float
    pixels: tuple[int, int]
    zoom: float
    """How many of the image's pixels there are to one of the page's."""


@contextmanager
def rendered(shot: Shot, tiles: Iterable[tuple[Shape, Tile]]) -> Iterator[Iterator[Image.Image]]:
    """A block in which the tiles' images can be taken, one after another."""
    with tempfile.TemporaryDirectory(prefix="mmf-") as name:
        folder = Path(name)
        count = 0
        latest = None
        patience = 120.0
        for count, (shape, tile) in enumerate(tiles, 1):
            (folder / f"{count}.tile").write_bytes(pickle.dumps((None if shape is latest else shape, tile)))
            latest = shape
            patience += 10 * max(1, shot.zoom) ** 2 + len(shape.triangles) / 1e4
        reasons = []
        for backend in (HEADLESS, WINDOWED):
            try:
                _in_child(backend, shot, folder, patience)
                break
            except ChildProcessError as error:
                reasons.append(error)
        else:
            raise RuntimeError(
                f"OpenGL could not draw the picture ({reasons[0]}); on Debian or Ubuntu install libgl1, libegl1, "
                "libegl-mesa0 and libgl1-mesa-dri"
            )
        yield (Image.fromarray(np.load(folder / f"{number}.npy")) for number in range(1, count + 1))


def require_window() -> None:
    """Raise unless a window can be opened."""
    try:
        if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
            raise ChildProcessError("there is no display")
        with tempfile.TemporaryDirectory(prefix="mmf-") as folder:
            _in_child(WINDOWED, None, Path(folder), patience=60)
    except ChildProcessError as error:
        raise RuntimeError(
            f"no window could be opened ({error}); ask for a screenshot, which needs no display, or use a "
            "display and on Debian or Ubuntu install libgl1, libglx-mesa0 and libgl1-mesa-dri"
        ) from None


def _in_child(backend: str, shot: Shot | None, folder: Path, patience: float) -> None:
    paths = os.pathsep.join([*map(os.path.abspath, filter(None, sys.path)), str(Path(__file__).parents[3])])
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
    if not (folder / "done").exists():
        lines = child.stderr.decode(errors="replace").strip().splitlines()
        raise ChildProcessError(lines[-1].strip() if lines else f"the renderer ended with status {child.returncode}")


def _serve(backend: Any) -> None:
    """The child's work."""
    import polyscope as ps

    shot = pickle.load(sys.stdin.buffer)
    ps.set_use_prefs_file(False)
    ps.set_display_message_popups(False)
    ps.set_errors_throw_exceptions(True)
    ps.init(backend)
    if shot is not None:
        _render_folder(shot)
    Path("done").touch()


def _render_folder(shot: Shot) -> None:
    import polyscope as ps

    from mmf_plugin.viewer import scene

    width, height = (max(round(shot.zoom * side), 1) for side in shot.pixels)
    supersampling = 2 if max(width, height) <= _SUPERSAMPLED_SIDE else 1
    ps.set_window_size(supersampling * width, supersampling * height)
    pen = (290 * shot.height / shot.pixels[1]) ** 0.7  # lines hardly thicken as tiles grow
    is_blank = True
    shape: Any = None
    for path in sorted(Path().glob("*.tile"), key=lambda path: int(path.stem)):
        new_shape, tile = pickle.loads(path.read_bytes())
        shape = new_shape or shape
        scene.add_tile("tile", shape, tile, _shade(shape.normals @ shot.camera.T), pen)
        scene.aim(shot.target, shot.camera, shot.height)
        pixels = ps.screenshot_to_buffer(transparent_bg=False)[..., :3]
        ps.remove_all_structures()
        is_blank = is_blank and bool((pixels == pixels[0, 0]).all())
        reduced = Image.fromarray(pixels).resize((width, height), Image.Resampling.LANCZOS)
        np.save(path.with_suffix(".npy"), np.asarray(reduced))
    if is_blank and shape is not None:  # a chart alone has no tile to render
        sys.exit("the picture came out blank")


def _shade(normals: Floats) -> Floats:
    """Soft light from the upper left, under which a face that meets the eye keeps the colour of its bar."""
    light = np.array([-0.3, 0.4, 0.866])
    lit = np.clip(normals @ light * np.where(normals[:, 2] < 0, -1, 1), 0, 1)
    return np.minimum(0.56 + 0.24 * lit + 0.23 * np.abs(normals[:, 2]) ** 0.7, 1)
