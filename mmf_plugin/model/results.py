"""What the filters return."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra.duals import stack
from mmf_plugin.core.curved.points import Points
from mmf_plugin.core.galerkin import hodge
from mmf_plugin.model.fields import Field, sampled
from mmf_plugin.model.surface import Surface


class Result:
    """Fields on a curved surface. Numbers are arrays, with one entry per frame, if the input had a time axis."""

    _title: ClassVar[str]
    _suffixes: ClassVar[dict[str, str | None]] = {}
    """The members that are stored under another name than their own, or not at all."""

    def __init__(self, surface: Surface, name: str, fields: dict[str, Field], numbers: dict[str, Any]) -> None:
        self.surface, self.name, self.fields = surface, name, fields
        self._numbers = numbers
        vars(self).update(fields)

    @property
    def attributes(self) -> dict[str, Field]:
        """Each stored attribute's name and its field. Frame k of a series has the prefix `<name>_<k>`."""
        attributes = {}
        for suffix, field in self._stored().items():
            if field._frames is None:
                attributes[f"{self.name}_{suffix}"] = field
            else:
                attributes |= {f"{self.name}_{k}_{suffix}": field[k] for k in range(field._frames)}
        return attributes

    def summary(self) -> dict[str, Any]:
        """The main numbers, which the `MeshSet` methods return too."""
        numbers = {"order": self.surface.degree, "lowered_vertices": self.surface._lowered}
        return {name: np.asarray(value).tolist() for name, value in (self._measures() | numbers).items()}

    def __repr__(self) -> str:
        lines = [f"{self._title}: {self.name} on {repr(self.surface)[10:-1]}"]
        for name, value in self._measures().items():
            low, high = np.min(value), np.max(value)
            text = f"{low:.6g}" if low == high else f"{low:.4g} to {high:.4g} over {np.size(value)} frames"
            lines.append(f"  {name.replace('_', ' '):<24}{text}")
        return "\n".join(lines)

    def _stored(self) -> dict[str, Field]:
        suffixes = {member: self._suffixes.get(member, member) for member in self.fields}
        return {suffix: self.fields[member] for member, suffix in suffixes.items() if suffix}

    def _measures(self) -> dict[str, Any]:
        """The RMS of each stored field over the faces' centres, then the filter's own numbers."""
        measures, origin = {}, self.surface._domain.mesh.origin
        areas = np.where(origin.target >= 0, self.surface._domain.mesh.areas[origin.target], 0)
        fields = self._stored() or self.fields
        for (name, field), (_, faces) in zip(fields.items(), sampled(fields.values()), strict=True):
            squares = (faces.reshape(*faces.shape[:2], -1) ** 2).sum(axis=2)
            known = np.maximum(~np.isnan(squares) @ areas, np.finfo(float).tiny)
            measures[f"rms_{name}"] = field._timed(np.sqrt(np.nan_to_num(squares) @ areas / known))
        return measures | self._numbers


class VectorResult(Result):
    """The result of a filter that takes a vector field."""

    @property
    def normal_share(self) -> Any:
        """The share of the input's energy that was normal to the surface, and was removed."""
        return self._numbers["normal_share"]


class FaceLabels(np.ndarray):
    """An integer for each face. It is an array, and also has `.faces` like the fields beside it."""

    @property
    def faces(self) -> Ints:
        """The same values as a plain array."""
        return np.asarray(self)


class LocalFrames(Result):
    """Orthonormal frames, their divergences and their connection form."""

    _title = "Moving frames"
    _suffixes: ClassVar = {"connection": None}
    e1: Field
    e2: Field
    e3: Field
    div_e1: Field
    div_e2: Field
    connection: Field
    """(3, 2) at a point: omega^2_1, omega^3_1 and omega^3_2, each along e1 and e2."""
    choice: FaceLabels
    """e1 follows 0: the edge from corner 0 to 1; 1: the edge to corner 2; 2: the median; -1: a meridian."""

    def _measures(self) -> dict[str, Any]:
        return {name: value for name, value in super()._measures().items() if "div" in name}


class DivCurl(VectorResult):
    """The pointwise divergence and curl of a tangent field."""

    _title = "Covariant div/curl"
    div: Field
    curl: Field


class Gradient(Result):
    """The surface gradient of a scalar."""

    _title = "Covariant gradient"
    gradient: Field


class Derivative(VectorResult):
    """The covariant derivative of a tangent field: a tensor in world axes, or a vector along a direction."""

    _title = "Covariant derivative"
    derivative: Field


class DerivativeTensor(Derivative):
    """The whole tensor, which no host can hold as an attribute."""

    _suffixes: ClassVar = {"derivative": None}


class ConductionVelocity(Result):
    """The velocity of a front, from its times of arrival."""

    _title = "Conduction velocity"
    velocity: Field
    speed: Field

    def _measures(self) -> dict[str, Any]:
        speeds = np.ma.masked_invalid(self.speed.vertices)
        return {"median_speed": np.ma.filled(np.ma.median(speeds, axis=-1), np.nan)} | self._numbers


class Decomposition(VectorResult):
    """field = grad u + J grad v + h."""

    _title = "Helmholtz-Hodge decomposition"
    _suffixes: ClassVar = {"harmonic_potential": "potential_of_h"}
    irrotational: Field
    incompressible: Field
    harmonic: Field
    potential: Field
    """u."""
    stream_function: Field
    """v."""
    harmonic_potential: Field
    """U, whose gradient is closest to h."""
    harmonic_tangential: Field
    """With `five_term=True`: the part of h that circulates round holes and handles."""
    harmonic_normal: Field
    """With `five_term=True`: the part of h that flows from one opening to another."""
    harmonic_central: Field
    """With `five_term=True`: the part of h that is both a gradient and a rotated gradient."""
    total_energy: Any
    """The integral of the tangent field's square, to which the shares refer."""
    _checks: dict[str, Any]

    @property
    def energy(self) -> dict[str, Any]:
        """Each of the three parts' share of the tangent field's energy."""
        return {part: self._numbers[part] for part in hodge.PARTS}

    @property
    def circulating_share(self) -> Any:
        """The share of the field's energy in h - grad U, which circulates and has no potential."""
        return self._numbers["circulating_share"]

    def diagnostics(self) -> dict[str, Any]:
        """RMS values of what should vanish, the parts' worst overlap and the solver's residual."""
        return self._residues | self._checks

    @cached_property
    def _residues(self) -> dict[str, Any]:
        calculus = self.surface._calculus()
        div_h, curl_h = calculus.div_curl(self.harmonic._formula)
        formulas = {
            "curl_irrotational": calculus.div_curl(self.irrotational._formula)[1],
            "div_incompressible": calculus.div_curl(self.incompressible._formula)[0],
            "div_harmonic": div_h,
            "curl_harmonic": curl_h,
            "laplacian_harmonic": calculus.laplacian(self.harmonic._formula),
        }

        def squares(points: Points) -> Floats:
            values = [formula(points) ** 2 for formula in formulas.values()]
            return stack([*values[:-1], values[-1].sum(axis=0), np.ones(1)])

        *integrals, area = np.moveaxis(self.harmonic._like(squares).integral(), -1, 0)
        area = np.maximum(area, np.finfo(float).tiny)
        return {
            name: self.harmonic._per_frame(np.atleast_1d(np.sqrt(integral / area)))
            for name, integral in zip(formulas, integrals, strict=True)
        }

    def _measures(self) -> dict[str, Any]:
        return self._numbers
