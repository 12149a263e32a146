"""`errors=True` is as large as the true error, and covers it."""

from functools import cache

import numpy as np
import pytest

import mmf_plugin as mmf
from tests import shapes
from tests.noise.measured import AS_GIVEN, AUTO, U, V, ball, clipped, egg, noisy, on, scanned, segmented, with_noise
from tests.shapes import rms

pytestmark = pytest.mark.filterwarnings("ignore:(The field has|The vertices have|Removed) noise")

BALL = shapes.sphere(4, 0.2)
EVERY_INPUT = pytest.mark.parametrize(
    ("kind", "options"),
    [("clean", {}), *((kind, options) for kind in ("scan", "voxels", "noisy") for options in (AS_GIVEN, {}))],
    ids=lambda value: value if isinstance(value, str) else "as given" if value else "default",
)


@cache
def case_of(kind):
    if kind == "voxels":
        return on(egg, segmented(egg, 0.07))
    case = on(ball, scanned(BALL, 0.05) if kind == "scan" else BALL)
    return noisy(case, 0.02) if kind == "noisy" else case


def assert_honest(true_error, estimate):
    assert 1 / 3 < rms(estimate) / rms(true_error) < 3
    assert np.mean(np.abs(true_error) < 3 * estimate) > 0.9


@EVERY_INPUT
def test_div_and_curl(kind, options):
    case = case_of(kind)
    result = mmf.covariant_div_curl(case.mesh, case.field, errors=True, store=False, **options)
    assert_honest(result.div.vertices - case.div, result.div_error.vertices)
    assert_honest(result.curl.vertices - case.curl, result.curl_error.vertices)


@pytest.mark.parametrize("origin", [(0, 0, 1e-4), (0, 0, 0.37)], ids=["grazing", "oblique"])
def test_a_cut_where_every_order_gives_way(origin):
    case = clipped((0, 0, 1), origin)
    result = mmf.covariant_div_curl(case.mesh, case.field, errors=True)
    assert_honest(result.div.vertices - case.div, result.div_error.vertices)
    assert_honest(result.curl.vertices - case.curl, result.curl_error.vertices)


@EVERY_INPUT
def test_gradient_and_speed(kind, options):
    case = case_of(kind)
    scalar = with_noise(case.potential, 0.02) if kind == "noisy" else case.potential
    result = mmf.covariant_gradient(case.mesh, scalar, errors=True, store=False, **options)
    assert_honest(np.linalg.norm(result.gradient.vertices - case.gradient, axis=1), result.gradient_error.vertices)
    slowness = np.linalg.norm(case.gradient, axis=1)
    moving = slowness > 1
    front = mmf.conduction_velocity(case.mesh, scalar, errors=True, store=False, **options)
    assert_honest((front.speed.vertices - 1 / slowness)[moving], front.speed_error.vertices[moving])


@pytest.mark.parametrize(("kind", "options"), [("clean", {}), ("scan", AS_GIVEN), ("scan", AUTO), ("noisy", {})])
def test_potentials(kind, options):
    case = case_of(kind)
    result = mmf.helmholtz_hodge_decomposition(case.mesh, case.field, errors=True, store=False, **options)
    for member in ("potential", "stream_function"):
        missed = getattr(result, member).vertices - getattr(case, member)
        assert_honest(missed - missed.mean(), getattr(result, f"{member}_error").vertices)


def test_noise_on_a_coarse_mesh_reaches_the_potentials_error():
    mesh = shapes.ellipsoid(3)
    result = mmf.helmholtz_hodge_decomposition(mesh, with_noise(shapes.mixed_field(mesh.vertices), 0.01), errors=True)
    missed = result.potential.vertices - shapes.U(mesh.vertices)
    assert_honest(missed - missed.mean(), result.potential_error.vertices)


