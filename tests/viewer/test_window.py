"""The window under the real renderer, worked by mouse and keyboard events."""

import json
import os
import shutil
import subprocess
import sys
import threading
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import polyscope as ps
import polyscope.imgui as im
import pymeshlab
import pytest
from PIL import Image

import mmf_plugin as mmf
from mmf_plugin.core.runtime.progress import progress
from mmf_plugin.errors import quietly
from mmf_plugin.filters.catalogue import all_filters, find_filter
from mmf_plugin.model.results import Result
from mmf_plugin.viewer.figures import sampling
from mmf_plugin.viewer.figures.style import Style
from mmf_plugin.viewer.figures.tiles import INK
from mmf_plugin.viewer.window import panel
from mmf_plugin.viewer.window.background import Work
from mmf_plugin.viewer.window.panel import Panel, grouped
from tests import shapes
from tests.viewer.drawing import SERIES, session_of, spinning, with_series

HHD = "Helmholtz-Hodge decomposition"


@pytest.fixture(scope="module", autouse=True)
def renderer():
    ps.set_use_prefs_file(False)
    ps.init("openGL3_egl")
    ps.set_window_size(1280, 720)
    ps.set_frame_tick_limit_fps_mode("ignore_limits")
    yield
    ps.shutdown()


class User:
    """Finds controls and text by watching the calls to ImGui, which still does all the work."""

    def __init__(self, monkeypatch, stack):
        self.places, self.text, self.stack = {}, [], stack
        widgets = "Button Checkbox BeginCombo Selectable InputText InputTextWithHint SliderFloat TextUnformatted"
        for name in [*widgets.split(), "ProgressBar"]:
            monkeypatch.setattr(im, name, self.watched(name, getattr(im, name)))

    def watched(self, name, widget):
        def call(label, *arguments, **keywords):
            x, y = im.GetCursorScreenPos()
            self.places[label] = x + 8, y + 8
            if name == "TextUnformatted":
                self.text.append(label)
            if name == "ProgressBar":
                self.text.append(arguments[1])
            return widget(label, *arguments, **keywords)

        return call

    def open(self, what, view=None, quantity=None):
        self.session = session_of(what, quantity)
        self.panel = Panel(self.session)
        self.stack.enter_context(self.panel.opened(None if view is None else np.array(view, float)))
        self.wait(3)

    def wait(self, frames):
        ps.set_render_scene(False)  # only `look` needs it, and in software it is slow
        ps.set_SSAA_factor(1)
        for _ in range(frames):
            self.places, self.text = {}, []
            ps.frame_tick()
        ps.set_render_scene(True)

    def press(self, place, drag=(0, 0), button=0):
        io = im.GetIO()
        for event in (
            lambda: io.AddMousePosEvent(*place),
            lambda: io.AddMouseButtonEvent(button, True),
            lambda: io.AddMousePosEvent(*np.add(place, drag)),
            lambda: io.AddMouseButtonEvent(button, False),
        ):
            event()
            self.wait(1)

    def settle(self):
        while self.panel.is_busy:
            self.wait(1)
        self.wait(2)

    def click(self, *labels):
        for label in labels:
            self.press(self.places[label])
            self.settle()

    def find(self, filter):
        """Open the group that has a filter's button."""
        self.click(*(name for name, group in grouped(all_filters()).items() if filter in group))

    def click_on(self, position, tile=0):
        """Click where a point, in the caller's coordinates, appears."""
        sampled = self.session.drawing.painter.sampled
        self.press(self.panel.grid.on_screen(tile, (position - sampled.centre) / sampled.radius))
        self.settle()

    def type(self, label, text):
        self.click(label)
        for key in [im.ImGuiKey_End] + [im.ImGuiKey_Backspace] * 10:
            for down in (True, False):
                im.GetIO().AddKeyEvent(key, down)
                self.wait(1)
        im.GetIO().AddInputCharactersUTF8(text)
        self.wait(2)

    def scroll(self, place, notches):
        im.GetIO().AddMousePosEvent(*place)
        for _ in range(notches):
            im.GetIO().AddMouseWheelEvent(0, 1)
            self.wait(2)

    def look(self, with_panel=False):
        return ps.screenshot_to_buffer(transparent_bg=False, include_UI=with_panel)[..., :3].astype(int)

    def reads(self, words):
        return any(words in line for line in self.text)


