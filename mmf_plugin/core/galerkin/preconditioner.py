"""The preconditioner of the condensed system: block Jacobi with one large block.

The large block holds the vertices (the linear-element problem) and every edge of a badly shaped face.
Each other edge is a small block of its own, and so is each vertex's narrow nodal function. `TwoGrid`
inverts the large block, exactly around the slivers, so the number of iterations depends on neither the
size of the mesh nor its worst face.
"""

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.galerkin.condensation import Condensed
from mmf_plugin.core.galerkin.elements import DiscontinuousElements
from mmf_plugin.core.galerkin.two_grid import TwoGrid
from mmf_plugin.core.runtime.compiling import Unrolled, bare_kernel, unrolled
from mmf_plugin.core.runtime.simd import lanes

FEW_VERTICES = 4000
"""Up to here, factorising the linear-element problem is quicker than grouping it."""


class Preconditioner:
    """It is zero on the `held` unknowns, which keeps them out of the iteration."""

    def __init__(self, matrix: Condensed, held: Bools, slivers: Bools) -> None:
        elements = matrix.elements
        mesh, vertices = elements.geometry.mesh, len(elements.geometry.mesh.points)
        self._taper = elements.taper
        self._ends = mesh.edge_ends.astype(np.uint32)
        exact = np.zeros(matrix.count, bool)
        exact[matrix.dofs[slivers]] = True
        small = (~exact & ~held)[vertices:].reshape(len(self._ends), elements.block)
        large = exact & ~held
        large[:vertices] = ~held[:vertices]
        self._hats = None
        if isinstance(elements, DiscontinuousElements):
            self._hats = elements.hats()
            # A vertex adds nothing to its edges if they are all in the large block.
            large[:vertices] &= np.isin(np.arange(vertices), self._ends[small.any(axis=1)])

        self._blocks = matrix.edge_inverses * (small[:, :, None] & small[:, None])
        self._spikes = (large[:vertices] & small.any()) / _spike_energies(matrix)
        self._large = np.flatnonzero(large)
        self._two_grid = TwoGrid(matrix.submatrix(large), exact[large] | (vertices <= FEW_VERTICES))

    def apply(self, residual: Floats, out: Floats) -> Floats:
        """Put the preconditioned residual in `out`. Returns each column's product with the residual, as one row."""
        product, unroll = np.empty_like(residual[:1]), unrolled(len(self._taper))
        vertices = len(self._spikes)
        if self._hats is not None:
            residual[:vertices] = self._hats.T @ residual[vertices:]
        coarse = self._two_grid.solve(residual.take(self._large, axis=0))
        _add_blocks(
            self._blocks, self._spikes, self._ends, self._taper, self._large, coarse, residual, out, product, unroll
        )
        if self._hats is not None:  # the vertices are redundant, and left in they would make the system singular
            out[vertices:] += self._hats @ out[:vertices]
            out[:vertices] = 0
        return product


def _spike_energies(matrix: Condensed) -> Floats:
    """The energy of each vertex's nodal function."""
    taper, mesh = matrix.elements.taper, matrix.elements.geometry.mesh
    on_edges = np.concatenate([-taper, 0 * taper, -taper[::-1]])
    functions = np.hstack([np.eye(3), [np.roll(on_edges, k * len(taper)) for k in range(3)]])
    return np.bincount(mesh.faces.ravel(), matrix.energies(functions).ravel()).astype(float)


@bare_kernel
def _add_blocks(
    blocks: Floats,
    spikes: Floats,
    ends: Ints,
    taper: Floats,
    large: Ints,
    coarse: Floats,
    residual: Floats,
    out: Floats,
    product: Floats,
    unroll: Unrolled,
) -> None:
    r, z, size, energy = lanes(residual), lanes(out), len(unroll) - 1, 0.0
    for vertex in range(len(spikes)):
        z[vertex] = r[vertex]
    for edge in range(len(ends)):
        first = np.uint64(len(spikes) + edge * size)
        for i in range(size):
            z[ends[edge, 0]] -= taper[i] * r[first + np.uint64(i)]
            z[ends[edge, 1]] -= taper[size - 1 - i] * r[first + np.uint64(i)]
    for vertex in range(len(spikes)):
        energy += z[vertex] * z[vertex] * spikes[vertex]
        z[vertex] *= spikes[vertex]
    for edge in range(len(ends)):
        first, a, b = np.uint64(len(spikes) + edge * size), z[ends[edge, 0]], z[ends[edge, 1]]
        for i in range(size):
            total = 0.0
            for j in range(size):
                total += blocks[edge, i, j] * r[first + np.uint64(j)]
            energy += total * r[first + np.uint64(i)]
            z[first + np.uint64(i)] = total - taper[i] * a - taper[size - 1 - i] * b
    for n in range(len(large)):
        z[large[n]] += lanes(coarse)[n]
        energy += lanes(coarse)[n] * r[large[n]]
    lanes(product)[0] = energy
