"""Products, lengths and means of fields, and what a field knows through all of them."""

import numpy as np
import pytest

import mmf_plugin as mmf
from tests.shapes import ellipsoid, relative_error, rms, rotation, sphere

BALL = sphere(3, 0.2)
SURFACE = mmf.Surface(BALL)
POINTS = np.array(BALL.vertices)
X, Y, Z = POINTS.T
TURN = 2 * np.pi


def wrapped(angles):
    return (angles + np.pi) % TURN - np.pi


def test_products_agree_with_numpy_at_the_vertices_and_inside_the_faces():
    a, b = SURFACE.field(np.sin(POINTS + 1)), SURFACE.field([POINTS**2, np.cos(POINTS)])
    for values in (lambda f: f.vertices, lambda f: f.at([3, 70], [0.2, 0.3, 0.5])):
        np.testing.assert_allclose(values(a.dot(b)), (values(a) * values(b)).sum(axis=-1))
        np.testing.assert_allclose(values(a.cross(b)), np.cross(values(a), values(b)))
        np.testing.assert_allclose(values(b.cross([0, 0, 2])), np.cross(values(b), [0, 0, 2]))
        np.testing.assert_allclose(values(b.magnitude()), np.linalg.norm(values(b), axis=-1))
        np.testing.assert_allclose(values(a.component(1).magnitude()), np.abs(values(a)[..., 1]))
        np.testing.assert_allclose(values(b.mean()), values(b).mean(axis=0))


@pytest.mark.parametrize("form", ["samples", "function"])
def test_the_gradient_of_a_speed_converges_at_the_order(form):
    """|(2, 0, 0) + x| on the unit sphere is sqrt(5 + 4 x)."""
    errors = []
    for subdivisions in (3, 5):
        surface = mmf.Surface(mesh := sphere(subdivisions, 0.2))
        points = np.array(mesh.vertices)
        flow = surface.field(points + [2, 0, 0] if form == "samples" else lambda at: at + [2, 0, 0])  # noqa: RUF005
        exact = 2 * ([1, 0, 0] - points * points[:, :1]) / np.sqrt(5 + 4 * points[:, :1])
        errors.append(relative_error(mmf.covariant_gradient(surface, flow.magnitude()).gradient.vertices, exact))
    assert np.log2(errors[0] / errors[1]) / 2 > 3.5, errors
    assert errors[1] < 1e-5, errors


def test_a_quarter_turn_of_noisy_data_is_denoised_as_the_data_is():
    mesh = ellipsoid(4)
    surface = mmf.Surface(mesh)
    clean = rotation(mesh.vertices)
    noisy = clean + 0.03 * np.random.default_rng(0).normal(size=clean.shape)
    turned = surface.normal.cross(surface.field(noisy, smoothing=0))
    exact = mmf.covariant_div_curl(surface, clean).curl.vertices
    removed = -mmf.covariant_div_curl(surface, turned, smoothing="auto").div.vertices
    as_array = -mmf.covariant_div_curl(surface, turned.vertices, smoothing="auto").div.vertices
    kept = -mmf.covariant_div_curl(surface, turned, smoothing=0).div.vertices
    np.testing.assert_allclose(removed, as_array, atol=1e-9)
    assert rms(removed - exact) < rms(kept - exact) / 2
    with pytest.warns(mmf.MeshWarning, match="Removed noise"):
        mmf.covariant_div_curl(surface, turned)


def test_a_mean_has_the_gaps_of_all_its_steps():
    steps = np.array([X, Y, Z])
    steps[1, Z > 0.8] = np.nan
    with pytest.warns(mmf.MeshWarning, match="missing"):
        mean = SURFACE.field(steps).mean()
    np.testing.assert_allclose(mean.vertices, steps.mean(axis=0), atol=1e-12)
    assert mean.times is None