@pytest.fixture
def user(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sampling, "TRIANGLES", 6000)
    with ExitStack() as stack:
        yield User(monkeypatch, stack)


def warmth(pixels):
    """Red less blue, in the upper and the lower half of what is drawn."""
    rows = np.flatnonzero((pixels < 250).any(axis=(1, 2)))
    halves = np.array_split(pixels[rows], 2)
    return [(half[..., 0] - half[..., 2])[(half < 250).any(axis=2)].mean() for half in halves]


def test_the_decomposition_with_the_chosen_field_order_and_boundary(user):
    mesh = shapes.annulus(24, 4)
    mesh.vertex_attributes["spin"] = shapes.rotation(mesh.vertices)
    mesh.vertex_attributes["burst"] = np.array(mesh.vertices)
    expected = mmf.helmholtz_hodge_decomposition(mesh, "burst", order=2, boundary="tangential", store=False)
    user.open(mesh)
    user.click("field", "burst", "surface options##surface")
    user.type("order", "2")
    user.click("options##helmholtz_hodge_decomposition", "boundary", "tangential", HHD)
    assert mesh.vertex_attributes["burst_potential"] == pytest.approx(expected.potential.vertices, abs=1e-12)
    assert [tile.note[:6] for tile in user.panel.grid.figure.tiles[1:4:2]] == ["100.0%", "0.0% o"]
    pixels = user.look()
    assert (pixels[:, 930:] == 255).all()  # nothing hides behind the panel
    upper = pixels[:310, :920]
    flowing = [((tile[..., 2] - tile[..., 0]) > 30).sum() for tile in np.array_split(upper, 4, axis=1)]
    assert min(flowing[:2]) > 3000
    assert max(flowing[2:]) == 0

    user.click("boundary", "dirichlet", HHD)
    share = mmf.helmholtz_hodge_decomposition(mesh, "burst", order=2, store=False).energy["harmonic"]
    assert share > 0.5
    assert user.panel.grid.figure.tiles[3].note == f"{share:.1%} of the energy"


@pytest.mark.parametrize("filter", all_filters(), ids=lambda filter: filter.command)
def test_every_filter_has_a_button_that_runs_it(user, filter):
    mesh = with_series(spinning())
    field = {"scalar": "height", "samples": None, None: None}.get(filter.takes, "wind")
    arguments = [] if field is None else [field]
    if filter.least_steps > 1:
        field = SERIES[filter.takes]
        arguments = [f"{field}_*"]
    user.open(mesh, quantity=field or "surface")
    user.find(filter)
    if filter.takes == "samples":
        arguments = [mesh.vertices[:42], mesh.vertex_attributes["height"][:42]]
        np.savetxt("s.csv", np.column_stack(arguments), delimiter=",", header="x,y,z,height", comments="")
        user.click(f"options##{filter.name}")
        user.type("table", "s.csv")
    if keywords := shapes.needed_keywords(filter):
        user.click(f"options##{filter.name}")
    for name, value in keywords.items():
        user.type(name, str(value))
    expected = filter.function(with_series(spinning()), *arguments, **keywords)
    before = user.panel.grid.figure
    user.click(filter.title)
    assert user.reads(f"{filter.title}: ")
    assert user.panel.grid.figure.rows is not before.rows
    if isinstance(expected, Result):
        assert user.session.subject.result.summary() == {k: pytest.approx(v) for k, v in expected.summary().items()}
        for name, stored in expected.attributes.items():
            assert mesh.face_attributes[name] == pytest.approx(stored.faces, nan_ok=True)
    elif filter.finds:
        (overlay,) = user.session.choices.style.overlays
        assert len(overlay.points or overlay.tracks or overlay.lines) == len(expected)
    else:
        assert np.array_equal(user.session.mesh.vertices, expected.vertices)


