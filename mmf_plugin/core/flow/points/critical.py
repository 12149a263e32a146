"""The critical points of one step of a field: where they are, what they are and how strong they are."""

from dataclasses import dataclass, replace

import numpy as np

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.calculus import covariant
from mmf_plugin.core.curved.points import Formula
from mmf_plugin.core.flow.points import cancellation, linearisation, persistence, rotors, winding, zeros
from mmf_plugin.core.flow.points.linearisation import Linearisation
from mmf_plugin.core.flow.points.persistence import MINIMUM, ROTOR
from mmf_plugin.core.flow.points.rotors import Rotors
from mmf_plugin.core.flow.points.winding import Survey
from mmf_plugin.core.flow.points.zeros import Clusters, Zeros
from mmf_plugin.core.flow.steady_field import Potential, SteadyField


@dataclass(frozen=True)
class Findings:
    """The points of a field, with a row for each in every array, and the survey that they came from."""

    field: SteadyField
    survey: Survey
    clusters: Clusters
    zeros: Zeros
    derivative: Linearisation
    kinds: np.ndarray
    """Each is "source", "sink", "saddle" or "vortex"; in a line or cross field, "defect"."""
    strengths: Floats
    rotors: Rotors | None = None
    """For the gradient of a phase. They are the last of the points."""

    def ranking(self, min_strength: float = 0.0) -> Ints:
        """The points that are at least this strong, strongest first. Of a pair, the saddle comes second."""
        rates = np.nan_to_num(np.hypot(self.derivative.div, self.derivative.curl))
        order = np.lexsort((self.zeros.places.faces, -rates, -self.zeros.windings, -self.strengths))
        return order[self.strengths[order] >= min_strength]


def find(
    field: SteadyField, tensor: Formula | None, potential: Potential | None = None, keep_values: bool = False
) -> Findings:
    """Find, classify and measure a field's critical points.

    `tensor` is the field's covariant derivative, or None if it has no sign. `keep_values` keeps the samples that
    tracking needs.
    """
    survey = winding.survey(field, keep_values)
    found, clusters = zeros.locate(field, survey)
    if tensor is not None and potential is not None:
        return _of_gradient(field, tensor, potential, survey, found, clusters)
    if tensor is not None:
        derivative = linearisation.linearise(field, tensor, survey, found, clusters.regions)
        spreading = np.where(derivative.div < 0, "sink", "source")
        kinds = np.where(np.abs(derivative.curl) > np.abs(derivative.div), "vortex", spreading)
        kinds[found.windings < 0] = "saddle"
    else:
        derivative = linearisation.undefined(len(found.windings))
        kinds = np.full(len(found.windings), "defect")
    strengths = cancellation.cancel(field.geometry.mesh, survey, found.places, found.windings).costs
    return Findings(field, survey, clusters, found, derivative, kinds, strengths)


def _of_gradient(
    field: SteadyField, tensor: Formula, potential: Potential, survey: Survey, found: Zeros, clusters: Clusters
) -> Findings:
    """The kinds and strengths come from the scalar, which noise disturbs far less than its derivatives."""
    mesh = field.geometry.mesh
    at_vertices = potential.at_vertices(field)
    slopes = _slopes(field, at_vertices, potential)
    phase_rotors = None
    if potential.period:
        phase_rotors = rotors.find(field, at_vertices * (winding.TURN / potential.period))
        found = rotors.replacing_points(field, found, phase_rotors, slopes)
        if len(phase_rotors.faces):  # the slope is unbounded beside them, so paths are measured at the typical one
            slopes = np.full(len(slopes), np.median(slopes[field.known]))
    scalar_survey = replace(survey, face_speed=slopes, edge_speed=np.repeat(slopes, 3))
    count = len(found.windings)
    spinning = np.arange(count - (0 if phase_rotors is None else len(phase_rotors.faces)), count)

    derivative = linearisation.linearise(field, tensor, survey, found, clusters.regions)
    laplacian = derivative.curl if potential.turned else derivative.div
    shapes = persistence.shapes_at(field, potential, found, laplacian)
    # The faces round a small extremum may curve the other way, and their mean then says nothing about it.
    contrary = shapes * laplacian < 0
    derivative.div[contrary] = derivative.local_rates[contrary].real
    derivative.curl[contrary] = derivative.local_rates[contrary].imag
    shapes[spinning] = ROTOR
    kinds = np.where(shapes == MINIMUM, "source", "sink")
    kinds[(shapes == ROTOR) | potential.turned] = "vortex"
    kinds[found.windings < 0] = "saddle"
    strengths, partners = persistence.strengths(
        field, potential, at_vertices, scalar_survey, found, shapes, clusters.regions
    )

    if phase_rotors is not None:
        derivative.curl[spinning] = _curl_of_rotors(field, potential, phase_rotors)
        derivative.eigenvalues[spinning] = np.nan
        derivative.directions[spinning] = np.nan
        # Only an opposite rotor or the boundary can remove a rotor. The saddle that balances its index goes with it.
        strengths[spinning] = cancellation.cancel(mesh, scalar_survey, phase_rotors.places, phase_rotors.charges).costs
        balanced = spinning[partners[spinning] >= 0]
        strengths[partners[balanced]] = strengths[balanced]
    return Findings(field, survey, clusters, found, derivative, kinds, strengths, phase_rotors)


def _slopes(field: SteadyField, at_vertices: Floats, potential: Potential) -> Floats:
    """The length of the gradient of the scalar's linear interpolant in each face, and never quite zero.

    With the rises a and b from corner 0 along the edges A and B, it is |a B - b A| / (2 area).
    """
    mesh = field.geometry.mesh
    rises = potential.shortest(at_vertices[mesh.faces[:, 1:]] - at_vertices[mesh.faces[:, :1]])
    edges = mesh.points[mesh.faces[:, 1:]] - mesh.points[mesh.faces[:, :1]]
    slopes = rowwise.lengths(rises[:, :1] * edges[:, 1] - rises[:, 1:] * edges[:, 0]) / (2 * mesh.areas)
    return slopes + 1e-12 * (slopes.max() or 1)


def _curl_of_rotors(field: SteadyField, potential: Potential, found: Rotors) -> Floats:
    """The circulation round each rotor alone, over the area of the faces at its nearest vertex.

    A gradient's circulation is one period. That of a multiple of it, such as a conduction velocity, is scaled to match.
    """
    geometry = field.geometry
    mesh = geometry.mesh
    places = found.places
    star_areas = np.bincount(mesh.faces.ravel(), np.repeat(mesh.areas, 3))
    areas = star_areas[mesh.faces[places.faces, places.barycentric.argmax(axis=1)]]
    speeds = rowwise.lengths(places.values(geometry, field.formula).T)
    slopes = rowwise.lengths(places.values(geometry, covariant.gradient(potential.formula)).T)
    scales = np.divide(speeds, slopes, out=np.ones(len(areas)), where=(slopes > 0) & (speeds > 0))
    return found.charges * potential.period * scales / areas
