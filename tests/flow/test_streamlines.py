import numpy as np
import pytest
import trimesh
from scipy.spatial import KDTree

import mmf_plugin as mmf
from tests import shapes
from tests.flow.fields import arc_length


def constant(mesh, vector):
    return np.tile(np.array(vector, float), (len(mesh.vertices), 1))


def off_circle(line, seed):
    """How far a line strays from the circle round the z axis through its seed."""
    return np.hypot(np.hypot(*line.T[:2]) - np.hypot(*seed[:2]), line[:, 2] - seed[2]).max()


@pytest.fixture(scope="module")
def sphere():
    return shapes.sphere(4, jitter=0.2)


def test_a_rotations_lines_keep_to_their_circles(sphere):
    seeds = shapes.unit(np.random.default_rng(0).normal(size=(20, 3)))
    lines = mmf.streamlines(sphere, shapes.rotation(sphere.vertices), seeds, length=10)
    for seed, line in zip(seeds, lines, strict=True):
        assert off_circle(line, seed) < 1e-5
        assert arc_length(line) == pytest.approx(10, rel=3e-4)
        end = complex(*seed[:2]) * np.exp(10j / np.hypot(*seed[:2]))
        np.testing.assert_allclose(line[[0, -1]], [seed, [end.real, end.imag, seed[2]]], atol=1e-4)


def test_a_spiral_on_the_sphere_keeps_its_angle(sphere):
    def north_east(points):
        return shapes.rotation(points) + 0.2 * np.cross(points, shapes.rotation(points))

    (line,) = mmf.streamlines(sphere, north_east(sphere.vertices), [[1, 0, 0]], length=6)
    longitude = np.unwrap(np.arctan2(line[:, 1], line[:, 0]))
    np.testing.assert_allclose(line[:, 2], np.tanh(0.2 * longitude), atol=1e-5)


def test_lines_through_vertices_and_along_edges_go_on():
    ball = shapes.sphere(3)
    seeds = ball.vertices[np.abs(ball.vertices[:, 2]) < 0.95][::4]
    for seed, line in zip(seeds, mmf.streamlines(ball, shapes.rotation(ball.vertices), seeds, 7), strict=True):
        assert arc_length(line) == pytest.approx(7, rel=3e-4)
        assert off_circle(line, seed) < 1e-4
    plane = shapes.plane(6)
    for seed, way in [
        ([0, 0, 0], [1, 1, 0]),
        ([0, 0.5, 0], [1, 0, 0]),
        ([0, 0, 0], [1, 0, 0]),
        ([0, 1, 0], [1, -1, 0]),
    ]:
        (line,) = mmf.streamlines(plane, constant(plane, way), [seed])
        np.testing.assert_allclose(line[-1], np.add(seed, way), atol=1e-6)


def test_lines_cross_creases():
    box = trimesh.creation.box()
    (line,) = mmf.streamlines(box, shapes.rotation, [[0.5, 0, 0.1]], length=9)
    np.testing.assert_allclose(line[:, 2], 0.1, atol=1e-12)
    np.testing.assert_allclose(line[-1], [0, 0.5, 0.1], atol=1e-9)
    assert arc_length(line) == pytest.approx(9)


def test_a_line_slides_along_a_crease_that_both_sides_flow_into():
    box = trimesh.creation.box().subdivide()
    (line,) = mmf.streamlines(box, constant(box, [1, 1, 0.5]), [[0.5, 0, -0.4]])
    assert np.linalg.norm(line - [0.5, 0.5, -0.15], axis=1).min() < 1e-9
    np.testing.assert_allclose(line[-1], [0.5, 0.5, 0.5], atol=1e-6)
    assert arc_length(line) == pytest.approx(np.hypot(0.5, 0.25) + 0.65, abs=1e-6)


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("jitter", [0, 0.2])
def test_every_line_of_a_gradient_climbs_to_the_top_and_stops(order, jitter):
    mesh = shapes.sphere(3, jitter)
    top = mesh.vertices[7]
    gradient = mmf.covariant_gradient(mesh, mesh.vertices @ top, order=order).gradient
    for line in mmf.streamlines(mesh, gradient, mesh.vertices[mesh.vertices @ top > -0.99][::5], length=1e9):
        assert np.linalg.norm(line[-1] - top) < 2e-3
        assert (np.diff(line @ top) > -1e-6).all()
        assert arc_length(line) < 3.2


