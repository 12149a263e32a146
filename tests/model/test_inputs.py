"""Fields as people have them: with gaps, noise and jumps, in series, and plain wrong."""

import copy
import pickle

import numpy as np
import pytest
import trimesh

import mmf_plugin as mmf
from mmf_plugin.core.runtime import memory
from tests.peers import pyvista_div_curl
from tests.shapes import (
    AXES,
    U,
    ellipsoid,
    mesh_of,
    mixed_field,
    mixed_on_sphere,
    plane,
    relative_error,
    rms,
    rotation,
    sphere,
    square,
    tube,
    unit,
)

hhd = mmf.helmholtz_hodge_decomposition


@pytest.mark.parametrize("on", ["vertices", "faces"])
def test_scattered_gaps_do_not_spread(on):
    surface = mmf.Surface(ellipsoid(4))
    field = mixed_field(getattr(surface.position, on))
    missing, holed = np.random.default_rng(0).random(len(field)) < 0.01, field.copy()
    holed[missing, 1] = np.nan
    with pytest.warns(mmf.MeshWarning, match=f"missing .* {missing.sum()} {on}"):
        parts, local = hhd(surface, holed), mmf.covariant_div_curl(surface, holed)
    for result in (local.div, parts.potential, parts.harmonic):
        np.testing.assert_array_equal(np.isnan(getattr(result, on)).reshape(len(field), -1).any(axis=1), missing)
    whole, gaps = hhd(surface, field), 0 * parts.harmonic
    total = (whole.irrotational + whole.incompressible + whole.harmonic + gaps).norm() ** 2
    shares_of_data = {part: (getattr(whole, part) + gaps).norm() ** 2 / total for part in whole.energy}
    assert parts.energy == pytest.approx(shares_of_data, abs=1e-5)
    exact = U.laplacian(getattr(surface.position, on), AXES)
    assert relative_error(getattr(local.div, on)[~missing], exact[~missing]) < 3e-4
    assert np.isfinite(local.div.norm())


@pytest.mark.parametrize("as_function", [False, True])
def test_a_large_gap_is_not_a_boundary(as_function):
    def field(points):
        return np.where(points[:, 2:] > 0.9, np.nan, U.gradient(points))

    mesh = sphere(4, 0.2)
    with pytest.warns(mmf.MeshWarning, match="NaN"):
        parts = hhd(mesh, field if as_function else field(mesh.vertices))
    assert parts.energy["irrotational"] > 0.99
    np.testing.assert_array_equal(np.isnan(parts.potential.vertices), mesh.vertices[:, 2] > 0.9)


@pytest.mark.parametrize("order", [1, 2, 4])
def test_the_fill_of_a_gap_does_not_reach_the_vertices_beside_it(order):
    mesh = plane(16, 0.2)
    x, y, _ = mesh.vertices.T
    series = np.where([x + y > 1.1, np.arange(len(x)) % 23 == 5], np.nan, 2 * x - y)
    with pytest.warns(mmf.MeshWarning, match="missing"):
        gradient = mmf.covariant_gradient(mesh, series, order=order).gradient.vertices
    np.testing.assert_allclose(gradient, np.where(np.isnan(series)[..., None], np.nan, [2, -1, 0]), atol=1e-8)


def test_the_rim_of_a_gap_keeps_its_order():
    mesh = sphere(4, 0.2)
    points = np.array(mesh.vertices)
    with pytest.warns(mmf.MeshWarning, match="missing"):
        div = mmf.covariant_div_curl(mesh, np.where(points[:, 2:] > 0.3, np.nan, mixed_on_sphere(points))).div
    assert np.nanmax(np.abs(div.vertices - U.laplacian(points, np.ones(3)))) < 1e-2


def test_the_mapped_atrium_has_gaps_only_on_its_island(data):
    mesh = mmf.load(data / "atrium_openep_lat.vtk")
    with pytest.warns(mmf.MeshWarning) as caught:
        mmf.covariant_gradient(mesh, "LAT")
    assert any("62 vertices" in str(warning.message) for warning in caught)
    np.testing.assert_array_equal(
        np.isnan(mesh.vertex_attributes["lat_gradient"][:, 0]), np.isnan(mesh.vertex_attributes["LAT"])
    )