def test_each_filter_shows_its_own_options_with_their_defaults(user):
    user.open(spinning())
    user.click("options##propagate_wave")
    assert {"source", "diffusivity", "threshold"} <= set(user.places)
    assert not {"boundary", "smoothing", "frames"} & set(user.places)
    assert user.session.forms["propagate_wave"].texts == {
        "source": "0",
        "diffusivity": "",
        "threshold": "0.15",
        "name": "wave",
    }
    user.click("options##helmholtz_hodge_decomposition")
    assert {"boundary", "five term", "smoothing"} <= set(user.places)
    assert "diffusivity" not in user.places


def test_a_button_runs_on_the_field_that_is_shown(user):
    mesh = spinning()
    mesh.vertex_attributes["gust"] = 3 * mesh.vertex_attributes["wind"]
    user.open(mesh)
    user.click("figure", "gust", "Covariant div/curl")
    assert "wind_curl" not in mesh.vertex_attributes
    assert mesh.vertex_attributes["gust_curl"] == pytest.approx(6 * mesh.vertices[:, 2], abs=0.06)
    assert user.session.field == "gust"
    user.click("field", "wind")
    assert [tile.title for tile in user.panel.grid.figure.tiles] == ["wind"]
    user.click("figure", "gust_curl", "Covariant gradient")
    assert "gust_curl_gradient" in mesh.vertex_attributes


def test_the_status_and_every_button_are_on_a_small_screen(user):
    mesh = spinning()
    mesh.vertex_attributes = {f"w_{k}": shapes.rotation(mesh.vertices) for k in range(2)}
    user.open(mesh)
    for filter in all_filters():
        user.find(filter)
        assert user.places[filter.title][1] + 12 < user.places["Save"][1] - 8
        titles = [label for label in user.places if label in {each.title for each in all_filters()}]
        assert titles[:3] == ["Compute LOCAL frames", "Covariant div/curl", HHD]
    user.click("options##helmholtz_hodge_decomposition", HHD)
    assert user.places[f"{HHD}: done"][1] < 720 - 40


def test_a_new_folder_of_filters_makes_a_new_group():
    def tides(mesh):
        return mesh

    tides.__module__ = "mmf_plugin.filters.ocean.tides"
    new = replace(find_filter("refine"), function=tides)
    groups = grouped([*all_filters(), new])
    assert groups["Ocean"] == [new]
    assert find_filter("laplacian") in groups["Operators"]
    assert find_filter("gradient") in groups["General"]


def test_long_work_shows_its_progress_and_can_be_cancelled(user, monkeypatch):
    halfway = threading.Event()

    def slow(_):
        with progress("Solving", 4) as bar:
            bar.update(2)
            halfway.set()
            while not threading.Event().wait(0.01):
                bar.update(0)

    user.open(spinning())
    monkeypatch.setattr(user.session, "run", slow)
    user.press(user.places[HHD])
    user.wait(1)
    assert halfway.wait(60)
    user.wait(1)
    assert user.reads("Solving 50%")
    user.click("Cancel")
    assert user.reads(f"{HHD}: cancelled")


@pytest.mark.parametrize("triangles", [6000, 100])
def test_a_click_tells_the_callers_vertex_face_position_and_values(user, monkeypatch, triangles):
    monkeypatch.setattr(sampling, "TRIANGLES", triangles)
    ball = shapes.sphere(2)
    mesh = shapes.mesh_of([[9, 9, 9], *(20 * ball.vertices + [100, 0, 0])], ball.faces[::-1, ::-1] + 1)
    mesh.vertex_attributes["wind"] = np.vstack([[0, 0, 0], shapes.rotation(ball.vertices)])
    with quietly():
        result = mmf.covariant_div_curl(mesh, "wind")
    user.open(result, (1, 0, 0))
    for tile, face in enumerate(np.flatnonzero(mesh.triangles_center[:, 0] > 112)[[3, 30, 55]]):
        vertex = mesh.faces[face, tile]
        user.click_on(result.surface.position.at(face, np.roll([0.6, 0.25, 0.15], tile)), tile)
        assert user.reads(f"Vertex {vertex} at ({', '.join(f'{x:.6g}' for x in mesh.vertices[vertex])})")
        assert user.reads(f"wind: ({', '.join(f'{x:.6g}' for x in mesh.vertex_attributes['wind'][vertex])})")
        assert user.reads(f"wind_curl: {result.curl.vertices[vertex]:.6g}")
        assert user.reads(f"Face {face} at")
        assert user.reads(f"wind_curl: {result.curl.faces[face]:.6g}")
    user.press((5, 600))
    user.settle()
    assert not user.reads("Vertex")


