"""Scattered samples become the field that they came from, with an honest standard error."""

import igl
import numpy as np
import pymeshlab
import pytest
import trimesh
from scipy.interpolate import RBFInterpolator
from scipy.spatial.transform import Rotation

import mmf_plugin as mmf
from mmf_plugin.core.making import fronts, matern, posterior, priors
from tests import shapes
from tests.shapes import U, mesh_of, relative_error, rms, unit


def on_sphere(count, seed=0):
    return unit(np.random.default_rng(seed).normal(size=(count, 3)))


def white(shape, seed=1):
    return np.random.default_rng(seed).normal(size=shape)


def at_samples(result, points):
    return result.estimate.at(*result.surface.locate(points))


def at_random_vertices(mesh, truth, count, noise):
    chosen = np.random.default_rng(0).choice(len(truth), count, replace=False)
    return np.array(mesh.vertices[chosen]), truth[chosen] + noise * white(truth[chosen].shape)


def covered(result, truth):
    miss = (result.estimate.vertices - truth).reshape(len(truth), -1)
    return np.mean(np.linalg.norm(miss, axis=1) < 2 * result.error.vertices)


def angle_between(found, exact, symmetry):
    angle = np.arctan2(np.linalg.norm(np.cross(found, exact), axis=-1), (found * exact).sum(axis=-1))
    return np.abs(np.angle(np.exp(1j * symmetry * angle))) / symmetry


def test_activation_times_on_an_atrium(data):
    mesh = mmf.load(data / "atrium_fibernet.vtk")
    times = np.ravel(mesh.vertex_attributes["activation_times"])
    result = mmf.interpolate_samples(mesh, *at_random_vertices(mesh, times, 600, 2.0))
    assert rms(result.estimate.vertices - times) <= 1.7
    assert 0.88 <= covered(result, times) <= 0.99
    assert result.summary()["field_noise"] == pytest.approx(2, rel=0.2)


@pytest.mark.parametrize("source", [0, 2000, 5000, 8000])
def test_distances_on_a_cortex_go_round_its_folds(data, source):
    mesh = mmf.load(data / "cortex_pial_left.ply")
    vertices = np.array(mesh.vertices)
    faces = np.array(mesh.faces, np.int64)
    none = np.empty(0, np.int64)
    distances = igl.exact_geodesic(vertices, faces, np.array([source]), none, np.arange(len(vertices)), none)
    points, values = at_random_vertices(mesh, distances, 500, 1.0)
    result = mmf.interpolate_samples(mesh, points, values)
    assert 3 * rms(result.estimate.vertices - distances) <= rms(RBFInterpolator(points, values)(vertices) - distances)
    assert 0.88 <= covered(result, distances) <= 0.99


def from_two_sources(points):
    return np.arccos(np.clip(points @ unit(np.array([[1.0, 0.2, 0], [-0.5, 1, 0.4]])).T, -1, 1)).min(axis=1)


@pytest.mark.parametrize("pools", [posterior.POOLS, (200, 200)], ids=["apart", "pooled"])
def test_only_the_steps_that_are_fronts_get_a_trend(monkeypatch, pools):
    """The second step is as rough as the first, but its steepness is anything but even."""
    monkeypatch.setattr(posterior, "POOLS", pools)
    mesh = shapes.sphere(4, 0.2)
    vertices = np.array(mesh.vertices)
    truth = np.array([from_two_sources(vertices), np.maximum(vertices[:, 2], 0) + 0.3 * (vertices[:, 0] > 0.5)])
    chosen = np.random.default_rng(0).choice(len(vertices), 300, replace=False)
    values = truth[:, chosen] + 0.01 * white((2, 300))
    result = mmf.interpolate_samples(mesh, vertices[chosen], values)
    monkeypatch.setattr(fronts, "SMOOTHEST", 0)
    plain = mmf.interpolate_samples(mesh, vertices[chosen], values)
    assert rms(result.estimate[0].vertices - truth[0]) < 0.8 * rms(plain.estimate[0].vertices - truth[0])
    assert (result.error[0].vertices < plain.error[0].vertices).all()
    assert np.allclose(result.estimate[1].vertices, plain.estimate[1].vertices, atol=0.005)
    assert np.array_equal(result.error[1].vertices, plain.error[1].vertices)


