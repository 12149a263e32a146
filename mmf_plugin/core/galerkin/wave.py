"""An excitation wave of the Aliev-Panfilov model, by continuous elements on the curved triangles.

    du/dt = D laplacian u + k u (u - a) (1 - u) - u v
    dv/dt = (eps + mu1 v / (u + mu2)) (k u (1 + a - u) - v)

No current crosses the boundary. While v is small, a straight front is u = 1 / (1 + exp(x / width)) with
width = sqrt(2 D / k), and it travels at k (1 - 2 a) width / 2.

Time steps are second-order backward differences, implicit in the diffusion and extrapolated in the reaction
(SBDF2; Ascher, Ruuth and Wetton, 1995), so the smallest face does not limit them. Only the upstroke matters
here: the equations are solved on a band of faces round the front, whose matrix is factorised each time it moves.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra.factors import factorised
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.galerkin.elements import MASS, Operator
from mmf_plugin.core.galerkin.nodal import NodalSpace
from mmf_plugin.core.runtime import memory
from mmf_plugin.core.runtime.progress import progress
from mmf_plugin.core.runtime.threads import checkpoint, serial_blas

# The model's constants k, eps, mu1 and mu2:
K = 8.0
EPSILON = 0.002
MU_1 = 0.2
MU_2 = 0.3

TIME_STEP = 0.06
ACTIVE = 0.5
"""A point is activated when u first rises through this."""
TRACE = 3e-3
"""Tissue with less excitation than this is at rest."""
STIMULUS = 2.1
"""The first bump's standard deviation, in multiples of D / speed: the radius below which an excited disc shrinks."""

# In widths of the front, or in the times that it takes to travel them:
AHEAD = 10.0
"""How far the band reaches beyond the last trace of excitation."""
BEHIND = 5.0
"""How far it reaches behind the activated points."""
PATIENCE = 20.0
"""A wave that activates nothing for this long has died."""

# In node spacings, that is, in edge lengths over the degree:
TYPICAL_WIDTH = 1.0
"""The front's default width, on the face of median size."""
LEAST_WIDTH = 0.3
"""The width that every face needs. A much thinner front stops between two nodes."""


@dataclass(frozen=True)
class Model:
    """The two free parameters, D and a."""

    diffusivity: float
    threshold: float

    @property
    def width(self) -> float:
        """The front's length scale. u rises from 0.1 to 0.9 over 4.4 of them."""
        return (2 * self.diffusivity / K) ** 0.5

    @property
    def speed(self) -> float:
        """The speed of a straight front."""
        return K * (1 - 2 * self.threshold) * self.width / 2

    def reaction(self, state: Floats) -> Floats:
        """The rates of change of (u, v), without the diffusion."""
        u = np.clip(state[0], -0.1, 1.1)  # an overshoot must not reach the pole at -mu2
        v = state[1]
        excitation = K * u * (u - self.threshold) * (1 - u) - u * v
        recovery = (EPSILON + MU_1 * v / (u + MU_2)) * (K * u * (1 + self.threshold - u) - v)
        return np.array([excitation, recovery])


@dataclass(frozen=True)
class Passage:
    """What a wave leaves at each face's nodes."""

    times: Floats
    """(faces, nodes): the activation times, infinite where it never came."""
    heading: Floats
    """(2, faces, nodes): the integrals of -u_r du and -u_s du over the upstroke, a 1-form along its travel."""


def diffusivities(geometry: Geometry, faces: Bools) -> tuple[float, float]:
    """The least diffusivity whose front the given faces resolve, and the default."""
    spacings = geometry.mesh.lengths[faces].max(axis=1) / geometry.element.degree
    least = LEAST_WIDTH * spacings.max()
    typical = TYPICAL_WIDTH * np.quantile(spacings, 0.5, weights=geometry.mesh.areas[faces], method="inverted_cdf")
    return float(K * least**2 / 2), float(K * max(least, typical) ** 2 / 2)


def propagate(geometry: Geometry, sources: Ints, faces: Bools, model: Model) -> Passage:
    """Run a wave from the source vertices, until it has crossed the given faces or has died."""
    tissue = _Tissue(geometry, model)
    waiting = faces.copy()
    tissue.stimulate(sources)
    crossing = model.width / model.speed
    with progress("Propagating", int(faces.sum())) as bar, serial_blas():
        while tissue.time - tissue.last_activation < PATIENCE * crossing:
            band = tissue.near_front(waiting)
            if not len(band):
                break
            tissue.advance(band, waiting, until=tissue.time + 2 * AHEAD * crossing, linger=BEHIND * crossing)
            passed = band[tissue.times[tissue.nodes[band]].max(axis=1) <= tissue.time - BEHIND * crossing]
            waiting[passed] = False
            bar.update(len(passed))
    return Passage(tissue.times[tissue.nodes], tissue.heading)


