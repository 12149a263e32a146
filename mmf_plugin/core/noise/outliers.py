"""Wild samples: the few that lie far off a surface or a field which is smooth all round them.

A quick look at each sample's distance from its neighbours' mean names the suspects. Round each one a cubic is fitted to
the samples that are not suspect. The suspect is wild if the cubic misses it by far more than any of those, and it then
takes the cubic's value. A peak, a jump or a pole is not wild, since what surrounds it is not smooth either.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.noise.clouds import Cloud
from mmf_plugin.core.noise.ladder import rounding_of
from mmf_plugin.core.runtime.threads import chunks

SUSPECT = 4.0
"""A suspect's distance is this many times the geometric mean of those nearby. One in thirty is, in Gaussian noise."""
WILD = 10.0
"""The tip of a cone, such as a focus of activation, is missed by about six times the most of the samples round it."""
LARGEST_CLUSTER = 3
"""More wild samples than this that touch each other are a feature, such as a thin line."""
DISC = (24, 48)
"""The fewest and the most samples for the cubic's ten terms."""
MOST_RINGS = 6
MOST_ROUNDS = 6
MOST_NEIGHBOURS = 12
"""A vertex with more is the hub of a fan, as at the corner of a CAD part, and its disc says nothing about it."""

_POWERS = np.array([(degree - b, b) for degree in range(4) for b in range(degree + 1)])


class Tamed(NamedTuple):
    """Samples with the wild ones replaced."""

    values: Floats
    wild: Ints


def tamed(cloud: Cloud, values: Floats | None) -> Tamed:
    """For (samples, components) values with NaN in gaps, or for None the positions themselves."""
    result = Tamed(cloud.positions if values is None else values, np.empty(0, int))
    # A very wild sample hides the lesser ones beside it, and they show once it is gone.
    for _ in range(MOST_ROUNDS):
        found = _one_round(cloud, result.values)
        if not len(found.wild):
            break
        result = Tamed(found.values, np.union1d(result.wild, found.wild))
        if values is None:
            cloud = cloud.moved(result.values, cloud.normals)
    return result


def _one_round(cloud: Cloud, given: Floats) -> Tamed:
    known = ~np.isnan(given[:, 0])
    links = cloud.neighbours
    least = rounding_of(given)
    suspects = _suspects(cloud, given, known, least)

    # A suspect that is cleared becomes a witness for the others, who then have to be judged again.
    replacements = given[suspects]
    while len(suspects):
        witnesses = known.copy()
        witnesses[suspects] = False
        verdicts = [_judge(cloud, given, suspects[part], witnesses, least) for part in chunks(len(suspects), 2048)]
        is_wild, replacements = (np.concatenate(member) for member in zip(*verdicts, strict=True))
        if not is_wild.any():
            return Tamed(given, suspects[is_wild])
        cluster = connected_components(links[suspects[is_wild]][:, suspects[is_wild]], directed=False)[1]
        is_wild[is_wild] = np.bincount(cluster)[cluster] <= LARGEST_CLUSTER
        if is_wild.all():
            break
        suspects = suspects[is_wild]
    if not len(suspects):
        return Tamed(given, suspects)
    result = given.copy()
    result[suspects] = replacements
    return Tamed(result, suspects)


def _suspects(cloud: Cloud, given: Floats, known: Bools, least: float) -> Ints:
    is_whole = known.all()
    counts = np.diff(cloud.neighbours.indptr) if is_whole else cloud.neighbours @ (known * 1.0)
    filled = given if is_whole else np.nan_to_num(given)
    offsets = filled - cloud.neighbours @ filled / np.maximum(counts, 1)[:, None]
    distances = rowwise.lengths(offsets)
    if given is cloud.positions:  # along the surface, a mesh may be as uneven as it likes
        distances = 0.1 * distances + np.abs(np.einsum("ni,ni->n", offsets, cloud.averaged(cloud.normals, 3)))
    distances = np.where(known & (counts > 0), distances, 0)
    logarithms = np.log(distances + least + np.finfo(float).tiny)
    usual = cloud.averaged(logarithms * known, 6)
    if not is_whole:
        usual /= np.maximum(cloud.averaged(known * 1.0, 6), 1e-12)
    return np.flatnonzero((logarithms > usual + np.log(SUSPECT)) & (distances > 0))