def test_masked_values_are_gaps():
    mesh = plane(5)
    with pytest.warns(mmf.MeshWarning, match="1 vertex"):
        result = mmf.covariant_gradient(mesh, np.ma.masked_array(mesh.vertices[:, 0], np.arange(36) == 14))
    np.testing.assert_allclose(result.gradient.vertices[:, 0], np.where(np.arange(36) == 14, np.nan, 1))


def test_a_smoothing_radius_in_the_wrong_units_is_noticed():
    mesh = sphere(2)
    with pytest.warns(mmf.MeshWarning, match="shorter than an edge"):
        mmf.covariant_div_curl(mesh, rotation(mesh.vertices), smoothing=0.004)


def test_smoothing_beats_first_order_on_noise():
    mesh = ellipsoid(5)
    field, exact = mixed_field(mesh.vertices), U.laplacian(np.array(mesh.vertices), AXES)
    field += 0.02 * rms(field) * np.random.default_rng(0).normal(size=field.shape)
    ours = mmf.covariant_div_curl(mesh, field, smoothing=0.35).div.vertices
    assert relative_error(pyvista_div_curl(mesh, field)[0], exact) > 5 * relative_error(ours, exact)


@pytest.mark.parametrize("on", ["vertices", "faces"])
@pytest.mark.parametrize("order", [4, 6, 8])
def test_a_jump_does_not_ring(on, order):
    mesh = plane(20, 0.2)
    surface = mmf.Surface(mesh, order)
    step = getattr(surface.position, on) @ [1, 0.3, 0] > 0.6
    values = surface.field(step).at(np.arange(800)[:, None], np.random.default_rng(0).dirichlet([1, 1, 1], 20))
    assert -0.01 < values.min() < values.max() < 1.01
    assert mmf.covariant_gradient(surface, step).summary()["field_lowered_vertices"] > 20


def test_a_singular_point_does_not_ring():
    mesh = plane(21, 0.2)
    offset = mesh.vertices - [0.5, 0.5, 0]
    field = mmf.Surface(mesh).field(offset / np.linalg.norm(offset, axis=1, keepdims=True))
    values = field.at(np.arange(882)[:, None], np.random.default_rng(0).dirichlet([1, 1, 1], 20))
    assert np.linalg.norm(values, axis=2).max() < 1.03


@pytest.mark.parametrize("as_function", [False, True])
def test_normalize_analyses_the_direction(as_function):
    def field(points):
        return (rotation(points) + 0.4 * points * [1, 1, 0]) * np.exp(
            3 * np.sin(40 * points[:, 2:] * (not as_function)) + 1
        )

    mesh = tube(48, 10)
    parts = hhd(mesh, field if as_function else field(mesh.vertices), normalize=True)
    np.testing.assert_allclose(parts.harmonic.vertices, rotation(mesh.vertices), atol=1e-4)


def test_the_normal_part_is_removed_and_reported():
    mesh = sphere(3)
    with pytest.warns(mmf.MeshWarning, match="mostly normal.* 60%"):
        result = mmf.covariant_div_curl(mesh, rotation(mesh.vertices) + mesh.vertices)
    assert result.normal_share == pytest.approx(0.6, abs=1e-4)
    assert np.abs(result.div.vertices).max() < 2e-3


def test_a_line_field_is_noticed(data):
    with pytest.warns(mmf.MeshWarning, match="oppose.*line field"):
        mmf.covariant_div_curl(mmf.load(data / "atrium_fibernet.vtk"), "fibers")


def test_random_signs_on_vertices_are_noticed():
    mesh = sphere(3)
    with pytest.warns(mmf.MeshWarning, match="line field"):
        mmf.covariant_div_curl(mesh, rotation(mesh.vertices) * np.random.default_rng(0).choice([-1, 1], (642, 1)))


