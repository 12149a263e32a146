"""From the arrays that a caller gives to a `Mesh` that the numerics can trust."""

import numpy as np
from numpy.typing import ArrayLike

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.mesh import halfedges, junctions, orientation, slivers, welding
from mmf_plugin.core.mesh.manifold import Mesh, Origin
from mmf_plugin.core.runtime.threads import together
from mmf_plugin.errors import MeshError, counted, listed

EXTENTS = (1e-30, 1e30)
"""Outside these sizes, products of lengths leave the range of floating point."""


def checked(vertices: ArrayLike, faces: ArrayLike) -> tuple[Floats, Ints]:
    """Private float64 and int64 copies of a mesh's arrays, or a `MeshError`."""
    points = np.array(vertices, float, order="C")
    indices = np.asarray(faces)
    if not points.size or not indices.size:
        raise MeshError(
            f"the mesh is empty: it has {len(points)} vertices and {len(indices)} faces. "
            "Load a triangle mesh, or reconstruct a surface from the points first"
        )
    if points.shape[1:] != (3,):
        raise MeshError(f"vertices must have shape (n, 3), not {points.shape}")
    if indices.shape[1:] != (3,) or indices.dtype.kind not in "iu":
        raise MeshError(
            f"faces must be integers of shape (n, 3), not {indices.dtype} of shape {indices.shape}; "
            "triangulate the mesh first"
        )
    if indices.min() < 0 or indices.max() >= len(points):
        bad = np.flatnonzero(((indices < 0) | (indices >= len(points))).any(axis=1))
        raise MeshError(
            f"a vertex index is out of range in {_named(bad, 'face')}; indices must run from 0 to {len(points) - 1}"
        )
    if not (is_finite := np.isfinite(points).all(axis=1)).all():
        if len(bad := np.unique(indices[~is_finite[indices]])):
            raise MeshError(f"non-finite coordinates at {_named(bad, 'vertex')}; correct or remove them")
        points[~is_finite] = points[indices[0, 0]]  # no face uses them, so any place on the mesh will do
    return points, np.array(indices, np.int64, order="C")


def repair(vertices: Floats, faces: Ints, weld: bool) -> Mesh:
    """Repair a mesh that has passed `checked`, noting each kind of defect."""
    draft = _Draft(vertices, faces)
    draft.weld(weld)
    draft.drop_repeats()
    draft.flip_caps()
    if weld and draft.stitch():
        draft.flip_caps()
    draft.orient()
    return draft.finish()