def test_a_click_on_a_quad_tells_its_cell(user):
    pyvista = pytest.importorskip("pyvista")
    plate = pyvista.Plane(i_resolution=4, j_resolution=4)
    plate.clear_data()
    plate.cell_data["number"] = 10 * np.arange(16)
    plate["height"] = plate.points[:, 0].astype(float) ** 2
    user.open(mmf.covariant_gradient(plate, "height"), quantity=["number", "gradient"])
    user.click_on(plate.cell_centers().points[11] + [0.03, 0.01, 0])
    assert user.reads("Cell 11 at (0.375, 0.125, 0)")
    assert user.reads("number: 110")
    assert user.reads(f"height_gradient: ({plate.cell_data['height_gradient'][11, 0]:.6g},")


def test_a_click_on_a_critical_point_tells_its_kind_index_and_strength(user):
    mesh = spinning()
    north = max(mmf.critical_points(mesh, "wind"), key=lambda point: point.position[2])
    user.open(mesh, (0.3, 0, 1))
    user.click_on(north.position + np.array([0.01, 0, 0]))
    assert user.reads("Vortex at")
    assert user.reads("index: +1")
    assert user.reads(f"strength: {north.strength:.6g}")
    user.click_on(-north.position)  # this one is behind the surface
    assert user.reads("Vertex")


def test_the_wheel_zooms_about_the_pointer_and_dragging_turns_and_moves(user):
    def on_screen():
        return np.array([user.panel.grid.on_screen(0, place) for place in ([1, 0, 0], [0.8, 0.6, 0])])

    user.open(spinning(), (1, 0, 0))
    before = on_screen().round()
    user.scroll(before[1], 5)
    zoomed = on_screen()
    assert zoomed[1] == pytest.approx(before[1], abs=1.5)
    assert np.ptp(zoomed[:, 0]) > 1.6 * np.ptp(before[:, 0])
    user.press((400, 300), (50, -20), button=1)
    assert on_screen() == pytest.approx(zoomed + np.array([50, -20]), abs=0.1)
    user.press((400, 300), (40, 0))
    user.settle()
    assert on_screen()[0, 0] > zoomed[0, 0] + 100  # the near side follows the hand
    assert not user.reads("Vertex")


