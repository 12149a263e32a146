"""The defects and streamlines of fields that have no sign."""

import numpy as np
import pytest
import trimesh

import mmf_plugin as mmf
from tests import shapes
from tests.flow.fields import arc_length, at, index_sum, planar, plate


def any_arm(vectors, normals, symmetry, seed=0):
    """Each vector turned at random by a multiple of 2 pi / symmetry."""
    angles = np.random.default_rng(seed).integers(symmetry, size=(len(vectors), 1)) * (2 * np.pi / symmetry)
    return np.cos(angles) * vectors + np.sin(angles) * np.cross(normals, vectors)


@pytest.mark.parametrize("symmetry", [2, 4])
def test_defects_have_fractional_indices_at_their_places(symmetry):
    mesh = plate(12)
    plus, minus = 0.31 + 0.2j, -0.4 - 0.13j
    roots = planar(mesh, lambda z: ((z - plus) * np.conj(z - minus)) ** (1 / symmetry))
    points = mmf.critical_points(mesh, any_arm(roots, [0, 0, 1], symmetry), symmetry=symmetry)
    assert [point.kind for point in points] == ["defect"] * 2
    assert at(points, [plus.real, plus.imag, 0], 2e-2).index == 1 / symmetry
    assert at(points, [minus.real, minus.imag, 0], 2e-2).index == -1 / symmetry


@pytest.mark.parametrize("symmetry", [2, 4])
@pytest.mark.parametrize("order", [1, 4])
@pytest.mark.parametrize(
    "mesh",
    [shapes.ellipsoid(2), shapes.torus(16, 8, 0.2), trimesh.creation.box().subdivide()],
    ids=["ellipsoid", "torus", "box"],
)
@pytest.mark.filterwarnings("ignore::mmf_plugin.MeshWarning")
def test_indices_sum_to_the_euler_characteristic_whatever_the_field(mesh, order, symmetry):
    for shape in (mesh.vertices.shape, mesh.faces.shape):
        field = np.random.default_rng(order).normal(size=shape)
        assert index_sum(mmf.critical_points(mesh, field, symmetry=symmetry, order=order)) == mesh.euler_number


def test_a_box_has_a_quarter_on_each_corner():
    box = trimesh.creation.box().subdivide()
    points = mmf.critical_points(box, np.roll(box.face_normals, 1, axis=1), symmetry=4)
    assert [point.index for point in points] == [0.25] * 8
    np.testing.assert_allclose(np.abs([point.position for point in points]), 0.5)


@pytest.mark.parametrize("symmetry", [2, 4])
@pytest.mark.parametrize("unit", [False, True])
def test_meridians_with_any_sign_have_the_index_one_at_each_pole(symmetry, unit):
    mesh = shapes.sphere(3, jitter=0.2)
    north = np.cross(mesh.vertices, shapes.rotation(mesh.vertices))
    field = any_arm(shapes.unit(north) if unit else north, mesh.vertices, symmetry)
    points = mmf.critical_points(mesh, field, symmetry=symmetry)
    for pole in ([0, 0, 1], [0, 0, -1]):
        assert index_sum(point for point in points if np.linalg.norm(point.position - pole) < 0.3) == 1
    assert min(abs(point.position[2]) for point in points) > 0.95


def test_an_ellipsoid_has_four_umbilics():
    mesh = shapes.ellipsoid(4)
    a, b, c = shapes.AXES**2
    x, z = np.sqrt([a * (a - b) / (a - c), c * (b - c) / (a - c)])
    for field in (mmf.curvature(mesh).direction, "curvature_direction"):
        points = mmf.critical_points(mesh, field, symmetry=2)
        assert [point.index for point in points] == [0.5] * 4
        for umbilic in ([x, 0, z], [x, 0, -z], [-x, 0, z], [-x, 0, -z]):
            assert at(points, umbilic, mesh.edges_unique_length.mean())


def test_one_arm_of_a_designed_cross_field(data):
    mesh = mmf.load(data / "eight.off")
    points = mmf.critical_points(mesh, np.loadtxt(data / "eight.rawfield", skiprows=1)[:, :3], symmetry=4)
    assert sorted(point.index for point in points) == [-0.25] * 16 + [0.25] * 8


@pytest.mark.parametrize("symmetry", [2, 4])
def test_lines_run_both_ways_through_their_seeds(symmetry):
    mesh = shapes.sphere(3, jitter=0.2)
    field = any_arm(shapes.rotation(mesh.vertices), mesh.vertices, symmetry)
    seeds = shapes.unit(np.array([[1, 0.2, 0.3], [-0.3, 1, -0.4]]))
    lines = mmf.streamlines(mesh, field, seeds, 1.2, symmetry=symmetry)
    follows = []
    for seed, line in zip(np.repeat(seeds, symmetry // 2, axis=0), lines, strict=True):
        assert arc_length(line) == pytest.approx(1.2, rel=1e-3)
        first, last = np.linalg.norm(line[[0, -1]] - seed, axis=1)
        assert first == pytest.approx(last, rel=1e-3)
        assert np.linalg.norm(line[0] - line[-1]) > 1.1
        off_parallel, off_meridian = np.abs(line[:, 2] - seed[2]).max(), np.abs(line @ shapes.rotation(seed)).max()
        assert min(off_parallel, off_meridian) < 1e-3
        follows.append("parallel" if off_parallel < off_meridian else "meridian")
    assert sorted(follows) == ["meridian"] * (symmetry - 2) + ["parallel"] * 2


@pytest.mark.parametrize("symmetry", [2, 4])
def test_lines_keep_to_their_arm_across_creases(symmetry):
    box = trimesh.creation.box().subdivide()
    level = np.abs(box.face_normals[:, 2:]) > 0.5
    field = any_arm(np.where(level, [1, 0, 0], shapes.rotation(box.face_normals)), box.face_normals, symmetry)
    lines = mmf.streamlines(box, field, [[0.5, 0.1, 0.2]], 3.5, symmetry=symmetry)
    assert [arc_length(line) for line in lines] == pytest.approx([3.5] * (symmetry // 2))
    assert sorted(np.ptp(line, axis=0).round(6).tolist() for line in lines) == [[1, 0, 1], [1, 1, 0]][-len(lines) :]


@pytest.mark.parametrize("symmetry", [2, 4])
def test_evenly_spread_lines_cover_each_family(symmetry):
    mesh = shapes.tube(24, 8, jitter=0.2)
    field = any_arm(shapes.rotation(mesh.vertices), mesh.vertices * [1, 1, 0], symmetry)
    lines = mmf.streamlines(mesh, field, spacing=0.2, symmetry=symmetry)
    rings = [line for line in lines if np.ptp(line[:, 2]) < 1e-2]
    rulings = [line for line in lines if np.ptp(line[:, :2], axis=0).max() < 1e-2]
    assert len(rings) + len(rulings) == len(lines)
    assert [sum(map(arc_length, family)) * 0.2 / mesh.area for family in (rings, rulings)] == pytest.approx(
        [1, symmetry // 4], abs=0.12
    )


@pytest.mark.parametrize("symmetry", [2, 4])
def test_a_defect_is_as_strong_as_the_zero_of_the_same_vectors(symmetry):
    mesh = shapes.sphere(3)
    spin = 7 * np.cross([0.1, 0.2, 1], mesh.vertices)
    as_vectors, as_arms = (mmf.critical_points(mesh, spin, symmetry=n)[0].strength for n in (1, symmetry))
    assert as_arms == pytest.approx(as_vectors, rel=0.1)
