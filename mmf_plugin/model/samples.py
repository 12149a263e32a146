"""A field as a table of numbers, before it is fitted."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Location
from mmf_plugin.core.curved import reconstruction
from mmf_plugin.core.domain import Domain
from mmf_plugin.model.steps import Steps


@dataclass(frozen=True)
class Samples:
    """The values at the vertices or the faces, and all that is known about them.

    The rows are the caller's until `on_surface` makes them the charts or the repaired faces.
    """

    table: Floats
    """(rows, steps, components), with NaN for what is missing. It may share the caller's memory."""
    on: Location
    steps: Steps | None
    is_scalar: bool
    period: float | None = None
    symmetry: int = 1
    """2 or 4 if the table holds the tensors of a line or cross field."""

    @classmethod
    def of(cls, values: Floats, on: Location, steps: Steps | None, period: float | None = None) -> Samples:
        """From (steps, rows, components...) values, as a quantity has them."""
        table = values.reshape(*values.shape[:2], -1).swapaxes(0, 1)
        return cls(table, on, steps, values.ndim == 2, period)

    @property
    def values(self) -> Floats:
        """The inverse of `of`."""
        return self.table[:, :, 0].T if self.is_scalar else self.table.swapaxes(0, 1)

    @property
    def missing(self) -> Bools:
        """(rows, steps): where there is no value."""
        return np.asarray(np.isnan(self.table).any(axis=2))

    @property
    def window(self) -> float:
        """The middle of the period in which a phase was given: from 0 or about 0, if either holds all of it."""
        period = self.period or 0.0
        low, high = float(np.nanmin(self.table)), float(np.nanmax(self.table))
        rounding = 1e-6 * period
        usual = (middle for middle in (period / 2, 0.0) if max(middle - low, high - middle) <= period / 2 + rounding)
        return next(usual, (low + high) / 2)

    def holding(self, table: Floats) -> Samples:
        """The same field with other numbers."""
        return replace(self, table=table)

    def within_window(self, table: Floats) -> Samples:
        """`holding`, with a phase brought back into its window if it was given within one period."""
        if self.period and np.nanmax(self.table) - np.nanmin(self.table) <= self.period:
            table = table - self.period * np.rint((table - self.window) / self.period)
        return self.holding(table)

    def on_surface(self, domain: Domain, *, average: bool = True) -> Samples:
        """In the repaired mesh's numbering. A welded vertex gets its copies' mean, or else one copy's value."""
        average = average and not self.period
        return self.holding(reconstruction.to_samples(domain.geometry, self.table, self.on, average=average))