@pytest.mark.filterwarnings("ignore:The field is missing")
@pytest.mark.parametrize("options", [{}, {"boundary": "neumann"}, {"galerkin": "discontinuous"}, {"five_term": True}])
def test_a_series_gives_each_frames_own_values(options):
    mesh = tube(24, 8, 0.2)
    series = np.array([10.0**-k * np.sin(mesh.vertices[:, ::-1] + k) for k in range(12)])
    series[3, 40], series[5] = np.nan, 0
    parts = hhd(mesh, series, name="w", **options)
    assert parts.harmonic.vertices.shape == series.shape
    assert parts.harmonic.integral().shape == (12, 3)
    for k in (0, 3, 5, 11):
        one = hhd(mesh, series[k], store=False, **options)
        np.testing.assert_allclose(mesh.face_attributes[f"w_{k}_harmonic"], one.harmonic.faces, atol=1e-9 * 10.0**-k)
        assert parts.energy["harmonic"][k] == pytest.approx(one.energy["harmonic"], abs=1e-9)
    assert "over 12 frames" in repr(parts)


def test_names_of_stored_attributes():
    mesh = plane(3)
    for name in ("Wind Speed (m/s)", "3D", "Débit", "wss_0", "wss_1"):
        mesh.vertex_attributes[name] = np.array(mesh.vertices)
    for field, prefix in (
        ("Wind Speed (m/s)", "wind_speed_m_s"),
        ("3D", "field_3d"),
        ("Débit", "debit"),
        (["wss_0", "wss_1"], "wss_1"),
        ("wss_*", "wss_1"),
        (mesh.vertices, "field"),
    ):
        mmf.covariant_div_curl(mesh, field)
        np.testing.assert_allclose(mesh.face_attributes[f"{prefix}_div"], 2)


def test_a_pattern_is_a_series_in_natural_order():
    mesh = plane(3)
    mesh.vertex_attributes.update({f"t_{k}": k * np.array(mesh.vertices) for k in (10, 2, 1)})
    for _ in range(2):  # the first run's results match the pattern too
        div = mmf.covariant_div_curl(mesh, "t_*").div
        np.testing.assert_allclose(div.integral(), [2, 4, 20])
    np.testing.assert_allclose((-div[-1]).faces, -20)
    with pytest.raises(IndexError):
        div[3]
    with pytest.raises(TypeError, match="time series"):
        div[0][0]


def test_a_results_field_stays_on_its_own_surface():
    mesh = sphere(2)
    gradient = mmf.covariant_gradient(mesh, U, order=6, projection=unit).gradient
    result = mmf.covariant_div_curl(mesh, gradient)
    assert result.surface.degree == 6
    assert result.curl.norm() < 1e-11 < mmf.covariant_div_curl(mesh, gradient, order=4).curl.norm()
    with pytest.raises(mmf.FieldError, match="another mesh"):
        mmf.covariant_div_curl(sphere(1), gradient)


def test_running_again_replaces_and_a_surface_stores_nothing():
    mesh = plane(3)
    mesh.vertex_attributes["v"] = np.array(mesh.vertices)
    surface = mmf.Surface(mesh)
    hhd(surface, "v")
    hhd(mesh, "v", store=False)
    assert list(mesh.vertex_attributes) == ["v"]
    for factor in (1, 2):
        mmf.covariant_div_curl(mesh, factor * mesh.vertices, name="v")
    np.testing.assert_allclose(mesh.vertex_attributes["v_div"], 4)
    mesh.vertices[0] -= 0.1
    with pytest.raises(mmf.FieldError, match="has changed"):
        hhd(surface, "v")


def test_where_values_live():
    mesh = mesh_of([(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)], [(0, 2, 1), (0, 1, 3), (1, 2, 3), (0, 3, 2)])
    with pytest.raises(mmf.FieldError, match='on="vertices"'):
        mmf.covariant_gradient(mesh, np.arange(4))
    mesh.vertex_attributes["a"], mesh.face_attributes["a"] = np.ones(4), np.zeros(4)
    assert mmf.Surface(mesh).field("a").faces.all()
    assert not mmf.Surface(mesh).field("a", on="faces").faces.any()


