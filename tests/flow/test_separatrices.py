"""Separatrices, and the eigenvalues and directions from which they start."""

import numpy as np
import pytest
import trimesh

import mmf_plugin as mmf
from tests import shapes
from tests.flow.fields import TILT, WEIGHTS, arc_length, at, planar, plate, six_zeros


def two_saddles(points):
    """The gradient of x^2 - z^2 on the unit sphere."""
    slope = points * [2, 0, -2]
    return slope - (slope * points).sum(axis=1, keepdims=True) * points


def off_meridians(lines):
    return max(np.abs(line[:, [0, 2]]).max(axis=0).min() for line in lines)


def test_eigenvalues_and_directions_are_the_hessians():
    mesh = shapes.sphere(4, jitter=0.2)
    points = mmf.critical_points(mesh, six_zeros(mesh.vertices))
    for axis in range(3):
        others = [other for other in range(3) if other != axis]
        point = at(points, TILT[axis], 1e-5)
        assert point.eigenvalues.dtype == float
        assert point.eigenvalues == pytest.approx(WEIGHTS[others] - WEIGHTS[axis], abs=1e-3)
        assert np.abs(point.directions @ TILT[others].T) == pytest.approx(np.eye(2), abs=1e-3)


@pytest.mark.parametrize("matrix", [[[1, 3], [0.5, -2]], [[-1, 2], [0, -3]], [[0.2, -2], [1, 0.4]], [[2, 0], [0, 2]]])
def test_eigenvalues_and_directions_match_numpys(matrix):
    mesh = plate(4)
    (point,) = mmf.critical_points(mesh, (mesh.vertices - [0.1, 0.2, 0]) @ np.pad(matrix, (0, 1)).T)
    np.testing.assert_allclose(point.eigenvalues, np.sort(np.linalg.eigvals(matrix)), atol=1e-8)
    if np.iscomplexobj(point.eigenvalues):
        assert np.isnan(point.directions).all()
    else:
        directions = point.directions[:, :2].T
        np.testing.assert_allclose(matrix @ directions, directions * point.eigenvalues, atol=1e-8)
        assert abs(np.linalg.det(directions)) > 0.5


@pytest.mark.parametrize("jitter", [0, 0.2])
@pytest.mark.parametrize("as_result", [False, True], ids=["vectors", "gradient"])
def test_eight_separatrices_follow_the_meridians(jitter, as_result):
    mesh = shapes.sphere(4, jitter)
    x, _, z = mesh.vertices.T
    lines = mmf.separatrices(
        mesh, mmf.covariant_gradient(mesh, x**2 - z**2).gradient if as_result else two_saddles(mesh.vertices)
    )
    assert off_meridians(lines) < 1e-4
    assert [arc_length(line) for line in lines] == pytest.approx([np.pi / 2] * 8, abs=2e-3)
    ends = np.array([line[[0, -1]] for line in lines])
    np.testing.assert_allclose(
        np.abs(ends),
        [[[0, 1, 0], [1, 0, 0]]] * 2
        + [[[0, 0, 1], [0, 1, 0]]] * 2
        + [[[0, 1, 0], [1, 0, 0]]] * 2
        + [[[0, 0, 1], [0, 1, 0]]] * 2,
        atol=1e-4,
    )
    assert len(np.unique(ends.round().reshape(8, 6), axis=0)) == 8


def test_separatrices_converge_at_high_order():
    def error_halfway(level):
        mesh = shapes.sphere(level, jitter=0.2)
        return off_meridians(
            line[np.abs(np.abs(line[:, 1]) - 0.7) < 0.2] for line in mmf.separatrices(mesh, two_saddles(mesh.vertices))
        )

    assert np.log2(error_halfway(2) / error_halfway(4)) / 2 > 3.5


def test_separatrices_end_at_the_boundary_and_at_a_gap():
    mesh = plate(10, jitter=0)
    field = planar(mesh, lambda z: np.conj(z - 0.03 - 0.05j))
    field[mesh.vertices[:, 0] > 0.7] = np.nan
    with pytest.warns(mmf.MeshWarning, match="missing"):
        lines = mmf.separatrices(mesh, field)
    np.testing.assert_allclose(sorted(line[-1, 0] for line in lines[:2]), [-1, 0.6], atol=1e-9)
    np.testing.assert_allclose(sorted(line[0, 1] for line in lines[2:]), [-1, 1], atol=1e-9)
    assert max(map(arc_length, mmf.separatrices(mesh, planar(mesh, np.conj), length=0.25))) == pytest.approx(0.25)


def test_a_loop_ends_at_the_saddle_that_it_left():
    mesh = plate(16, 2)
    lines = mmf.separatrices(mesh, planar(mesh, lambda z: z.imag + 1j * (z.real - z.real**3)))
    assert len(lines) == 4
    for line in lines:
        x, y, _ = line.T
        np.testing.assert_allclose(line[[0, -1]], 0, atol=1e-9)
        np.testing.assert_allclose(y**2 - x**2 + x**4 / 2, 0, atol=1e-5)
        assert np.abs(x).max() == pytest.approx(np.sqrt(2), abs=2e-3)


