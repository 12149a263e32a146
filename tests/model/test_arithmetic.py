"""Fields combine like the functions that they stand for, and a series can be sliced."""

import numpy as np
import pytest

import mmf_plugin as mmf
from tests.shapes import sphere

FACES = np.arange(0, 320, 7)
WEIGHTS = np.random.default_rng(0).dirichlet([1, 1, 1], len(FACES))


def views(field):
    return field.vertices, field.faces, field.at(FACES, WEIGHTS)


@pytest.fixture(scope="module")
def ball():
    return sphere(2, 0.1)


@pytest.fixture(scope="module")
def fields(ball):
    """Two vectors and two scalars, of which the conduction's have a rule of their own for the vertices."""
    x, y, z = ball.vertices.T
    front = mmf.conduction_velocity(ball, z + 0.2 * x * y, store=False)
    return (
        front.velocity,
        mmf.covariant_gradient(ball, x * z, store=False).gradient,
        front.speed,
        front.surface.field(2 + y),
    )


@pytest.mark.parametrize(
    ("of_fields", "of_arrays"),
    [
        (lambda a, b, s, t: -a, lambda a, b, s, t: -a),
        (lambda a, b, s, t: 2 * a - b / 3, lambda a, b, s, t: 2 * a - b / 3),
        (lambda a, b, s, t: np.float32(2) * a + b * np.array(3), lambda a, b, s, t: 2 * a + 3 * b),
        (lambda a, b, s, t: s * b + a / t, lambda a, b, s, t: s[:, None] * b + a / t[:, None]),
        (lambda a, b, s, t: 1 - s * t + 3 / t, lambda a, b, s, t: 1 - s * t + 3 / t),
        (lambda a, b, s, t: sum([a, b, a]), lambda a, b, s, t: 2 * a + b),
    ],
)
def test_arithmetic_agrees_with_that_of_the_values(fields, of_fields, of_arrays):
    for found, operands in zip(views(of_fields(*fields)), zip(*map(views, fields), strict=True), strict=True):
        np.testing.assert_allclose(found, of_arrays(*operands), rtol=1e-12, atol=1e-12)


def test_a_product_is_differentiated_at_full_order():
    errors = []
    for level in (2, 3, 4):
        surface = mmf.Surface(sphere(level, 0.1))
        x, y, z = surface.position.vertices.T
        spin = surface.field(np.column_stack([-y, x, 0 * z]))
        div = mmf.covariant_div_curl(surface, surface.field(np.sin(2 * x)) * spin / surface.field(2 + z)).div
        errors.append(np.sqrt(np.mean((div.vertices + 2 * y * np.cos(2 * x) / (2 + z)) ** 2)))
    assert np.log2(errors[0] / errors[2]) / 2 > 3.5
    assert errors[2] < 1e-4


def test_a_long_sum_does_not_nest(fields):
    total = fields[1]
    for _ in range(1500):
        total = 0.5 * total + 0.5 * fields[1]
    np.testing.assert_allclose(total.vertices, fields[1].vertices, atol=1e-12)


def test_gaps_unite_and_a_steady_field_serves_for_every_step(ball):
    surface, (x, y, _) = mmf.Surface(ball), ball.vertices.T.copy()
    series = np.array([x, 2 * x, 3 * x])
    series[1, 5] = y[9] = np.nan
    with pytest.warns(mmf.MeshWarning, match="missing"):
        total = surface.field(series) + surface.field(y)
    np.testing.assert_allclose(total.vertices, series + y, atol=1e-12)
    np.testing.assert_array_equal(np.isnan(total.faces), np.isnan(series + y)[:, ball.faces].any(axis=2))


@pytest.mark.parametrize("chosen", [2, -1, slice(1, 4), slice(None, None, -2), slice(3, 4)], ids=str)
@pytest.mark.parametrize(
    "make",
    [
        lambda mesh, times, flows: mmf.conduction_velocity(mesh, times).velocity,
        lambda mesh, times, flows: mmf.helmholtz_hodge_decomposition(mesh, flows).harmonic,
        lambda mesh, times, flows: mmf.covariant_div_curl(mesh, flows).curl * mmf.Surface(mesh).field(times),
        lambda mesh, times, flows: (
            mmf.covariant_div_curl(mesh, mmf.covariant_gradient(mesh, np.abs(times)).gradient).div
        ),
    ],
    ids=["velocity", "harmonic", "product", "with jumps"],
)
@pytest.mark.filterwarnings("ignore:.*noise")
def test_steps_of_a_series_are_slices_of_its_arrays(ball, make, chosen):
    axes = np.random.default_rng(1).normal(size=(5, 3))
    series = make(ball.copy(), axes @ ball.vertices.T, np.cross(axes[:, None], ball.vertices))
    before_sampling = views(series[chosen])
    for early, late, whole in zip(before_sampling, views(series[chosen]), views(series), strict=True):
        np.testing.assert_allclose(early, whole[chosen], rtol=1e-9, atol=1e-11)
        np.testing.assert_allclose(late, whole[chosen], rtol=1e-9, atol=1e-11)
    np.testing.assert_allclose(
        series[1:][::2][1].at(FACES, WEIGHTS), series.at(FACES, WEIGHTS)[3], rtol=1e-9, atol=1e-11
    )


@pytest.mark.parametrize(
    ("combine", "error", "message"),
    [
        (lambda a, s: a + s, mmf.FieldError, "cannot be added"),
        (lambda a, s: a + 1, mmf.FieldError, "cannot be added"),
        (lambda a, s: a * a, mmf.FieldError, "only by a number or a scalar"),
        (lambda a, s: s / a, mmf.FieldError, "only by a number or a scalar"),
        (lambda a, s: a * s.vertices, TypeError, "surface.field"),
        (lambda a, s: a * np.nan, ValueError, "nan"),
        (lambda a, s: a + mmf.Surface(sphere(1)).normal, mmf.FieldError, "different surfaces"),
        (lambda a, s: a[0], TypeError, "time series"),
    ],
)
def test_what_has_no_meaning_is_refused(fields, combine, error, message):
    with pytest.raises(error, match=message):
        combine(fields[0], fields[2])


def test_series_of_different_lengths_and_empty_slices_are_refused(ball):
    series = mmf.Surface(ball).field(np.array([ball.vertices] * 3))
    with pytest.raises(mmf.FieldError, match="2 and 3 steps"):
        series + series[1:]
    with pytest.raises(IndexError, match="none of"):
        series[2:1]


def test_fields_combine_after_the_cache_has_been_cleared(ball):
    first = mmf.Surface(ball).position
    mmf.clear_cache()
    np.testing.assert_allclose((first + mmf.Surface(ball).position).vertices, 2 * ball.vertices, atol=1e-12)
