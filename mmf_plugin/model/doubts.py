"""Warnings about input that can be analysed, but is probably not what the caller meant. Every step is judged."""

from collections.abc import Iterable, Iterator

import numpy as np

from mmf_plugin.arrays import Floats, Ints, Location
from mmf_plugin.attributes.kinds import kind_of, wraps
from mmf_plugin.attributes.markers import without_markers
from mmf_plugin.core.domain import Domain
from mmf_plugin.errors import counted, listed, warn
from mmf_plugin.hosts import turning
from mmf_plugin.model.samples import Samples

MOSTLY = 0.5
_MOST_PAIRS = 60_000
"""A wrap may cross as few as one edge in ten thousand, so a scalar is judged by this many pairs of neighbours."""
_MOST_VECTORS = 6_000
"""Vectors are judged by shares of a hundredth or more, which this many pairs or faces give to a tenth of themselves."""

Pairs = Iterable[Floats]
"""For each step, the (2, pairs, components) values at neighbouring places."""


def neighbours(domain: Domain, samples: Samples) -> Iterator[Floats]:
    """The `Pairs` across some of the smooth inner edges."""
    pairs = neighbouring_rows(domain, samples.on, _MOST_PAIRS if samples.is_scalar else _MOST_VECTORS)
    return (step[pairs] for step in samples.table.swapaxes(0, 1))


def neighbouring_rows(domain: Domain, on: Location, most: int = _MOST_PAIRS) -> Ints:
    """(2, pairs): the samples at the ends, or on the sides, of at most so many smooth inner edges."""

    def choose() -> Ints:
        twin = domain.mesh.twin
        charts = domain.geometry.charts
        inner = np.flatnonzero((twin > np.arange(len(twin))) & ~charts.crease)
        if len(inner) > most:  # at random, since a stride could follow one direction of a grid
            inner = np.sort(np.random.default_rng(0).choice(inner, most, replace=False))
        halfedges = np.stack([inner, twin[inner]])
        return halfedges // 3 if on == "faces" else charts.of_corner.ravel()[halfedges]

    return domain.kept(("neighbouring rows", on, most), choose)


def missing_data(rows: Ints, noun: str, markers: list[float]) -> str:
    """Where data is missing and how that was told, as in "3 vertices (0, 4, 7), marked by -9999"."""
    marked = f", marked by {listed([f'{marker:.7g}' for marker in markers])}" if markers else ""
    return f"{counted(len(rows), noun)} ({listed(rows)}){marked}"


def about_gaps(domain: Domain, values: Samples, markers: list[float], are_filled: bool) -> None:
    """Say where on the surface the caller's values are missing. If the gaps are to be filled, only a marker is news."""
    rows = np.flatnonzero(values.missing.any(axis=1))
    if len(rows) and values.on == "vertices" and not markers:
        rows = np.intersect1d(rows, domain.mesh.origin.faces)
    if markers or (len(rows) and not are_filled):
        where = missing_data(rows, "vertex" if values.on == "vertices" else "face", markers)
        outcome = "it is filled in there" if are_filled else "results are NaN there"
        warn(f"The field is missing{'' if markers else ' (NaN)'} at {where}; {outcome}", "gaps")


def unmarked_components(*components: Floats) -> list[Floats]:
    """(..., rows) arrays with NaN for their markers, which could not be recognised once the components are mixed."""
    shape = components[0].shape
    table, markers = without_markers(np.reshape(components, (len(components), -1, shape[-1])).T)
    if markers:
        rows = np.flatnonzero(np.isnan(table).any(axis=(1, 2)))
        warn(f"The components are missing at {missing_data(rows, 'place', markers)}; the vectors are NaN there", "gaps")
    return [component.reshape(shape) for component in table.T]


