"""Strain rates and stretches, against exact answers."""

import numpy as np
import pytest
import trimesh
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import mmf_plugin as mmf
from tests import twins
from tests.noise.measured import scanned
from tests.shapes import largest_piece, mesh_of, moving, plane, relative_error, sphere

A = np.array([[1.0, 0.5, -0.3], [-0.4, 1.2, 0.6], [0.7, -0.2, 0.9]])
LATER = 0.3
"""The time for which the velocity moves the vertices, in the tests of stretches."""


def swell(points, normals):
    """The velocity sin(A x), its principal rates, the direction of the first, and its stretches after a while."""
    tangents = np.linalg.svd(normals[:, None])[2][:, 1:].swapaxes(1, 2)
    slopes = np.cos(points @ A.T)[:, :, None] * A @ tangents
    in_plane = tangents.swapaxes(1, 2) @ slopes
    rates, axes = np.linalg.eigh((in_plane + in_plane.swapaxes(1, 2)) / 2)
    stretches = np.linalg.svd(tangents + LATER * slopes, compute_uv=False)
    return np.sin(points @ A.T), rates[:, ::-1], (tangents @ axes)[:, :, 1], stretches


def errors(mesh, noise=0.0):
    velocity, rates, _, stretches = swell(mesh.vertices, mesh.vertices)
    velocity = velocity + noise * np.random.default_rng(0).normal(size=velocity.shape)
    rate = mmf.strain_rate(mesh, velocity)
    change = mmf.deformation(mesh, mesh.vertices + LATER * velocity)
    return np.array(
        [
            relative_error(np.column_stack([rate.rate1.vertices, rate.rate2.vertices]), rates),
            relative_error(np.column_stack([change.stretch1.vertices, change.stretch2.vertices]) - 1, stretches - 1),
        ]
    )


def test_the_rate_and_the_error_on_an_irregular_sphere():
    coarse, fine = (errors(sphere(level, 0.2)) for level in (3, 4))
    assert np.log2(coarse / fine).min() > 3.5
    assert fine.max() < 1e-4


@pytest.mark.parametrize("name", ["bone.ply", "bunny10k_textured.obj"])
def test_on_a_real_shape_the_growth_beats_first_order(name):
    """That of the velocity grad u + J grad v is its divergence."""
    case = twins.cases(twins.shipped(name), "edges halved")[0]
    ours, linear = (
        relative_error(
            mmf.strain_rate(case.mesh, case.field, store=False, **keywords).growth.vertices[case.trusted],
            case.div[case.trusted],
        )
        for keywords in ({}, {"order": 1})
    )
    assert ours < linear


def test_a_fold_that_turns_both_its_sides_rigidly_leaves_no_overshoot():
    """A sheet is bent along a line, as where it meets a mould. Away from the line, nothing stretches."""
    mesh = plane(12, 0.3)
    beyond = np.maximum(mesh.vertices[:, 0] + 0.3 * mesh.vertices[:, 1] - 0.6, 0) / np.hypot(1, 0.3)
    across = np.array([1, 0.3, 0]) / np.hypot(1, 0.3)
    folded = mesh.vertices + beyond[:, None] * (np.array([0, 0, 1]) - across)
    ours, linear = (mmf.deformation(mesh, folded, store=False, **keywords).stretch1 for keywords in ({}, {"order": 1}))
    assert ours.vertices.max() - 1 < 2 * (linear.faces.max() - 1)
    assert_allclose(np.median(ours.vertices), 1, atol=1e-9)


def test_noise_is_removed_by_default():
    """First order errs by 0.19."""
    with pytest.warns(mmf.MeshWarning, match="Removed noise"):
        assert errors(sphere(5, 0.2), noise=0.01).max() < 0.015


def test_the_members_belong_together():
    mesh = sphere(3, 0.2)
    velocity, rates, direction, stretches = swell(mesh.vertices, mesh.vertices)
    rate, change = mmf.strain_rate(mesh, velocity), mmf.deformation(mesh, mesh.vertices + LATER * velocity)
    assert_allclose(rate.growth.vertices, rate.rate1.vertices + rate.rate2.vertices, atol=1e-12)
    assert_allclose(change.area_ratio.vertices, stretches.prod(axis=1), atol=2e-3)
    distinct = rates[:, 0] - rates[:, 1] > 0.1
    assert np.abs((rate.direction.vertices * direction).sum(axis=1))[distinct].min() > 0.999