def test_a_conduction_velocity_has_the_lines_of_the_gradient():
    mesh = shapes.sphere(3, jitter=0.2)
    times, seeds = shapes.U(mesh.vertices), mesh.vertices[::20]
    fields = mmf.covariant_gradient(mesh, times).gradient, mmf.conduction_velocity(mesh, times).velocity
    slow, fast = ([line[-1] for line in mmf.streamlines(mesh, field, seeds, 0.5)] for field in fields)
    np.testing.assert_allclose(fast, slow, atol=1e-3)


def test_a_spiral_sink_ends_its_line():
    plane = shapes.plane(5, jitter=0.2)
    offset = plane.vertices - [0.47, 0.52, 0]
    (line,) = mmf.streamlines(plane, shapes.rotation(offset) - 0.2 * offset, [[0.77, 0.52, 0]], length=100)
    np.testing.assert_allclose(line[-1], [0.47, 0.52, 0], atol=1e-3)
    assert arc_length(line) == pytest.approx(0.3 * np.hypot(1, 0.2) / 0.2, rel=3e-3)


def test_a_seed_with_nowhere_to_go_gives_one_point():
    plane = shapes.plane(4)
    spin = shapes.rotation(plane.vertices - [0.5, 0.5, 0])
    for field, seed in [(spin, [0.5, 0.5, 0]), (0 * spin, [0.3, 0.4, 0]), (constant(plane, [1, 0, 0]), [1, 0.4, 0])]:
        (line,) = mmf.streamlines(plane, field, [seed])
        np.testing.assert_allclose(line, [seed], atol=1e-12)
    assert mmf.streamlines(plane, 0 * spin) == []
    assert mmf.streamlines(plane, spin, []) == []


def test_a_line_that_is_tangent_to_the_boundary_follows_it():
    (line,) = mmf.streamlines(shapes.annulus(48, 4), shapes.rotation, [[2, 0, 0]], length=15)
    assert arc_length(line) == pytest.approx(15, rel=1e-3)
    assert off_circle(line, [2, 0, 0]) < 1e-3


@pytest.mark.filterwarnings("ignore:The field is missing")
def test_lines_stop_at_gaps():
    plane = shapes.plane(10)
    field = np.where(np.abs(plane.vertices[:, :1] - 0.7) < 0.01, np.nan, constant(plane, [1, 0, 0]))
    before, inside = mmf.streamlines(plane, field, [[0.1, 0.33, 0], [0.72, 0.33, 0]])
    np.testing.assert_allclose(before[-1], [0.6, 0.33, 0], atol=1e-9)
    assert len(inside) == 1
    x = np.concatenate(mmf.streamlines(plane, field, spacing=0.05))[:, 0]
    assert np.abs(x - 0.7).min() > 0.1 - 1e-9
    assert (x.min(), x.max()) == pytest.approx((0, 1))


@pytest.mark.parametrize("spacing", [0.07, 0.25])
def test_default_lines_are_evenly_spread_and_follow_the_field(sphere, spacing):
    lines = mmf.streamlines(sphere, shapes.mixed_on_sphere(sphere.vertices), spacing=spacing)
    points, owner = np.concatenate(lines), np.repeat(np.arange(len(lines)), [len(line) for line in lines])
    tree = KDTree(points)
    assert tree.query(sphere.vertices)[0].max() < 1.2 * spacing
    a, b = tree.query_pairs(0.35 * spacing, output_type="ndarray").T
    assert (owner[a] == owner[b]).all()
    assert np.abs(np.linalg.norm(points, axis=1) - 1).max() < 1e-5
    for line in lines:
        way = shapes.mixed_on_sphere(shapes.unit(line[1:] + line[:-1]))
        cosines = (shapes.unit(np.diff(line, axis=0)) * shapes.unit(way)).sum(axis=1)
        assert cosines[np.linalg.norm(way, axis=1) > 0.01].min() > 0.999