def about_period(steps: Pairs, period: float | None) -> None:
    """Warn if a scalar wraps round, and `period` does not undo that."""
    for pairs in steps:
        first, second = pairs[:, ~np.isnan(pairs).any(axis=(0, 2)), 0]
        at_wrap = wraps(first, second)
        if not at_wrap.any():
            continue
        low = min(first.min(), second.min())
        span = max(first.max(), second.max()) - low
        leap = f"The scalar leaps from {low + span:.4g} to {low:.4g} between neighbours, as a phase does where it wraps"
        if period is None:
            remedy = f"If it is one, pass period= (about {span:.3g}); without that the leap is taken for a steep slope"
            return warn(f"{leap}. {remedy}", "phase")
        differences = np.abs(first - second)
        left_over = np.abs(differences[at_wrap] - period * np.rint(differences[at_wrap] / period))
        ordinary = np.quantile(differences[~at_wrap], 0.95)
        periods = span / period  # an unwrapped rotor of charge k leaps by k periods
        is_multiple = periods < 1.5 or (periods < 8.5 and abs(periods - round(periods)) < 0.15)
        if np.median(left_over) > 2 * ordinary or not is_multiple:
            return warn(
                f"{leap}, which does not fit period={period:g}. Its period seems to be about {span:.3g}", "phase"
            )


def about_symmetry(steps: Pairs, symmetry: int) -> bool:
    """Warn if vectors have more symmetry than they are read with, and say whether they do."""
    if symmetry == 1 and any(kind_of(*pairs) != "vector" for pairs in steps):
        warn_of_line_field("Many neighbouring vectors oppose each other, so this looks like a line field, with no sign")
        return True
    if symmetry == 2 and any(kind_of(*pairs, may_have_sign=False) == "cross" for pairs in steps):
        warn(
            "Many neighbouring lines meet at right angles, so this looks like a cross field, and results between those "
            "mean nothing. A cross has no splay or bend; pass symmetry=4 to the filters that take it",
            "symmetry",
        )
        return True
    return False


def warn_of_line_field(reason: str) -> None:
    """Point a filter that needs a sign to those that do not."""
    warn(
        f"{reason}. As vectors they cancel, and their div, curl and decomposition mean nothing: use splay_and_bend, or "
        "pass symmetry=2 (4 for a cross field) to critical_points, streamlines, smooth_field or interpolate_samples",
        "symmetry",
    )


def rough_normal_share(domain: Domain, samples: Samples) -> Floats:
    """(steps,): the share of the energy that is normal to the surface, from a quick look at some of the samples."""
    mesh = domain.mesh
    charts = domain.geometry.charts
    faces = slice(None, None, len(mesh.faces) // _MOST_VECTORS + 1)
    rows = faces if samples.on == "faces" else charts.of_corner[faces, 0]
    normals = mesh.normals[rows] if samples.on == "faces" else charts.axes[rows, 2]
    vectors = np.nan_to_num(samples.table[rows])
    normal = mesh.areas[faces] @ np.einsum("fti,fi->ft", vectors, normals) ** 2
    whole = mesh.areas[faces] @ np.einsum("fti,fti->ft", vectors, vectors)
    return normal / np.where(whole > 0, whole, 1)


def about_turning(domain: Domain, values: Samples, share: Floats) -> None:
    """Warn if the caller's vectors stick out of the surface because it was turned without them."""
    if share.max() > turning.NOTICEABLE_SHARE:
        origin = domain.mesh.origin
        turning.warn_if_left_behind(origin.vertices, origin.faces, values.on, values.table[:, share.argmax()])


def about_normal_part(share: Floats) -> None:
    """Warn if, in some step, most of a vector field's energy is normal to the surface."""
    if share.max() > MOSTLY:
        warn(
            f"The field is mostly normal to the surface: {share.max():.0%} of its energy was removed, and only "
            "the tangent part is analysed. Check that it is the right attribute and in the mesh's axes; for the "
            "growth of a surface that moves, use strain_rate",
            "normal",
        )
