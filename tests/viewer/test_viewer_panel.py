"""The panel under the real renderer, worked by real mouse and keyboard events."""

import os
import shutil
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import polyscope as ps
import polyscope.imgui as im
import pymeshlab
import pytest
from PIL import Image

import mmf_plugin as mmf
from mmf_plugin.viewer import offers, sheet
from mmf_plugin.viewer.panel import Panel
from mmf_plugin.viewer.session import FILTERS, Session
from mmf_plugin.viewer.subject import Subject
from mmf_plugin.viewer.tiles import INK
from tests import shapes

HHD = "Helmholtz-Hodge decomposition"


@pytest.fixture(scope="module", autouse=True)
def renderer():
    ps.set_use_prefs_file(False)
    ps.init("openGL3_egl")
    ps.set_window_size(1000, 900)
    ps.set_frame_tick_limit_fps_mode("ignore_limits")
    yield
    ps.shutdown()


class User:
    """Finds controls and text by watching the calls to ImGui, which still does all the work."""

    def __init__(self, monkeypatch, stack):
        self.places, self.text, self.stack = {}, [], stack
        for name in ("Button", "Checkbox", "BeginCombo", "Selectable", "InputText", "TreeNode", "TextUnformatted"):
            monkeypatch.setattr(im, name, self.watched(name, getattr(im, name)))

    def watched(self, name, widget):
        def call(label, *arguments, **keywords):
            x, y = im.GetCursorScreenPos()
            self.places[label] = x + 8, y + 8
            if name == "TextUnformatted":
                self.text.append(label)
            return widget(label, *arguments, **keywords)

        return call

    def open(self, what, view=None):
        subject = Subject(what)
        self.session = Session(subject, offers.choose(subject, None), 0)
        self.stack.enter_context(Panel(self.session).opened(view))
        self.wait(3)

    def wait(self, frames):
        ps.set_render_scene(False)  # only `look` needs it, and in software it is slow
        ps.set_SSAA_factor(1)
        for _ in range(frames):
            self.places, self.text = {}, []
            ps.frame_tick()
        ps.set_render_scene(True)

    def click(self, *labels):
        for label in labels:
            im.GetIO().AddMousePosEvent(*self.places[label])
            self.wait(1)
            for down in (True, False):
                im.GetIO().AddMouseButtonEvent(0, down)
                self.wait(1)
            self.wait(2)

    def type(self, label, text):
        self.click(label)
        for key in [im.ImGuiKey_End] + [im.ImGuiKey_Backspace] * 10:
            for down in (True, False):
                im.GetIO().AddKeyEvent(key, down)
                self.wait(1)
        im.GetIO().AddInputCharactersUTF8(text)
        self.wait(2)

    def look(self):
        return ps.screenshot_to_buffer(transparent_bg=False)[..., :3].astype(int)

    def reads(self, words):
        return any(words in line for line in self.text)


@pytest.fixture
def user(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sheet, "TRIANGLES", 6000)
    with ExitStack() as stack:
        yield User(monkeypatch, stack)


def spinning():
    mesh = shapes.sphere(2)
    mesh.vertex_attributes["wind"] = shapes.rotation(mesh.vertices)
    mesh.vertex_attributes["height"] = shapes.U(mesh.vertices)
    return mesh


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
    user.click("field", "burst", "order", "2", "boundary", "tangential", HHD)
    assert mesh.vertex_attributes["burst_potential"] == pytest.approx(expected.potential.vertices, abs=1e-12)
    assert user.reads("irrotational: 100.0%")
    assert user.reads("harmonic: 0.0%")
    pixels = user.look()
    assert (pixels[:, 630:] == 255).all()  # nothing hides behind the panel
    upper = pixels[: 900 // 2 - 30, :620]
    flowing = [((tile[..., 2] - tile[..., 0]) > 30).sum() for tile in np.array_split(upper, 4, axis=1)]
    assert min(flowing[:2]) > 3000
    assert max(flowing[2:]) == 0

    user.click("boundary", "dirichlet", HHD)
    share = mmf.helmholtz_hodge_decomposition(mesh, "burst", order=2, store=False).energy["harmonic"]
    assert share > 0.5
    assert user.reads(f"harmonic: {share:.1%}")


@pytest.mark.parametrize("filter", FILTERS, ids=lambda filter: filter.command)
def test_every_filter_has_a_button_that_runs_it(user, filter):
    mesh = spinning()
    field = {"vector": ["wind"], "scalar": ["height"], None: []}[filter.takes]
    expected = filter.function(spinning(), *field, **({"source": 0} if filter.command == "wave" else {}))
    user.open(mesh)
    before = user.look()
    user.click(*(["field", *field] if field else []), filter.title)
    assert user.reads(f"{filter.title}: done")
    assert user.session.subject.result.summary() == pytest.approx(expected.summary())
    for name, stored in expected.attributes.items():
        assert mesh.face_attributes[name] == pytest.approx(stored.faces)
    assert np.abs(user.look() - before).mean() > 1


def test_an_error_appears_in_the_panel_and_the_viewer_lives_on(user):
    meshes, mesh = pymeshlab.MeshSet(), spinning()
    meshes.add_mesh(pymeshlab.Mesh(mesh.vertices, mesh.faces))
    meshes.current_mesh().add_vertex_custom_point_attribute(mesh.vertex_attributes["wind"], "wind")
    user.open(meshes)
    before = user.look()
    user.click("Covariant gradient")
    assert user.reads("Error: the field has shape (162, 3), but this needs scalars")
    assert np.array_equal(user.look(), before)
    user.click("more options")
    user.type("smoothing", "much")
    user.click("more options", "Covariant div/curl")
    assert user.reads("Error: smoothing must be a number or \"auto\", not 'much'")
    user.click("more options")
    user.type("smoothing", "")
    user.click("more options", "Covariant div/curl")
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
    assert np.abs(user.look() - before)[400:500, 450:550].mean() > 30
    mmf.show(result, quantity="stream_function", add_as="ball")
    assert not ps.has_curve_network("ball: wind: streamlines")
    with pytest.raises(RuntimeError, match="without a window"):
        mmf.show(result)


@pytest.mark.skipif(not shutil.which("xvfb-run"), reason="needs xvfb-run for a display")
def test_a_real_window_closes_on_ctrl_c_and_opens_again(tmp_path):
    script = """
import _thread, signal, threading, time, polyscope as ps, trimesh, mmf_plugin as mmf
from mmf_plugin.viewer.window import Stage

signal.signal(signal.SIGINT, signal.default_int_handler)
drawn, tick, show = threading.Event(), Stage.tick, ps.show
Stage.tick = lambda stage: (tick(stage), drawn.set())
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
