"""The rotors of a phase: the zeros of (cos phase, sin phase).

A face holds one if the phase goes once round along its three edges. The gradient is unbounded there, so no polynomial
follows it, and its fit has zeros that mean nothing. The rotors therefore come from the phases at the vertices, and
replace the gradient's own points in the faces round them.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra import reference, rowwise
from mmf_plugin.core.flow.places import Places, walk
from mmf_plugin.core.flow.points import winding
from mmf_plugin.core.flow.points.zeros import Zeros, patches_of
from mmf_plugin.core.flow.steady_field import SteadyField

FIT_WIDTH = 1.4
"""The Gaussian weight of the vertices round a rotor has this radius, in edges of its face."""
DAMPING = 0.01
"""The cost of the fit's quadratic terms and of its carrier. A phase does not fix the amplitude, so they overlap."""
FIT_STEPS = 5
FURTHEST_OUTSIDE = 0.8
"""How far outside its face, in barycentric units, the fit may put a rotor."""


class Rotors(NamedTuple):
    """The rotors of one step."""

    faces: Ints
    """The faces round which the phase winds."""
    charges: Ints
    """1 where the phase grows counter-clockwise, and -1 where it grows clockwise."""
    places: Places
    """In or just beside those faces."""
    phasors: np.ndarray
    """exp(i phase) at every vertex."""


def find(field: SteadyField, phases: Floats) -> Rotors:
    """The rotors of phases in radians at the vertices, in the faces that have data."""
    mesh = field.geometry.mesh
    phasors = np.exp(1j * phases)
    angles = np.angle(phasors)[mesh.faces]
    charges = winding.whole_turns(winding.wrapped(np.roll(angles, -1, axis=1) - angles).sum(axis=1))
    faces = np.flatnonzero((charges != 0) & field.known)
    places = Places(faces, winding.linear_zero(phasors[mesh.faces[faces]]))
    if len(faces):
        places = _refined(field, places, phasors, charges[faces])
    return Rotors(faces, charges[faces], places, phasors)


