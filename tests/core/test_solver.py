"""How many iterations the solver takes, which is all that shows a broken preconditioner: the answer stays right."""

import numpy as np
import pytest
import trimesh
from scipy import sparse

import mmf_plugin as mmf
from mmf_plugin.core.galerkin import condensation, equations, poisson, solver
from mmf_plugin.core.galerkin.iterative import coarse
from mmf_plugin.core.galerkin.iterative.two_grid import TwoGrid
from tests.shapes import annulus, ellipsoid, hull_of, mesh_of, mixed_field, plane, tube, unit

hhd = mmf.helmholtz_hodge_decomposition


def iterations_for(condition, digits):
    """What conjugate gradients need at most, with a given condition number."""
    return np.log(2 * 10.0**digits) / np.log((condition**0.5 + 1) / (condition**0.5 - 1))


GOOD_FACES = iterations_for(4, 10)
ANY_FACES = iterations_for(12, 10)


@pytest.fixture(autouse=True)
def _as_on_a_large_mesh(monkeypatch):
    """The tolerance and the coarse level of a large mesh, on surfaces that no other test has prepared."""
    monkeypatch.setattr(solver, "SMALL", 0)
    monkeypatch.setattr(coarse, "FEW_VERTICES", 0)
    mmf.clear_cache()
    yield
    mmf.clear_cache()


def swirling(points):
    return np.sin(3 * points[:, [1, 0, 2]] + 1) * [1, 1, 0.1]


def iterations(mesh, field=swirling, **options):
    checks = hhd(mesh, field, **options).diagnostics()
    assert checks["fallbacks"] == 0
    assert checks["residual"] < 1e-9
    return checks["iterations"]


def test_the_iterations_do_not_grow_with_the_mesh():
    counts = [iterations(ellipsoid(subdivisions), mixed_field) for subdivisions in (2, 3, 4)]
    assert 0 < max(counts) <= GOOD_FACES, counts
    assert counts[2] <= counts[0] + 3, counts


@pytest.mark.parametrize("boundary", ["dirichlet", "tangential", "normal", "neumann", "wall", "natural"])
def test_nor_with_the_condition(boundary):
    plate = plane(24, 0.1)
    assert (
        iterations(mesh_of(plate.vertices, np.delete(plate.faces, [100, 300, 500], axis=0)), boundary=boundary)
        <= GOOD_FACES
    )


@pytest.mark.parametrize(("order", "galerkin"), [(1, "continuous"), (2, "continuous"), (4, "discontinuous")])
def test_other_elements_need_no_more_than_bad_faces_do(order, galerkin):
    assert iterations(ellipsoid(3), mixed_field, order=order, galerkin=galerkin) <= ANY_FACES


def test_slivers_cost_few_iterations():
    scattered = hull_of(unit(np.random.default_rng(0).normal(size=(500, 3))))
    assert iterations(scattered, projection=unit) <= ANY_FACES
    graded = plane(20)
    assert iterations(mesh_of(graded.vertices ** [1, 4, 1], graded.faces)) <= ANY_FACES


def test_the_count_shows_a_preconditioner_that_lacks_a_part(monkeypatch):
    graded = plane(20)
    with monkeypatch.context() as patch:
        patch.setattr(solver, "SLIVER", 0)
        assert (
            hhd(mesh_of(graded.vertices ** [1, 4, 1], graded.faces), swirling).diagnostics()["iterations"] > ANY_FACES
        )
    monkeypatch.setattr(TwoGrid, "solve", lambda _, loads: 0 * loads)
    assert hhd(ellipsoid(3), mixed_field).diagnostics()["iterations"] > ANY_FACES


def test_a_fall_back_is_counted_for_each_step(monkeypatch):
    monkeypatch.setattr(solver, "MAX_ITERATIONS", 3)
    mesh = ellipsoid(2)
    checks = hhd(mesh, [mixed_field(mesh.vertices), 0 * mesh.vertices]).diagnostics()
    assert checks["fallbacks"].tolist() == [2, 0]
    assert checks["iterations"].tolist() == [3, 0]


def test_the_two_grid_is_symmetric_and_close_to_the_inverse():
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(15, 15))
    matrix = sparse.csr_array(sparse.kronsum(line, line))
    for exact, allowance in ((np.arange(225) % 50 == 0, 0.25), (np.ones(225, bool), 1e-12)):
        two_grid = TwoGrid(matrix, exact)
        inverse = two_grid.scales * np.array([two_grid.solve(row) for row in np.diag(two_grid.scales)])
        np.testing.assert_allclose(inverse, inverse.T, atol=1e-12)
        assert np.abs(np.linalg.eigvals(matrix @ inverse) - 1).max() < allowance


