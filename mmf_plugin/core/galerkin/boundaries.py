"""What holds the potentials u and v on each stretch of a surface's boundary. Masks have one entry for each edge."""

from dataclasses import dataclass

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import reference, rowwise
from mmf_plugin.core.calculus import forms
from mmf_plugin.core.curved.points import Formula, Points, over_faces
from mmf_plugin.core.galerkin.elements import Elements
from mmf_plugin.core.galerkin.poisson import Condition
from mmf_plugin.core.mesh import halfedges
from mmf_plugin.core.mesh.manifold import Mesh

SMALL = 0.01
"""The most of its piece's area that a disc with a pinhole's perimeter covers. A rotating flow bends round a pinhole,
which moves about this share of its energy to grad u."""
DRAINING = 0.5
"""How much of the flow on a hole's rim must enter it, or go round it, for the hole to be real. All of it does at an
outlet. Where a scan's rim curls into a dent, as under the Stanford bunny, up to 0.44 of a smooth flow does."""
TRICKLE = 0.05
"""The same, as a share of the piece's RMS speed. It keeps noise from opening a hole where the flow stands still."""


@dataclass(frozen=True, eq=False)
class Boundary:
    """A boundary condition, with the edges that are exceptions to it."""

    name: str
    openings: Bools | np.bool_ = np.False_
    """Where flow may pass a "wall"."""
    pinholes: Bools | np.bool_ = np.False_
    """The rims that "dirichlet" takes for no boundary at all."""

    def conditions(self, mesh: Mesh) -> tuple[Condition, Condition]:
        """Those of u and of v.

        The parts are orthogonal if each edge has u = 0 or a constant v. So where flow has to cross freely, as at a
        pinhole or at a cut left by a repair, u is free and v is constant.
        """
        cuts = mesh.cut[mesh.owns_edge]
        rim = _rim(mesh) & ~self.pinholes
        return {
            "dirichlet": (Condition(held=rim), Condition(held=rim | cuts, level=self.pinholes)),
            "tangential": (Condition(), Condition(held=rim | cuts)),
            "normal": (Condition(held=rim), Condition(held=cuts)),
            "neumann": (Condition(no_flux=True), Condition(no_flux=True)),
            "wall": (Condition(held=self.openings), Condition(level=(rim & ~self.openings) | cuts)),
            "natural": (Condition(held=rim | cuts), Condition(held=rim | cuts)),
        }[self.name]


def edges_between(mesh: Mesh, marked: Bools) -> Bools:
    """The edges of the boundary whose ends are both among some of the caller's vertices."""
    origin = mesh.origin
    at_corners = (np.bincount(origin.welded, marked) > 0)[origin.welded[origin.corners]]
    return _rim(mesh) & (at_corners.ravel() & np.roll(at_corners, -1, axis=1).ravel())[mesh.owns_edge]


def pinholes(elements: Elements, field: Formula, steps: int) -> tuple[Bools, int]:
    """The edges round the small holes that a field passes unchanged in every step, and how many such holes there are.

    Such a hole lets out no more flux and circulation than the missing surface would, if it had the div and the curl
    of the faces beside it.
    """
    mesh = elements.geometry.mesh
    edges = np.zeros(len(mesh.edge_ends), bool)
    sides, hole = _small_holes(mesh)
    if not len(sides):
        return edges, 0
    count = hole.max() + 1
    faces = sides // 3

    def by_hole(values: Floats) -> Floats:
        return rowwise.sum_by(hole, values, count)

    tails = mesh.points[mesh.faces.ravel()[sides]]
    heads = mesh.points[mesh.faces.ravel()[halfedges.following(sides)]]
    missing_area = rowwise.lengths(by_hole(np.cross(tails, heads))) / 2
    flows = _flows(elements, field, steps, faces)
    on_rim = flows[np.arange(len(sides)), sides % 3]
    into_hole = by_hole(on_rim.sum(axis=1))
    out_of_faces = by_hole(flows.sum(axis=(1, 2)))
    expected = -out_of_faces * (missing_area / by_hole(mesh.areas[faces]))[:, None, None]
    excess = rowwise.lengths(np.minimum(np.abs(into_hole), np.abs(into_hole - expected)))

    passing = by_hole(rowwise.lengths(on_rim).sum(axis=1))
    allowed = DRAINING * passing
    if (excess > allowed).any():
        typical = by_hole(mesh.lengths.ravel()[sides, None] * _rms_speeds(elements, field, steps)[mesh.piece[faces]])
        allowed = np.maximum(allowed, TRICKLE * typical)
    is_pinhole = np.asarray((excess <= allowed).all(axis=1))
    edges[mesh.edge[sides]] = is_pinhole[hole]
    return edges, int(is_pinhole.sum())


def _rim(mesh: Mesh) -> Bools:
    return ((mesh.twin < 0) & ~mesh.cut)[mesh.owns_edge]


def _small_holes(mesh: Mesh) -> tuple[Ints, Ints]:
    """The halfedges of the short loops of the boundary, and the number of each one's loop."""
    sides = np.flatnonzero(mesh.twin < 0)
    ends = mesh.edge_ends[mesh.edge[sides]]
    loop = halfedges.components(len(mesh.points), *ends.T)[ends[:, 0]]
    discs = np.bincount(loop, mesh.lengths.ravel()[sides]) ** 2 / (4 * np.pi)
    is_small = discs[loop] < SMALL * np.bincount(mesh.piece, mesh.areas)[mesh.piece[sides // 3]]
    chosen = is_small & ~np.isin(loop, loop[mesh.cut[sides]])
    return sides[chosen], np.unique(loop[chosen], return_inverse=True)[1]


def _flows(elements: Elements, field: Formula, steps: int, faces: Ints) -> Floats:
    """(faces, 3 sides, points, steps, 2): the flux out of some faces and the circulation round them, point by point."""
    along = forms.form_of(field)

    def measure(points: Points) -> Floats:
        flux = elements.outflow(points, lambda at: forms.turn(at, along(at)))
        return np.stack([flux, elements.outflow(points, along)], axis=-1)

    flows = np.concatenate(over_faces(elements.geometry, elements.edge_points, measure, steps=steps, faces=faces), 1)
    return np.moveaxis(flows, 0, 2).reshape(len(faces), 3, -1, steps, 2)


def _rms_speeds(elements: Elements, field: Formula, steps: int) -> Floats:
    """(pieces, steps): that of the tangent part, from the centres of the faces."""
    mesh = elements.geometry.mesh

    def squares(points: Points) -> Floats:
        return (np.cross(field(points), points.normal, axis=0) ** 2).sum(axis=(0, 3))

    at_centres = np.hstack(over_faces(elements.geometry, reference.CENTRE, squares, steps=steps))
    energies = rowwise.sum_by(mesh.piece, (at_centres * mesh.areas).T, mesh.piece_count)
    return np.sqrt(energies / np.bincount(mesh.piece, mesh.areas)[:, None])
