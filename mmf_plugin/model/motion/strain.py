"""The principal rates and stretches of a surface that moves. A vertex averages tensors, not eigenvalues."""

from functools import partial, reduce

import numpy as np

from mmf_plugin.core.algebra.duals import root
from mmf_plugin.core.motion import stencils, stretching
from mmf_plugin.errors import warn
from mmf_plugin.model import arithmetic, line_fields, reading
from mmf_plugin.model.making.shape import of_eigenvalues
from mmf_plugin.model.motion.series import Series, Step
from mmf_plugin.model.motion.stacking import stacked_members
from mmf_plugin.model.quantity import Quantity

_UNLIKELY = 5.0
"""No tissue stretches or shrinks so many times all over. Displacements that are taken for positions seem to."""


def strain_rate(velocity: Quantity) -> dict[str, Quantity]:
    """The members of `StrainRate`, from a velocity with its normal part."""
    return _rates(*map(velocity.like, stretching.strain_rate(velocity.formula)))


def own_strain_rate(positions: Series) -> dict[str, Quantity]:
    """The same from the mesh's positions in time.

    It is half the rate of the metric that the nearby steps have on each step's surface. Differences of the positions
    themselves would cut the corners of a rotation, and call that a strain.
    """

    def at(window: list[Step], own: Step) -> dict[str, Quantity]:
        weights = stencils.weights(np.array([step.time for step in window]), own.time, 1) / 2
        later = [reading.read(own.curved, step.given, positions.wanted, positions.options).quantity for step in window]
        metrics = [map(each.like, stretching.metric(each.formula)) for each in later]
        mean, traceless = (
            reduce(arithmetic.add, map(arithmetic.scale, parts, weights)) for parts in zip(*metrics, strict=True)
        )
        return _rates(later[0].like(mean.formula), later[0].like(traceless.formula))

    members = [
        positions.attempt(window[own].number, partial(at, window, window[own]))
        for window, own in stencils.windows(positions)
    ]
    positions.conclude()
    assert positions.steps is not None
    return stacked_members(positions.curved.domain, positions.steps, members)


def deformation(positions: Quantity) -> dict[str, Quantity]:
    """The members of `Deformation`."""
    mean, traceless = map(positions.like, stretching.metric(positions.formula))
    derived = partial(of_eigenvalues, mean, traceless)
    Quantity.sample([mean, traceless])
    usual = np.sqrt(np.ma.median(np.ma.masked_invalid(mean.faces()), axis=1).compressed())
    if len(unlikely := usual[(usual <= 1 / _UNLIKELY) | (usual >= _UNLIKELY)]):
        warn(
            f"The positions make most of the surface {unlikely[-1]:.3g} times as long. Check that they are in the "
            "mesh's units; if they are displacements, add the mesh's vertices to them",
            "stretch",
        )
    return {
        "area_ratio": derived(lambda middle, half: root(middle * middle - half * half)),
        "stretch1": derived(lambda middle, half: root(middle + half)),
        "stretch2": derived(lambda middle, half: root(middle - half)),
        "direction": line_fields.directions(traceless, 2, unit=True),
    }


def _rates(mean: Quantity, traceless: Quantity) -> dict[str, Quantity]:
    derived = partial(of_eigenvalues, mean, traceless)
    return {
        "growth": derived(lambda middle, _: middle * 2.0),
        "rate1": derived(lambda middle, half: middle + half),
        "rate2": derived(lambda middle, half: middle - half),
        "direction": line_fields.directions(traceless, 2, unit=True),
    }
