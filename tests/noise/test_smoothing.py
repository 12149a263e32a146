"""`smoothing=`, `smooth_field` and conduction speed on noisy fields."""

import igl
import numpy as np
import pytest
import trimesh

import mmf_plugin as mmf
from tests import shapes
from tests.noise.measured import AUTO, U, ball, edge, egg, noisy, on, plate, ring, with_noise
from tests.shapes import relative_error, rms

BALL = shapes.sphere(4, 0.2)
CLEAN = on(ball, BALL)
POINTS = np.array(BALL.vertices)


def smoothed(mesh, values, smoothing="auto", **options):
    return mmf.smooth_field(mesh, values, smoothing, store=False, **options).smoothed.vertices


def wrapped(values, period):
    return (values + period / 2) % period - period / 2


@pytest.mark.parametrize(
    ("level", "make", "share"),
    [
        (ball, lambda: BALL, 0.01),
        (ball, lambda: BALL, 0.2),
        (egg, lambda: shapes.ellipsoid(4), 0.03),
        (ring, lambda: shapes.torus(120, 50, 0.2), 0.05),
        (plate, lambda: shapes.plane(40, 0.2), 0.02),
    ],
    ids=["1%", "20%", "ellipsoid", "torus", "open"],
)
def test_auto_is_far_ahead_of_first_order_and_reports_the_noise(level, make, share):
    clean = on(level, make())
    case = noisy(clean, share)
    result = mmf.covariant_div_curl(case.mesh, case.field, smoothing="auto")
    assert case.gains(result).min() > 4
    assert result.summary()["field_noise"] == pytest.approx(share * rms(clean.field), rel=0.1)
    assert result.summary()["smoothing"] > 4 * edge(case.mesh)


def test_auto_leaves_clean_data_exactly_alone():
    plain = mmf.covariant_div_curl(BALL, CLEAN.field)
    auto = mmf.covariant_div_curl(BALL, CLEAN.field, **AUTO)
    assert np.array_equal(auto.div.vertices, plain.div.vertices)
    assert [auto.summary()[key] for key in ("field_noise", "surface_noise", "smoothing", "fairing")] == [0] * 4


@pytest.mark.parametrize("name", ["fandisk.off", "bunny_closed.obj", "aorta_wss_wssnet.vtp"])
@pytest.mark.filterwarnings("ignore:.* normal to the surface, and div and curl leave it out")
def test_auto_keeps_the_accuracy_of_an_exact_field_on_a_real_mesh(data, name):
    mesh = shapes.largest_piece(data / name)
    gradient = shapes.exact_test(np.array(mesh.vertices))[1]
    plain, auto = (rms(mmf.covariant_div_curl(mesh, gradient, **options).curl.vertices) for options in ({}, AUTO))
    assert auto < 1.1 * plain


@pytest.mark.parametrize(("order", "rate"), [(2, 3), (4, 5)])
def test_the_bias_of_a_radius_falls_at_high_order(order, rate):
    mesh = shapes.plane(60, 0.2)
    values = U(mesh.vertices)
    wide, narrow = (relative_error(smoothed(mesh, values, radius, order=order), values) for radius in (0.3, 0.15))
    assert np.log2(wide / narrow) > rate - 0.3
    assert narrow < (0.15 * np.linalg.norm(U.k)) ** rate / 20


def test_a_radius_stops_at_creases():
    box = trimesh.creation.box().subdivide().subdivide().subdivide()
    linear = box.vertices @ [1, 2, 3]
    np.testing.assert_allclose(smoothed(box, linear, 0.8), linear, atol=1e-7)


def test_only_the_noisy_part_is_smoothed():
    fine = shapes.sphere(5, 0.2)
    height = fine.vertices[:, 2]
    true = U(fine.vertices)
    given = with_noise(true, 0.1, where=height > 0.3)
    found = smoothed(fine, given)
    assert rms(found - true) < rms(given - true) / 4
    np.testing.assert_allclose(found[height < -0.3], true[height < -0.3], atol=1e-12)


def test_a_jump_stays_sharp_among_noise():
    true = U(POINTS) + 2 * (POINTS[:, 0] > 0.2)
    given = with_noise(true, 0.03)
    found = smoothed(BALL, given)
    assert rms(found - true) < 0.6 * rms(given - true)
    assert np.abs(found - true).max() < np.abs(given - true).max()


def test_each_step_of_a_series_gets_its_own_smoothing():
    series = np.array([with_noise(CLEAN.field, 0.1), CLEAN.field, 1e-6 * with_noise(CLEAN.field, 0.01)])
    together = smoothed(BALL, series)
    for step, found in zip(series, together, strict=True):
        np.testing.assert_allclose(found, smoothed(BALL, step), atol=1e-10 * rms(step))
    np.testing.assert_allclose(together[1], CLEAN.field, atol=1e-12)


def test_values_on_faces():
    centres = shapes.unit(BALL.triangles_center)
    given = with_noise(U(centres), 0.05)
    result = mmf.covariant_gradient(BALL, given, smoothing="auto")
    assert relative_error(result.gradient.vertices, CLEAN.gradient) < 0.03
    assert result.summary()["field_noise"] == pytest.approx(0.05 * rms(given), rel=0.1)


