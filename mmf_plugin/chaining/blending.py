"""How each kind of attribute gets a value between its own, whatever it is that they sit on."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import Bools, Floats, Ints, Location
from mmf_plugin.attributes.kinds import kind_of
from mmf_plugin.attributes.markers import without_markers
from mmf_plugin.chaining.snapshot import Snapshot, least_rotations
from mmf_plugin.core.calculus import symmetric
from mmf_plugin.hosts.base import Arrays, Key
from mmf_plugin.hosts.cells import blank_rows
from mmf_plugin.model.options import CREASE_ANGLE, GeometryOptions

_SAME_LENGTH = 1e-4  # directions whose lengths differ by less than this share are of one length
_LEAST_ALIGNMENT = np.cos(np.radians(40))  # a fitted line further than this from the nearest one straddles a jump
_SCRAMBLED = 0.15  # of neighbours meet at right angles, at least, in a cross; half do if its arms are in no order
_LEAST_PATCH = 0.4  # of a label's neighbours have the same label: 0.42 in a patch of four vertices, and more in larger
_GENTLE = 0.15  # of a measurement's values lie between two neighbours', at most; 0.29 do if they are in no order


@dataclass(frozen=True)
class Method:
    """How attributes are resampled."""

    order: int
    labels: Collection[str] | None
    """The floating-point attributes that are labels; None judges each scalar of whole numbers by its values."""
    crease_angle: float = CREASE_ANGLE

    def __post_init__(self) -> None:
        GeometryOptions(self.order, self.crease_angle)
        if isinstance(self.labels, str):
            raise TypeError(f"labels must be a list of names, such as [{self.labels!r}]")


@dataclass(frozen=True)
class Feet:
    """The nearest points on a source, for n of a target's vertices or faces."""

    elements: Ints
    """(n,): which of the target's."""
    points: Floats
    """(n, 3)."""
    support: Ints
    """On a mesh the (n,) faces that they lie in; in a cloud the (n, k) points round them, the nearest first."""
    weights: Floats
    """On a mesh their (n, 3) barycentric coordinates; in a cloud the (n, k) weights of a fit."""

    @classmethod
    def none(cls) -> "Feet":
        return cls(np.empty(0, int), np.empty((0, 3)), np.empty(0, int), np.empty((0, 3)))

    def __len__(self) -> int:
        return len(self.elements)

    def __getitem__(self, chosen: Bools) -> "Feet":
        return Feet(self.elements[chosen], self.points[chosen], self.support[chosen], self.weights[chosen])


class _Treatment(Enum):
    COPY = auto()
    """Values in between mean nothing, as for labels and text."""
    FIT = auto()
    LINE = auto()
    """A direction that means the same when it is reversed."""
    CROSS = auto()
    """A direction that means the same after a quarter turn."""


