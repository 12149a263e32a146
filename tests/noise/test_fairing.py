"""`fairing=`: noise leaves the vertices, and the shape stays."""

from dataclasses import replace

import numpy as np
import pytest
import trimesh

import mmf_plugin as mmf
from mmf_plugin.model.surface import curved_mesh_of
from tests import shapes
from tests.noise import measured
from tests.noise.measured import AUTO, ball, edge, egg, on, ring, scanned, segmented
from tests.shapes import mesh_of, rms

BALL = shapes.sphere(4, 0.2)


def faired(mesh, fairing="auto"):
    return mmf.Surface(mesh, fairing=fairing).position.vertices


def subdivided_box(times):
    box = trimesh.creation.box()
    for _ in range(times):
        box = box.subdivide()
    return mesh_of(box.vertices, box.faces)


def off_box(points):
    return np.abs(points).max(axis=1) - 0.5


@pytest.mark.parametrize(
    ("level", "make"),
    [
        (ball, lambda: scanned(BALL, 0.02)),
        (ball, lambda: scanned(BALL, 0.2)),
        (ball, lambda: scanned(measured.cap(shapes.sphere(5, 0.2)), 0.05)),
        (ball, lambda: mesh_of(BALL.vertices.round(2), BALL.faces)),
        (ring, lambda: scanned(shapes.torus(100, 40, 0.2), 0.05)),
        (egg, lambda: segmented(egg, 0.05)),
        (egg, lambda: segmented(egg, 0.05, taubin_steps=10)),
        (ball, lambda: segmented(ball, 0.055, taubin_steps=40)),
        (ball, lambda: segmented(ball, [0.05, 0.05, 0.12])),
        (ring, lambda: measured.contoured(ring, 0.05, reach=1.5)),
    ],
    ids=[
        "2%",
        "20%",
        "open",
        "two decimals",
        "torus",
        "voxels",
        "smoothed voxels",
        "much smoothed",
        "long voxels",
        "knots",
    ],
)
def test_auto_is_far_ahead_of_first_order(level, make):
    case = on(level, make())
    assert case.gains(mmf.covariant_div_curl(case.mesh, case.field, **AUTO)).min() > 4


def test_a_field_that_was_sampled_at_the_rough_vertices():
    """As when it is read from an image. Its noise is then as smooth as the vertices', and shows no plateau."""
    case = on(ball, segmented(ball, 0.06, taubin_steps=10))
    gradient, turned = (wave.gradient(np.array(case.mesh.vertices)) for wave in (measured.U, measured.V))
    case = replace(case, field=np.cross(case.normal, np.cross(gradient, case.normal) + turned))
    assert case.gains(mmf.covariant_div_curl(case.mesh, case.field, **AUTO)).min() > 4


def test_the_summary_gives_the_noise_and_the_callers_mesh_is_untouched():
    mesh = scanned(BALL, 0.05)
    before = mesh.vertices.copy()
    summary = mmf.covariant_div_curl(mesh, shapes.rotation(BALL.vertices), **AUTO).summary()
    assert summary["surface_noise"] == pytest.approx(0.05 * edge(BALL), rel=0.1)
    assert summary["fairing"] > 5 * edge(BALL)
    assert np.array_equal(mesh.vertices, before)


def test_a_radius_removes_more_noise_the_wider_it_is():
    """A fit over a radius r averages about r^2 samples, so twice the radius leaves half the noise."""
    mesh = scanned(BALL, 0.1)
    narrow, wide = (rms(ball(faired(mesh, radius))) for radius in (0.3, 0.6))
    assert narrow < 0.6 * rms(ball(mesh.vertices))
    assert wide < 0.6 * narrow


@pytest.mark.parametrize(
    "mesh",
    [
        shapes.ellipsoid(2),
        shapes.ellipsoid(4),
        subdivided_box(4),
        trimesh.creation.cylinder(1, 2, sections=300),
        mesh_of(measured.nearest(measured.dimpled, BALL.vertices), BALL.faces),
    ],
    ids=["coarse", "fine", "box", "cylinder", "dimples"],
)
def test_a_clean_mesh_is_left_exactly_alone(mesh):
    assert np.array_equal(faired(mesh), mmf.Surface(mesh).position.vertices)