def test_phases_keep_their_period():
    series = SURFACE.field([wrapped(4 * Z + shift) for shift in (2.9, 3.2, 3.5)], period=TURN)
    change = series[1:] - series[:-1]
    for values in (change.vertices, change.faces):
        np.testing.assert_allclose(values, 0.3, atol=1e-9)
    np.testing.assert_allclose(wrapped(series.mean().vertices - 4 * Z - 3.2), 0, atol=1e-9)
    slope = 4 * ([0, 0, 1] - POINTS * Z[:, None])
    for phase, factor in ((series.mean(), 1), (series[0] + series[1], 2), (series[0] - SURFACE.field(2 * Z), 0.5)):
        assert relative_error(mmf.covariant_gradient(SURFACE, phase).gradient.vertices, factor * slope) < 1e-3


def estimate(seed, steps=()):
    random = np.random.default_rng(seed)
    values = np.sin(2 * X[::6]) + 0.1 * random.normal(size=(*steps, len(X[::6])))
    return mmf.interpolate_samples(SURFACE, POINTS[::6], values, noise=0.1, length_scale=1.0).estimate


def slope_error(field):
    return rms(mmf.covariant_gradient(SURFACE, field, errors=True).gradient_error.vertices)


def test_uncertainty_adds_up_as_variances_do():
    """Eight draws give the covariance of two fields to about an eighth of their variance."""
    a, b, series = estimate(0), estimate(1), estimate(2, (4,))
    one = slope_error(a)
    assert slope_error(5 - 3 * a) == pytest.approx(3 * one, rel=0.01)
    assert slope_error(a - a) < 1e-6 * one
    assert slope_error(a - b) == pytest.approx(np.hypot(one, slope_error(b)), rel=0.25)
    assert slope_error(series.mean()) == pytest.approx(slope_error(series) / 2, rel=0.25)
    assert slope_error((a + 100) * (a + 100)) == pytest.approx(200 * one, rel=0.05)


@pytest.mark.parametrize("source", ["estimate", "smoothed"])
def test_uncertainty_goes_through_a_chain_of_filters(source):
    noisy = np.sin(2 * X) + 0.05 * np.random.default_rng(0).normal(size=len(X))
    scalar = estimate(0) if source == "estimate" else mmf.smooth_field(SURFACE, noisy).smoothed
    rates = mmf.covariant_div_curl(SURFACE, mmf.covariant_gradient(SURFACE, scalar).gradient, errors=True)
    laplacian = -4 * np.sin(2 * X) * (1 - X**2) - 4 * X * np.cos(2 * X)
    assert 1 / 3 < rms(rates.div_error.vertices) / rms(rates.div.vertices - laplacian) < 3


def test_a_line_field_knows_its_symmetry():
    pebble = mmf.Surface(ellipsoid(4))
    lines = mmf.curvature(pebble).direction
    assert [point.index for point in mmf.critical_points(pebble, -2 * lines)] == [0.5] * 4
    smoothed = mmf.smooth_field(pebble, lines).smoothed.vertices
    assert np.quantile(np.abs((smoothed * lines.vertices).sum(axis=1)), 0.05) > 0.95


@pytest.mark.parametrize(
    ("combine", "message"),
    [
        (lambda phase, vector, lines: phase * phase, "up to its period"),
        (lambda phase, vector, lines: phase + 2 * phase, "periods 6.28319 and 12.5664"),
        (lambda phase, vector, lines: vector.dot(phase), "two 3D vectors"),
        (lambda phase, vector, lines: vector.dot(lines), "no sign"),
        (lambda phase, vector, lines: lines.component(0), "no sign"),
        (lambda phase, vector, lines: vector.mean(), "only a time series"),
    ],
)
def test_what_has_no_meaning_is_refused(combine, message):
    with pytest.raises(mmf.FieldError, match=message):
        combine(SURFACE.field(X, period=TURN), SURFACE.field(POINTS), mmf.curvature(SURFACE).direction)


@pytest.mark.parametrize("function", [np.mean, np.sum, np.abs, np.asarray, np.linalg.norm, np.nanmax, np.stack])
def test_numpy_refuses_a_field(function):
    with pytest.raises(TypeError):
        function(SURFACE.field([X, Y]))
