"""Fields on the twins of real shapes, with no options, beside pyvista."""

from dataclasses import replace

import numpy as np
import pytest
import pyvista

import mmf_plugin as mmf
from tests import twins
from tests.noise.measured import in_space, noisy, scanned, with_waves
from tests.peers import pyvista_div_curl
from tests.shapes import relative_error, rms

pytestmark = pytest.mark.filterwarnings("ignore::mmf_plugin.MeshWarning")

AHEAD = {"smooth": (1.5, 1), "as scanned": (1.1, 0.8), "edges halved": (2.5, 1.5)}
"""The mean and the least gain. Halving the edges gains on first order; as scanned, the vertices limit both alike."""


def gains(cases):
    return np.array([case.gains(mmf.covariant_div_curl(case.mesh, case.field, store=False)) for case in cases])


def assert_ahead(found, mean, least):
    assert np.exp(np.log(found).mean()) > mean, found
    assert found.min() > least, found


@pytest.fixture(scope="module")
def bone():
    return twins.cases(twins.shipped("bone.ply"), "edges halved")[1]


def test_a_twins_exact_answers_are_the_limit_of_first_order(bone):
    coarse = twins.cases(twins.shipped("bone.ply"), "smooth")[1]
    before, after = (
        case.errors(result.div.vertices, result.curl.vertices)
        for case in (coarse, bone)
        for result in [mmf.covariant_div_curl(case.mesh, case.field, order=1, store=False)]
    )
    assert (after < before / 2).all()
    assert after.max() < 0.05


@pytest.mark.parametrize("kind", twins.KINDS)
def test_the_meshes_that_pymeshlab_ships(kind):
    names = twins.SHIPPED[1::2] if kind == "edges halved" else twins.SHIPPED
    assert_ahead(gains(case for name in names for case in twins.cases(twins.shipped(name), kind)), *AHEAD[kind])


@pytest.mark.parametrize("kind", twins.KINDS[:2])
def test_other_peoples_meshes(data, kind):
    assert_ahead(gains(case for name in twins.REAL for case in twins.cases(data / name, kind)), *AHEAD[kind])


@pytest.mark.parametrize("name", twins.SHIPPED)
def test_the_folds_where_a_twin_failed_give_no_wilder_values_than_first_order(name):
    case = twins.cases(twins.shipped(name), "smooth")[0]
    ours = mmf.covariant_div_curl(case.mesh, case.field, store=False).div.vertices
    assert np.abs(ours).max() < 3 * np.abs(pyvista_div_curl(case.mesh, case.field)[0]).max()


def test_noise_in_the_field_and_in_the_vertices(bone):
    rough = replace(bone, mesh=scanned(bone.mesh, 0.1))
    assert_ahead(gains([noisy(bone, 0.05), rough]), 2.8, 1.3)


def test_a_field_that_ignores_the_surface_is_as_far_ahead_as_a_tangent_one():
    found = gains(case for name in twins.SHIPPED for case in twins.cases(twins.shipped(name), "smooth", in_space))
    for of_one_result in found.T:
        assert_ahead(of_one_result, *AHEAD["smooth"])


@pytest.mark.parametrize("kind", twins.KINDS[:2])
def test_the_standard_error_of_such_a_field_covers_it_and_has_its_order_of_magnitude(kind):
    for case in twins.cases(twins.shipped("bunny10k_textured.obj"), kind, in_space):
        result = mmf.covariant_div_curl(case.mesh, case.field, errors=True, store=False)
        for name in ("div", "curl"):
            missed = (result.fields[name].vertices - getattr(case, name))[case.trusted]
            stated = result.fields[f"{name}_error"].vertices[case.trusted]
            assert 1 / 3 < rms(stated) / rms(missed) < 10
            assert np.mean(np.abs(missed) < 3 * stated) > 0.9