def test_the_direction_of_a_stretch_lies_on_the_mesh():
    mesh = plane(6, 0.2)
    change = mmf.deformation(mesh, Rotation.random(random_state=1).apply(mesh.vertices * [0.5, 2, 1]))
    assert_allclose(np.abs(change.direction.vertices), [[0, 1, 0]] * len(mesh.vertices), atol=1e-9)
    assert_allclose([change.stretch1.faces, change.stretch2.faces], np.c_[[2, 0.5]] * np.ones(len(mesh.faces)))


@pytest.mark.parametrize(
    "mesh",
    [scanned(sphere(4), 0.1), trimesh.creation.box().subdivide(), largest_piece(twins.shipped("cow.obj"))],
    ids=["faired", "creased", "real"],
)
@pytest.mark.filterwarnings("ignore:.*(split|pinch|share).*:mmf_plugin.MeshWarning")
def test_a_rigid_motion_gives_no_strain(mesh):
    rate = mmf.strain_rate(mesh, np.cross([0.3, -1, 2], mesh.vertices) + 5.0, store=False)
    change = mmf.deformation(mesh, Rotation.random(random_state=0).apply(mesh.vertices) + 5.0, store=False)
    assert_allclose([rate.rate1.vertices, rate.rate2.vertices], 0, atol=1e-6)
    assert_allclose([change.stretch1.vertices, change.stretch2.vertices], 1, atol=1e-6)


def test_a_mesh_that_turns_as_it_grows_has_only_its_growth():
    ball, times = sphere(2, 0.2), np.array([0, 0.1, 0.25, 0.3, 0.4, 0.5])
    mesh = moving(ball, [np.exp(0.2 * t) * Rotation.from_rotvec([0, 3 * t, t]).apply(ball.vertices) for t in times])
    rate = mmf.strain_rate(mesh, times=times)
    assert_allclose([rate.rate1.vertices, rate.rate2.vertices], 0.2, rtol=1e-3)
    assert_allclose(rate.growth.integral(), 0.4 * 4 * np.pi * np.exp(0.4 * times), rtol=2e-3)
    assert_allclose(mmf.deformation(mesh).area_ratio.faces, np.exp(0.4 * times)[:, None] * np.ones(320))
    assert {"motion_3_direction", "position_3_direction"} < set(mesh.vertex_attributes)


def test_a_real_ventricle_shrinks_as_its_area_does(data):
    beat = np.load(data / "ventricle_beat.npz")
    positions = beat["vertices"].astype(float)
    areas = np.array([mesh_of(step, beat["faces"]).area for step in positions])
    systole = slice(areas.argmin() + 1)
    mesh = moving(mesh_of(positions[0], beat["faces"]), positions[systole])
    for velocity in (None, np.gradient(positions[systole], axis=0, edge_order=2)):
        growth = mmf.strain_rate(mesh, velocity, store=False).growth.integral()
        assert np.trapezoid(growth) == pytest.approx(areas.min() - areas[0], rel=0.03)


def test_div_and_curl_point_to_the_strain_rate():
    mesh = sphere(3)
    velocity = -0.1 * mesh.vertices + 0.4 * mesh.vertices[:, 2:] * np.cross([0, 0, 1], mesh.vertices)
    with pytest.warns(mmf.MeshWarning, match="32% .* normal .* strain_rate"):
        mmf.covariant_div_curl(mesh, velocity)
    assert_allclose(mmf.strain_rate(mesh, velocity).growth.vertices, -0.2, atol=1e-4)


def test_bad_input_is_explained():
    mesh = sphere(2)
    with pytest.raises(mmf.FieldError, match="give velocity, since the mesh does not move"):
        mmf.strain_rate(mesh)
    with pytest.warns(mmf.MeshWarning, match="if they are displacements"):
        mmf.deformation(mesh, 0.05 * np.sin(mesh.vertices))


def test_a_series_of_displacements_is_doubted_even_if_most_steps_could_be_positions():
    mesh = sphere(2)
    with pytest.warns(mmf.MeshWarning, match="if they are displacements"):
        mmf.deformation(mesh, np.array([share * mesh.vertices for share in (0, 0.3, 0.6)]))