@pytest.mark.parametrize("smoothing", ["auto", 0.5])
def test_a_phase_is_smoothed_however_often_it_wraps(smoothing):
    """The wave is ten edges long, and the radius spans two of them."""
    mesh = shapes.plane(40, 0.2)
    true = mesh.vertices @ [320, 240, 0]
    given = (true + 4 * np.random.default_rng(0).normal(size=len(true))) % 100
    result = mmf.smooth_field(mesh, given, smoothing, period=100)
    found = result.smoothed.vertices
    assert rms(wrapped(found - true, 100)) < 1
    assert 0 <= found.min() < found.max() <= 100
    assert result.summary()["field_noise"] == pytest.approx(4, rel=0.15)


def test_a_wide_radius_invents_no_sources_on_a_cortex(data):
    cortex = mmf.load(data / "cortex_pial_left.ply")
    distance = geodesic_distance(cortex, 4000)
    found = smoothed(cortex, distance, 10 * edge(cortex))
    tails, heads = cortex.edges.T
    has_lower_neighbour = np.bincount(tails, found[heads] < found[tails]) > 0
    assert distance[~has_lower_neighbour].max() < 2 * edge(cortex)


@pytest.mark.parametrize("on_faces", [False, True])
@pytest.mark.parametrize("share", [0, 0.02])
def test_a_gap_is_filled(on_faces, share):
    places = shapes.unit(BALL.triangles_center) if on_faces else POINTS
    given = with_noise(shapes.mixed_on_sphere(places), share)
    given[places[:, 2] > 0.96] = np.nan
    found = smoothed(BALL, given)
    true = shapes.mixed_on_sphere(POINTS)
    assert relative_error(found, true) < 0.02
    assert relative_error(found[POINTS[:, 2] > 0.96], true[POINTS[:, 2] > 0.96]) < 0.05


def test_a_gap_in_a_phase_is_filled_across_the_wrap():
    true = 3 * POINTS[:, 0]
    given = np.where(POINTS[:, 2] > 0.96, np.nan, true % (2 * np.pi))
    assert np.abs(wrapped(smoothed(BALL, given, period=2 * np.pi) - true, 2 * np.pi)).max() < 0.03


def test_a_piece_with_no_data_stays_empty():
    two = trimesh.util.concatenate([shapes.sphere(2), shapes.sphere(2).apply_translation([3, 0, 0])])
    with pytest.warns(mmf.MeshWarning, match="stays NaN at 162 vertices"):
        found = smoothed(two, np.where(np.arange(324) < 162, 1.0, np.nan))
    assert np.array_equal(np.isnan(found), np.arange(324) >= 162)


def test_other_filters_keep_the_gap_and_smooth_up_to_it():
    case = noisy(CLEAN, 0.05)
    gap = POINTS[:, 2] > 0.9
    with pytest.warns(mmf.MeshWarning, match="missing"):
        div = mmf.covariant_div_curl(BALL, np.where(gap[:, None], np.nan, case.field), smoothing="auto").div.vertices
    assert np.array_equal(np.isnan(div), gap)
    assert relative_error(div[~gap], case.div[~gap]) < 0.04


def test_a_line_field_is_smoothed_whatever_its_signs():
    true = shapes.rotation(POINTS)
    signs = np.random.default_rng(0).choice([-1, 1], (len(true), 1))
    given = signs * with_noise(true, 0.1)
    away = np.abs(POINTS[:, 2]) < 0.8

    def angles(found):
        return np.linalg.norm(np.cross(shapes.unit(found), shapes.unit(true)), axis=1)[away]

    assert rms(angles(smoothed(BALL, given, symmetry=2))) < rms(angles(given)) / 3


def test_the_result_is_stored():
    mesh = BALL.copy()
    mesh.vertex_attributes["heat"] = with_noise(CLEAN.potential, 0.1)
    mmf.smooth_field(mesh, "heat")
    assert relative_error(mesh.vertex_attributes["heat_smoothed"], CLEAN.potential) < 0.03


def geodesic_distance(mesh, source):
    vertices = np.array(mesh.vertices)
    return igl.exact_geodesic(vertices, np.array(mesh.faces), VS=np.array([source]), VT=np.arange(len(vertices)))


@pytest.mark.filterwarnings("ignore:The field has noise")
@pytest.mark.parametrize(("smoothing", "tolerance"), [(None, 0.1), ("auto", 0.02)])
def test_noise_does_not_slow_a_front(smoothing, tolerance):
    """The noise is as large as the time that the front takes to cross an edge."""
    times = np.arccos(POINTS[:, 2]) / 0.7 + edge(BALL) / 0.7 * np.random.default_rng(0).normal(size=len(POINTS))
    speed = mmf.conduction_velocity(BALL, times, smoothing=smoothing).speed
    assert np.median(speed.vertices) == pytest.approx(0.7, rel=tolerance)
    assert np.median(speed.faces) == pytest.approx(0.7, rel=tolerance)


def test_a_reentrant_wave_has_no_line_of_block():
    x, y, z = POINTS.T
    result = mmf.conduction_velocity(BALL, np.arctan2(y, x) * 200 / (2 * np.pi) % 200, period=200)
    away = np.abs(z) < 0.8
    assert relative_error(result.velocity.vertices[away], shapes.rotation(POINTS)[away] * 2 * np.pi / 200) < 1e-3
