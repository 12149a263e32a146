"""Continuous polynomials by their values at the nodes, and the operator a K + b M on them as a SciPy matrix.

This is for work that needs the matrices themselves, such as a factorisation or eigenvectors. To solve with
a K + b M on a whole surface, `screened.Screened` is faster and needs far less memory.
"""

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.curved.points import Formula, Points, over_faces, shared
from mmf_plugin.core.galerkin.elements import Elements, Operator


class NodalSpace:
    """The continuous functions that are polynomials of one degree, by default the geometry's, on each curved face.

    The nodes are numbered with the repaired mesh's vertices first, then the edges' nodes, then the faces'.
    `values[..., space.numbers]` turns values at them into polynomials, (..., faces, nodes).
    """

    def __init__(self, geometry: Geometry, degree: int | None = None) -> None:
        self.geometry = geometry
        self._elements = elements = Elements(geometry, degree)
        self.element = elements.element
        faces, on_rim = elements.dofs.shape
        interior = np.arange(faces * (self.element.size - on_rim)).reshape(faces, -1)
        self.numbers: Ints = np.hstack([elements.dofs, elements.count + interior])
        """(faces, nodes): each node's number on the whole surface."""
        self.count = elements.count + interior.size

    def matrices(self, *operators: Operator, faces: Ints | None = None) -> list[sparse.csr_array]:
        """The (count, count) matrix of each operator, with no flux through the boundary.

        With `faces`, only those are integrated, and the rows are their nodes in increasing order.
        """
        elements = self._elements
        from_nodes = np.linalg.inv(elements.to_nodes)

        def integrate(points: Points) -> Floats:
            return from_nodes @ np.array([elements.matrices(points, operator) for operator in operators]) @ from_nodes.T

        entries = np.concatenate(over_faces(self.geometry, elements.barycentric, integrate, faces=faces), axis=1)
        return [self.assembled(values, faces) for values in entries]

    def assembled(self, entries: np.ndarray, faces: Ints | None = None) -> sparse.csr_array:
        """The sum of the (faces, nodes, nodes) matrices of every face, or of some."""
        numbers = self.numbers if faces is None else np.unique(self.numbers[faces], return_inverse=True)[1]
        numbers = numbers.reshape(-1, self.element.size).astype(np.int32)
        rows = np.repeat(numbers, self.element.size, axis=1).ravel()
        columns = np.tile(numbers, self.element.size).ravel()
        return sparse.csr_array((entries.ravel(), (rows, columns)))

    def formula(self, values: Floats) -> Formula:
        """That of (steps, count) values. A degree above the geometry's is lowered to it."""
        lift = self.element.basis(self.geometry.element.nodes).T
        return shared(lambda at: at.interpolate(at.of_steps(values, -2)[:, self.numbers[at.faces]] @ lift))

    def sampling(self, faces: Ints, barycentric: Floats, d_r: int = 0, d_s: int = 0) -> sparse.csr_array:
        """(n, count): the matrix that evaluates a function, or a partial derivative, at a point in each of n faces."""
        weights = self.element.differentiated(self.element.basis(barycentric), d_r, d_s)
        starts = np.arange(len(faces) + 1) * self.element.size
        return sparse.csr_array((weights.ravel(), self.numbers[faces].ravel(), starts), (len(faces), self.count))
