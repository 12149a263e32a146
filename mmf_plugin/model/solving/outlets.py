"""Where a flow can leave a surface: the openings that the caller marks, holes that are not real, and caps."""

from typing import Any

import numpy as np

from mmf_plugin.arrays import Bools
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.galerkin import boundaries
from mmf_plugin.core.galerkin.boundaries import Boundary
from mmf_plugin.core.mesh import halfedges
from mmf_plugin.errors import FieldError, listed, warn
from mmf_plugin.model.curved_mesh import CurvedMesh
from mmf_plugin.model.reading import Input
from mmf_plugin.model.values import values_of

_FLAT = 0.99
"""The least length of a cap's mean normal. The calm poles beside a jet are not caps, and reach this only within 11
degrees of the axis."""


def boundary_of(curved: CurvedMesh, given: Input, name: str, openings: Any, galerkin: str) -> tuple[Boundary, int]:
    """The condition under which a field is split, and how many pinholes it passes over."""
    if openings is not None and name != "wall":
        raise ValueError(f'openings does not apply to boundary="{name}"; pass boundary="wall" with it')
    _warn_of_caps(curved, given)
    if openings is not None:
        return Boundary(name, openings=_open_edges(curved, openings)), 0
    if name != "dirichlet":
        return Boundary(name), 0
    vectors = given.quantity
    edges, count = boundaries.pinholes(curved.domain.poisson(galerkin).elements, vectors.formula, vectors.step_count)
    return Boundary(name, pinholes=edges), count


def _open_edges(curved: CurvedMesh, openings: Any) -> Bools:
    wanted = "openings must be a mask with True or False for each vertex, or the name of one"
    try:
        values, _ = values_of(curved, openings, "scalar", "vertices")
    except FieldError as error:
        raise FieldError(f"{wanted}: {error}") from None
    marks = np.nan_to_num(values.table)
    if values.steps or not np.isin(marks, (0, 1)).all():
        raise FieldError(f"{wanted}, but it holds {'several steps' if values.steps else 'other numbers'}")
    edges = boundaries.edges_between(curved.domain.mesh, marks.ravel() == 1)
    if marks.any() and not edges.any():
        warn("No edge of the boundary has both its ends in openings, so all of it is a wall; mark whole stretches")
    return edges


def _warn_of_caps(curved: CurvedMesh, given: Input) -> None:
    """Name the flat patches of exact zeros on a piece that has two or more, as a vessel does with its ends closed."""
    if given.samples is None or not (is_zero := np.asarray(~given.samples.table.any(axis=(1, 2)))).any():
        return
    mesh = curved.domain.mesh
    if given.samples.on == "vertices":
        is_zero = ~rowwise.largest(~is_zero[curved.domain.geometry.charts.of_corner])
    patch = halfedges.face_components(np.where(np.repeat(is_zero, 3) & is_zero[mesh.twin // 3], mesh.twin, -1))
    _, first = np.unique(patch, return_index=True)
    area_vectors = rowwise.sum_by(patch, mesh.normals * mesh.areas[:, None], len(first))
    caps = first[is_zero[first] & (rowwise.lengths(area_vectors) > _FLAT * np.bincount(patch, mesh.areas))]
    is_closed = np.bincount(mesh.piece, (mesh.twin < 0).reshape(-1, 3).any(axis=1)) == 0
    caps = caps[(is_closed & (np.bincount(mesh.piece[caps], minlength=len(is_closed)) > 1))[mesh.piece[caps]]]
    if len(caps):
        warn(
            f"The field is exactly zero on {len(caps)} flat patches of a closed surface (at faces "
            f"{listed(np.sort(mesh.origin.parent[caps]))}). If these are a vessel's caps, remove their faces: with no "
            "openings, the flow from inlet to outlet counts as irrotational, and not as harmonic",
            "caps",
        )
