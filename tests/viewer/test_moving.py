"""Figures of a mesh whose vertices move."""

import numpy as np
import pytest
from PIL import Image, ImageSequence

import mmf_plugin as mmf
from mmf_plugin.filters.catalogue import find_filter
from mmf_plugin.viewer.figures import offers
from mmf_plugin.viewer.figures.painter import Painter
from mmf_plugin.viewer.figures.style import Style
from mmf_plugin.viewer.figures.subject import Subject
from tests import shapes
from tests.viewer.drawing import drawn, session_of, titles

RADII = (1.0, 1.5, 2.0)


def swelling():
    """In step k it is a ball of radius RADII[k] round (k, 0, 0), and `p_k` is k + 1 times its first height."""
    mesh = shapes.sphere(2)
    for k, radius in enumerate(RADII):
        mesh.vertex_attributes[f"position_{k}"] = radius * mesh.vertices + [k, 0, 0]
        mesh.vertex_attributes[f"p_{k}"] = (k + 1) * mesh.vertices[:, 2]
    return mesh


def placed(what, quantity=None, step=0, flat=False):
    """A figure, and its shape's points in the caller's coordinates."""
    subject = Subject(what)
    painter = Painter(subject, flat)
    figure = painter.figure(offers.choose(subject, quantity), step, Style())
    return figure, painter.sampled.centre + painter.sampled.radius * figure.shape.points


def is_in_pose(points, pose):
    return np.linalg.norm(points - [pose, 0, 0], axis=1) == pytest.approx(RADII[pose], rel=1e-3)


@pytest.mark.parametrize("flat", [False, True])
def test_each_step_is_drawn_on_its_own_positions_within_the_same_bounds(flat):
    mesh = swelling()
    for step, radius in enumerate(RADII):
        figure, points = placed(mesh, step=step, flat=flat)
        assert titles(figure) == [["p"]]
        assert is_in_pose(points, step)
        assert figure.tiles[0].values == pytest.approx((step + 1) * points[:, 2] / radius, abs=5e-3)
        assert np.array_equal(figure.bounds, drawn(mesh, flat=flat).bounds)
        assert (np.abs(figure.shape.points).max(axis=0) < np.abs(figure.bounds).max(axis=0) + 1e-3).all()


def test_the_positions_alone_show_the_surface_as_it_moves():
    mesh = swelling()
    for step in range(3):
        del mesh.vertex_attributes[f"p_{step}"]
    figure, points = placed(mesh, step=2)
    assert titles(figure) == [["Surface"]]
    assert "frame 2 (0 to 2)" in figure.tiles[0].note
    assert is_in_pose(points, 2)


def test_a_step_finds_its_pose_by_its_number_and_modes_have_none():
    mesh = swelling()
    mesh.vertex_attributes |= {f"late_{k}": mesh.vertices[:, 0].copy() for k in (1, 2)}
    assert is_in_pose(placed(mesh, "p_2")[1], 2)
    assert is_in_pose(placed(mesh, "late")[1], 1)
    assert is_in_pose(placed(mesh, ["surface", "p_1"])[1], 1)
    mmf.eigenmodes(mesh, 3)
    assert is_in_pose(placed(mesh, "mode", 2)[1], 0)
    assert is_in_pose(placed(mesh, "mode_2")[1], 0)


def test_a_result_moves_with_its_mesh():
    figure, points = placed(mmf.covariant_gradient(swelling(), "p_*"), "gradient", 2)
    assert is_in_pose(points, 2)
    nodes = figure.tiles[0].strokes["streamlines"].nodes
    assert np.linalg.norm(nodes[:, None] - figure.shape.points[::5], axis=2).min(axis=1).max() < 0.12


@pytest.mark.parametrize("symmetry", [1, 2])
def test_flow_is_traced_on_the_surface_of_its_step(symmetry):
    mesh = shapes.plane(8)
    upright = mesh.vertices[:, [0, 2, 1]]
    mesh.vertex_attributes |= {"position_0": mesh.vertices.copy(), "position_1": upright}
    mesh.vertex_attributes |= {f"w_{k}": np.tile(np.eye(3)[k + 1], (len(upright), 1)) for k in range(2)}
    lines = drawn(mesh, step=1, symmetry=symmetry).tiles[0].strokes["streamlines"]
    tails, tips = lines.nodes[lines.edges[:20]].transpose(1, 0, 2)
    assert np.abs(shapes.unit(tips - tails)[:, 2]) == pytest.approx(np.ones(20))


def test_a_button_takes_the_meshs_own_motion_and_directions_of_stretch_stay_at_rest():
    session = session_of(swelling(), "surface")
    assert session.run(find_filter("deformation")) == "Deformation: done"
    assert is_in_pose(placed(session.mesh, "direction", 2)[1], 0)
    figure, points = placed(session.mesh, "area_ratio", 2)
    assert is_in_pose(points, 2)
    assert figure.tiles[0].values == pytest.approx(4, rel=1e-3)


def test_a_picked_place_moves_with_the_mesh():
    mesh = swelling()
    session = session_of(mesh)
    session.redraw()
    session.pick(0, np.eye(3), session.drawing.figure.shape.points.mean(axis=0)[:2] + 0.1)
    vertex = int(session.readout[0].split()[1])
    session.go_to(2)
    session.redraw()
    sampled = session.drawing.painter.sampled
    there = mesh.vertex_attributes["position_2"][vertex]
    assert session.readout[0] == f"Vertex {vertex} at ({', '.join(f'{x:.6g}' for x in there)})"
    assert is_in_pose(sampled.centre + sampled.radius * session.picked.place[None], 2)


def test_a_gif_has_one_camera_that_holds_every_step(tmp_path):
    mmf.show(swelling(), tmp_path / "a.gif", view=(0, 0, 1), colormap="winter")
    with Image.open(tmp_path / "a.gif") as gif:
        frames = np.array([frame.convert("RGB") for frame in ImageSequence.Iterator(gif)], int)
    spans = [np.flatnonzero((frame[100:-130, :, 0] < 100).any(axis=0))[[0, -1]] for frame in frames[:, 10:]]
    lefts, rights = np.transpose(spans)
    unit = (rights[0] - lefts[0]) / 2
    assert (rights - lefts[0]) / unit == pytest.approx([2, 3.5, 5], abs=0.05)
    assert (lefts - lefts[0]) / unit == pytest.approx([0, 0.5, 1], abs=0.05)


def test_a_missing_position_is_named():
    mesh = swelling()
    mesh.vertex_attributes["position_1"][3] = np.nan
    with pytest.raises(mmf.FieldError, match="position_1 has missing values"):
        drawn(mesh)