@pytest.mark.parametrize(
    ("field", "options", "error", "message"),
    [
        ("nothing", {}, mmf.FieldError, "no attribute 'nothing'.*v_harmonic"),
        ("v_harmonic", {"on": "faces"}, mmf.FieldError, "on the faces"),
        ("v_harmonic", {"name": "v"}, mmf.FieldError, "its own input"),
        (np.ones((5, 4)), {}, mmf.FieldError, "3D vectors"),
        (np.ones(5), {}, mmf.FieldError, "3D vectors"),
        (np.ones((7, 3)), {}, mmf.FieldError, "7 rows.*5 vertices and 4 faces"),
        (np.ones((5, 3), complex), {}, mmf.FieldError, "real numbers"),
        (None, {}, mmf.FieldError, "NoneType"),
        (np.full((5, 3), np.inf), {}, mmf.FieldError, "infinite"),
        (np.full((5, 3), 1e-170), {}, mmf.FieldError, "rescale"),
        (np.full((5, 3), np.nan), {}, mmf.FieldError, "no data"),
        (lambda x: x[:, 0], {}, mmf.FieldError, "3D vectors"),
        (rotation, {"smoothing": 0.1}, ValueError, "does not apply"),
        ("v_harmonic", {"order": 13}, ValueError, "1 to 12"),
        ("v_harmonic", {"order": 2.5}, ValueError, "whole number"),
        ("v_harmonic", {"boundary": "free"}, ValueError, "'tangential'"),
        ("v_harmonic", {"galerkin": "dg"}, ValueError, "'discontinuous'"),
        ("v_harmonic", {"frames": "polar"}, ValueError, "'spherical'"),
        ("v_harmonic", {"smoothing": -1}, ValueError, "at least 0"),
        ("v_harmonic", {"crease_angle": 200}, ValueError, "0 to 180"),
        ("v_harmonic", {"weld": "no"}, ValueError, "True or False"),
        ("v_harmonic", {"name": "mmf_x"}, ValueError, "mmf_"),
        ("v_harmonic", {"five_term": True, "boundary": "normal"}, ValueError, "does not apply"),
        ("v_harmonic", {"period": 3}, TypeError, "'period' does not apply"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(field, options, error, message):
    mesh = square()
    mesh.vertex_attributes["v_harmonic"] = np.array(mesh.vertices)
    with pytest.raises(error, match=message):
        hhd(mesh, field, **options)
    assert list(mesh.vertex_attributes) == ["v_harmonic"]
    assert not mesh.face_attributes


def test_results_can_be_copied_and_say_why_they_cannot_be_pickled():
    result = mmf.covariant_div_curl(square(), rotation)
    np.testing.assert_allclose(copy.deepcopy(result).curl.faces, 2)
    with pytest.raises(TypeError, match="keep the mesh"):
        pickle.dumps(result)


def test_a_surfaces_options_cannot_be_changed_by_a_filter():
    with pytest.raises(ValueError, match="order=6 does not apply"):
        hhd(mmf.Surface(square()), rotation, order=6)


def test_work_that_cannot_fit_is_refused_before_it_starts(monkeypatch):
    assert 1e8 < memory.available() < 1e15
    mesh = trimesh.creation.icosphere(6)
    monkeypatch.setattr(memory, "available", lambda: 2e8)
    with pytest.raises(mmf.MeshError, match=r"81,920 faces at order 12.*Lower the order"):
        mmf.Surface(mesh, 12)
    with pytest.raises(mmf.MeshError, match="memory for the field"):
        hhd(plane(30), np.broadcast_to(1.0, (5000, 961, 3)))


def test_east_and_north():
    mesh = sphere(2, 0.2)
    spin = mmf.from_east_north(mesh, np.hypot(*mesh.vertices.T[:2]), np.zeros(162))
    np.testing.assert_allclose(spin, rotation(mesh.vertices), atol=1e-14)
    east, north = mmf.to_east_north(mesh, np.cross(mesh.vertices, spin))
    np.testing.assert_allclose([east, north], [np.zeros(162), np.hypot(*mesh.vertices.T[:2])], atol=1e-14)
    with pytest.raises(mmf.MeshError, match="centred"):
        mmf.to_east_north(mesh.apply_translation([2, 0, 0]), spin)
