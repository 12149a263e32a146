"""On a kept surface, div and curl at the vertices may skip the polynomials. They must come out the same."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import mmf_plugin as mmf
from mmf_plugin.core.curved import reconstruction
from mmf_plugin.errors import quietly
from tests import shapes
from tests.noise.measured import cap, scanned
from tests.shapes import AXES, U, V, mesh_of, mixed_field, relative_error


def with_seam():
    mesh = shapes.grid(lambda a, b: (np.cos(2 * np.pi * a), np.sin(2 * np.pi * a), 3 * b), 100, 50)
    return mesh_of(mesh.vertices @ Rotation.from_rotvec([1, 2, 3]).as_matrix(), mesh.faces)


MESHES = {
    "closed": lambda: shapes.ellipsoid(5),
    "random": lambda: shapes.hull_of(shapes.unit(np.random.default_rng(0).normal(size=(20_000, 3)))),
    "curved rim": lambda: cap(shapes.sphere(5, 0.2)),
    "welded seam": with_seam,
}


@pytest.fixture(autouse=True)
def _without_warnings():
    with quietly():
        yield


@pytest.fixture
def fits(monkeypatch):
    """One entry for each time that a field's polynomials are worked out."""
    calls = []
    fit = reconstruction._Fitter.fit
    monkeypatch.setattr(reconstruction._Fitter, "fit", lambda *arguments: calls.append(1) or fit(*arguments))
    return calls


def series_on(mesh, steps):
    """Smooth fields that are mostly tangent, but not wholly."""
    at = np.array(mesh.vertices)
    waves = np.sin(at @ np.random.default_rng(0).normal(size=(steps, 3, 3)) / 2 + 1)
    return np.cross(at, waves) + 0.2 * waves


def assert_same(kept, plain, tolerance=1e-8):
    for member in ("div", "curl"):
        for place in ("vertices", "faces"):
            found, expected = (getattr(result.fields[member], place) for result in (kept, plain))
            np.testing.assert_allclose(found, expected, atol=tolerance * np.nanmax(np.abs(expected)))
    assert kept.summary()["field_lowered_vertices"] == plain.summary()["field_lowered_vertices"]


@pytest.mark.parametrize(("name", "order"), [*((name, 4) for name in MESHES), ("closed", 5), ("closed", 6)])
def test_it_needs_no_polynomials_and_gives_the_filters_numbers(name, order, fits):
    mesh = MESHES[name]()
    series = series_on(mesh, 9)
    kept = mmf.covariant_div_curl(mmf.Surface(mesh, order), series)
    assert kept.div.vertices.shape == kept.curl.vertices.shape == series.shape[:2]
    assert not fits
    thinnest = (2 * mesh.area_faces / mesh.edges_unique_length[mesh.faces_unique_edges].max(axis=1)).min()
    rounding_in_curvature = np.finfo(float).eps * order**4 / thinnest**2  # by Markov's inequality
    assert_same(kept, mmf.covariant_div_curl(mesh, series, order=order, store=False), 1e-8 + rounding_in_curvature)


def test_it_has_the_accuracy_of_the_fourth_order():
    mesh = shapes.ellipsoid(5)
    at = np.array(mesh.vertices)
    result = mmf.covariant_div_curl(mmf.Surface(mesh), mixed_field(at))
    assert relative_error(result.div.vertices, U.laplacian(at, AXES)) < 1e-4
    assert relative_error(result.curl.vertices, V.laplacian(at, AXES)) < 1e-4


def spoiled(kind, at, values):
    near = np.linalg.norm(at - at[0], axis=1)[:, None]
    noise = np.random.default_rng(1).normal(size=values.shape)
    return {
        "jump": values + (near < 0.3),
        "small jump": values + 0.003 * (near < 0.3),
        "spike": values + 0.01 * (near == 0),
        "faint noise": values + 3e-4 * noise * (near < 0.3),
        "gap": np.where(near < 0.1, np.nan, values),
    }[kind]


@pytest.mark.parametrize("kind", ["jump", "small jump", "spike", "faint noise", "gap"])
def test_one_step_that_must_give_way_still_does(kind):
    mesh = shapes.ellipsoid(5)
    series = series_on(mesh, 10)
    series[8] = spoiled(kind, np.array(mesh.vertices), series[8])
    plain = mmf.covariant_div_curl(mesh, series, store=False)
    assert kind == "gap" or plain.summary()["field_lowered_vertices"] > 0
    kept = mmf.covariant_div_curl(mmf.Surface(mesh), series)
    assert kept.normal_share.shape == (10,)
    assert_same(kept, plain)


def test_a_rough_patch_and_an_unused_vertex_still_get_their_treatment():
    ball = shapes.sphere(5)
    rough = scanned(ball, 0.05, where=ball.vertices[:, 2] > 0.9)
    for mesh in (rough, mesh_of(np.vstack([ball.vertices, [0, 0, 0]]), ball.faces)):
        (field,) = series_on(mesh, 1)
        assert_same(mmf.covariant_div_curl(mmf.Surface(mesh), field), mmf.covariant_div_curl(mesh, field))


def test_editing_the_field_afterwards_changes_nothing():
    mesh = shapes.ellipsoid(5)
    (field,) = series_on(mesh, 1)
    plain = mmf.covariant_div_curl(mesh, field.copy())
    kept = mmf.covariant_div_curl(mmf.Surface(mesh), field)
    field[:] = 0
    assert kept.div.integral() == pytest.approx(plain.div.integral(), abs=1e-9)
    assert_same(kept, plain)