def test_a_front_passes_through_exact_samples_in_any_units_and_on_any_piece():
    ball = shapes.sphere(3, 0.2)
    mesh = trimesh.util.concatenate([mesh_of(np.add(ball.vertices, [3 * k, 0, 0]), ball.faces) for k in range(2)])
    points = np.concatenate([on_sphere(120), [[4, 0, 0]]])  # the second ball has one sample
    values = np.append(from_two_sources(points[:-1]), 7)
    result = mmf.interpolate_samples(mesh, points, values, noise=0)
    assert np.allclose(at_samples(result, points), values, atol=1e-6)
    assert np.allclose(result.estimate.vertices[642:], 7)
    other = mmf.interpolate_samples(mesh_of(1e3 * mesh.vertices, mesh.faces), 1e3 * points, -1e-6 * values, noise=0)
    assert np.allclose(-1e6 * other.estimate.vertices, result.estimate.vertices, atol=1e-4)


def test_noisy_vectors_and_their_divergence():
    mesh = shapes.sphere(4, 0.2)
    truth = shapes.mixed_on_sphere(np.array(mesh.vertices))
    points = on_sphere(300)
    noise = 0.05 * rms(np.linalg.norm(truth, axis=1)) / 2**0.5
    result = mmf.interpolate_samples(mesh, points, shapes.mixed_on_sphere(points) + noise * white((300, 3)), name="w")
    assert relative_error(mesh.vertex_attributes["w"], truth) < 0.03
    assert rms(mesh.vertex_attributes["w_error"]) == pytest.approx(
        rms(result.estimate.vertices - truth) * 3**0.5, rel=0.35
    )
    assert result.summary()["field_noise"] == pytest.approx(noise, rel=0.15)
    div = mmf.covariant_div_curl(mesh, result.estimate).div.vertices
    assert relative_error(div, U.laplacian(np.array(mesh.vertices), np.ones(3))) < 0.06


def test_the_error_falls_quickly_with_more_clean_samples():
    mesh = shapes.sphere(4, 0.2)
    vertices = np.array(mesh.vertices)
    errors = []
    for count in (25, 100, 400):
        points = on_sphere(count)
        result = mmf.interpolate_samples(mesh, points, U(points), noise=0)
        assert np.abs(at_samples(result, points) - U(points)).max() < 1e-6
        errors.append(relative_error(result.estimate.vertices, U(vertices)))
    # Four times the samples halve their spacing, and linear interpolation would gain a factor of 4.
    assert errors[0] > 6 * errors[1], errors
    assert errors[2] < min(errors[1], 1e-3), errors
    slope = U.gradient(vertices)
    slope -= (slope * vertices).sum(axis=1, keepdims=True) * vertices
    assert relative_error(mmf.covariant_gradient(mesh, result.estimate).gradient.vertices, slope) < 0.005


def test_a_short_wave_is_not_taken_for_a_rough_field():
    mesh = shapes.sphere(4)
    wave = shapes.Wave([6, 4, -7], 0)
    points = on_sphere(500)
    values = wave(points) + 0.02 * white(500)
    truth = wave(np.array(mesh.vertices))
    ours = rms(mmf.interpolate_samples(mesh, points, values).estimate.vertices - truth)
    assert ours < rms(RBFInterpolator(points, values)(mesh.vertices) - truth) / 2