def test_closed_orbits_are_drawn_once_and_closed():
    lines = mmf.streamlines(shapes.annulus(48, 4), shapes.rotation, spacing=0.15)
    radii = [np.linalg.norm(line[0]) for line in lines]
    for radius, line in zip(radii, lines, strict=True):
        assert (line[0] == line[-1]).all()
        assert arc_length(line) == pytest.approx(2 * np.pi * radius, rel=1e-3)
    assert np.diff(np.sort(radii))[1:-1] == pytest.approx(0.15, rel=0.01)


def test_both_sides_of_a_thin_wall_and_every_piece_get_lines():
    plate = trimesh.creation.box([1, 1, 0.001])
    mesh = plate + plate.copy().apply_translation([0, 0, 0.002])
    heights = np.concatenate(mmf.streamlines(mesh, constant(mesh, [1, 0.2, 0]), spacing=0.1))[:, 2]
    assert min(np.isclose(heights, z).sum() for z in (-0.0005, 0.0005, 0.0015, 0.0025)) > 250


def test_a_spacing_wider_than_the_mesh_gives_one_line():
    assert len(mmf.streamlines(shapes.annulus(24, 2), shapes.rotation, spacing=1e9)) == 1


def test_length_limits_spread_lines(sphere):
    lengths = [arc_length(line) for line in mmf.streamlines(sphere, shapes.rotation, length=0.5, spacing=0.2)]
    assert max(lengths) == pytest.approx(0.5, rel=1e-3)


def test_lines_are_repeatable_and_independent_of_units():
    mesh = shapes.sphere(2, jitter=0.2)
    field = shapes.mixed_on_sphere(mesh.vertices)
    first, second = (np.concatenate(mmf.streamlines(mesh, field)) for _ in range(2))
    np.testing.assert_array_equal(first, second)
    ends = [line[-1] for line in mmf.streamlines(mesh, field, mesh.vertices[:9], 0.7)]
    for size, speed in [(1e-9, 1e20), (1e7, 1e-20)]:
        scaled = shapes.mesh_of((mesh.vertices + 50) * size, mesh.faces)
        lines = mmf.streamlines(scaled, field * speed, scaled.vertices[:9], 0.7 * size)
        np.testing.assert_allclose([line[-1] / size - 50 for line in lines], ends, atol=1e-5)


@pytest.mark.filterwarnings("ignore::mmf_plugin.MeshWarning")
@pytest.mark.parametrize("name", ["featuretype.stl", "triple_vierbein.obj", "fertility.off"])
def test_lines_of_a_gradient_climb_on_awkward_meshes(data, name):
    mesh = mmf.load(data / name)
    way, size = np.array([0.3, 0.5, 0.8]), np.sqrt(mesh.area)
    lines = mmf.streamlines(mesh, constant(mesh, way))
    assert sum(map(arc_length, lines)) > 35 * size
    for line in lines + mmf.streamlines(mesh, constant(mesh, way), mesh.vertices[::25]):
        assert (np.diff(line @ way) > -1e-5 * size).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"seeds": [[0, 1]]}, r"shape \(k, 3\)"),
        ({"seeds": [[0, np.nan, 1]]}, "finite"),
        ({"seeds": "top"}, "array of numbers"),
        ({"length": 0}, "length must be"),
        ({"spacing": 1e-9}, "spacing must be .* at least"),
        ({"seeds": [[1, 0, 0]], "spacing": 0.1}, "does not apply"),
        ({"seeds": [[1, 0, 0]], "length": 1e12}, "smaller length"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        mmf.streamlines(shapes.sphere(2), shapes.rotation, order=1, **arguments)


def test_a_seed_far_from_the_surface_is_moved_onto_it_with_a_warning(sphere):
    with pytest.warns(mmf.MeshWarning, match="away from 1 seed"):
        (line,) = mmf.streamlines(sphere, shapes.rotation, [[1000, 0, 0]], 1)
    np.testing.assert_allclose(line[0], [1, 0, 0], atol=0.1)