class _Tissue:
    """The state at every node of the surface."""

    def __init__(self, geometry: Geometry, model: Model) -> None:
        mesh = geometry.mesh
        element = geometry.element
        self.geometry = geometry
        self.model = model
        self._space = NodalSpace(geometry)
        self.nodes = self._space.numbers
        """(faces, nodes): each node's number on the whole surface."""
        self.state = np.zeros((2, self._space.count))
        """u and v at each node."""
        self.previous = np.zeros_like(self.state)
        """The same, one time step earlier."""
        self.times = np.full(self._space.count, np.inf)
        self.heading = np.zeros((2, *self.nodes.shape))
        self.time = self.last_activation = 0.0

        ends = tuple(mesh.edge_ends.T)
        half = sparse.csr_matrix((mesh.lengths.ravel()[mesh.owns_edge], ends), shape=(len(mesh.points),) * 2)
        self._edges = half + half.T
        self._slopes = np.array([element.differentiated(np.eye(element.size), *d).T for d in ((1, 0), (0, 1))])

    def _edge_distances(self, vertices: Ints, limit: float) -> Floats:
        """For each face, the way along edges from the nearest of the vertices; infinite beyond the limit."""
        return dijkstra(self._edges, indices=vertices, limit=limit, min_only=True)[self.geometry.mesh.faces].min(axis=1)

    def stimulate(self, sources: Ints) -> None:
        """Start from a Gaussian bump whose top is just activated, so that times rise smoothly from 0."""
        spread = STIMULUS * self.model.diffusivity / self.model.speed
        along = self._edge_distances(sources, 6 * spread)
        near = np.flatnonzero(np.isfinite(along))
        offsets = self.geometry.nodes[:, near] - self.geometry.mesh.points[sources[0], :, None, None]
        # The way along edges keeps the bump from leaping to the other side of a thin wall.
        distances = np.maximum(np.linalg.norm(offsets, axis=0), along[near, None] / 1.5)
        np.maximum.at(self.state[0], self.nodes[near], ACTIVE * np.exp(-0.5 * (distances / spread) ** 2))
        self.previous[:] = self.state
        self.times[sources] = 0.0

    def near_front(self, waiting: Bools) -> Ints:
        """The waiting faces that are excited or soon may be."""
        excited = waiting & (np.abs(self.state[0]) > TRACE)[self.nodes].any(axis=1)
        if not excited.any():
            return np.empty(0, int)
        distances = self._edge_distances(np.unique(self.geometry.mesh.faces[excited]), AHEAD * self.model.width)
        return np.flatnonzero(waiting & np.isfinite(distances))

    def advance(self, band: Ints, waiting: Bools, until: float, linger: float) -> None:
        """Step on a band of faces until the wave reaches its leading rim, or `linger` after all is activated.

        With f the reaction, each step solves (M + 2/3 dt D K) u_new = M (4 u - u_old + 2 dt (2 f - f_old)) / 3.
        v does not diffuse, so for it the two matrices cancel.
        """
        nodes, local = np.unique(self.nodes[band], return_inverse=True)
        element = self.geometry.element
        memory.require(120 * len(band) * element.size**2, "the wave's front", len(band), element.degree)
        diffusion = Operator(stiffness=2 / 3 * TIME_STEP * self.model.diffusivity, mass=1.0)
        mass, implicit = self._space.matrices(MASS, diffusion, faces=band)
        factor = factorised(implicit)
        outside = waiting.copy()
        outside[band] = False
        rim = np.flatnonzero(np.isin(nodes, self.nodes[outside], kind="table"))

        state = self.state[:, nodes]
        previous = self.previous[:, nodes]
        times = self.times[nodes]
        heading = self.heading[:, band]
        rate = self.model.reaction(previous)
        while self.time < until:
            checkpoint()
            old_rate, rate = rate, self.model.reaction(state)
            new = (4 * state - previous + 2 * TIME_STEP * (2 * rate - old_rate)) / 3
            new[0] = factor.solve(mass @ new[0])
            previous, state = state, new
            self.time += TIME_STEP

            rise = state[0] - previous[0]
            heading -= np.maximum(rise, 0)[local] * (((state[0] + previous[0]) / 2)[local] @ self._slopes)
            risen = np.flatnonzero((state[0] > ACTIVE) & np.isinf(times))
            if len(risen):
                times[risen] = self.time - TIME_STEP * (state[0, risen] - ACTIVE) / rise[risen]
                self.last_activation = self.time
            if np.abs(state[0, rim]).max(initial=0) > TRACE or times.max() <= self.time - linger:
                break
        self.state[:, nodes] = state
        self.previous[:, nodes] = previous
        self.times[nodes] = times
        self.heading[:, band] = heading
