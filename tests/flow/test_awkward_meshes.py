"""Findings on rough and thin meshes, and under changes that should not matter."""

import numpy as np
import pytest

import mmf_plugin as mmf
from tests import shapes
from tests.flow.fields import TILT, WEIGHTS, at, planar, random_wave, six_zeros

pytestmark = pytest.mark.filterwarnings("ignore:.*noise")


@pytest.mark.parametrize(("options", "tolerance"), [({}, 0.2), ({"fairing": "auto"}, 0.1)], ids=["default", "faired"])
def test_rough_vertices_change_neither_the_points_nor_their_skeleton(options, tolerance):
    ball = shapes.sphere(4)
    bumps = 0.05 * ball.edges_unique_length.mean() * np.random.default_rng(0).normal(size=(len(ball.vertices), 1))
    surface = mmf.Surface(shapes.mesh_of(ball.vertices * (1 + bumps), ball.faces), **options)
    field = six_zeros(ball.vertices)
    points = mmf.critical_points(surface, field)
    assert len(points) == 6
    for axis in range(3):
        for point in (at(points, TILT[axis], 0.02), at(points, -TILT[axis], 0.02)):
            assert point.eigenvalues == pytest.approx(np.delete(WEIGHTS, axis) - WEIGHTS[axis], abs=tolerance)
            assert point.div == pytest.approx(WEIGHTS.sum() - 3 * WEIGHTS[axis], abs=tolerance)
    lines = mmf.separatrices(surface, field)
    assert len(lines) == 8
    assert max(np.abs(line @ TILT.T).max(axis=0).min() for line in lines) < 0.01


def test_a_boundary_layer_of_thin_triangles():
    mesh = shapes.grid(lambda a, b: (2 * a - 1, 1e-3 * (1000**b - 1), 0 * a), 12, 30)
    saddles = [0.1 + 2e-3j, -0.3 + 0.05j]
    series = [planar(mesh, lambda z, saddle=saddle: np.conj(z - saddle)) for saddle in saddles]
    (track,) = mmf.track_critical_points(mesh, series)
    np.testing.assert_allclose(track.positions[:, :2] @ [1, 1j], saddles, atol=1e-9)
    lines = mmf.separatrices(mesh, series[0])
    ends = sorted(tuple(end.round(6)) for end in (lines[0][-1], lines[1][-1], lines[2][0], lines[3][0]))
    np.testing.assert_allclose(ends, [[-1, 2e-3, 0], [0.1, 0, 0], [0.1, 0.999, 0], [1, 2e-3, 0]], atol=1e-5)

    phase = np.angle(mesh.vertices[:, :2] @ [1, 1j] - saddles[0])
    points = mmf.critical_points(mesh, mmf.covariant_gradient(mesh, phase, 2 * np.pi).gradient)
    (rotor,) = [point for point in points if point.kind == "vortex"]
    np.testing.assert_allclose(rotor.position, [0.1, 2e-3, 0], atol=1e-3)


@pytest.mark.parametrize("period", [None, 2 * np.pi])
def test_turning_scaling_and_renumbering_change_no_track(period):
    mesh = shapes.ellipsoid(2)
    first, second = (random_wave(mesh, seed, 8) for seed in (0, 1))
    waves = np.array([first + t * second for t in (0, 0.5, 1)])
    series = np.angle(waves) if period else waves.real
    order = np.random.default_rng(0).permutation(len(mesh.vertices))
    moved = shapes.mesh_of(1e3 * mesh.vertices[order] @ TILT.T, np.roll(np.argsort(order)[mesh.faces], 1, axis=1)[::-1])

    def summary(mesh, series, back):
        tracks = mmf.track_critical_points(mesh, mmf.covariant_gradient(mesh, series, period).gradient)
        return sorted(
            [*track.positions[-1] @ back, track.index, *track.frames[[0, -1]], track.strength] for track in tracks
        )

    np.testing.assert_allclose(
        summary(moved, series[:, order], TILT / 1e3), summary(mesh, series, np.eye(3)), atol=0.02
    )


def cavity(points, eddies=1):
    """A row of eddies in the unit square. The stream function sin(pi k x) sin(pi x) sin(pi y)^2 gives no slip."""
    x, y = np.pi * np.array(points)[:, :2].T
    across = np.sin(eddies * x) * np.sin(x)
    slope = eddies * np.cos(eddies * x) * np.sin(x) + np.sin(eddies * x) * np.cos(x)
    return np.column_stack([across * np.sin(2 * y), -slope * np.sin(y) ** 2, 0 * x])


@pytest.mark.parametrize("jitter", [0, 0.25])
@pytest.mark.parametrize("given", ["vertices", "faces", "function", "rotating part"])
def test_a_no_slip_wall_has_no_points(given, jitter):
    box = shapes.plane(21, jitter)
    fields = {"vertices": cavity(box.vertices, 2), "faces": cavity(box.triangles_center, 2)}
    fields["function"] = lambda points: cavity(points, 2)
    fields["rotating part"] = mmf.helmholtz_hodge_decomposition(box, fields["vertices"]).incompressible
    points = mmf.critical_points(box, fields[given])
    centre = np.arccos(3**-0.5) / np.pi
    assert [point.kind for point in points] == ["vortex", "vortex"]
    assert sorted(point.position[0] for point in points) == pytest.approx([centre, 1 - centre], abs=1e-3)


def test_a_wall_inside_the_mesh_has_no_points():
    box = shapes.plane(40)
    points = mmf.critical_points(box, cavity(box.vertices * [2, 1, 1]))
    assert sorted(point.position[0] for point in points) == pytest.approx([0.25, 0.75], abs=1e-3)


def test_a_vortex_in_the_faces_along_an_open_side_is_kept():
    box = shapes.plane(10)
    (point,) = mmf.critical_points(box, shapes.rotation(box.vertices - [0.45, 0.02, 0]))
    assert point.position == pytest.approx([0.45, 0.02, 0])
