"""div, curl and the gradient as sparse matrices, against the filters."""

import numpy as np
import pytest
import trimesh

import mmf_plugin as mmf
from mmf_plugin.errors import quietly
from mmf_plugin.model.matrices import matrix
from mmf_plugin.model.surface import curved_mesh_of
from tests.shapes import Wave, ellipsoid, mesh_of, sphere, tube, unit

WAVES = [Wave(k, 0.3) for k in ([0.4, -0.3, 0.5], [-0.2, 0.6, 0.3], [0.5, 0.1, -0.4])]


def soup_with_a_spare_vertex():
    corners = sphere(2, 0.2).triangles.reshape(-1, 3)
    return mesh_of(np.vstack([corners, [2, 2, 2]]), np.arange(len(corners)).reshape(-1, 3))


def bumpy():
    mesh = sphere(4, 0.2)
    return mesh_of(mesh.vertices * (1 + 0.03 * np.sin(4 * mesh.vertices).prod(axis=1))[:, None], mesh.faces)


CASES = {
    "closed": (lambda: ellipsoid(3), {}),
    "order 1": (lambda: ellipsoid(2), {"order": 1}),
    "order 6": (lambda: ellipsoid(3), {"order": 6}),
    "projected": (lambda: sphere(2), {"projection": unit}),
    "open": (lambda: tube(30, 10), {}),
    "creased": (lambda: trimesh.creation.box().subdivide().subdivide().subdivide(), {}),
    "welded": (soup_with_a_spare_vertex, {}),
    "bumpy": (bumpy, {}),
    "all creases": (trimesh.creation.icosahedron, {}),
}


@pytest.mark.parametrize("name", CASES)
def test_the_matrices_give_what_the_filters_give(name):
    make, options = CASES[name]
    mesh = make()
    field = np.cross([1, 2, 3], mesh.vertices) + np.stack([wave(np.array(mesh.vertices)) for wave in WAVES], axis=1)
    with quietly():
        surface = mmf.Surface(mesh, **options)
        result = mmf.covariant_div_curl(surface, field)
        gradient = mmf.covariant_gradient(surface, field[:, 0]).gradient
    for operator, values, filtered in (
        ("div", field, result.div),
        ("curl", field, result.curl),
        ("gradient", field[:, 0], gradient),
    ):
        found = matrix(curved_mesh_of(surface).domain, operator)
        np.testing.assert_allclose(found @ values.ravel(), np.nan_to_num(filtered.vertices).ravel(), atol=1e-10)


def test_a_row_reaches_only_a_few_rings_and_a_wrong_name_is_refused():
    domain = curved_mesh_of(mmf.Surface(sphere(3))).domain
    assert np.diff(matrix(domain, "gradient").indptr).max() <= 61
    with pytest.raises(ValueError, match="choose from 'div', 'curl', 'gradient'"):
        matrix(domain, "laplacian")