@pytest.mark.parametrize("options", [{}, {"order": 1}, {"order": 6}, {"smoothing": 1.0}])
def test_faces_other_orders_and_a_radius_that_is_too_wide(options):
    result = mmf.covariant_div_curl(BALL, case_of("clean").field, errors=True, store=False, **options)
    centres = shapes.unit(result.surface.position.faces)
    assert_honest(result.curl.faces - V.laplacian(centres, np.ones(3)), result.curl_error.faces)


def test_a_function():
    mesh = shapes.sphere(3, 0.2)
    result = mmf.covariant_gradient(mesh, U, errors=True)
    missed = result.gradient.vertices - on(ball, mesh).gradient
    assert_honest(np.linalg.norm(missed, axis=1), result.gradient_error.vertices)


@pytest.mark.filterwarnings("ignore:The field is missing")
def test_a_series_with_a_gap_is_stored_step_by_step():
    mesh = BALL.copy()
    clean = case_of("clean").potential
    series = np.array([clean, with_noise(clean, 0.05)])
    series[1, 7] = np.nan
    mmf.covariant_gradient(mesh, series, name="t", errors=True)
    first, second = (mesh.vertex_attributes[f"t_{step}_gradient_error"] for step in range(2))
    assert np.flatnonzero(np.isnan(second)).tolist() == [7]
    assert np.nanmin(second) > 10 * first.max() > 0


def test_an_interpolated_estimate_brings_its_own_error_and_its_attribute_does_not():
    mesh = shapes.sphere(3)
    places = shapes.unit(np.random.default_rng(0).normal(size=(300, 3)))
    estimate = mmf.interpolate_samples(mesh, places, with_noise(U(places), 0.05), name="t").estimate
    result = mmf.covariant_gradient(mesh, estimate, errors=True, store=False)
    missed = result.gradient.vertices - on(ball, mesh).gradient
    assert_honest(np.linalg.norm(missed, axis=1), result.gradient_error.vertices)
    with pytest.warns(mmf.MeshWarning, match="'t_error', which these errors leave out"):
        mmf.covariant_gradient(mesh, "t", errors=True)


@pytest.mark.parametrize("around", [10, 12, 16])
def test_a_tube_with_few_faces_round(around):
    mesh = shapes.tube(around, 40)
    x, y, _ = mesh.vertices.T
    result = mmf.covariant_div_curl(mesh, shapes.rotation(mesh.vertices) * y[:, None], errors=True)
    assert rms(result.div.vertices - x) < 3 * rms(result.div_error.vertices) < 0.05


@pytest.mark.parametrize("edges", [2.5, 3.5, 5])
@pytest.mark.parametrize("angle", [0, 0.5])
def test_a_short_wave_is_within_the_error_whether_or_not_it_is_taken_for_noise(edges, angle):
    mesh = shapes.plane(70, 0.15)
    wave = shapes.Wave(2 * np.pi * 70 / edges * np.array([np.cos(angle), np.sin(angle), 0]), 0.3)
    result = mmf.covariant_gradient(mesh, wave(mesh.vertices), errors=True)
    missed = result.gradient.vertices - wave.gradient(np.array(mesh.vertices))
    assert_honest(np.linalg.norm(missed, axis=1), result.gradient_error.vertices)


def test_errors_are_there_only_on_request():
    with pytest.raises(AttributeError, match="errors=True"):
        _ = mmf.covariant_div_curl(BALL, case_of("clean").field, store=False).div_error


@pytest.mark.parametrize("name", ["bunny_closed.obj", "fandisk.off", "chassis.off"])
@pytest.mark.filterwarnings("ignore:.* normal to the surface, and div and curl leave it out")
def test_the_false_curl_of_a_gradient_on_real_meshes(data, name):
    mesh = shapes.largest_piece(data / name)
    result = mmf.covariant_div_curl(mesh, shapes.exact_test(np.array(mesh.vertices))[1], errors=True)
    assert_honest(result.curl.vertices, result.curl_error.vertices)
