import numpy as np
import pytest
import trimesh

import mmf_plugin as mmf
from tests import shapes
from tests.flow.fields import TILT, WEIGHTS, at, index_sum, planar, six_zeros

mostly_normal_is_fine = pytest.mark.filterwarnings("ignore:The field is mostly normal")


@pytest.fixture(scope="module")
def sphere():
    return shapes.sphere(4, jitter=0.2)


def test_six_zeros_are_found_classified_and_measured(sphere):
    points = mmf.critical_points(sphere, six_zeros(sphere.vertices))
    assert len(points) == 6
    for axis, weight, kind in zip(TILT, WEIGHTS, ["source", "saddle", "sink"], strict=True):
        for place in (axis, -axis):
            point = at(points, place, 1e-5)
            assert (point.kind, point.index) == (kind, -1 if kind == "saddle" else 1)
            assert (point.div, point.curl) == pytest.approx((WEIGHTS.sum() - 3 * weight, 0), abs=2e-3)


def test_turned_by_j_the_sources_and_sinks_become_vortices(sphere):
    points = mmf.critical_points(sphere, np.cross(sphere.vertices, six_zeros(sphere.vertices)))
    assert len(points) == 6
    for axis, weight, kind in zip(TILT, WEIGHTS, ["vortex", "saddle", "vortex"], strict=True):
        for place in (axis, -axis):
            point = at(points, place, 1e-5)
            assert point.kind == kind
            assert point.curl == pytest.approx(WEIGHTS.sum() - 3 * weight, abs=2e-3)


def test_the_strength_of_a_gradients_point_is_a_difference_in_potential(sphere):
    points = mmf.critical_points(sphere, six_zeros(sphere.vertices))
    assert [point.kind for point in points] == ["sink", "sink", "source", "saddle", "source", "saddle"]
    low, middle, _ = WEIGHTS / 2
    assert [point.strength for point in points[2:]] == pytest.approx([middle - low] * 4, rel=0.2)


@pytest.mark.parametrize(
    ("name", "euler"), [("bunny_closed.obj", 2), ("fertility.off", -6), ("cortex_pial_left.ply", 2)]
)
@mostly_normal_is_fine
def test_indices_sum_to_the_euler_characteristic_on_real_surfaces(data, name, euler):
    mesh = mmf.load(data / name)
    potential, field = shapes.exact_test(mesh.vertices)
    for given in (field, mmf.covariant_gradient(mesh, potential).gradient):
        assert index_sum(mmf.critical_points(mesh, given)) == euler


@pytest.mark.parametrize("order", [1, 2, 4, 7])
@pytest.mark.parametrize(
    "mesh",
    [shapes.ellipsoid(2), shapes.torus(16, 8, 0.2), trimesh.creation.box().subdivide(), trimesh.creation.cone(1, 2, 9)],
    ids=["ellipsoid", "torus", "box", "cone"],
)
@pytest.mark.filterwarnings("ignore:The field is zero throughout", "ignore:.*noise")
@mostly_normal_is_fine
def test_indices_sum_to_the_euler_characteristic_whatever_the_field(mesh, order):
    random, surface = np.random.default_rng(order), mmf.Surface(mesh, order)
    fields = [
        random.normal(size=mesh.vertices.shape),
        random.normal(size=mesh.faces.shape),
        mmf.covariant_gradient(surface, random.normal(size=len(mesh.vertices))).gradient,
        *(np.tile(constant, (len(mesh.vertices), 1)) for constant in ([0, 0, 1], [1, 1, 0])),
    ]
    assert [index_sum(mmf.critical_points(surface, field)) for field in fields] == [mesh.euler_number] * 5


def test_the_atriums_first_source_is_the_pacing_site(data):
    mesh = mmf.load(data / "atrium_fibernet.vtk")
    velocity = mmf.conduction_velocity(mesh, "activation_times").velocity
    for field in (velocity, mmf.covariant_gradient(mesh, "activation_times").gradient):
        source = next(point for point in mmf.critical_points(mesh, field) if point.kind == "source")
        assert np.linalg.norm(mesh.vertices - source.position, axis=1).argmin() == 5582


def test_the_poles_of_a_conduction_velocity_are_the_zeros_of_the_gradient():
    mesh = shapes.sphere(3, jitter=0.2)
    times = (mesh.vertices @ TILT.T) ** 2 @ WEIGHTS
    zeros = mmf.critical_points(mesh, mmf.covariant_gradient(mesh, times).gradient)
    poles = mmf.critical_points(mesh, mmf.conduction_velocity(mesh, times).velocity)
    assert len(poles) == len(zeros) == 6
    assert [at(poles, zero.position, 1e-6).kind for zero in zeros] == [zero.kind for zero in zeros]


