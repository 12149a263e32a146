"""The multifrontal method (Duff and Reid, 1983): A = L L^T, as a partial factorisation of each front of a dissection.

With e the unknowns that a front eliminates and p those that it passes up,

    [A_ee  A_ep]   [L_ee   ] [L_ee^T  L_pe^T]
    [A_pe  A_pp] = [L_pe  1] [        S     ],    and the parent receives S.

SciPy has no sparse Cholesky factorisation, and the fronts are too many and too small to hand to LAPACK one by one.
"""

from functools import partial

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.curved.points import over_faces
from mmf_plugin.core.galerkin.condensation import Condensed
from mmf_plugin.core.galerkin.constraints import Constraints
from mmf_plugin.core.galerkin.direct.dissection import QUAD, Children, Dissection, Fronts, dissect
from mmf_plugin.core.runtime import memory
from mmf_plugin.core.runtime.compiling import Unrolled, bare_kernel, unrolled
from mmf_plugin.core.runtime.simd import WIDTH, lanes, zeros
from mmf_plugin.core.runtime.threads import checkpoint, chunks, each
from mmf_plugin.core.runtime.views import registers, view

TASKS = 8
"""Into how many parts the nodes of one height are divided, for the threads."""
_QUAD = unrolled(QUAD)


def plan(system: Condensed, constraints: Constraints) -> Dissection:
    """The dissection of a system's free unknowns."""
    dofs = system.elements.dofs.astype(int)
    dofs[:, :3] = constraints.merged[dofs[:, :3]]
    return dissect(
        system.elements.geometry.mesh, np.where(constraints.independent[dofs], dofs, -1), system.matrix.count
    )


