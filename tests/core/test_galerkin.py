"""The operator a K + b M, as matrices and through the solver."""

import numpy as np
import pytest
import trimesh
from scipy.sparse.linalg import eigsh

from mmf_plugin.core.algebra.factors import factorised
from mmf_plugin.core.curved.geometry import fitted_geometry, projected_geometry
from mmf_plugin.core.galerkin.elements import MASS, STIFFNESS, Operator
from mmf_plugin.core.galerkin.nodal import NodalSpace
from mmf_plugin.core.galerkin.screened import Screened
from mmf_plugin.core.mesh.repair import repair
from tests.shapes import relative_error, sphere, tube, unit

CREASE = 60.0


def repaired(mesh):
    return repair(np.array(mesh.vertices), np.array(mesh.faces), False)


def ball(subdivisions, order=4):
    return projected_geometry(repaired(sphere(subdivisions, 0.2)), order, CREASE, unit)


def node_positions(geometry, element):
    return geometry.nodes @ geometry.element.basis(element.nodes).T + geometry.mesh.centre[:, None, None]


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_the_sphere_s_eigenvalues_converge_at_twice_the_degree(degree):
    errors = []
    for subdivisions in (1, 2):
        stiffness, mass = NodalSpace(ball(subdivisions, 6), degree).matrices(STIFFNESS, MASS)
        values = eigsh(stiffness, 9, mass, sigma=-1, v0=np.arange(mass.shape[0]) + 1.0, return_eigenvectors=False)
        errors.append(np.abs(np.sort(values) - np.repeat([0, 2, 6], [1, 3, 5])).max())
    assert np.log2(errors[0] / errors[1]) > 2 * degree - 0.5, errors
    assert errors[1] < 20.0 ** (1 - degree), errors


@pytest.mark.parametrize("degree", [1, 2, 4])
def test_smoothing_damps_a_spherical_harmonic_by_its_eigenvalue(degree):
    errors = []
    for subdivisions in (2, 3):
        geometry = ball(subdivisions)
        screened = Screened(geometry, Operator(stiffness=0.25, mass=1.0), degree)
        x, y, _ = node_positions(geometry, screened.elements.element)
        errors.append(relative_error(screened.solve((x * y)[None])[0], x * y / (1 + 0.25 * 6)))
    assert np.log2(errors[0] / errors[1]) > degree + 0.5, errors
    assert errors[1] < 10.0**-degree, errors


@pytest.mark.parametrize("stiffness", [0.0, 1e-4, 1.0, 1e3])
def test_the_solver_agrees_with_the_factorised_matrix(stiffness):
    geometry = fitted_geometry(repaired(trimesh.util.concatenate(tube(12, 30, 0.2), sphere(1))), 3, CREASE)
    operator = Operator(stiffness, 2.0)
    space = NodalSpace(geometry)
    matrix, mass = space.matrices(operator, MASS)
    values = np.random.default_rng(0).normal(size=(9, space.count))
    expected = factorised(matrix).solve(mass @ values.T).T
    found = Screened(geometry, operator).solve(values[:, space.numbers])
    assert relative_error(found, expected[:, space.numbers]) < 1e-8


def test_sampling_evaluates_a_function_and_its_slopes():
    geometry = ball(1)
    space = NodalSpace(geometry)
    height = np.empty(space.count)
    height[space.numbers] = node_positions(geometry, space.element)[2]
    faces = np.array([3, 70])
    where = np.array([[0.2, 0.3, 0.5], [0.6, 0.1, 0.3]])
    step = 1e-6 * np.array([-1, 1, 0])
    slope = (space.sampling(faces, where + step) - space.sampling(faces, where - step)) @ height / 2e-6
    np.testing.assert_allclose(space.sampling(faces, where, d_r=1) @ height, slope, atol=1e-8)
    corners = geometry.mesh.points[geometry.mesh.faces[faces, 1], 2] + geometry.mesh.centre[2]
    np.testing.assert_allclose(space.sampling(faces, np.eye(3)[[1, 1]]) @ height, corners, atol=1e-12)