def test_the_speed_of_a_wave_inherits_the_uncertainty_of_its_times():
    """One map's errors are alike over wide regions, so it takes several maps to count how often they are covered."""
    mesh = shapes.plane(24, 0.2)
    errors, misses = [], []
    for seed, noise in enumerate([0.002, 0.02] * 3):
        points = np.random.default_rng(seed).random((80, 3)) * [1, 1, 0]
        times = mmf.interpolate_samples(mesh, points, np.exp(points[:, 0]) + noise * white(80, seed)).estimate
        conduction = mmf.conduction_velocity(mesh, times, errors=True)
        errors.append(conduction.speed_error.vertices)
        misses.append(np.abs(conduction.speed.vertices - np.exp(-mesh.vertices[:, 0])))
    assert 0.85 < np.mean(np.array(misses) < 2 * np.array(errors)) < 0.99
    assert np.median(errors[1::2]) > 2 * np.median(errors[::2])


@pytest.mark.parametrize("count", [1, 3])
def test_a_few_vectors_design_a_whole_field(count):
    mesh = shapes.sphere(3)
    points = unit(np.array([[1, 0.1, 0.2], [-0.3, 1, 0], [0, -0.5, -1]]))[:count]
    vectors = unit(np.cross(points, [[0, 0, 1], [0, 0, 1], [1, 0, 0]][:count]))
    result = mmf.interpolate_samples(mesh, points, vectors, noise=0)
    assert np.allclose(at_samples(result, points), vectors, atol=1e-3)  # the fitted normal is not quite the sphere's
    lengths = np.linalg.norm(result.estimate.vertices, axis=1)
    assert 0.3 < np.median(lengths) < lengths.max() < 2
    assert np.abs((result.estimate.vertices * mesh.vertices).sum(axis=1)).max() < 1e-3
    assert result.error.at(*result.surface.locate(points)).max() < 0.3 * result.error.vertices.max()
    assert [point.index for point in mmf.critical_points(mesh, result.estimate)] in ([1, 1], [2])


def test_nothing_jumps_between_the_turns_of_a_rolled_sheet():
    """The turns are 0.06 apart in space and 6 along the sheet. Unrolled, the vectors are all the same."""

    def place(a, b):
        radius = 1 + 0.12 * a
        return radius * np.cos(4 * np.pi * a), radius * np.sin(4 * np.pi * a), b

    mesh = shapes.grid(place, 120, 8)
    along = np.repeat(np.linspace(0, 1, 121), 9)
    result = mmf.interpolate_samples(mesh, *at_random_vertices(mesh, along, 40, 0), noise=0)
    assert np.abs(result.estimate.vertices - along).max() < 0.05  # neighbouring turns differ by 0.5
    arrows = unit(np.stack(place(along + 1e-6, 0 * along), 1) - np.stack(place(along - 1e-6, 0 * along), 1))
    result = mmf.interpolate_samples(mesh, *at_random_vertices(mesh, arrows, 10, 0), noise=0)
    assert relative_error(result.estimate.vertices, arrows) < 0.02


def test_a_slope_is_not_flattened_at_the_boundary():
    mesh = shapes.plane(24, 0.2)
    points = np.random.default_rng(0).random((60, 3)) * [1, 1, 0]
    result = mmf.interpolate_samples(mesh, points, points[:, 0] + 0.005 * white(60))
    slopes = mmf.covariant_gradient(mesh, result.estimate).gradient.vertices[:, 0]
    assert slopes[mesh.vertices[:, 0] % 1 == 0].mean() == pytest.approx(1, abs=0.15)


def test_a_phase_keeps_its_rotors():
    mesh = shapes.sphere(3, 0.2)

    def phase(points):
        return np.degrees(np.arctan2(points[:, 1], points[:, 0]) + points[:, 2]) % 360

    points = on_sphere(300)
    result = mmf.interpolate_samples(mesh, points, (phase(points) + 4 * white(300)) % 360, period=360)
    found = result.estimate.vertices
    assert 0 <= found.min() < found.max() <= 360
    miss = (found - phase(mesh.vertices) + 180) % 360 - 180
    away = np.abs(mesh.vertices[:, 2]) < 0.8
    assert rms(miss[away]) < 4
    assert np.mean(np.abs(miss) < 2 * result.error.vertices) > 0.88
    assert result.error.vertices[~away].max() > 3 * np.median(result.error.vertices)
    gradient = mmf.covariant_gradient(mesh, result.estimate, period=360).gradient.vertices
    turning = np.cross(mesh.vertices, gradient)[:, 2]
    assert np.median(turning[away]) == pytest.approx(np.degrees(1), rel=0.05)


