"""What first-order tools give for the same input, and how ours compares. The benchmarks use this too."""

import igl
import numpy as np
import pyvista
from scipy import sparse
from scipy.sparse.linalg import splu

import mmf_plugin as mmf
from tests.shapes import (
    AXES,
    U,
    V,
    ellipsoid,
    globe,
    mixed_field,
    potential_error,
    relative_error,
    unit,
)

REAL = [
    "atrium_fibernet.vtk",
    "atrium_openep_lat.vtk",
    "aorta_wss_wssnet.vtp",
    "bunny_closed.obj",
    "cortex_pial_left.ply",
    "fertility.off",
    "fandisk.off",
]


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


def errors(mesh, div, curl, u=None, v=None):
    """Relative errors of the results for `mixed_field` on an ellipsoid."""
    points = np.array(mesh.vertices)
    found = [relative_error(div, U.laplacian(points, AXES)), relative_error(curl, V.laplacian(points, AXES))]
    return np.array(found if u is None else [*found, potential_error(u, U(points)), potential_error(v, V(points))])


def smooth_gains(order):
    """How many times smaller our errors in div, curl, u and v are, on 10,242 irregular vertices."""
    mesh = ellipsoid(5)
    field = mixed_field(np.array(mesh.vertices))
    theirs = errors(
        mesh, *pyvista_div_curl(mesh, field, unit(mesh.vertices / AXES**2)), *linear_potentials(mesh, field)
    )
    local = mmf.covariant_div_curl(mesh, field, order=order)
    parts = mmf.helmholtz_hodge_decomposition(mesh, field, order=order)
    return theirs / errors(mesh, *(f.vertices for f in (local.div, local.curl, parts.potential, parts.stream_function)))


def wind_errors(data):
    """Relative errors against windspharm's spherical harmonics."""
    mesh, reference = globe(np.load(data / "wind_reference.npz"))
    wind = mmf.from_east_north(mesh, reference("u"), reference("v"))
    local, parts = mmf.covariant_div_curl(mesh, wind), mmf.helmholtz_hodge_decomposition(mesh, wind)
    ours = {
        "divergence": local.div.vertices,
        "vorticity": local.curl.vertices,
        "velocity_potential": parts.potential.vertices,
        "streamfunction": parts.stream_function.vertices,
        "u_nondivergent": mmf.to_east_north(mesh, parts.incompressible.vertices)[0],
    }
    return {name: relative_error(values, reference(name)) for name, values in ours.items()}
