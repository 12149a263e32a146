"""From scattered samples, as they were recorded, to a field.

Each step is screened first: its outliers are set aside, and its lines of block found. Steps that look alike then share
one prior, and a step with lines is regressed on the surface that is cut open along them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.curved.geometry import Geometry, fitted_geometry
from mmf_plugin.core.making.blocks import Blocks, find_blocks
from mmf_plugin.core.making.laplacian import Laplacian
from mmf_plugin.core.making.neighbours import FEWEST_SAMPLES, Neighbours, Planes
from mmf_plugin.core.making.scattered import Interpolation, Scattered
from mmf_plugin.core.mesh.repair import repair

ALIKE = np.log(1.4)
"""Steps share a prior if their size, slope and scatter are within this factor, and so their errors are."""
BORDERING = 6
"""So many samples border on the region that is nearest to one, on average."""
STEEP = 2.5
"""Times this much steeper than usual are in a scar. The slope of a sine wave or of noise stays below that."""
MOST_STRETCH = 5.0
"""A scar conducts at about a fifth of the speed. Beside a field that is nearly level elsewhere, any slope is steep."""
CORNER_ANGLE = 1.0
"""In degrees. A cut zigzags along the edges, and must not be rounded into a curve."""


@dataclass(frozen=True)
class Sites:
    """Where samples are on the curved surface."""

    faces: Ints
    barycentric: Floats
    positions: Floats
    normals: Floats


@dataclass(frozen=True)
class Screening:
    """What the samples of one step show by themselves."""

    outliers: Bools
    blocks: Blocks | None
    stretch: Floats | None
    """If the field is far steeper in a region, how many times as steep as usual it is at each vertex, and at least 1.

    A scar is as large, to a wave, as its slowness makes it. On a surface stretched by that, one prior fits everywhere.
    """
    looks: Floats
    """The logarithms of the samples' spread, of their differences from their neighbours and of their scatter."""


def screen(geometry: Geometry, sites: Sites, values: Floats, period: float | None, noise: Floats | None) -> Screening:
    """Look at (samples, components) values with NaN for those missing. A sample with no `noise` is never wrong."""
    outliers = np.zeros(len(values), bool)
    rows = np.flatnonzero(~np.isnan(values[:, 0]))
    if len(rows) < FEWEST_SAMPLES:
        spread = np.linalg.norm(values[rows].std(axis=0)) if len(rows) else 0.0
        return Screening(outliers, None, None, np.log(np.full(3, spread + np.finfo(float).tiny)))

    def planes_of(rows: Ints) -> Planes:
        return Planes(Neighbours(sites.positions[rows], sites.normals[rows]), values[rows], period)

    planes = planes_of(rows)
    least = np.zeros(len(values)) if noise is None else np.where(noise > 0, noise, np.inf)
    while (found := planes.outliers(least[rows])).any() and len(rows) - found.sum() >= FEWEST_SAMPLES:
        outliers[rows[found]] = True  # and look again, since wrong samples can hide each other
        rows = rows[~found]
        planes = planes_of(rows)

    mesh = geometry.mesh
    blocks = stretch = None
    if values.shape[1] == 1:
        normals = rowwise.sum_by(mesh.faces.ravel(), np.repeat(mesh.normals, 3, axis=0), len(mesh.points))
        around = planes.neighbours.nearest(mesh.points, rowwise.unit(normals), BORDERING)
        blocks = find_blocks(mesh, around, planes)
        ratios = np.median(planes.steepness[around], axis=1) / (np.median(planes.steepness) + 1e-100)
        stretch = ratios.clip(1, MOST_STRETCH) if ratios.max() > STEEP else None
    spread = np.linalg.norm(planes.rise(np.zeros(1, int), np.arange(len(rows))).std(axis=0))
    looks = np.array([spread, np.sqrt((planes.rises**2).sum(axis=2).mean()), planes.scatter])
    return Screening(
        outliers,
        blocks and replace(blocks, nearest=rows[blocks.nearest]),
        stretch,
        np.log(looks + np.finfo(float).tiny),
    )


