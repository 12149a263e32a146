"""Faces that have no winding of their own, as finite element codes write them."""

import numpy as np
import pytest

import mmf_plugin as mmf
from mmf_plugin.core.mesh import halfedges, orientation
from tests import shapes


def wound(points, faces):
    """The faces as the repair leaves them."""
    twin, _ = halfedges.match(faces)
    fewest = orientation.faces_to_turn(faces, twin, np.arange(len(faces)))
    turned = orientation.facing_outward(points, np.zeros(3), faces, twin, fewest)
    return np.where(turned[:, None], faces[:, ::-1], faces)


def southern_cap():
    ball = shapes.sphere(3)
    return shapes.mesh_of(ball.vertices, ball.faces[ball.triangles_center[:, 2] < -0.7])


SURFACES = {
    "sphere": lambda: shapes.sphere(2),
    "torus": lambda: shapes.torus(16, 8),
    "tube": lambda: shapes.tube(16, 8),
    "part of a globe": southern_cap,
    "plate": lambda: shapes.plane(10),
}


@pytest.mark.parametrize("surface", SURFACES)
def test_they_end_up_outward_in_any_numbering(surface):
    mesh = SURFACES[surface]()
    for seed in range(8):
        ranks = np.random.default_rng(seed).permutation(len(mesh.vertices))
        faces = np.take_along_axis(np.array(mesh.faces), ranks[mesh.faces].argsort(axis=1), axis=1)
        normals = shapes.mesh_of(mesh.vertices, wound(np.array(mesh.vertices), faces)).face_normals
        np.testing.assert_allclose(normals, mesh.face_normals, atol=1e-12)


def test_a_cavity_with_a_few_stray_faces_keeps_its_inward_winding():
    ball = shapes.sphere(2)
    faces = np.vstack([ball.faces[:30], ball.faces[30:, ::-1]])
    assert shapes.mesh_of(ball.vertices, wound(np.array(ball.vertices), faces)).volume == pytest.approx(-ball.volume)


@pytest.mark.parametrize("seed", range(4))
def test_their_curl_has_the_usual_sign(seed):
    ring = shapes.torus(24, 12)
    ranks = np.random.default_rng(seed).permutation(len(ring.vertices))
    faces = np.take_along_axis(np.array(ring.faces), ranks[ring.faces].argsort(axis=1), axis=1)
    with pytest.warns(mmf.MeshWarning, match="Turned 288 faces"):
        curl = mmf.covariant_div_curl((ring.vertices, faces), shapes.rotation).curl.vertices
    np.testing.assert_allclose(curl, 2 * ring.vertices[:, 2] / 0.4, atol=0.05)