class Cholesky:
    """The factor of a condensed system. It is made from the faces' matrices, and so in the elements' own unknowns."""

    def __init__(self, system: Condensed, constraints: Constraints, dissection: Dissection) -> None:
        elements = system.elements
        faces = len(dissection.faces)
        memory.require(8 * dissection.entries + 2500 * faces, "the factorised matrix", faces, elements.element.degree)
        self._matrix = system.matrix
        self._independent = constraints.independent
        self._heights: list[tuple[Fronts, Floats]] = []

        # Two buffers take turns at holding what is received and what is passed up, since fresh memory is slow.
        most = max(max(fronts.passed_start[-1], children.passed_start[-1]) for fronts, children in dissection.heights)
        received, passed = np.empty((2, most))
        filled = 0

        def append(matrices: Floats) -> None:
            nonlocal filled
            received[filled : filled + matrices.size].reshape(matrices.T.shape)[:] = matrices.T
            filled += matrices.size

        over_faces(elements.geometry, elements.barycentric, system.face_matrices, faces=dissection.faces, then=append)
        for fronts, children in dissection.heights:
            factor = np.empty(fronts.factor_start[-1])
            nodes = len(fronts.eliminated)
            work = partial(_factorise_nodes, fronts, children, received, factor, passed)
            each(work, chunks(nodes, nodes // TASKS), "Factorising")
            self._heights.append((fronts, factor))
            received, passed = passed, received
        self._largest = max(int(np.diff(fronts.start).max()) for fronts, _ in self._heights)

    def solve(self, loads: Floats) -> Floats:
        """H^-1 times (unknowns,) or (unknowns, lanes) loads, with zeros for the held unknowns."""
        solution = zeros(*loads.shape)
        solution[:] = loads
        self._matrix.unscale_loads(solution)
        solution[~self._independent] = 0
        local = zeros(self._largest + QUAD, *loads.shape[1:])
        for backwards, heights in ((False, self._heights), (True, self._heights[::-1])):
            for fronts, factor in heights:
                checkpoint()
                _substitute(fronts, factor, solution, local, backwards, _QUAD)
        self._matrix.scale_solution(solution)
        return solution


def _factorise_nodes(
    fronts: Fronts, children: Children, received: Floats, factor: Floats, passed: Floats, nodes: slice
) -> None:
    largest = int(np.diff(fronts.start[nodes.start : nodes.stop + 1]).max()) + WIDTH
    scratch = zeros(largest * largest // WIDTH + 1, WIDTH)
    _factorise(fronts, children, received, factor, passed, nodes.start, nodes.stop, scratch, _QUAD)


@bare_kernel
def _factorise(
    fronts: Fronts,
    children: Children,
    received: Floats,
    factor: Floats,
    passed: Floats,
    first_node: int,
    last_node: int,
    scratch: Floats,
    unroll: Unrolled,
) -> None:
    """Sum each node's front from its children, and factorise it.

    The front's lower triangle is held in panels of eight rows: A_ij is at [i // 8, j, i % 8]. The factor is stored
    alike in panels of `QUAD` rows, with the reciprocal in place of each entry of its diagonal.
    """
    for node in range(first_node, last_node):
        size = view(fronts.start)[node + 1] - view(fronts.start)[node]
        eliminated = view(fronts.eliminated)[node]
        panels = (size + WIDTH - 1) // WIDTH
        a = view(scratch, panels * WIDTH, WIDTH)
        columns = view(lanes(scratch), panels * WIDTH)
        for panel in range(panels):
            for j in range((panel + 1) * WIDTH):
                columns[panel, j] = 0.0

        for child in range(view(children.first)[node], view(children.first)[node + 1]):
            entry = view(children.passed_start)[child]
            first = view(children.start)[child]
            for i in range(first, view(children.start)[child + 1]):
                row = view(children.places)[i]
                for j in range(first, i + 1):
                    column = view(children.places)[j]
                    high = max(row, column)
                    if min(row, column) >= 0:  # two merged unknowns of one face meet on the diagonal, from both sides
                        times = 2.0 if row == column and i != j else 1.0
                        a[high >> 3, min(row, column), high & 7] += times * view(received)[entry]
                    entry += 1

        # Column j becomes A_ij - sum over k < min(j, eliminated) of L_ik L_jk, for `QUAD` columns at a time.
        sums = registers(columns, unroll)
        for j in range(0, size, QUAD):
            own = j >> 3
            lane = j & 7
            for panel in range(own, panels):
                for c in range(QUAD):
                    sums[c] = columns[panel, j + c]
                for k in range(min(j, eliminated)):
                    for c in range(QUAD):
                        sums[c] -= columns[panel, k] * a[own, k, lane + c]
                for c in range(QUAD):
                    columns[panel, j + c] = sums[c]
            for k in range(j, min(j + QUAD, eliminated)):
                inverse = 1 / np.sqrt(abs(a[own, k, k & 7]))  # rounding may leave a sliver's pivot below zero
                for panel in range(own, panels):
                    columns[panel, k] *= inverse
                    for later in range(k + 1, j + QUAD):
                        columns[panel, later] -= columns[panel, k] * a[own, k, later & 7]
                a[own, k, k & 7] = inverse

        entry = view(fronts.factor_start)[node]
        for i in range(0, size, QUAD):
            for k in range(min(i + QUAD, eliminated)):
                for c in range(QUAD):
                    view(factor)[entry + c] = a[i >> 3, k, (i & 7) + c]
                entry += QUAD
        entry = view(fronts.passed_start)[node]
        for i in range(eliminated, size):
            for j in range(eliminated, i + 1):
                view(passed)[entry] = a[i >> 3, j, i & 7]
                entry += 1


@bare_kernel
def _substitute(
    fronts: Fronts, factor: Floats, vectors: Floats, local: Floats, backwards: bool, unroll: Unrolled
) -> None:
    """Multiply by L^-1 or, `backwards`, by L^-T, for the columns of L that belong to one height."""
    whole = view(lanes(vectors))
    x = view(lanes(local))
    rows = registers(x, unroll)
    entries = view(factor)
    for node in range(len(fronts.eliminated)):
        first = view(fronts.start)[node]
        size = view(fronts.start)[node + 1] - first
        eliminated = view(fronts.eliminated)[node]
        for i in range(size + QUAD):
            x[i] = whole[view(fronts.unknowns)[first + i]] if i < size else 0.0
        quads = (size + QUAD - 1) // QUAD
        panel = view(fronts.factor_start)[node + backwards]  # L[i + c, k] is at panel + k QUAD + c
        for n in range(quads):
            i = QUAD * (quads - 1 - n if backwards else n)
            own_end = min(i + QUAD, eliminated)
            if backwards:
                panel -= QUAD * own_end
                for k in range(own_end - 1, i - 1, -1):
                    for c in range(k - i + 1, QUAD):
                        x[k] -= entries[panel + k * QUAD + c] * x[i + c]
                    x[k] *= entries[panel + k * QUAD + k - i]
                for c in range(QUAD):
                    rows[c] = x[i + c]
                for k in range(min(i, eliminated)):
                    rest = x[k]
                    for c in range(QUAD):
                        rest -= entries[panel + k * QUAD + c] * rows[c]
                    x[k] = rest
            else:
                for c in range(QUAD):
                    rows[c] = x[i + c]
                for k in range(min(i, eliminated)):
                    for c in range(QUAD):
                        rows[c] -= entries[panel + k * QUAD + c] * x[k]
                for c in range(QUAD):
                    x[i + c] = rows[c]
                for k in range(i, own_end):
                    x[k] *= entries[panel + k * QUAD + k - i]
                    for c in range(k - i + 1, QUAD):
                        x[i + c] -= entries[panel + k * QUAD + c] * x[k]
                panel += QUAD * own_end
        for i in range(eliminated if backwards else size):
            whole[view(fronts.unknowns)[first + i]] = x[i]
