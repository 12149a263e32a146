"""From the loads of each face to the polynomials that answer them, for several equations and many columns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.curved.points import Points, over_faces
from mmf_plugin.core.galerkin.condensation import Condensed
from mmf_plugin.core.galerkin.solver import Effort, Held, Solver
from mmf_plugin.core.runtime import memory
from mmf_plugin.core.runtime.progress import progress
from mmf_plugin.core.runtime.simd import WIDTH
from mmf_plugin.core.runtime.threads import chunks, each

COLUMNS_AT_ONCE = 4 * WIDTH
"""How many columns have their right-hand sides in memory together."""

FaceLoads = Callable[[Points, slice, slice], Floats]
"""Given the quadrature points of some faces, those faces and some columns, the (columns, faces, local) loads."""
Measure = Callable[[Points, slice], Floats]
"""Given such points and some columns, the L2 norm of each column's field over those faces."""


@dataclass(frozen=True)
class Equation:
    """Some loads, and the solver that is to answer them."""

    solver: Solver
    loads: FaceLoads
    held: Held | None = None


def solve_all(
    system: Condensed, equations: list[Equation], scale: Floats, measure: Measure | None = None
) -> tuple[list[Floats], Effort]:
    """The (columns, faces, nodes) solution of each equation, and what each column took.

    The equations have the same columns, and `scale` is the size in each against which the error is judged. With
    `measure`, it is zero at first, and is filled in on the same pass over the faces as the loads.
    """
    elements = system.elements
    solutions: list[Floats] = [np.empty((len(scale), len(elements.dofs), elements.element.size)) for _ in equations]
    effort = Effort.none(len(scale))
    groups = chunks(len(scale), COLUMNS_AT_ONCE)
    with progress("Solving the series" if len(groups) > 1 else None, len(scale)) as bar:
        for group in groups:
            _solve_group(system, equations, scale, measure, group, solutions, effort)
            bar.update(group.stop - group.start)
    return solutions, effort


def _solve_group(
    system: Condensed,
    equations: list[Equation],
    scale: Floats,
    measure: Measure | None,
    group: slice,
    solutions: list[Floats],
    effort: Effort,
) -> None:
    """Fill in the solutions and the effort of some columns. The equations share each pass over the faces."""
    elements = system.elements
    count = group.stop - group.start
    tasks = [
        (index, batch, system.no_loads(batch.stop - batch.start))
        for batch in _batches(group, system.is_large)
        for index in range(len(equations))
    ]

    def integrate(points: Points) -> tuple[slice, Floats, list[Floats], Floats | None]:
        faces = cast(slice, points.faces)
        local = [np.ascontiguousarray(equation.loads(points, faces, group)) for equation in equations]
        return faces, system.multipliers(points), local, None if measure is None else measure(points, group)

    def reduce(integrated: tuple[slice, Floats, list[Floats], Floats | None]) -> None:
        faces, multipliers, local, norms = integrated
        if norms is not None:
            scale[group] = np.hypot(scale[group], norms)
        for index, batch, loads in tasks:
            system.reduce(faces, multipliers, local[index][batch.start - group.start : batch.stop - group.start], loads)

    def solve(task: int) -> Effort:
        index, batch, loads = tasks[task]
        held = equations[index].held
        return equations[index].solver.solve(loads, scale[batch], held and (held[0], held[1][:, batch]))

    def expand(points: Points) -> None:
        faces = cast(slice, points.faces)
        multipliers = system.multipliers(points)
        for index, batch, solved in tasks:
            system.expand(faces, multipliers, solved, solutions[index][batch, faces])

    over_faces(elements.geometry, elements.barycentric, integrate, steps=count, label="Integrating", then=reduce)
    if system.is_large:
        memory.give_back()
    for (_, batch, _), own in zip(tasks, each(solve, range(len(tasks)), "Solving"), strict=True):
        effort.include(own, batch)
    if system.is_large:
        memory.give_back()
    over_faces(elements.geometry, elements.barycentric, expand)


def _batches(group: slice, singly: bool) -> list[slice]:
    """The columns to solve together. Eight cost about as much as three single ones, but need more memory."""
    batches = []
    for start in range(group.start, group.stop, WIDTH):
        stop = min(start + WIDTH, group.stop)
        if singly or stop - start <= 2:
            batches += [slice(column, column + 1) for column in range(start, stop)]
        else:
            batches.append(slice(start, stop))
    return batches