class Blender(ABC):
    """A snapshot whose attributes can be evaluated anywhere on it. A subclass supplies the geometry."""

    def __init__(self, snapshot: Snapshot, method: Method) -> None:
        self.snapshot = snapshot
        self._method = method

    @abstractmethod
    def feet(self, target: Snapshot, on: Location, wanted: Bools) -> Feet:
        """Find the wanted elements of the target."""

    @abstractmethod
    def covering(self, target: Snapshot, on: Location, feet: Feet, survivors: Ints) -> Feet:
        """Drop the elements that lie off the source, past its boundary or in one of its holes.

        `survivors` says which of the target's vertices are the source's own.
        """

    @abstractmethod
    def _nearest(self, on: Location, feet: Feet) -> Ints:
        """The source's vertex or face that is nearest to each foot."""

    @abstractmethod
    def _fitted(self, table: Floats, on: Location, feet: Feet) -> Floats:
        """(feet, k): a fit of the (rows, k) table. It is NaN where a scalar leaps."""

    @abstractmethod
    def _neighbours(self, on: Location) -> Ints:
        """(pairs, 2): vertices or faces that are next to each other."""

    def _normals(self, on: Location, feet: Feet) -> tuple[Floats, Floats] | None:
        """The unit normals at the source's rows and at the feet, if it has any."""
        return None

    def carry(self, kept: Snapshot, keys: Iterable[Key], on: Location, survivors: Ints, feet: Feet) -> Arrays:
        """Attributes on a target: the survivors' values from `kept`, resampled ones, and else NaN."""
        carried: Arrays = {}
        old = survivors >= 0
        has_gaps = old.sum() + (~old[feet.elements]).sum() < len(survivors)
        for key in (key for key in keys if key[0] == on):
            values = kept.attributes[key]
            rows = blank_rows(values, len(old)) if has_gaps else np.empty((len(old), *values.shape[1:]), values.dtype)
            rows[old] = values[survivors[old]]
            if len(feet):
                rows[feet.elements] = self._sample(key, feet)
            carried[key] = rows
        return carried

    def _sample(self, key: Key, feet: Feet) -> NDArray[Any]:
        """An attribute at the feet. A foot has data exactly if its nearest element has, so gaps do not widen."""
        on = key[0]
        values = self.snapshot.attributes[key]
        nearest = values[self._nearest(on, feet)]
        treatment = self._treatment(key)
        if self.snapshot.is_frame(key) and (normals := self._normals(on, feet)) is not None:
            turns = least_rotations(normals[0][self._nearest(on, feet)], normals[1])
            return np.einsum("nij,nj->ni", turns, nearest).astype(values.dtype)
        if treatment is _Treatment.COPY:
            return nearest
        # A marker of missing data is copied, and enters no fit.
        table = without_markers(values.reshape(len(values), 1, -1).astype(np.float64))[0][:, 0]
        is_known = np.asarray(np.isfinite(table).all(axis=1))
        table[~is_known] = np.nan
        # Fits square their input, and a cross's tensor holds fourth powers. Scaling by a power of two is exact.
        _, exponent = np.frexp(np.nanmax(np.abs(table)))
        table = np.ldexp(table, -exponent)
        if treatment is _Treatment.FIT:
            fitted = self._fitted(table, on, feet).reshape(nearest.shape)
        else:
            fitted = self._fitted_directions(table, on, feet, treatment)
        fitted = np.ldexp(fitted, exponent)
        return np.where(is_known[self._nearest(on, feet)] & np.isfinite(fitted.T), fitted.T, nearest.T).T.astype(
            values.dtype
        )

    def _fitted_directions(self, vectors: Floats, on: Location, feet: Feet, treatment: _Treatment) -> Floats:
        """Fit the tensors that forget which arm was given, and take the arm that is closest to the nearest one."""
        nearest = vectors[self._nearest(on, feet)]
        with np.errstate(invalid="ignore", divide="ignore"):
            if treatment is _Treatment.LINE:
                tensors = np.asarray(symmetric.tensors(vectors.T, None, 2))
                fitted = symmetric.axis(self._fitted(tensors.T, on, feet).T).T
            elif (normals := self._normals(on, feet)) is not None:
                tensors = np.asarray(symmetric.tensors(vectors.T, normals[0].T, 4))
                fitted = np.asarray(
                    symmetric.direction(self._fitted(tensors.T, on, feet).T, normals[1].T, 4, nearest.T)
                ).T
            else:
                return nearest
            lengths = np.linalg.norm(fitted, axis=1, keepdims=True)
            nearest_lengths = np.linalg.norm(nearest, axis=1, keepdims=True)
            cosines = (fitted * nearest).sum(axis=1, keepdims=True) / (lengths * nearest_lengths)
            fitted *= np.sign(cosines) * (nearest_lengths / lengths if _have_one_length(vectors) else 1)
        return np.where(np.abs(cosines) > _LEAST_ALIGNMENT, fitted, nearest)

    def _treatment(self, key: Key) -> _Treatment:
        on, name = key
        values = self.snapshot.attributes[key]
        labels = self._method.labels
        output = self.snapshot.results.get(name)
        is_label = values.dtype.kind != "f" or key in self.snapshot.integers or name in (labels or ())
        # What a filter stores on the faces alone, such as a frame, jumps from one to the next by its nature.
        if is_label or (output and not output.on_vertices):
            return _Treatment.COPY
        table = values.reshape(len(values), -1)
        known = table[np.isfinite(table).all(axis=1)]
        is_whole = table.shape[1] == 1 and (known == known.round()).all()
        if not known.size or (labels is None and is_whole and not _is_measured(table[:, 0], self._neighbours(on))):
            return _Treatment.COPY
        if values.shape[1:] != (3,) or not known.any():
            return _Treatment.FIT
        if output and output.kind == "line":
            return _Treatment.LINE
        return _treatment_of_vectors(values, self._neighbours(on))


def _is_measured(numbers: Floats, neighbours: Ints) -> bool:
    """Whether whole numbers are rounded measurements, which change from each element to the next and gently.

    Labels come in patches, or in no order. So does a measurement that changes by less than one along an edge, and
    copying that errs by no more than its rounding did.
    """
    known = np.isfinite(numbers)
    distinct = np.unique(numbers[known])
    if len(distinct) == known.sum() and np.ptp(distinct) < len(distinct) ** 2:
        return False  # the elements' own numbers: of so many measurements in this range, two would be equal
    ranks = np.searchsorted(distinct, numbers)[neighbours[known[neighbours].all(axis=1)]]
    steps = np.ptp(ranks, axis=1)
    if not steps.any():
        return False
    alike = np.bincount(ranks.ravel(), np.repeat(steps == 0, 2)) / np.maximum(np.bincount(ranks.ravel()), 1)
    return bool(np.median(alike) < _LEAST_PATCH and np.median(steps[steps > 0]) < _GENTLE * len(distinct))


def _treatment_of_vectors(vectors: Floats, neighbours: Ints) -> _Treatment:
    """Judge by the angles between neighbours: near 0 for vectors, also 180 degrees for lines, also 90 for crosses."""
    first, second = np.nan_to_num(vectors.astype(np.float64), posinf=0, neginf=0)[neighbours.T]
    sizes = np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
    cosines = (first * second).sum(axis=1)[sizes > 0] / sizes[sizes > 0]
    # Directions that were combed to one sign still reverse along a few cuts, which lengths could not show.
    is_combed = _have_one_length(vectors) and (cosines < -0.9).any()
    kind = kind_of(first, second, may_have_sign=not is_combed)
    if kind == "vector":
        return _Treatment.FIT
    # Right angles along a few curves may part layers of fibres. Lines keep such a jump, which does a cross no harm.
    is_scrambled = np.mean(np.abs(cosines) < np.cos(np.radians(75))) > _SCRAMBLED
    return _Treatment.CROSS if kind == "cross" and is_scrambled else _Treatment.LINE


def _have_one_length(vectors: Floats) -> bool:
    lengths = np.linalg.norm(vectors, axis=1)
    lengths = lengths[np.isfinite(lengths) & (lengths > 0)]
    return bool(len(lengths) and np.ptp(lengths) <= _SAME_LENGTH * lengths.max())
