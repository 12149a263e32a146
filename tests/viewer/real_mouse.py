"""Open the window with `show`, work it with the X server's own mouse, and print what happened as JSON."""

import json
import subprocess

import numpy as np
import polyscope as ps
import polyscope.imgui as im

import mmf_plugin as mmf
from mmf_plugin.viewer.figures import sampling
from mmf_plugin.viewer.window.panel import Panel
from tests.viewer.drawing import spinning

sampling.TRIANGLES = 2000
mesh = spinning()
mesh.vertex_attributes["depth"] = mesh.vertices[:, 2].copy()
places = {}
seen = {}


def watch(name):
    widget = getattr(im, name)

    def call(label, *arguments, **keywords):
        places[label] = np.add(im.GetCursorScreenPos(), 8)
        return widget(label, *arguments, **keywords)

    setattr(im, name, call)


def mouse(panel, *words):
    """Send one event, and give the window its frames until it has dealt with it."""
    subprocess.run(["xdotool", *map(str, words)], check=True)
    yield from range(3)
    while panel.is_busy:
        yield


def click(panel, place):
    window = subprocess.check_output(["xdotool", "search", "--name", "^mmf$"], text=True).split()[0]
    yield from mouse(panel, "mousemove", "--window", window, *np.rint(place).astype(int))
    yield from mouse(panel, "click", 1)


def drawn_area():
    return (ps.screenshot_to_buffer(transparent_bg=False)[..., :3] < 250).any(axis=2).sum()


def user(panel):
    yield from range(3)
    seen["size"] = ps.get_window_size()
    seen["vertex"] = vertex = int(np.argmax(mesh.vertices @ [1, 0.4, 0.3]))
    yield from click(panel, panel.grid.on_screen(0, mesh.vertices[vertex]))
    seen["readout"] = panel.session.readout
    for _ in range(5):
        yield from mouse(panel, "click", 5)
    small = drawn_area()
    for _ in range(5):
        yield from mouse(panel, "click", 4)
    seen["enlarged"] = (drawn_area() / small) ** 0.5
    for label in ("figure", "depth", "Covariant gradient"):
        yield from click(panel, places[label])
    seen["attributes"] = list(mesh.vertex_attributes)


def main():
    for name in ("Button", "BeginCombo", "Selectable"):
        watch(name)
    panels = []
    opened = Panel.opened
    Panel.opened = lambda panel, *view: panels.append(panel) or opened(panel, *view)

    def frames():
        ps.set_SSAA_factor(1)
        for _ in user(panels[0]):
            ps.frame_tick()

    ps.show = frames
    ps.set_frame_tick_limit_fps_mode("ignore_limits")
    mmf.show(mesh, quantity="height", view=(1, 0, 0), size=(1200, 700))
    print(json.dumps(seen))


if __name__ == "__main__":
    main()
