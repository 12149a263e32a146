"""What first-order tools give for the same input."""

import igl
import numpy as np
import pyvista
from scipy import sparse
from scipy.sparse.linalg import splu


def pyvista_div_curl(mesh, field, normals=None):
    """`compute_derivative`, with the vorticity taken along the normals."""
    surface = pyvista.PolyData.from_regular_faces(np.array(mesh.vertices), np.array(mesh.faces))
    surface["field"] = field
    result = surface.compute_derivative("field", gradient=False, divergence=True, vorticity=True)
    normals = mesh.vertex_normals if normals is None else normals
    return np.array(result["divergence"]), (np.array(result["vorticity"]) * normals).sum(axis=1)


def linear_potentials(mesh, field):
    """u and v by linear elements (libigl and SciPy), free on any boundary."""
    vertices, faces = np.array(mesh.vertices), np.array(mesh.faces)
    gradient = igl.grad(vertices, faces)
    weighted = gradient.T @ sparse.diags_array(np.tile(igl.doublearea(vertices, faces) / 2, 3))
    on_faces = field[faces].mean(axis=1)
    turned = np.cross(on_faces, igl.per_face_normals(vertices, faces))
    loads = weighted @ np.stack([on_faces.T.ravel(), turned.T.ravel()], axis=1)
    solution = splu(sparse.csc_array(-igl.cotmatrix(vertices, faces))[1:, 1:]).solve(loads[1:])
    return np.vstack([[0, 0], solution]).T
