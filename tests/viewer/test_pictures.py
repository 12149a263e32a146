"""`show` to a file, under the real renderer."""

import os
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pymeshlab
import pytest
from PIL import Image, ImageSequence

import mmf_plugin as mmf
from mmf_plugin import demo
from mmf_plugin.command.cli import main
from tests import shapes


def picture(what, path, **keywords):
    assert mmf.show(what, screenshot=path, **keywords) is None
    with Image.open(path) as image:
        assert image.mode == "RGB"
        return np.asarray(image).astype(int)


def spinning():
    mesh = shapes.sphere(2)
    mesh.vertex_attributes["wind"] = shapes.rotation(mesh.vertices)
    return mesh


def test_colours_are_where_the_values_are_and_nothing_is_left_behind(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = mmf.covariant_div_curl(spinning(), "wind")
    side, below = (picture(result, "a.png", quantity="curl", view=view) for view in ([1, 0, 0], [0, 0, -1]))
    warmth = side[:, 524, 0] - side[:, 524, 2]
    assert warmth[250] > 50
    assert warmth[900] < -50
    assert side[570, 524].min() > 230
    assert np.abs(below[570, 524] - [0x2F, 0x62, 0xAD]).max() < 10  # the end of the colour bar
    assert all((edge == 255).all() for edge in (side[0], side[-1], side[:, 0], side[:, -1]))
    assert os.listdir() == ["a.png"]


def test_size_and_position_do_not_matter(tmp_path):
    pictures = []
    for scale, shift in ((1, 0), (2.0**-30, 0), (1, 2.0**24)):
        mesh = shapes.torus(24, 12)
        pictures.append(picture(shapes.mesh_of(mesh.vertices * scale + shift, mesh.faces), tmp_path / "a.png"))
    assert (pictures[0] < 250).any(axis=2).mean() > 0.4
    assert all(np.abs(other - pictures[0]).mean() < 0.1 for other in pictures[1:])


def test_a_result_a_meshset_and_a_saved_file_look_alike(tmp_path):
    mesh = demo.sample_mesh(48, 20)
    result = mmf.helmholtz_hodge_decomposition(mesh, "flow")
    mmf.save(mesh, tmp_path / "a.ply")
    meshes = pymeshlab.MeshSet()
    meshes.add_mesh(pymeshlab.Mesh(mesh.vertices, mesh.faces))
    meshes.current_mesh().add_vertex_custom_point_attribute(mesh.vertex_attributes["flow"], "flow")
    mmf.helmholtz_hodge_decomposition(meshes, "flow")
    own, saved, layer = (picture(what, tmp_path / "a.png") for what in (result, tmp_path / "a.ply", meshes))
    assert len(np.unique(own.reshape(-1, 3) @ [65536, 256, 1])) > 5000
    assert np.abs(saved - own).mean() < 5
    assert np.abs(saved - layer).mean() < 1


def test_limits_change_the_colours_and_the_bar_and_the_text_is_real(tmp_path):
    mesh = shapes.sphere(2)
    mesh.vertex_attributes["z"] = mesh.vertices[:, 2].copy()
    keywords = {"view": (0, 0, 1), "units": "µm", "title": "Height in $ and %"}
    top, middle = (
        picture(mesh, tmp_path / "a.png", limits=limits, **keywords)[570, 524] for limits in ((-1, 1), (-1, 3))
    )
    assert np.abs(top - [0xF6, 0xE7, 0x5A]).max() < 8  # z = 1 is at the end of one bar, and in the middle of the other
    assert np.abs(middle - [0x4D, 0xB6, 0xAC]).max() < 8
    mmf.show(mesh, tmp_path / "a.svg", limits=(-1, 3), **keywords)
    texts = [element.text for element in ElementTree.parse(tmp_path / "a.svg").iterfind(".//{*}text")]
    assert texts == ["Height in $ and %", "z (µm)", "-1", "1", "3"]
    mmf.show(mesh, tmp_path / "a.pdf", **keywords)
    pdf = (tmp_path / "a.pdf").read_bytes()
    assert pdf.startswith(b"%PDF")
    assert b"/FontFile2" in pdf  # an embedded TrueType font
    assert b"/ToUnicode" in pdf


@pytest.mark.parametrize("size", [(1201, 333), (200, 900), 1500])
def test_size_gives_the_pixels_and_keeps_the_proportions(tmp_path, size):
    def ball(pixels):
        columns = np.nonzero(pixels[..., 0] - pixels[..., 2] > 30)[1]
        return np.ptp(columns), columns.mean() / pixels.shape[1]

    mesh = shapes.sphere(1)
    mesh.vertex_attributes["one"] = np.full(42, 0.5)
    usual, sized = (picture(mesh, tmp_path / "a.png", size=each) for each in (None, size))
    wanted = size if isinstance(size, tuple) else (size, round(size * len(usual) / usual.shape[1]))
    assert sized.shape[1::-1] == wanted
    zoom = min(np.divide(sized.shape, usual.shape)[:2])
    assert ball(sized) == pytest.approx((zoom * ball(usual)[0], 0.5), rel=0.02)


def test_the_command_takes_the_figures_flags(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mesh = shapes.sphere(2)
    mesh.vertex_attributes["z"] = mesh.vertices[:, 2].copy()
    mmf.save(mesh, "a.ply")
    flags = "--view 1 0 0 --up 0 0 -1 --size 500 600 --colormap bwr --isolines 0.4"
    assert main(["view", "a.ply", "--screenshot", "a.png", *flags.split()]) == 0
    expected = picture("a.ply", "b.png", view=(1, 0, 0), up=(0, 0, -1), size=(500, 600), colormap="bwr", isolines=0.4)
    with Image.open("a.png") as image:
        assert np.array_equal(image, expected)
    warmth = expected[:, 250, 0] - expected[:, 250, 2]
    assert warmth[100] < -50 < 50 < warmth[450]  # the low end is at the top


def test_line_breaks_and_control_characters_stay_text(tmp_path):
    mesh = shapes.sphere(1)
    mesh.vertex_attributes["s\x00#1"] = mesh.vertices[:, 0].copy()
    mmf.show(mesh, tmp_path / "a.svg", title="$\beta$\nwaves", units="\udc80", overlay={"vein\n#2": mesh.vertices[:2]})
    texts = {element.text for element in ElementTree.parse(tmp_path / "a.svg").iterfind(".//{*}text")}
    assert texts >= {r"$\beta$ waves", r"s\x00#1 (\udc80)", "vein #2"}


def test_a_spectrum_of_a_series_is_animated_with_its_chart(tmp_path):
    mesh = spinning()
    mesh.vertex_attributes |= {f"w_{k}": 3**k * mesh.vertex_attributes["wind"] for k in range(2)}
    mmf.show(mmf.energy_spectrum(mesh, "w_*", [0, 0.5, 1]), tmp_path / "a.gif")
    with Image.open(tmp_path / "a.gif") as gif:
        charts = [np.array(frame.convert("RGB"), int)[:600, 700:] for frame in ImageSequence.Iterator(gif)]
    weak, strong = (np.nonzero(chart[..., 2] - chart[..., 0] > 150)[0].mean() for chart in charts)
    assert strong < weak - 100


def test_a_series_of_three_steps_is_a_gif_of_three_frames_on_one_scale(tmp_path):
    mesh = shapes.sphere(2)
    mesh.vertex_attributes |= {f"p_{k}": size * mesh.vertices[:, 2] for k, size in enumerate([1, 0, -0.5])}
    mmf.show(mesh, tmp_path / "a.gif", view=(0, 0, 1))
    with Image.open(tmp_path / "a.gif") as gif:
        frames = np.array([frame.convert("RGB") for frame in ImageSequence.Iterator(gif)], int)
    assert len(frames) == 3
    assert (frames[:, -100:] == frames[0, -100:]).all()  # the bar and its numbers
    expected = [[0xF6, 0xE7, 0x5A], [0x4D, 0xB6, 0xAC], [0x4F, 0x8C, 0xBE]]  # 1, 0 and -0.5, from -1 to 1
    assert np.abs(frames[:, 424, 344] - expected).max() < 16


@pytest.mark.parametrize("inward", [False, True])
def test_the_inside_of_an_open_surface_is_dark(tmp_path, inward):
    ball = shapes.sphere(2)
    faces = ball.faces[ball.triangles_center[:, 2] > -0.3]
    bowl = shapes.mesh_of(ball.vertices, faces[:, ::-1] if inward else faces)
    outside, inside = (picture(bowl, tmp_path / "a.png", view=(0, 0, z))[600, 524] for z in (1, -1))
    assert outside.min() > 200
    assert inside.max() < 130


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"screenshot": "a.jpg"}, ValueError, "end its name in .png"),
        ({"screenshot": "absent/a.png"}, FileNotFoundError, "folder does not exist"),
        ({"quantity": "rain"}, mmf.FieldError, "choose from wind, surface, order"),
        ({"quantity": []}, ValueError, "a name or a list of names"),
        ({"frame": 1}, ValueError, "from 0 to 0"),
        ({"view": (0, 0, 0)}, ValueError, "direction"),
        ({"view": "top"}, ValueError, "direction"),
        ({"add_as": "mine"}, ValueError, "do not apply with add_as"),
        ({"screenshot": "a.gif"}, ValueError, "a GIF shows a series"),
        ({"limits": (1, 1)}, ValueError, "low < high"),
        ({"limits": (0, np.nan)}, ValueError, "two finite numbers"),
        ({"limits": 3}, ValueError, "two finite numbers"),
        ({"limits": {"rain": (0, 1)}}, mmf.FieldError, "not 'rain'; choose from wind"),
        ({"limits": (0, 1), "quantity": "surface"}, mmf.FieldError, "limits needs a quantity"),
        ({"units": 3}, ValueError, "units must be text"),
        ({"significance": 2}, mmf.FieldError, "errors=True"),
        ({"symmetry": 3}, ValueError, "choose from 1, 2, 4"),
        ({"overlay": [1, 2]}, ValueError, "overlay must be"),
        ({"up": (0, 0, 0)}, ValueError, "up must be"),
        ({"up": (0, 0, 2), "view": (0, 0, -1)}, ValueError, "lies along view"),
        ({"colormap": "rainy"}, ValueError, "matplotlib colour map"),
        ({"size": (800, 600, 3)}, ValueError, "size must be a width"),
        ({"size": (6.4, 4.8)}, ValueError, "from 200 to 8000"),
        ({"isolines": -1}, ValueError, "isolines must be"),
        ({"isolines": 1e-9}, ValueError, "too fine for wind"),
        ({"what": 3}, TypeError, "show takes"),
    ],
)
def test_bad_arguments_write_nothing(keywords, error, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(error, match=message):
        mmf.show(**{"what": spinning(), "screenshot": "a.png"} | keywords)
    assert os.listdir() == []


@pytest.fixture
def no_display(monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)


@pytest.mark.skipif(sys.platform != "linux", reason="takes away Linux's display and driver")
@pytest.mark.usefixtures("no_display")
class TestWithoutGraphics:
    def test_no_opengl_keeps_the_old_picture(self, tmp_path, monkeypatch):
        monkeypatch.setenv("__EGL_VENDOR_LIBRARY_FILENAMES", str(tmp_path / "no_driver.json"))
        (tmp_path / "a.png").write_text("old")
        with pytest.raises(RuntimeError, match=r"^[^\n]*install[^\n]*libegl-mesa0[^\n]*$"):
            mmf.show(spinning(), tmp_path / "a.png")
        assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]

    def test_no_display_and_no_scene(self):
        script = (
            "import mmf_plugin, trimesh\n"
            "for keywords in ({}, {'add_as': 'mine'}):\n"
            "    try: mmf_plugin.show(trimesh.creation.icosphere(1), **keywords)\n"
            "    except RuntimeError as error: print(error)"
        )
        run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True, timeout=300)
        window, scene = run.stdout.splitlines()
        assert "screenshot" in window
        assert "libgl1" in window
        assert "polyscope.init()" in scene


def test_a_chart_with_no_surface_beside_it_is_drawn(tmp_path):
    mesh = shapes.sphere(2)
    mmf.show(mmf.energy_spectrum(mesh, shapes.mixed_on_sphere(mesh.vertices)), tmp_path / "spectrum.png")
    with Image.open(tmp_path / "spectrum.png") as image:
        red, _, blue = np.asarray(image, int).T
    assert (red - blue > 100).any()
    assert (blue - red > 100).any()