def regress(
    geometry: Geometry,
    sites: Sites,
    table: Floats,
    screenings: list[Screening],
    symmetry: int,
    noise: Floats | None,
    length_scale: float | None,
) -> Interpolation:
    """The field of (samples, steps, components) numbers. It is zero, with NaN for its error, in an empty step."""
    table = np.where(np.array([step.outliers for step in screenings]).T[:, :, None], np.nan, table)
    whole = None
    parts = []
    for steps in _alike(screenings, np.count_nonzero(~np.isnan(table[:, :, 0]), axis=0) > 0):
        stretches = [screenings[step].stretch for step in steps if screenings[step].stretch is not None]
        stretch = np.array(stretches).mean(axis=0) if stretches else None
        if (blocks := screenings[steps[0]].blocks) is not None:
            made = _beside(blocks, geometry, sites, table[:, steps], noise, length_scale, stretch)
        else:
            whole = whole or Scattered(geometry, Laplacian(geometry, symmetry), sites.faces, sites.barycentric)
            made = whole.interpolate(table[:, steps], noise, length_scale, stretch)
        parts.append((steps, made))

    nodes = np.zeros((table.shape[2], table.shape[1], *geometry.nodes.shape[1:]))
    errors = np.full((table.shape[1], len(geometry.mesh.points)), np.nan)
    for steps, made in parts:
        nodes[:, steps] = made.nodes
        errors[steps] = made.errors

    def deviations(count: int) -> Floats:
        fields = np.zeros((count, table.shape[1], len(geometry.charts), table.shape[2]))
        for steps, made in parts:
            fields[:, steps] = made.deviations(count)
        return fields

    of_steps = [made for steps, made in parts for _ in steps]
    return Interpolation(
        nodes,
        errors,
        noise=float(np.sqrt(np.mean([made.noise**2 for made in of_steps]))),
        length_scale=float(np.median([made.length_scale for made in of_steps])),
        forced=np.max([made.forced for _, made in parts], axis=0),
        deviations=deviations,
    )


def _alike(screenings: list[Screening], has_data: Bools) -> Iterator[Ints]:
    """The steps in groups that can share a prior. One with lines of block is a group by itself."""
    looks = np.array([step.looks for step in screenings])
    is_whole = np.array([step.blocks is None for step in screenings])
    yield from np.flatnonzero(~is_whole)[:, None]
    left = np.flatnonzero(is_whole & has_data)
    while len(left):
        distances = np.abs(looks[left] - np.median(looks[left], axis=0)).max(axis=1)
        joins = np.abs(looks[left] - looks[left[distances.argmin()]]).max(axis=1) <= ALIKE
        yield left[joins]
        left = left[~joins]


def _beside(
    blocks: Blocks,
    geometry: Geometry,
    sites: Sites,
    table: Floats,
    noise: Floats | None,
    length_scale: float | None,
    stretch: Floats | None,
) -> Interpolation:
    """Regress one step on the surface without the faces that its lines cross, which then hold a linear jump.

    The cut is a boundary like any other, so slopes are kept right up to it. A sample in one of those faces has served
    to place the line, and is left out. A vertex that the cut leaves without an estimate takes its nearest sample.
    """
    mesh = geometry.mesh
    kept = np.flatnonzero(~blocks.faces)
    opened = repair(mesh.points, mesh.faces[kept], weld=False)
    face = kept[opened.origin.parent]
    crease = geometry.charts.crease.reshape(-1, 3)[face].ravel() & (opened.twin >= 0)
    cut = fitted_geometry(opened, geometry.element.degree, CORNER_ANGLE, crease)
    inner = np.full(len(mesh.faces), -1)
    inner[face] = np.arange(len(face))
    used = inner[sites.faces] >= 0
    scattered = Scattered(cut, Laplacian(cut, 0), inner[sites.faces[used]], sites.barycentric[used])
    vertex = np.empty(len(opened.points), int)
    vertex[opened.faces] = opened.origin.corners
    made = scattered.interpolate(
        table[used], None if noise is None else noise[used], length_scale, None if stretch is None else stretch[vertex]
    )

    corner_errors = made.errors[0, opened.faces]
    is_estimated = ~np.isnan(corner_errors[:, 0])
    face = face[is_estimated]
    values = table[blocks.nearest, 0].T
    values[:, mesh.faces[face]] = made.nodes[:, 0, is_estimated, :3]
    nodes = values[:, mesh.faces] @ geometry.element.nodes.T
    nodes[:, face] = made.nodes[:, 0, is_estimated]

    is_sampled = np.isin(mesh.vertex_piece, mesh.piece[sites.faces[~np.isnan(table[:, 0, 0])]])
    errors = np.where(is_sampled, np.nanmax(made.errors), np.nan)
    errors[mesh.faces[face]] = corner_errors[is_estimated]
    forced = np.zeros(len(table))
    forced[used] = made.forced

    def deviations(count: int) -> Floats:
        fields = np.zeros((count, 1, len(geometry.charts), table.shape[2]))
        fields[:, :, geometry.charts.of_corner[face]] = made.deviations(count)[:, :, cut.charts.of_corner[is_estimated]]
        return fields

    return replace(made, nodes=nodes[:, None], errors=errors[None], forced=forced, deviations=deviations)