def _refined(field: SteadyField, places: Places, phasors: np.ndarray, charges: Ints) -> Places:
    """Move each rotor to the centre of a wave that has the phases at the vertices within two edges of its face.

    Interpolating the phasors themselves takes the wave's amplitude for constant, which costs up to half an edge.
    """
    mesh = field.geometry.mesh
    corners = mesh.faces[places.faces]
    at_corners = sparse.csr_array(
        (np.ones(corners.size, bool), (np.arange(corners.size) // 3, corners.ravel())), (len(corners), len(mesh.points))
    )
    owners, vertices = (at_corners @ field.neighbours @ field.neighbours).nonzero()

    # Positions are x + i y in each face's plane, from the first estimate, in units of the face's mean edge.
    origins = places.on_flat_faces(mesh)
    units = mesh.lengths[places.faces].mean(axis=1)
    e1 = rowwise.unit(mesh.points[corners[:, 1]] - mesh.points[corners[:, 0]])
    axes = (e1 + 1j * np.cross(mesh.normals[places.faces], e1)) / units[:, None]
    offsets = mesh.points[vertices] - origins[owners]
    weights = np.exp(-((rowwise.lengths(offsets) / (FIT_WIDTH * units[owners])) ** 2))
    positions = np.einsum("ni,ni->n", offsets, axes[owners])
    centres = _wave_centres(owners, positions, phasors[vertices], weights, charges)

    spokes = np.einsum("nki,ni->nk", mesh.points[corners] - origins[:, None], axes) - centres[:, None]
    areas = (np.roll(spokes, -1, axis=1).conj() * np.roll(spokes, -2, axis=1)).imag
    targets = areas / areas.sum(axis=1, keepdims=True)
    trusted = targets.min(axis=1) > -FURTHEST_OUTSIDE
    moved = walk(mesh, places, np.where(trusted[:, None], targets - places.barycentric, 0))[0]
    in_gap = ~field.known[moved.faces]
    moved.put(in_gap, places.some(in_gap))
    return moved


def _wave_centres(
    owners: Ints, positions: np.ndarray, phasors: np.ndarray, weights: Floats, charges: Ints
) -> np.ndarray:
    """For each rotor, the zero c of a wave that is fitted to its own samples, or 0 if none is found.

    The wave is w(z) exp(i psi). The complex quadratic w has the zero, and psi = k . z + kappa |z - c| lets it ride on a
    plane wave or send out a spiral. Gauss-Newton steps minimise

        sum weight Im(wave conj(phasor))^2 + damping,    given    sum weight Re(wave conj(phasor)) = 1
    """
    count = len(charges)
    sums = sparse.csr_array((weights, (owners, np.arange(len(owners)))))
    monomials = _quadratic_terms(positions)[0]
    centres = np.zeros(count, complex)
    carriers = np.zeros((count, 3))
    amplitudes = np.zeros(len(owners))
    damping = np.diag([*np.tile([1e-12] * 3 + [DAMPING] * 3, 2), *[DAMPING] * 3])
    for _ in range(FIT_STEPS):
        carrier_terms = np.column_stack([positions.real, positions.imag, np.abs(positions - centres[owners])])
        psi = np.einsum("nk,nk->n", carrier_terms, carriers[owners])
        terms = monomials * (np.exp(1j * psi) * phasors.conj())[:, None]
        # The unknowns are the real parts of w's coefficients, their imaginary parts, and the changes in k and kappa.
        terms = np.concatenate([terms, 1j * terms, 1j * amplitudes[:, None] * carrier_terms], axis=1)
        matrices = (sums @ (terms.imag[:, :, None] * terms.imag[:, None]).reshape(len(terms), -1)).reshape(-1, 15, 15)
        totals = sums @ terms.real
        unknowns = np.linalg.solve(matrices + damping, totals[..., None])[..., 0]
        unknowns /= np.einsum("nk,nk->n", unknowns, totals)[:, None] / sums.sum(axis=1)[:, None]
        amplitudes = np.einsum("nk,nk->n", terms.real, unknowns[owners])
        carriers += unknowns[:, 12:]
        centres = _quadratic_zeros(unknowns[:, :6] + 1j * unknowns[:, 6:12], charges, centres)
    return centres


def _quadratic_zeros(coefficients: np.ndarray, charges: Ints, starts: np.ndarray) -> np.ndarray:
    """By Newton's method, the zero of each complex quadratic in x and y. If it has another charge, the start."""
    zeros = starts.copy()
    with np.errstate(all="ignore"):  # a search that fails gives NaN
        for _ in range(8):
            w, w_x, w_y = np.einsum("dnk,nk->dn", _quadratic_terms(zeros), coefficients)
            determinant = (w_x.conj() * w_y).imag
            step = ((w_y.conj() * w).imag - 1j * (w_x.conj() * w).imag) / determinant
            zeros += step
        return np.where((np.abs(step) < 1e-6) & (np.sign(determinant) == charges) & (np.abs(zeros) < 2), zeros, starts)


def _quadratic_terms(positions: np.ndarray) -> Floats:
    """(3, n, 6): the monomials up to degree 2 at positions x + i y, and their derivatives along x and y."""
    x, y = positions.real, positions.imag
    one = np.ones(len(x))
    nil = np.zeros(len(x))
    terms = [[one, x, y, x * x, x * y, y * y], [nil, one, nil, 2 * x, y, nil], [nil, nil, one, nil, x, 2 * y]]
    return np.array(terms).transpose(0, 2, 1)


def replacing_points(field: SteadyField, zeros: Zeros, rotors: Rotors, face_speed: Floats) -> Zeros:
    """The gradient's points, with the rotors after them and in place of those beside them.

    A core is a connected patch of the faces that touch a rotor's face. The gradient turns once round a rotor of
    either charge, so each has the index 1. Whatever else a core's index needs stays: its points furthest from a rotor,
    or new saddles in its slowest faces. Two opposite rotors side by side, for example, come with two saddles.
    """
    mesh = field.geometry.mesh
    cores = patches_of(mesh, rotors.faces)[mesh.faces].max(axis=1)
    point_cores = cores[zeros.places.faces]
    rotor_cores = cores[rotors.faces]
    positions = zeros.places.on_flat_faces(mesh)
    rotor_positions = rotors.places.on_flat_faces(mesh)
    keep = point_cores < 0
    open_cores = cores[field.on_rim[mesh.faces].any(axis=1)]
    free = np.flatnonzero((cores >= 0) & field.known)
    free = free[np.lexsort((face_speed[free], np.isin(free, rotors.faces)))]
    windings = zeros.windings.copy()
    saddle_faces: list[int] = []
    for core in np.unique(rotor_cores):
        inside = np.flatnonzero(point_cores == core)
        own_rotors = rotor_positions[rotor_cores == core]
        owed = windings[inside].sum() - len(own_rotors)
        distances = rowwise.lengths(positions[inside, None] - own_rotors).min(axis=1)
        for point in inside[np.argsort(-distances, kind="stable")]:
            if windings[point] * owed > 0:
                keep[point] = True
                windings[point] = np.sign(owed) * min(abs(owed), abs(windings[point]))
                owed -= windings[point]
        if owed < 0 and core not in open_cores:  # at a boundary, the saddle may as well lie outside
            saddle_faces += np.resize(free[cores[free] == core], -owed).tolist()

    saddles = Places(np.array(saddle_faces, int), np.tile(reference.CENTRE, (len(saddle_faces), 1)))
    kept = zeros.some(keep)
    kept.windings[:] = windings[keep]
    return kept.with_singular(saddles, -1).with_singular(rotors.places, 1)