def test_the_rotors_of_a_wrapped_phase_are_vortices(sphere):
    x, y, _ = TILT @ sphere.vertices.T
    points = mmf.critical_points(sphere, mmf.covariant_gradient(sphere, np.arctan2(y, x), 2 * np.pi).gradient)
    edge = sphere.edges_unique_length.max()
    for side in (1, -1):
        rotor = at(points[:2], side * TILT[2], edge)
        assert (rotor.kind, np.sign(rotor.curl)) == ("vortex", side)


def test_noise_ranks_far_below_the_real_points(sphere):
    field = shapes.rotation(sphere.vertices) + 0.2 * np.random.default_rng(0).normal(size=sphere.vertices.shape)
    with pytest.warns(mmf.MeshWarning, match="noise"):
        first, second, *noise = mmf.critical_points(sphere, field, smoothing=None)
    assert first.position[2] * second.position[2] < -0.9
    assert len(noise) >= 2
    assert second.strength > 20 * noise[0].strength
    with pytest.warns(mmf.MeshWarning, match="Removed noise"):
        assert len(mmf.critical_points(sphere, field)) == 2
    assert len(mmf.critical_points(sphere, field, smoothing=0.5)) == 2


@pytest.mark.parametrize(("size", "speed"), [(1e-9, 1e-20), (1e7, 1e12)])
def test_units_change_neither_the_points_nor_their_ranks(size, speed):
    mesh = shapes.sphere(2, jitter=0.2)
    field = shapes.mixed_on_sphere(mesh.vertices) + np.random.default_rng(1).normal(size=mesh.vertices.shape)
    plain = mmf.critical_points(mesh, field)
    scaled = mmf.critical_points(shapes.mesh_of((mesh.vertices + 50) * size, mesh.faces), field * speed)
    assert len(plain) > 6
    assert [(p.kind, p.face) for p in scaled] == [(p.kind, p.face) for p in plain]
    np.testing.assert_allclose([p.strength / size / speed for p in scaled], [p.strength for p in plain], rtol=1e-5)


@pytest.mark.parametrize("order", [1, 2, 4])
def test_a_zero_on_a_vertex_or_an_edge_is_one_point(order):
    mesh = shapes.sphere(3)
    for axis in (mesh.vertices[0], mesh.vertices[100], np.array([0, 0, 1.0])):
        points = mmf.critical_points(mesh, mmf.covariant_gradient(mesh, mesh.vertices @ axis, order=order).gradient)
        assert len(points) == 2
        assert (at(points, axis, 1e-3).kind, at(points, -axis, 1e-3).kind) == ("sink", "source")
    mesh = shapes.sphere(2)
    axis = shapes.unit(mesh.vertices[mesh.faces[0, :2]].sum(axis=0))
    points = mmf.critical_points(mesh, np.cross(axis, mesh.vertices), order=order)
    assert [point.kind for point in points] == ["vortex"] * 2
    assert at(points, axis, 0.02).curl > 0


@pytest.mark.parametrize("centre", [0.5 + 0.5j, 0.55 + 0.5j, 0.537 + 0.521j], ids=["vertex", "edge", "face"])
@pytest.mark.parametrize("index", [1, -1, 2, -2, 3])
def test_a_degenerate_zero_is_one_point_with_its_whole_index(centre, index):
    mesh = shapes.plane(10)
    field = planar(mesh, lambda z: (z - centre if index > 0 else np.conj(z - centre)) ** abs(index))
    (point,) = mmf.critical_points(mesh, field)
    assert point.index == index
    assert (point.kind == "saddle") == (index < 0)
    assert abs(complex(*point.position[:2]) - centre) < (1e-9 if abs(index) == 1 else 1e-3)


def test_two_zeros_in_one_face_are_told_apart():
    mesh, a, b = shapes.plane(8), 0.555 + 0.52j, 0.6 + 0.53j
    points = mmf.critical_points(mesh, planar(mesh, lambda z: (z - a) * np.conj(z - b)))
    assert [point.index for point in points] == [1, -1]
    assert points[0].face == points[1].face
    np.testing.assert_allclose([complex(*point.position[:2]) for point in points], [a, b], atol=1e-9)