def _judge(cloud: Cloud, given: Floats, suspects: Ints, witnesses: Bools, least: float) -> tuple[Bools, Floats]:
    """Which suspects are wild, and the cubic's value at each."""
    members, present = _discs(cloud, suspects, witnesses)
    counts = np.maximum(present.sum(axis=1), 1)[:, None]
    middle = (cloud.positions[members] * present[:, :, None]).sum(axis=1) / counts
    offsets = (cloud.positions[members] - middle[:, None]) * present[:, :, None]
    spreads, axes = np.linalg.eigh(offsets.swapaxes(1, 2) @ offsets / counts[:, :, None])
    to_plane = axes[:, :, 1:] / np.sqrt(np.maximum(spreads[:, None, 1:], 1e-12 * spreads[:, None, 2:] + 1e-300))
    own = cloud.positions[suspects] - middle
    if given is cloud.positions:  # a vertex that was thrown clear of its disc goes back among its neighbours
        is_thrown = np.abs(np.einsum("ni,ni->n", own, axes[:, :, 0])) > rowwise.lengths(offsets).max(axis=1)
        ring = cloud.neighbours[suspects] @ np.column_stack([cloud.positions, np.ones(len(cloud))])
        own[is_thrown] = (ring[:, :3] / ring[:, 3:] - middle)[is_thrown]
    own = (own[:, None] @ to_plane)[:, 0].clip(-1e3, 1e3)  # a disc of no size would overflow
    places = offsets @ to_plane

    design = _monomials(places) * present[:, :, None]
    base = given[members[:, :1]]
    data = np.where(present[:, :, None], given[members] - base, 0)
    gram = design.swapaxes(1, 2) @ design + 1e-9 * np.eye(len(_POWERS))
    shares = (design @ np.linalg.solve(gram, _monomials(own)[:, :, None]))[:, :, 0]
    misses = data - design @ np.linalg.solve(gram, design.swapaxes(1, 2) @ data)
    predicted = base[:, 0] + np.einsum("nk,nki->ni", shares, data)

    # At a boundary the cubic extrapolates, and may miss by as many times more as it magnifies its data.
    allowed = (rowwise.lengths(misses).max(axis=1) + least) * np.maximum(rowwise.lengths(shares), 1)
    is_determined = (counts[:, 0] >= DISC[0]) & (
        np.abs(np.einsum("nk,nka->na", shares, design) - _monomials(own)) < 1e-3
    ).all(axis=1)
    is_determined &= np.diff(cloud.neighbours.indptr)[suspects] <= MOST_NEIGHBOURS
    is_level = ~data.any(axis=(1, 2))  # a lone value among equal ones is a mark, and not a measurement
    return (rowwise.lengths(given[suspects] - predicted) > WILD * allowed) & is_determined & ~is_level, predicted


def _monomials(places: Floats) -> Floats:
    powers = np.stack([np.ones_like(places), places, places * places, places * places * places], axis=-1)
    return powers[..., 0, _POWERS[:, 0]] * powers[..., 1, _POWERS[:, 1]]


def _discs(cloud: Cloud, centres: Ints, witnesses: Bools) -> tuple[Ints, Bools]:
    """(centres, most samples) twice: the witnesses in the fewest whole rings that hold enough, and which slots do."""
    links = cloud.neighbours
    rows, samples = np.arange(len(centres)), centres
    for _ in range(MOST_RINGS):
        grows = (np.bincount(rows, witnesses[samples]) < DISC[0])[rows]
        if not grows.any():
            break
        entries, counts = rowwise.ranges(links.indptr, samples[grows])
        reached = np.append(rows, np.repeat(rows[grows], counts)) * len(cloud) + np.append(
            samples, links.indices[entries]
        )
        rows, samples = np.divmod(rowwise.distinct(reached), len(cloud))
    rows, samples = rows[witnesses[samples]], samples[witnesses[samples]]
    kept = rowwise.lowest(rows, rowwise.lengths(cloud.positions[samples] - cloud.positions[centres[rows]]), DISC[1])
    slots = rows[kept], np.arange(len(kept)) - np.searchsorted(rows[kept], rows[kept])
    members = np.repeat(centres[:, None], DISC[1], axis=1)
    present = np.zeros(members.shape, bool)
    members[slots] = samples[kept]
    present[slots] = True
    return members, present
