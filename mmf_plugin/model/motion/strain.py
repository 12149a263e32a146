"""The principal rates and stretches of a surface that moves. A vertex averages tensors, not eigenvalues."""

from functools import partial, reduce

import numpy as np

from mmf_plugin.core.algebra.duals import root
from mmf_plugin.core.calculus.vertex_frames import frames_of
from mmf_plugin.core.curved.reconstruction import reconstruct
from mmf_plugin.core.motion import stencils, stretching
from mmf_plugin.errors import warn
from mmf_plugin.model import arithmetic, derivatives, line_fields, reading
from mmf_plugin.model.curved_mesh import CurvedMesh
from mmf_plugin.model.making.shape import of_eigenvalues
from mmf_plugin.model.motion.series import Series, Step
from mmf_plugin.model.motion.stacking import stacked_members
from mmf_plugin.model.quantity import Quantity

_UNLIKELY = 5.0
"""No tissue stretches or shrinks so many times all over. Displacements that are taken for positions seem to."""


def strain_rate(curved: CurvedMesh, velocity: Quantity) -> dict[str, Quantity]:
    """The members of `StrainRate`, from a velocity with its normal part."""
    return _rates(*_parts(_tensor(curved, velocity, stretching.strain_rate)))


def own_strain_rate(positions: Series) -> dict[str, Quantity]:
    """The same from the mesh's positions in time.

    It is half the rate of the metric that the nearby steps have on each step's surface. Differences of the positions
    themselves would cut the corners of a rotation, and call that a strain.
    """

    def at(window: list[Step], own: Step) -> dict[str, Quantity]:
        weights = stencils.weights(np.array([step.time for step in window]), own.time, 1) / 2
        later = [reading.read(own.curved, step.given, positions.wanted, positions.options).quantity for step in window]
        metrics = [_tensor(own.curved, each, stretching.metric) for each in later]
        return _rates(*_parts(reduce(arithmetic.add, map(arithmetic.scale, metrics, weights))))

    members = [
        positions.attempt(window[own].number, partial(at, window, window[own]))
        for window, own in stencils.windows(positions)
    ]
    positions.conclude()
    assert positions.steps is not None
    return stacked_members(positions.curved.domain, positions.steps, members)


def deformation(curved: CurvedMesh, positions: Quantity) -> dict[str, Quantity]:
    """The members of `Deformation`."""
    mean, traceless = _parts(_tensor(curved, positions, stretching.metric))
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


def _tensor(curved: CurvedMesh, motion: Quantity, tensor: stretching.Tensor) -> Quantity:
    """One of the tensors of `stretching`, to be added to others or passed to `_parts`."""
    by_chain_rule = motion.like(stretching.in_faces(tensor, motion.formula))
    if (values := derivatives.samples_of(curved, motion)) is None:
        return by_chain_rule
    table = stretching.at_charts(tensor, frames_of(curved.domain.geometry), values)
    return by_chain_rule.but(at_charts=lambda: table)


def _parts(tensor: Quantity) -> tuple[Quantity, Quantity]:
    """Its mean eigenvalue and its traceless part. If it has values at the charts, they are fitted to those."""
    table = None if tensor.at_charts is None else tensor.at_charts()
    whole = tensor.formula
    if table is not None:
        whole = reconstruct(tensor.domain.geometry, table.swapaxes(0, 1), "vertices", in_space=False).formula()

    def part(components: int | slice) -> Quantity:
        quantity = tensor.like(lambda points: whole(points)[components])
        return quantity if table is None else quantity.through_charts(lambda: table[:, :, components])

    return part(0), part(slice(1, None))


def _rates(mean: Quantity, traceless: Quantity) -> dict[str, Quantity]:
    derived = partial(of_eigenvalues, mean, traceless)
    return {
        "growth": derived(lambda middle, _: middle * 2.0),
        "rate1": derived(lambda middle, half: middle + half),
        "rate2": derived(lambda middle, half: middle - half),
        "direction": line_fields.directions(traceless, 2, unit=True),
    }