class _Draft:
    """A mesh under repair. Its vertices keep the caller's numbers until `finish`."""

    def __init__(self, vertices: Floats, faces: Ints) -> None:
        self.notes: list[str] = []
        used = np.bincount(faces.ravel(), minlength=len(vertices)) > 0
        self.note("Ignored {}, which no face uses; results there are NaN", np.flatnonzero(~used), "vertex")
        columns = np.ascontiguousarray(vertices[used].T)
        low, high = columns.min(axis=1), columns.max(axis=1)
        extent = (high - low).max()
        if not EXTENTS[0] < extent < EXTENTS[1]:
            raise MeshError(f"the mesh is {extent:g} across; scale it to between {EXTENTS[0]} and {EXTENTS[1]}")
        self.centre = (low + high) / 2
        self.points = vertices - self.centre
        self.given = self.points, faces
        self.welded: Ints = np.arange(len(vertices))
        self.names = _z_order(self.points[faces[:, 0]] / extent + 0.5)
        self.corners = faces[self.names]
        self.remade = self.turned = np.zeros(len(faces), bool)
        self.no_area = np.empty(0, int)
        self.set_faces(self.corners.copy())

    def note(self, sentence: str, indices: Ints, noun: str) -> None:
        if len(indices):
            self.notes.append(sentence.format(_named(np.unique(indices), noun)))

    def set_faces(self, faces: Ints, keep: Bools | slice = slice(None)) -> None:
        self.faces = faces[keep]
        self.corners = self.corners[keep]
        self.names = self.names[keep]
        self.remade = self.remade[keep]
        self.turned = self.turned[keep]
        if not len(self.faces):
            raise MeshError("no face of the mesh has any area; check its coordinates and indices")
        (self.twin, self.crowded), self.lengths, self.area_vectors = together(
            lambda: halfedges.match(self.faces),
            lambda: halfedges.edge_lengths(self.points, self.faces),
            lambda: halfedges.area_vectors(self.points, self.faces),
        )

    def weld(self, seams: bool) -> None:
        pairs = welding.collapsed_edges(self.faces, self.lengths)
        if seams:
            across = welding.seams(self.points, self.faces, self.lengths, self.twin)
            sentence = "Welded {} along hairline cracks; pass weld=False to keep them apart"
            # STL and GLB files can store a perfect surface in no other way than with exact copies.
            is_crack = (self.points[across[0]] != self.points[across[1]]).any(axis=1)
            self.note(sentence, across[:, is_crack].ravel(), "vertex")
            pairs = np.concatenate([pairs, across], axis=1)
        if pairs.size:
            self.welded = welding.representatives(len(self.points), pairs)
            faces = self.welded[self.faces]
            collapsed = (faces == np.roll(faces, 1, axis=1)).any(axis=1)
            self.no_area = self.names[collapsed]
            self.points = welding.centred(self.points, self.welded, np.unique(self.corners[~collapsed]))
            self.set_faces(faces, ~collapsed)

    def drop_repeats(self) -> None:
        a, b, c = self.faces.T
        # Faces with the same corners in any order share this hash, so distinct hashes rule out repeats quickly.
        signature = np.sort((a + b + c) * 0x1E3779B97F4A7C15 + (a * b + b * c + c * a) * 0x2545F491 + a * b * c)
        if np.diff(signature).all():
            return
        by_name = np.argsort(self.names)
        keep = np.zeros(len(by_name), bool)
        keep[by_name[np.unique(np.sort(self.faces[by_name]), axis=0, return_index=True)[1]]] = True
        self.note("Ignored {} as a duplicate of an earlier face", self.names[~keep], "face")
        self.set_faces(self.faces, keep)

    def flip_caps(self) -> None:
        flat = slivers.flatness(self.lengths, rowwise.lengths(self.area_vectors))
        caps = np.flatnonzero(flat < slivers.FLAT)
        if len(caps):
            names = self.names[caps]
            flipped, dropped = slivers.flip_caps(self.points, self.faces, self.corners, self.names, caps)
            self.remade = self.remade | flipped
            self.no_area = np.append(self.no_area, names[(flipped | dropped)[caps]])
            self.set_faces(self.faces, ~dropped)

    def stitch(self) -> bool:
        """Split the faces at T-junctions, and say whether there were any."""
        stitched = np.empty(0, int)
        while len((found := junctions.find(self.points, self.faces, self.twin))[0]):
            (face, side) = np.divmod(found[0], 3)
            vertex = found[1]
            twice = np.append(np.arange(len(self.faces)), face)
            added = np.arange(len(self.faces), len(twice))
            self.corners, self.names, self.remade, self.turned, faces = (
                rows[twice] for rows in (self.corners, self.names, self.remade, self.turned, self.faces)
            )
            for rows in (faces, self.corners):
                rows[face, side] = rows[added, (side + 1) % 3] = vertex
            self.remade[face] = self.remade[added] = True
            self.set_faces(faces)
            stitched = np.append(stitched, vertex)
        self.note("Stitched T-junctions at {}; pass weld=False to keep them apart", stitched, "vertex")
        return len(stitched) > 0

    def orient(self) -> None:
        fewest = orientation.faces_to_turn(self.faces, self.twin, self.names)
        self.turned = orientation.facing_outward(self.points, self.centre, self.faces, self.twin, fewest)
        if self.turned.any():
            self.note("Turned {} to match the winding of the rest", self.names[self.turned], "face")
            for rows in (self.faces, self.corners):
                rows[self.turned] = rows[self.turned][:, [0, 2, 1]]
            self.set_faces(self.faces)

    def separate_sheets(self, normals: Floats) -> tuple[Bools, Ints]:
        """Resolve non-manifold edges. Returns the halfedges that end up cut, and those edges' vertices."""
        cut = np.zeros(len(self.twin), bool)
        if not self.crowded:
            return cut, np.empty(0, int)
        orientation.pair_sheets(self.faces, normals, self.twin, self.crowded)
        cut[np.concatenate(self.crowded)] = True
        first = np.array([sheets[0] for sheets in self.crowded])
        ends = np.sort(self.faces.ravel()[[first, halfedges.following(first)]], axis=0)
        self.notes.append(
            f"Separated the sheets at {counted(len(first), 'non-manifold edge')} with more than two faces, "
            f"between vertices {listed(sorted(map(tuple, ends.T.tolist())))}"
        )
        return cut & (self.twin < 0), ends.ravel()

    def finish(self) -> Mesh:
        sentence = "Removed {} with no area (or next to none); results there come from the faces around"
        self.note(sentence, self.no_area, "face")
        double_areas = rowwise.lengths(self.area_vectors)
        normals = self.area_vectors / double_areas[:, None]
        cut, on_crowded_edges = self.separate_sheets(normals)
        (label, start, corners), piece = together(
            lambda: halfedges.fans(self.twin), lambda: halfedges.face_components(self.twin)
        )
        vertex = self.faces.ravel()[corners[start[:-1]]]
        pinched = np.setdiff1d(np.flatnonzero(np.bincount(vertex) > 1), on_crowded_edges)
        self.note("Split non-manifold {}, where separate fans of faces meet", pinched, "vertex")

        inward = orientation.inward_pieces(self.points, self.faces, self.area_vectors, self.twin, piece)
        if inward.any():
            self.notes.append(
                f"The faces of {counted(inward.sum(), 'closed piece')} wind inward (face "
                f"{self.names[inward[piece]].min()} is one). Curl and the stream function follow the winding; "
                "reverse the faces for the usual signs"
            )
        source = np.where(self.remade, -1, self.names)
        return Mesh(
            points=self.points[vertex],
            centre=self.centre,
            faces=label.reshape(-1, 3),
            twin=self.twin,
            cut=cut,
            piece=piece,
            areas=double_areas / 2,
            normals=normals,
            lengths=self.lengths,
            origin=Origin(*self.given, self.welded, self.corners, source, self.names, self.turned),
            notes=tuple(self.notes),
        )


def _named(indices: Ints, noun: str) -> str:
    return f"{noun} {indices[0]}" if len(indices) == 1 else f"{counted(len(indices), noun)} ({listed(indices)})"


def _z_order(points: Floats) -> Ints:
    """The order of points of the unit cube along a space-filling curve."""
    # Each coordinate has ten bits, which are spread out to every third place and then interleaved.
    bits = (np.clip(points, 0, 1) * 1023).astype(np.int64)
    for shift, mask in ((16, 0x030000FF), (8, 0x0300F00F), (4, 0x030C30C3), (2, 0x09249249)):
        bits = (bits | bits << shift) & mask
    cell = bits[:, 0] | bits[:, 1] << 1 | bits[:, 2] << 2
    return np.sort(cell << 32 | np.arange(len(points))) & 0xFFFFFFFF