@pytest.mark.parametrize("fairing", ["auto", 0.3])
def test_creases_and_corners_survive(fairing):
    box = subdivided_box(5)
    noise = 0.05 / 32
    points = faired(
        mesh_of(box.vertices + noise * np.random.default_rng(0).normal(size=box.vertices.shape), box.faces), fairing
    )
    on_sides = np.abs(box.vertices) == 0.5
    on_crease = on_sides & (on_sides.sum(axis=1, keepdims=True) > 1)
    assert rms(off_box(points)) < noise / 3
    assert rms(np.abs(points[on_crease]) - 0.5) < noise / 2


def test_without_fairing_real_creases_are_kept_and_those_of_the_noise_are_not():
    box = subdivided_box(5)
    rough = mesh_of(box.vertices + 0.1 / 32 * np.random.default_rng(0).normal(size=box.vertices.shape), box.faces)
    of_box, of_rough = (curved_mesh_of(mmf.Surface(mesh)).domain.geometry.charts.crease.sum() for mesh in (box, rough))
    assert 2 * np.sum(rough.face_adjacency_angles > np.radians(40)) > 1.2 * of_box
    assert of_rough == of_box


def test_real_detail_survives():
    fine = shapes.sphere(5, 0.2)
    mesh = scanned(mesh_of(measured.nearest(measured.dimpled, fine.vertices), fine.faces), 0.05)
    assert rms(measured.dimpled(faired(mesh))) < 0.5 * rms(measured.dimpled(mesh.vertices))


def test_the_two_sides_of_a_thin_sheet_stay_apart():
    sheet = mesh_of(BALL.vertices * [1, 1, 0.03], BALL.faces)
    noise = 0.03 * edge(sheet)
    assert rms(faired(scanned(sheet, 0.03))[:, 2] - sheet.vertices[:, 2]) < noise / 2


def test_only_the_rough_part_moves():
    fine = shapes.sphere(5, 0.2)
    height = fine.vertices[:, 2]
    mesh = scanned(fine, 0.1, where=height > 0.3)
    points = faired(mesh)
    assert rms(ball(points)) < rms(ball(mesh.vertices)) / 5
    np.testing.assert_allclose(points[height < -0.3], mesh.vertices[height < -0.3], atol=1e-12)


def test_a_staircase_of_cubes_is_untangled():
    """The faces of the voxels themselves, whose risers stand at right angles to the true surface."""
    count = 30
    centres = (np.indices([count] * 3).reshape(3, -1).T - (count - 1) / 2 + [0.1, 0.2, 0.3]) / 13
    solid = (ball(centres) < 0).reshape([count] * 3)
    faces = []
    for axis in range(3):
        first, second = np.eye(3, dtype=int)[[(axis + 1) % 3, (axis + 2) % 3]]
        change = np.diff(solid.astype(int), axis=axis, prepend=0)
        for cell in np.argwhere(change):
            square = [cell, cell + first, cell + first + second, cell + second][:: -change[tuple(cell)]]
            faces += [square[:3], [square[0], *square[2:]]]
    corners, faces = np.unique(np.reshape(faces, (-1, 3)), axis=0, return_inverse=True)
    case = on(ball, mesh_of((corners - count / 2 + [0.1, 0.2, 0.3]) / 13, faces.reshape(-1, 3)))
    surface = mmf.Surface(case.mesh, fairing="auto")
    assert surface.area == pytest.approx(4 * np.pi, rel=0.01)
    assert case.gains(mmf.covariant_div_curl(surface, case.field, smoothing="auto")).min() > 4


def test_turning_scaling_and_renumbering_change_nothing():
    mesh = scanned(shapes.ellipsoid(4), 0.05)
    random = np.random.default_rng(0)
    turn = trimesh.transformations.random_rotation_matrix(random.random(3))[:3, :3]
    order = random.permutation(len(mesh.vertices))
    other = mesh_of(1e3 * mesh.vertices[order] @ turn.T + 50, np.argsort(order)[mesh.faces])
    np.testing.assert_allclose((faired(other) - 50) @ turn / 1e3, faired(mesh)[order], atol=1e-7)


def test_mistakes_are_named():
    with pytest.warns(mmf.MeshWarning, match="fairing=0.001 is shorter than an edge"):
        mmf.Surface(BALL, fairing=0.001)
    with pytest.raises(ValueError, match="projection"):
        mmf.Surface(BALL, fairing=0.3, projection=shapes.unit)