def test_zoom_shows_the_same_spot_in_every_tile_and_keeps_each_in_its_cell(user):
    mesh = shapes.sphere(2)
    names = ["a", "b", "c", "d", "e", "f"]
    mesh.vertex_attributes |= {name: (k + 1) * 0.3 + 0 * mesh.vertices[:, 0] for k, name in enumerate(names)}
    user.open(mesh, (1, 0, 0), names)
    maps = dict(zip(names, ["Reds", "Blues", "Greens", "Blues", "Greens", "Reds"], strict=True))
    user.session.restyle(colormap=Style.from_keywords(colormap=maps).colormap)
    user.settle()
    grid = user.panel.grid
    spot = np.array([0.8, 0.36, 0.48])
    before = np.array([grid.on_screen(tile, spot) for tile in range(6)])
    controls = user.look(with_panel=True)[:, 935:]
    user.scroll(before[2], 14)
    assert np.array([grid.on_screen(tile, spot) for tile in range(6)]) == pytest.approx(before, abs=8)
    assert np.linalg.norm(grid.on_screen(0, spot) - grid.on_screen(0, np.array([1, 0, 0]))) > 400
    pixels = user.look(with_panel=True)
    for tile, channel in enumerate([0, 2, 1, 2, 1, 0]):
        left, top = 233 * (tile % 4), 308 * (tile // 4)
        assert (pixels[top + 50 : top + 300, left + 6 : left + 226].argmax(axis=2) == channel).all()
    assert (pixels[315:600, 470:925] == 255).all()  # the empty cells
    assert np.array_equal(pixels[:, 935:], controls)


def test_a_drag_that_ends_within_one_slow_frame_is_no_click(user):
    user.open(spinning(), (1, 0, 0))
    io = im.GetIO()
    io.AddMousePosEvent(400, 300)
    io.AddMouseButtonEvent(0, True)
    io.AddMousePosEvent(450, 300)
    io.AddMouseButtonEvent(0, False)
    user.wait(4)
    user.settle()
    assert user.panel.grid.camera[2, 0] == pytest.approx(np.cos(0.4), abs=0.01)
    assert not user.reads("Vertex")


def test_the_readout_is_in_the_panel(user):
    user.open(mmf.helmholtz_hodge_decomposition(spinning(), "wind"), (1, 0, 0))
    before = user.look(with_panel=True)
    user.click_on(np.array([1.0, 0, 0]))
    assert user.reads("wind_potential: ")
    changed = (user.look(with_panel=True) != before).any(axis=2)
    assert changed[:, :930].sum() < 7 * 22**2  # only a ring on each tile
    assert user.places[HHD][1] + 12 < user.places[user.session.readout[0]][1] - 8


def test_slow_frames_leave_the_time_to_the_work_unless_the_mouse_moves(user, monkeypatch):
    clock = iter(np.arange(1e4) * 0.04)
    waits = []
    release = threading.Event()
    user.open(spinning())
    monkeypatch.setattr(user.session, "run", lambda _: release.wait(60) and "done")
    with monkeypatch.context() as patch:
        patch.setattr(panel, "time", SimpleNamespace(monotonic=lambda: next(clock)))  # each frame takes 0.04 s
        patch.setattr(Work, "ends_within", lambda _, seconds: waits.append(seconds))
        user.press(user.places[HHD])
        user.wait(3)
        im.GetIO().AddMousePosEvent(1000, 700)
        user.wait(1)
    release.set()
    user.settle()
    assert waits[-2:] == pytest.approx([0.8, 0.05])


def test_the_density_and_the_threshold(user):
    def counts():
        (tile,) = user.panel.grid.figure.tiles
        lines = tile.strokes["streamlines"]
        length = np.linalg.norm(np.diff(lines.nodes[lines.edges], axis=1), axis=2).sum()
        return length, sum(len(markers.places) for markers in tile.markers.values())

    mesh = shapes.sphere(2)
    x, y, z = mesh.vertices.T
    user.open(mmf.covariant_gradient(mesh, x**2 + 3 * y**2 + 0.4 * x + 0.1 * y * z).gradient)
    length, points = counts()
    for label, along in (("density", 110), ("threshold", 178)):
        user.press(np.add(user.places[label], (along, 0)))
        user.settle()
    assert counts()[0] > 1.5 * length
    assert 0 < counts()[1] < points


def test_the_switch_for_denoising(user):
    mesh = shapes.sphere(3)
    exact = shapes.rotation(mesh.vertices)
    mesh.vertex_attributes["wind"] = exact + 0.05 * np.random.default_rng(0).normal(size=exact.shape)

    def error_of_speed():
        figure = user.panel.grid.figure
        return shapes.rms(figure.tiles[0].values - np.hypot(*figure.shape.points.T[:2]))

    user.open(mesh)
    noisy = error_of_speed()
    user.click("remove noise")
    assert error_of_speed() < noisy / 2
    for label in ("Covariant div/curl", "remove noise"):
        user.click(label)
        assert shapes.rms(mesh.vertex_attributes["wind_div"]) < 0.05  # the noise itself has a slope of 0.3
    assert user.reads("Removed noise")


def test_playing_goes_round_the_steps_on_one_scale(user):
    mesh = shapes.sphere(1)
    mesh.vertex_attributes |= {f"p_{k}": (k + 1) * mesh.vertices[:, 2] for k in range(3)}
    user.open(mesh)
    user.press(user.places["Play###play"])
    seen = []
    while len(seen) < 4:
        user.wait(1)
        (tile,) = user.panel.grid.figure.tiles
        if tile.scale.high == 3 and tile.note[:7] not in seen[-1:]:
            seen.append(tile.note[:7])
    assert "".join(note[-1] for note in seen) in "012012"
    user.click("Pause###play")
    assert "Play###play" in user.places


def test_an_error_appears_in_the_panel_and_the_viewer_lives_on(user):
    meshes, mesh = pymeshlab.MeshSet(), spinning()
    meshes.add_mesh(pymeshlab.Mesh(mesh.vertices, mesh.faces))
    meshes.current_mesh().add_vertex_custom_point_attribute(mesh.vertex_attributes["wind"], "wind")
    user.open(meshes)
    before = user.look()
    user.click("Covariant gradient")
    assert user.reads("Error: the field has shape (162, 3), but this needs scalars")
    assert np.array_equal(user.look(), before)
    user.click("options##covariant_div_curl")
    user.type("smoothing", "much")
    user.click("Covariant div/curl")
    assert user.reads("Error: smoothing must be a number or \"auto\", not 'much'")
    user.type("smoothing", "")
    user.click("Covariant div/curl")
    assert not user.reads("Error")
    curl = meshes.current_mesh().vertex_custom_scalar_attribute_array("wind_curl")
    assert curl == pytest.approx(2 * mesh.vertices[:, 2], abs=0.02)


def test_stepping_through_time(user):
    mesh = shapes.sphere(2)
    mesh.vertex_attributes |= {f"wind_{k}": sign * shapes.rotation(mesh.vertices) for k, sign in enumerate([1, -1])}
    mesh.vertex_attributes["wind_1"][0] = np.nan
    user.open(mesh, np.array([1.0, 0, 0]))
    user.click("Covariant div/curl")
    assert user.reads("The field is missing (NaN) at 1 vertex")
    user.click("figure", "wind_curl")
    for button, sign in ((">", -1), ("<", 1)):
        user.click(button)
        north, south = warmth(user.look())
        assert sign * north > 20
        assert sign * south < -20


def test_the_switches_change_the_picture(user):
    def ink():
        return (np.abs(user.look() - 255 * np.array(INK)).max(axis=2) < 3).sum()

    user.open(spinning(), np.array([0, 0, 1.0]))
    assert ink() > 3000
    assert ps.has_point_cloud("1. wind: vortex")
    user.click("streamlines", "critical points")
    assert ink() == 0
    assert not ps.has_point_cloud("1. wind: vortex")
    curved = (user.look() < 255).any(axis=2).sum()
    user.click("flat input")
    assert ps.get_surface_mesh("1. wind").n_faces() == 320
    assert 0.95 * curved < (user.look() < 255).any(axis=2).sum() < 0.995 * curved
    user.click("arrows")
    assert ink() > 1000


def test_tiles_stay_side_by_side_when_the_camera_turns(user):
    user.open(mmf.covariant_div_curl(spinning(), "wind"), np.array([1.0, 0, 0]))
    before = user.look()
    ps.look_at_dir((0, 0, 10), (0, 0, 0), (0, 1, 0))
    user.wait(2)
    after = user.look()
    assert ((before < 255).any(axis=2) != (after < 255).any(axis=2)).mean() < 0.005
    assert np.abs(after - before).mean() > 1


def test_saving_a_result_its_picture_and_over_a_file(user):
    mesh = spinning()
    result = mmf.helmholtz_hodge_decomposition(mesh, shapes.mixed_on_sphere, store=False)
    user.open(result)
    user.click("Save")
    assert np.array_equal(mmf.load("result.ply").vertex_attributes["field_potential"], result.potential.vertices)
    user.click("Covariant div/curl", "Save")
    assert user.reads("press Save again")
    assert "field_div" not in mmf.load("result.ply").vertex_attributes
    user.click("Save")
    assert "field_div" in mmf.load("result.ply").vertex_attributes
    assert list(mesh.vertex_attributes) == ["wind", "height"]
    user.type("##file", "no/a.png")
    user.click("Save")
    assert user.reads("folder does not exist")
    user.type("##file", "a.png")
    user.click("Save")
    with Image.open("a.png") as image:
        assert len(image.getcolors(10**7)) > 5000
    assert sorted(os.listdir()) == ["a.png", "result.ply"]


def test_adding_to_a_scene_leaves_the_rest_alone(user):
    mesh = spinning().apply_translation([3, 0, 0])
    result = mmf.helmholtz_hodge_decomposition(mesh, "wind")
    ps.register_point_cloud("mine", np.array([[3.0, 0, 2]]))
    user.stack.callback(ps.remove_all_structures)
    ps.set_ground_plane_mode("none")
    ps.look_at((8, 0, 0), (3, 0, 0))
    before, view = user.look(), ps.get_camera_view_matrix()
    surface = mmf.show(result, add_as="ball")
    assert surface.get_name() == "ball"
    assert ps.has_point_cloud("mine")
    assert np.array_equal(ps.get_camera_view_matrix(), view)
    assert ps.get_curve_network("ball: wind: streamlines").is_enabled()
    assert not ps.get_curve_network("ball: Incompressible: streamlines").is_enabled()
    assert np.abs(user.look() - before)[310:410, 590:690].mean() > 30
    mmf.show(result, quantity="stream_function", add_as="ball")
    assert not ps.has_curve_network("ball: wind: streamlines")
    with pytest.raises(RuntimeError, match="without a window"):
        mmf.show(result)


@pytest.mark.skipif(not shutil.which("xvfb-run"), reason="needs xvfb-run for a display")
def test_a_real_window_closes_on_ctrl_c_and_opens_again(tmp_path):
    script = """
import _thread, signal, threading, time, polyscope as ps, trimesh, mmf_plugin as mmf
from mmf_plugin.viewer.window.grid import TileGrid

signal.signal(signal.SIGINT, signal.default_int_handler)
drawn, tick, show = threading.Event(), TileGrid.tick, ps.show
TileGrid.tick = lambda *arguments: (tick(*arguments), drawn.set())[0]
ps.show = lambda: (show(), print("filled", (ps.screenshot_to_buffer(False)[..., :3] < 250).mean() > 0.1))
for _ in range(2):
    drawn.clear()
    threading.Thread(target=lambda: (drawn.wait(), time.sleep(0.5), _thread.interrupt_main()), daemon=True).start()
    try:
        mmf.show(trimesh.creation.icosphere(1))
    except KeyboardInterrupt:
        print("closed", ps.is_initialized())
"""
    command = ["xvfb-run", "-a", sys.executable, "-c", script]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert (run.returncode, run.stdout.count("filled True"), run.stdout.count("closed False")) == (0, 2, 2), run.stderr
    assert os.listdir(tmp_path) == []


@pytest.mark.skipif(not (shutil.which("xvfb-run") and shutil.which("xdotool")), reason="needs xvfb-run and xdotool")
def test_a_real_mouse_picks_zooms_and_presses_a_button(tmp_path):
    command = ["xvfb-run", "-a", "-s", "-screen 0 1280x720x24", sys.executable, "-m", "tests.viewer.real_mouse"]
    run = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True, timeout=600)
    assert run.returncode == 0, run.stderr
    seen = json.loads(run.stdout.splitlines()[-1])
    mesh = spinning()
    assert seen["readout"][0].startswith(f"Vertex {seen['vertex']} at")
    assert seen["readout"][1] == f"  height: {mesh.vertex_attributes['height'][seen['vertex']]:.6g}"
    assert seen["size"] == [1200, 700]
    assert seen["enlarged"] > 1.3
    assert seen["attributes"] == ["wind", "height", "depth", "depth_gradient"]
