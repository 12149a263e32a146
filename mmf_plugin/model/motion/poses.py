"""The shapes that a moving mesh takes. Its attribute `position_5` has the vertices of the step with the label 5."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.attributes import names as naming
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.mesh.manifold import Mesh
from mmf_plugin.core.noise.fairing import moved
from mmf_plugin.errors import FieldError, MeshError, listed
from mmf_plugin.hosts import Host
from mmf_plugin.model.building import curved_domain
from mmf_plugin.model.curved_mesh import CurvedMesh
from mmf_plugin.model.steps import Steps
from mmf_plugin.model.values import real_numbers

_COLLAPSED = 1e-9
"""A face that keeps less of its area than this has none but rounding."""
_OTHER_UNITS = 9.0
"""No tissue or structure grows so many times in width, and no two units of length are much closer."""
_TORN = 0.05
"""The share of an edge by which welded vertices may part. It is the widest crack that is welded."""


def position_names(host: Host | None) -> dict[float, str]:
    """The attributes that hold a mesh's motion, by the numbers of their steps. A still mesh has none."""
    found = {} if host is None else naming.positions_among(host.names("vertices"))
    return found if host and found and host.read(found[min(found)], "vertices").shape[1:] == (3,) else {}


def for_steps(positions: dict[float, str], steps: Steps, are_labelled: bool) -> list[str]:
    """The positions for each step of a series: those with its label, or else in order."""
    if are_labelled and set(map(float, steps.of_whole)) <= set(positions):
        return [positions[float(label)] for label in steps.labels]
    if len(steps.of_whole) != len(positions):
        raise mismatch(positions, len(steps.of_whole))
    in_order = dict(zip(sorted(steps.of_whole, key=float), positions.values(), strict=True))
    return [in_order[label] for label in steps.labels]


def mismatch(positions: dict[float, str], count: int | str) -> FieldError:
    """The error for a series that does not keep step with the mesh."""
    return FieldError(
        f"the mesh moves through {len(positions)} steps, but the series has {count}. Give one for each, or store "
        "them as attributes with their steps' numbers; to keep the mesh still, pass (vertices, faces) in its place"
    )


def for_attribute(positions: dict[float, str], host: Host, name: str) -> str | None:
    """The positions for an attribute such as "w_5_curl", if it is one step of a series."""
    groups = naming.numbered_groups(name for _, name in host.attribute_keys())
    for number, around in naming.step_numbers(name):
        if number in positions and len(groups.get(around, positions)) > 1:
            return positions[number]
    return None


def posed(curved: CurvedMesh, name: str) -> CurvedMesh:
    """The surface through the positions in an attribute. It keeps the mesh's repairs, and so its numbering."""
    rest = curved.rest or curved.domain
    positions = real_numbers(curved.attribute_source().read(name, "vertices"))
    mesh = _moved_to(rest.given, positions - rest.given.centre, name)
    return replace(curved, domain=curved_domain(mesh, rest.options), rest=rest)


def _moved_to(mesh: Mesh, vertices: Floats, name: str) -> Mesh:
    origin = mesh.origin
    shifts = (vertices - origin.vertices)[origin.corners]
    if len(unknown := np.unique(origin.corners[~np.isfinite(shifts).all(axis=2)])):
        raise MeshError(f"{name} is missing at vertex {listed(unknown)}; every step needs all its positions")
    of_points = np.empty_like(mesh.points)
    of_points[mesh.faces] = shifts
    is_torn = rowwise.lengths(of_points[mesh.faces] - shifts) > _TORN * mesh.lengths.max(axis=1, keepdims=True)
    if is_torn.any():
        raise MeshError(
            f"vertex {listed(np.unique(origin.corners[is_torn]))} was welded to another, and leaves it in {name}; "
            "pass weld=False to keep them apart"
        )
    other = replace(moved(mesh, mesh.points + of_points), origin=replace(origin, vertices=vertices))
    growth = np.sqrt(other.areas.sum() / mesh.areas.sum())
    if not 1 / _OTHER_UNITS < growth < _OTHER_UNITS:
        raise MeshError(
            f"{name} makes the mesh {growth:.3g} times as wide as its own vertices do. If you changed the mesh's "
            "units, change those of every step's positions too; if these are no positions, rename them"
        )
    if len(flat := np.unique(origin.parent[other.areas < _COLLAPSED * mesh.areas])):
        raise MeshError(f"face {listed(flat)} has no area in {name}; filter that step as a mesh of its own")
    return other