@pytest.mark.parametrize("boundary", ["dirichlet", "neumann", "natural"])
def test_saving_memory_changes_no_value(monkeypatch, boundary):
    mesh = plane(6, 0.2) if boundary == "natural" else tube(12, 5, 0.2)
    series = np.sin(mesh.vertices @ np.random.default_rng(0).normal(size=(11, 3, 3))) + 3 * np.cross(
        [0, 0, 1], mesh.vertices
    )
    expected = hhd(mesh, series, boundary=boundary)
    mmf.clear_cache()
    monkeypatch.setattr(condensation, "LARGE", 0)
    monkeypatch.setattr(equations, "COLUMNS_AT_ONCE", 8)
    found = hhd(mesh, series, boundary=boundary)
    for member in ("potential", "stream_function", "harmonic_potential"):
        np.testing.assert_allclose(found.fields[member].faces, expected.fields[member].faces, atol=1e-9)
    np.testing.assert_allclose(found.energy["harmonic"], expected.energy["harmonic"], atol=1e-9)


def test_the_potential_of_h_is_solved_for_only_when_it_is_asked_for(monkeypatch):
    solves = []
    solve = solver.Solver.solve
    monkeypatch.setattr(solver.Solver, "solve", lambda *arguments: solves.append(1) or solve(*arguments))
    mesh = plane(6, 0.2)
    parts = hhd(mesh, swirling, store=False)
    assert parts.potential.vertices.any()
    assert len(solves) == 2
    later = parts.harmonic_potential.vertices
    assert parts.energy["harmonic"] > 0
    assert len(solves) == 3
    np.testing.assert_allclose(later, hhd(mesh, swirling).harmonic_potential.vertices, atol=1e-12)


@pytest.mark.parametrize(("boundary", "order"), [("dirichlet", 4), ("neumann", 4), ("wall", 4), ("wall", 1)])
def test_a_long_series_is_factorised_and_needs_no_iterations(monkeypatch, boundary, order):
    plate = plane(12, 0.2)
    holed = mesh_of(plate.vertices + np.array([0, 0, 3]), np.delete(plate.faces, [30, 100], axis=0))
    mesh = trimesh.util.concatenate(holed, ellipsoid(2))
    series = np.array([swirling(mesh.vertices * (1 + step / 33)) for step in range(33)])
    iterated = hhd(mesh, series, boundary=boundary, order=order)
    assert iterated.diagnostics()["iterations"].all()
    monkeypatch.setattr(poisson, "FEW_UNKNOWNS", 0)
    monkeypatch.setattr(poisson, "MANY_COLUMNS", 32)
    direct = hhd(mesh, series, boundary=boundary, order=order)
    assert not direct.diagnostics()["iterations"].any()
    for member in ("potential", "stream_function", "harmonic_potential"):
        np.testing.assert_allclose(direct.fields[member].faces, iterated.fields[member].faces, atol=1e-9)


@pytest.mark.parametrize("galerkin", ["continuous", "discontinuous"])
@pytest.mark.parametrize("boundary", ["normal", "wall", "natural"])
def test_a_mesh_of_slivers_is_factorised(monkeypatch, boundary, galerkin):
    strip = annulus(150, 2)
    iterated = hhd(strip, swirling, boundary=boundary, galerkin=galerkin)
    monkeypatch.setattr(poisson, "FEW_UNKNOWNS", 0)
    direct = hhd(strip, swirling, boundary=boundary, galerkin=galerkin)
    assert direct.diagnostics()["iterations"] == direct.diagnostics()["fallbacks"] == 0
    np.testing.assert_allclose(direct.harmonic.faces, iterated.harmonic.faces, atol=1e-8)


def test_noise_is_still_found_once_a_large_mesh_has_let_its_surveys_go(monkeypatch):
    mesh = ellipsoid(4)
    noisy = mixed_field(mesh.vertices) + 0.01 * np.random.default_rng(0).normal(size=mesh.vertices.shape)
    expected = hhd(mesh, noisy, smoothing=0).summary()["field_noise"]
    mmf.clear_cache()
    monkeypatch.setattr("mmf_plugin.core.domain.MOST_FACES_KEPT", 0)
    assert hhd(mesh, noisy, smoothing=0).summary()["field_noise"] == expected > 0