@pytest.mark.parametrize("symmetry", [2, 4])
def test_lines_and_crosses_with_any_arm_given(symmetry):
    mesh = shapes.torus(48, 20)

    def spiral(points, turns=0):
        east = unit(shapes.rotation(points))
        normals = unit(points - unit(points * [1, 1, 0]))
        angle = 0.5 * points[:, :1] + turns
        return 2 * (np.cos(angle) * east + np.sin(angle) * np.cross(normals, east))

    points = np.array(shapes.torus(17, 9, 0.3).vertices)
    turns = 2 * np.pi / symmetry * np.random.default_rng(0).integers(symmetry, size=(len(points), 1))
    result = mmf.interpolate_samples(mesh, points, spiral(points, turns + 0.03 * white(turns.shape)), symmetry=symmetry)
    miss = angle_between(result.estimate.vertices, spiral(np.array(mesh.vertices)), symmetry)
    assert rms(miss) < 0.03
    assert np.median(np.linalg.norm(result.estimate.vertices, axis=1)) == pytest.approx(2, rel=0.03)
    assert np.mean(2 * miss < 2 * result.error.vertices) > 0.88


def test_a_series_whose_samples_drop_out():
    mesh = shapes.sphere(3)
    points = on_sphere(120)
    values = np.array([U(points), -U(points), 5 + U(points)]) + 0.01 * white((3, 120))
    north = points[:, 2] > 0.5
    values[1, north] = np.nan
    with pytest.warns(mmf.MeshWarning, match=f"Left out {north.sum()} samples"):
        result = mmf.interpolate_samples(mesh, points, values, name="u")
    truth = U(np.array(mesh.vertices))
    assert rms(mesh.vertex_attributes["u_0"] - truth) < 0.015
    assert rms(mesh.vertex_attributes["u_2"] - 5 - truth) < 0.015
    assert rms((result.estimate[1].vertices + truth)[mesh.vertices[:, 2] < 0.4]) < 0.015
    pole = mesh.vertices[:, 2].argmax()
    assert mesh.vertex_attributes["u_1_error"][pole] > 5 * mesh.vertex_attributes["u_0_error"][pole]


@pytest.mark.parametrize("field", [U, shapes.mixed_on_sphere], ids=["scalar", "vector"])
def test_pooling_many_samples_loses_nothing(monkeypatch, field):
    mesh = shapes.sphere(3)
    points = on_sphere(500)
    values = field(points) + 0.02 * white(field(points).shape)
    whole = mmf.interpolate_samples(mesh, points, values, 0.02, length_scale=1)
    monkeypatch.setattr(posterior, "POOLS", (150, 150))
    pooled = mmf.interpolate_samples(mesh, points, values, 0.02, length_scale=1)
    truth = field(np.array(mesh.vertices))
    assert rms(pooled.estimate.vertices - whole.estimate.vertices) < 0.4 * rms(whole.estimate.vertices - truth)
    assert 0.95 < np.median(pooled.error.vertices / whole.error.vertices) < 1.4


@pytest.mark.parametrize("field", [U, shapes.mixed_on_sphere], ids=["scalar", "vector"])
def test_dense_products_give_what_the_solves_that_they_replace_give(monkeypatch, field):
    points = on_sphere(75)
    values = field(points) + 0.02 * white(field(points).shape)
    estimates = []
    for speed in (0, np.inf):
        monkeypatch.setattr(matern, "DENSE_SPEED", speed)
        estimates.append(mmf.interpolate_samples(shapes.sphere(3), points, values).estimate.vertices)
    assert 0 < relative_error(*estimates) < 1e-6