def test_a_separatrix_ends_once_it_has_reached_a_closed_orbit():
    mesh = plate(24, 2)
    x, y, _ = mesh.vertices.T
    energy = y**2 - x**2 + x**4 / 2
    # Each lobe's orbit of energy -0.2 attracts.
    field = np.stack([y, x - x**3 - 0.8 * y * (energy + 0.2), 0 * x], axis=1)
    for line in mmf.separatrices(mesh, field)[:2]:
        x, y, _ = line[-1]
        assert y**2 - x**2 + x**4 / 2 == pytest.approx(-0.2, abs=2e-3)
        assert arc_length(line) < 30


def test_a_monkey_saddle_has_six():
    mesh = plate(10)
    lines = mmf.separatrices(mesh, planar(mesh, lambda z: np.conj(z - 0.03) ** 2))
    far_ends = [line[-1] for line in lines[:3]] + [line[0] for line in lines[3:]]
    angles = np.array([np.degrees(np.arctan2(y, x - 0.03)) + 30 for x, y, _ in far_ends]) % 360 - 30
    assert [*sorted(angles[:3]), *sorted(angles[3:])] == pytest.approx([0, 120, 240, 60, 180, 300], abs=0.1)


@pytest.mark.parametrize("order", [1, 4])
def test_the_skeleton_of_a_conduction_velocity_joins_its_points(order):
    mesh = shapes.sphere(3, jitter=0.2)
    velocity = mmf.conduction_velocity(mesh, (mesh.vertices @ TILT.T) ** 2 @ WEIGHTS, order=order).velocity
    points = mmf.critical_points(mesh, velocity, min_strength=0.5)
    lines = mmf.separatrices(mesh, velocity, min_strength=0.5)
    kinds = [tuple(at(points, end, 1e-9).kind for end in line[[0, -1]]) for line in lines]
    assert kinds == ([("saddle", "sink")] * 2 + [("source", "saddle")] * 2) * 2


def test_a_saddle_on_a_crease_has_its_four():
    box = trimesh.creation.box().subdivide().subdivide()
    x, y, z = box.vertices.T
    gradient = mmf.covariant_gradient(box, x + y + 0.7 * (z - 0.1) ** 2).gradient
    (saddle,) = [point for point in mmf.critical_points(box, gradient) if point.index < 0]
    np.testing.assert_allclose(saddle.position, [0.5, 0.5, 0.1], atol=0.03)
    lines = mmf.separatrices(box, gradient)
    np.testing.assert_allclose(sorted(line[-1, 2] for line in lines[:2]), [-0.5, 0.5], atol=1e-6)
    np.testing.assert_allclose([line[0] for line in lines[2:]], [[-0.5, -0.5, 0.1]] * 2, atol=0.03)


def test_weak_saddles_can_be_left_out():
    mesh = shapes.sphere(3, jitter=0.2)
    field = six_zeros(mesh.vertices) + 0.25 * np.random.default_rng(0).normal(size=mesh.vertices.shape)
    points = mmf.critical_points(mesh, field, smoothing=0)
    lines = mmf.separatrices(mesh, field, smoothing=0)
    assert len(lines) == 4 * sum(point.index < 0 for point in points) > 8
    positions = np.array([point.position for point in points])
    for line in lines:
        assert np.linalg.norm(line[[0, -1], None] - positions, axis=2).min(axis=1).max() < 1e-9
    assert len(mmf.separatrices(mesh, field, min_strength=0.2, smoothing=0)) == 8
    assert len(mmf.critical_points(mesh, field, min_strength=0.2, smoothing=0)) == 6
    assert mmf.separatrices(mesh, field, min_strength=100, smoothing=0) == []
    with pytest.raises(ValueError, match="min_strength"):
        mmf.separatrices(mesh, field, min_strength=-1)


@pytest.mark.parametrize("saddle", [0j, 0.13 + 0.07j])
def test_a_seed_on_a_saddle_leaves_by_a_separatrix(saddle):
    mesh = plate(4, jitter=0)
    seed = [saddle.real, saddle.imag, 0]
    (line,) = mmf.streamlines(mesh, planar(mesh, lambda z: np.conj(z - saddle)), [seed], 0.5)
    np.testing.assert_allclose(line[0], seed, atol=1e-12)
    np.testing.assert_allclose(np.abs(line[-1] - seed), [0.5, 0, 0], atol=1e-4)


def test_a_seed_on_a_saddle_of_a_curved_surface_runs_to_a_sink():
    mesh = shapes.sphere(3, jitter=0.2)
    field = six_zeros(mesh.vertices)
    saddles = [point.position for point in mmf.critical_points(mesh, field) if point.kind == "saddle"]
    lines = mmf.streamlines(mesh, field, saddles)
    np.testing.assert_allclose([line[0] for line in lines], saddles, atol=1e-9)
    np.testing.assert_allclose([np.abs(TILT @ line[-1]) for line in lines], [[0, 0, 1]] * 2, atol=1e-3)
