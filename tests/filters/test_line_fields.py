"""Lines and crosses give the same answers whichever of their directions is given."""

import numpy as np
import pytest

import mmf_plugin as mmf
from tests import shapes
from tests.shapes import mesh_of, unit


def random_signs(vectors, seed=0):
    return vectors * np.random.default_rng(seed).choice([-1, 1], (*vectors.shape[:-1], 1))


def parallels(points):
    return unit(np.add(shapes.rotation(points), [1e-30, 0, 0]))


def meridians(points):
    return np.cross(parallels(points), unit(points))


def worst_miss(found, points, sign):
    """Meridians have the splay cot(colatitude) southward, and parallels the opposite bend."""
    points = unit(np.array(points))
    away = np.abs(points[:, 2]) < 0.8
    cotangent = points[away, 2:] / np.linalg.norm(points[away, :2], axis=1, keepdims=True)
    return np.linalg.norm(found[away] - sign * cotangent * meridians(points[away]), axis=1).max()


def test_splay_of_meridians_converges():
    errors = []
    for subdivisions in (3, 4, 5):
        mesh = shapes.sphere(subdivisions, 0.2)
        result = mmf.splay_and_bend(mesh, random_signs(meridians(np.array(mesh.vertices))), store=False)
        errors.append(worst_miss(result.splay.vertices, mesh.vertices, 1))
    assert np.log2(errors[0] / errors[2]) / 2 > 3.3, errors
    assert errors[1] < 1e-3
    assert worst_miss(result.bend.vertices, mesh.vertices, 0) < 1e-3


@pytest.mark.parametrize("form", ["attribute", "faces", "function", "field", "unwelded", "series"])
def test_bend_of_parallels_however_they_are_given(form):
    mesh = shapes.sphere(4)
    if form == "unwelded":
        mesh = mesh_of(mesh.triangles.reshape(-1, 3), np.arange(mesh.faces.size).reshape(-1, 3))
    lines = random_signs(parallels(np.array(mesh.vertices)))
    mesh.vertex_attributes["fibres"] = 3 * lines
    with mmf.errors.quietly():
        surface = mmf.Surface(mesh)
    given = {
        "faces": lambda: random_signs(parallels(surface.position.faces)),
        "function": lambda: lambda points: random_signs(parallels(points)),
        "field": lambda: surface.field(shapes.rotation),
        "series": lambda: np.array([meridians(np.array(mesh.vertices)), lines]),
    }.get(form, lambda: "fibres")()
    bend = mmf.splay_and_bend(surface, given).bend
    assert worst_miss((bend[1] if form == "series" else bend).vertices, mesh.vertices, -1) < 2e-3


def test_gaps_and_zeros_stay_local():
    mesh = shapes.plane(20)
    lines = random_signs(np.tile([1.0, 2, 0], (len(mesh.vertices), 1)))
    lines[200] = np.nan
    mesh.vertex_attributes["fibres"] = lines
    with pytest.warns(mmf.MeshWarning, match="missing"):
        mmf.splay_and_bend(mesh, "fibres")
    splay = mesh.vertex_attributes["fibres_splay"]
    assert np.flatnonzero(np.isnan(splay[:, 0])).tolist() == [200]
    assert np.nanmax(np.abs(splay)) < 1e-8
    assert not mmf.splay_and_bend(mesh, np.zeros_like(lines)).bend.vertices.any()


@pytest.mark.filterwarnings("ignore:The field has noise")
def test_smoothing_tames_noisy_fibres():
    mesh = shapes.sphere(4, 0.2)
    lines = meridians(np.array(mesh.vertices))
    lines = random_signs(lines + 0.03 * np.random.default_rng(1).normal(size=lines.shape))
    linear, raw, smoothed = (
        worst_miss(mmf.splay_and_bend(mesh, lines, **options).splay.vertices, mesh.vertices, 1)
        for options in ({"smoothing": 0, "order": 1}, {"smoothing": 0}, {"smoothing": "auto"})
    )
    assert smoothed < min(linear / 3, raw / 2)


def test_principal_directions_of_a_torus_are_geodesics_that_fan_out():
    mesh = shapes.torus(64, 32)
    direction = mmf.curvature(mesh).direction
    result = mmf.splay_and_bend(mesh, direction)
    x, y, z = mesh.vertices.T
    assert np.allclose(np.linalg.norm(result.splay.vertices, axis=1), np.abs(z) / 0.4 / np.hypot(x, y), atol=0.02)
    assert np.allclose(result.bend.vertices, 0, atol=0.02)
    with pytest.warns(mmf.MeshWarning, match="splay_and_bend"):
        mmf.covariant_div_curl(mesh, direction)


def test_a_cross_is_not_taken_for_a_line():
    mesh = shapes.plane(4)
    crosses = mmf.interpolate_samples(mesh, [[0.5, 0.5, 0]], [[1, 0, 0]], noise=0, symmetry=4).estimate
    with pytest.raises(mmf.FieldError, match="has symmetry=4"):
        mmf.splay_and_bend(mesh, crosses)


@pytest.mark.parametrize("combed", [False, True])
def test_arms_of_a_cross_given_as_an_array_get_a_warning(combed):
    mesh = shapes.sphere(3, 0.2)
    points = np.array(mesh.vertices)
    other_arm = points[:, :1] > 0.1 if combed else np.random.default_rng(0).random((len(points), 1)) < 0.5
    with pytest.warns(mmf.MeshWarning) as caught:
        mmf.splay_and_bend(mesh, np.where(other_arm, parallels(points), meridians(points)))
    assert any("looks like a cross field" in str(warning.message) for warning in caught)


def test_samples_of_lines_given_as_vectors_get_a_warning():
    mesh = shapes.sphere(2)
    points = unit(np.random.default_rng(0).normal(size=(80, 3)))
    with pytest.warns(mmf.MeshWarning, match="pass symmetry=2"):
        mmf.interpolate_samples(mesh, points, random_signs(parallels(points)))
    mmf.interpolate_samples(mesh, points, parallels(points))


def test_one_arm_of_a_cross_field_gives_its_defects(data):
    mesh = mmf.load(data / "eight.off")
    arm = np.loadtxt(data / "eight.rawfield", skiprows=1)[:, :3]
    indices = [point.index for point in mmf.critical_points(mesh, arm, symmetry=4)]
    assert sorted(indices) == [-0.25] * 16 + [0.25] * 8
    with pytest.warns(mmf.MeshWarning) as caught:
        mmf.splay_and_bend(mesh, arm)
    assert any("looks like a cross field" in str(warning.message) for warning in caught)