def test_a_box_holds_its_index_on_corners():
    mesh = trimesh.creation.box().subdivide()
    points = mmf.critical_points(mesh, np.tile([1.0, 2.0, 3.0], (len(mesh.vertices), 1)))
    assert len(points) == 2
    assert (at(points, np.full(3, -0.5), 1e-12).kind, at(points, np.full(3, 0.5), 1e-12).kind) == ("source", "sink")


def test_a_zero_field_has_no_points():
    mesh = shapes.sphere(1)
    with pytest.warns(mmf.MeshWarning, match="zero throughout 80 faces"):
        assert mmf.critical_points(mesh, 0 * mesh.vertices) == []


def test_an_enclosed_region_of_zeros_is_one_point():
    with pytest.warns(mmf.MeshWarning, match="zero throughout"):
        points = mmf.critical_points(shapes.sphere(3), lambda p: shapes.rotation(p) * np.maximum(p[:, 2:], 0) ** 3)
    assert len(points) == 2
    assert at(points, [0, 0, 1], 1e-3).curl == pytest.approx(2, rel=1e-2)
    assert at(points, [0, 0, -1], 0.2).index == 1


@pytest.mark.parametrize("centre", [0j, 0.5 + 0j, 0.55 + 0j, 0.55 - 0.001j, 0.55 + 0.001j])
def test_only_zeros_inside_the_boundary_count(centre):
    mesh = shapes.plane(10)
    assert len(mmf.critical_points(mesh, planar(mesh, lambda z: z - centre))) == (centre.imag > 0)


def test_nothing_is_found_in_a_gap():
    mesh = shapes.sphere(3, jitter=0.2)
    field = np.where(mesh.vertices[:, 2:] > 0.9, np.nan, shapes.rotation(mesh.vertices))
    with pytest.warns(mmf.MeshWarning, match="missing"):
        (point,) = mmf.critical_points(mesh, field)
    np.testing.assert_allclose(point.position, [0, 0, -1], atol=1e-4)


@pytest.mark.filterwarnings("ignore::mmf_plugin.MeshWarning")
def test_faces_follow_the_callers_numbering_through_repairs():
    ball, random = shapes.sphere(2, jitter=0.2), np.random.default_rng(2)
    faces = random.permutation(ball.faces)
    faces[::3] = faces[::3, ::-1]
    faces = np.concatenate([[[0, 0, 1]], faces])
    soup = shapes.mesh_of(ball.vertices[faces].reshape(-1, 3), np.arange(faces.size).reshape(-1, 3))
    points = mmf.critical_points(soup, six_zeros(soup.vertices))
    assert len(points) == 6
    for point in points:
        np.testing.assert_allclose(mmf.Surface(soup).position.at(point.face, point.barycentric), point.position)
        np.testing.assert_allclose(point.barycentric @ soup.triangles[point.face], point.position, atol=0.03)


def test_a_part_keeps_the_surface_it_was_computed_on():
    mesh = shapes.sphere(1, jitter=0.2)
    parts = mmf.helmholtz_hodge_decomposition(
        mesh, lambda p: six_zeros(p) + shapes.rotation(p), order=8, projection=shapes.unit
    )
    for host in (mesh, parts.surface, (mesh.vertices, mesh.faces)):
        points = mmf.critical_points(host, parts.irrotational)
        assert len(points) == 6
        assert at(points, TILT[0], 1e-5).kind == "source"
    lower = mmf.critical_points(mesh, parts.incompressible, order=1)
    assert 0.8 < np.linalg.norm(lower[0].position) < 0.9999
    with pytest.raises(mmf.FieldError, match="another mesh"):
        mmf.critical_points(shapes.sphere(2), parts.irrotational)


def test_series_and_scalars_are_refused():
    mesh = shapes.sphere(2)
    series = [shapes.rotation(mesh.vertices), -shapes.rotation(mesh.vertices)]
    with pytest.raises(mmf.FieldError, match="time series of 2 frames"):
        mmf.critical_points(mesh, series)
    frame = mmf.helmholtz_hodge_decomposition(mesh, series).attributes["field_1_incompressible"]
    assert at(mmf.critical_points(mesh, frame), [0, 0, 1], 1e-2).curl == pytest.approx(-2, rel=0.05)
    with pytest.raises(mmf.FieldError, match="3D vectors"):
        mmf.critical_points(mesh, mesh.vertices[:, 0])