@pytest.mark.parametrize("field", [U, shapes.Wave([6, 4, -7], 0), from_two_sources], ids=["smooth", "short", "ridged"])
def test_the_brief_search_of_a_large_mesh_loses_little(monkeypatch, field):
    mesh = shapes.sphere(4)
    points = on_sphere(priors.DENSE)
    values = field(points) + 0.02 * white(len(points))
    truth = field(np.array(mesh.vertices))
    full = rms(mmf.interpolate_samples(mesh, points, values).estimate.vertices - truth)
    monkeypatch.setattr(priors, "LARGE", 0)
    assert rms(mmf.interpolate_samples(mesh, points, values).estimate.vertices - truth) < 1.15 * full


def test_units_axes_and_numbering_do_not_matter():
    mesh = shapes.ellipsoid(2)
    points = on_sphere(60) * shapes.AXES
    vectors = shapes.mixed_field(points) + 0.1 * white((60, 3))
    first = mmf.interpolate_samples(mesh, points, vectors)
    turn = Rotation.from_rotvec([0.3, 1, -2]).as_matrix()
    order = np.random.default_rng(0).permutation(len(mesh.vertices))
    other = mesh_of(1e3 * mesh.vertices[order] @ turn + 5e4, np.argsort(order)[mesh.faces])
    second = mmf.interpolate_samples(other, 1e3 * points[::-1] @ turn + 5e4, 1e-6 * vectors[::-1] @ turn)
    assert relative_error(1e6 * second.estimate.vertices, first.estimate.vertices[order] @ turn) < 1e-5
    assert relative_error(1e6 * second.error.vertices, first.error.vertices[order]) < 0.05
    assert second.summary()["length_scale"] == pytest.approx(1e3 * first.summary()["length_scale"])


@pytest.mark.parametrize("kind", ["rough", "thin", "creased"])
def test_imperfect_meshes_do_as_well_as_interpolation_through_space(kind):
    if kind == "rough":
        ball = shapes.sphere(3, 0.3)
        mesh = mesh_of(ball.vertices * (1 + 0.02 * white((642, 1))), ball.faces)
    else:
        mesh = shapes.tube(8 * 40, 6) if kind == "thin" else trimesh.creation.box().subdivide(iterations=3)
    truth = U(np.array(mesh.vertices))
    points, values = at_random_vertices(mesh, truth, 150, 0.05)
    result = mmf.interpolate_samples(mesh, points, values)
    assert rms(result.estimate.vertices - truth) < rms(RBFInterpolator(points, values)(mesh.vertices) - truth)
    assert covered(result, truth) > 0.88


def test_each_piece_has_its_own_level_and_one_without_samples_is_reported():
    ball = shapes.sphere(2)
    mesh = trimesh.util.concatenate([mesh_of(np.add(ball.vertices, [2.1 * k, 0, 0]), ball.faces) for k in range(3)])
    points = np.concatenate([on_sphere(20), np.add(on_sphere(20), [2.1, 0, 0])])
    with pytest.warns(mmf.MeshWarning, match=r"no samples on 1 piece of the mesh \(320 faces: 640, "):
        result = mmf.interpolate_samples(mesh, points, np.repeat([1.0, 7], 20) + 0.01 * white(40))
    assert np.allclose(result.estimate.vertices, np.repeat([1, 7, np.nan], 162), atol=0.03, equal_nan=True)
    assert np.array_equal(np.isnan(result.error.faces), np.arange(960) >= 640)


def test_repeated_samples():
    mesh = shapes.sphere(2)
    points = on_sphere(80)
    values = U(points) + 0.05 * white(80)
    once = mmf.interpolate_samples(mesh, points, values)
    twice = mmf.interpolate_samples(mesh, np.tile(points, (2, 1)), np.tile(values, 2))
    assert np.allclose(twice.estimate.vertices, once.estimate.vertices)
    with pytest.warns(mmf.MeshWarning, match=r"same place have different values \(0, 3\)"):
        result = mmf.interpolate_samples(mesh, points[[0, 1, 2, 0]], [1, 5, 4, 3], noise=0)
    assert np.allclose(at_samples(result, points[:3]), [2, 5, 4])