def test_a_tangent_step_beside_such_a_field_gets_its_own_result():
    steps = [twins.cases(twins.shipped("bone.ply"), "smooth", kind)[0] for kind in (with_waves, in_space)]
    together = mmf.covariant_div_curl(steps[0].mesh, [step.field for step in steps], store=False).curl.vertices
    alone = [mmf.covariant_div_curl(step.mesh, step.field, store=False).curl.vertices for step in steps]
    np.testing.assert_allclose(together, alone, atol=1e-10)


def test_the_gradient_of_a_scalar(bone):
    theirs = pyvista.wrap(bone.mesh)
    theirs["u"] = bone.potential
    ours = mmf.covariant_gradient(bone.mesh, bone.potential, store=False).gradient.vertices
    assert relative_error(theirs.compute_derivative("u")["gradient"], bone.gradient) > 5 * relative_error(
        ours, bone.gradient
    )


def test_values_inside_the_faces_are_as_good_as_those_at_the_vertices(bone):
    """The halved mesh has vertices in the middle of the coarse one's edges, and knows the truth there."""
    coarse = twins.cases(twins.shipped("bone.ply"), "smooth")[1]
    result = mmf.covariant_div_curl(coarse.mesh, coarse.field, store=False)
    new = slice(len(coarse.div), None)
    between = result.div.at(*result.surface.locate(bone.mesh.vertices[new]))
    assert relative_error(between, bone.div[new]) < 2 * relative_error(result.div.vertices, coarse.div)


@pytest.mark.parametrize("kind", twins.KINDS)
def test_the_standard_error_covers_what_the_mesh_does_not_resolve(kind):
    for case in twins.cases(twins.shipped("bone.ply"), kind):
        result = mmf.covariant_div_curl(case.mesh, case.field, errors=True, store=False)
        for missed, stated in (
            (result.div.vertices - case.div, result.div_error.vertices),
            (result.curl.vertices - case.curl, result.curl_error.vertices),
        ):
            assert 1 / 3 < rms(stated) / rms(missed) < 3
            assert np.mean(np.abs(missed) < 3 * stated) > 0.9


def test_a_field_its_multiple_and_a_sum_get_the_same_derivative(bone):
    surface = mmf.Surface(bone.mesh)
    field = surface.field(bone.field)
    expected = mmf.covariant_div_curl(surface, bone.field).div.vertices
    for same in (field, 1 * field, 3 * field - 2 * field):
        np.testing.assert_allclose(mmf.covariant_div_curl(surface, same).div.vertices, expected, atol=1e-8)


def test_critical_points_report_the_filters_div_and_curl(bone):
    result = mmf.covariant_div_curl(bone.mesh, bone.field, store=False)
    points = [point for point in mmf.critical_points(bone.mesh, bone.field) if np.isfinite(point.eigenvalues).all()]
    places = [point.face for point in points], [point.barycentric for point in points]
    agrees = np.isclose([point.div for point in points], result.div.at(*places))
    agrees &= np.isclose([point.curl for point in points], result.curl.at(*places))
    assert agrees.mean() > 0.8  # the others lie on edges, and report means


@pytest.mark.parametrize("name", ["atrium_fibernet.vtk", "aorta_wss_wssnet.vtp", "bunny_closed.obj"])
def test_the_three_filters_run_on_the_files_as_they_are(data, name):
    mesh = mmf.load(data / name)
    field = np.cross(mesh.vertex_normals, [1.0, 2.0, 2.0])  # J grad of a coordinate
    frames = mmf.compute_local_frames(mesh)
    rates = mmf.covariant_div_curl(mesh, field)
    parts = mmf.helmholtz_hodge_decomposition(mesh, field, boundary="normal")
    np.testing.assert_allclose(np.cross(frames.e1.faces, frames.e2.faces), frames.e3.faces, atol=1e-10)
    assert np.median(np.abs(rates.div.vertices)) < 0.1 * np.median(np.abs(rates.curl.vertices))
    assert parts.energy["incompressible"] > 0.99
