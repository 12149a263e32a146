"""The smoothest directions, from the connection Laplacian, as one complex number q at each chart (see `laplacian`)."""

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra import modes, rowwise
from mmf_plugin.core.algebra.factors import factorised
from mmf_plugin.core.making.laplacian import Laplacian, complex_frames


def smoothest(laplacian: Laplacian, guide: np.ndarray, weights: Floats) -> np.ndarray:
    """The field that minimises the integral of |grad q|^2 plus the sum of weights |q - guide|^2 over the charts.

    The first is of order 1 for any smooth unit field, so weights that sum to less on a piece guide nothing. There
    the field is the lowest mode (Knoeppel, Crane, Pinkall and Schroeder, 2013).
    """
    to_charts = laplacian.to_charts
    at_nodes = abs(to_charts).T @ weights
    is_guided = (np.bincount(laplacian.piece, at_nodes) > 1)[laplacian.piece]
    values = np.zeros(len(at_nodes), complex)
    if is_guided.any():
        matrix = (laplacian.stiffness + sparse.diags_array(at_nodes))[is_guided][:, is_guided]
        values[is_guided] = factorised(matrix).solve((to_charts.conj().T @ (weights * guide))[is_guided])
    if not is_guided.all():
        values[~is_guided] = _lowest_modes(laplacian, np.flatnonzero(~is_guided))[~is_guided]
    return to_charts @ values


def _lowest_modes(laplacian: Laplacian, nodes: Ints) -> np.ndarray:
    """Any turn of one is as smooth. It is taken to run along the first edge of the caller's first face on its piece."""
    mesh = laplacian.mesh
    values = np.zeros(len(laplacian.mass), complex)
    stiffness, mass = laplacian.stiffness[nodes][:, nodes], sparse.diags_array(laplacian.mass[nodes])
    piece = np.unique(laplacian.piece[nodes], return_inverse=True)[1]
    for rows, _, vectors in modes.on_each_piece(stiffness, mass, piece, 1):
        values[nodes[rows]] = vectors[:, 0]

    faces = rowwise.lowest(mesh.piece, mesh.origin.parent * 1.0, 1)
    normals = mesh.normals[faces].T
    edges = mesh.points[mesh.faces[faces, 1]] - mesh.points[mesh.faces[faces, 0]]
    found = laplacian.at_points(faces, np.full((len(faces), 3), 1 / 3), normals) @ values
    turns = np.angle((edges.T * complex_frames(normals)).sum(axis=0) ** laplacian.symmetry * found.conj())
    return values * np.exp(1j * turns)[mesh.vertex_piece]