def test_noise_that_is_said_to_be_absent_is_passed_through():
    mesh = shapes.sphere(3)
    points = np.array(shapes.fibonacci_sphere(200).vertices)
    values = U(points) + 0.1 * white(len(points))
    result = mmf.interpolate_samples(mesh, points, values, noise=0)
    assert np.allclose(at_samples(result, points), values, atol=1e-6)
    assert rms(result.estimate.vertices - U(np.array(mesh.vertices))) < 0.1
    with pytest.warns(mmf.MeshWarning, match="spike at"):
        mmf.interpolate_samples(shapes.sphere(1), on_sphere(200), white(200), noise=0)


@pytest.mark.parametrize("value", [3.0, [0.0, 0, 0]])
def test_equal_samples_give_a_constant(value):
    result = mmf.interpolate_samples(shapes.sphere(2), on_sphere(10), [value] * 10)
    assert np.allclose(result.estimate.vertices, value)
    assert result.error.vertices.max() < 1e-9


def test_a_stray_sample_is_left_out():
    points = np.concatenate([1.02 * on_sphere(30), [[0, 0, 3]]])
    with pytest.warns(mmf.MeshWarning, match=r"Left out 1 sample \(30\) far from the surface"):
        result = mmf.interpolate_samples(shapes.sphere(2), points, [*points[:30, 2], 100])
    assert result.estimate.vertices.max() < 1.1
    assert result.summary()["samples"] == 30


@pytest.mark.parametrize(
    ("points", "values", "keywords", "message"),
    [
        (1000 * on_sphere(9), white(9), {}, "far from the surface.*units"),
        (on_sphere(3), white(3), {}, "too few samples to tell noise.*noise=0"),
        (on_sphere(1), white(1), {"noise": 0}, "too few samples: 1 distinct sample"),
        (on_sphere(0), white(0), {}, "too few samples"),
        (on_sphere(9), np.full(9, np.nan), {}, "every one has NaN"),
        (on_sphere(9), white(8), {}, r"shape \(8,\), but 9 points need"),
        (white((9, 2)), white(9), {}, r"points must have the shape \(n, 3\)"),
        (on_sphere(9), "times", {}, "arrays of real numbers"),
        (on_sphere(9), np.full(9, np.inf), {}, "infinite"),
        (on_sphere(9), white((9, 3)), {"period": 1}, "period applies to a scalar"),
        (on_sphere(9), white(9), {"symmetry": 2}, "applies to vectors"),
        (on_sphere(9), white(9), {"noise": -1}, "noise must be"),
        (on_sphere(9), white(9), {"length_scale": 0}, "length_scale must be"),
    ],
)
def test_bad_samples_are_refused_and_nothing_is_stored(points, values, keywords, message):
    mesh = shapes.sphere(1)
    with pytest.raises(ValueError, match=message):
        mmf.interpolate_samples(mesh, points, values, **keywords)
    assert not mesh.vertex_attributes


def test_it_is_a_meshlab_filter_and_ignores_the_thread_count():
    mmf.register()
    mesh = shapes.sphere(2)
    meshes = pymeshlab.MeshSet()
    meshes.add_mesh(pymeshlab.Mesh(mesh.vertices, mesh.faces))
    points = on_sphere(80)
    values = U(points) + 0.05 * white(80)
    try:
        mmf.set_threads(1)
        alone = mmf.interpolate_samples(mesh, points, values)
        mmf.set_threads(3)
        summary = meshes.compute_interpolate_samples(points=points, values=values, name="u")
    finally:
        mmf.set_threads(None)
    assert summary == alone.summary()
    assert np.array_equal(meshes.current_mesh().vertex_custom_scalar_attribute_array("u_error"), alone.error.vertices)
