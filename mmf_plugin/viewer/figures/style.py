"""The choices that change how a figure looks, as opposed to what it is of."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias, TypeVar

import numpy as np
from matplotlib import colormaps

from mmf_plugin import checks
from mmf_plugin.errors import check_choice
from mmf_plugin.model.surface import Surface, curved_mesh_of
from mmf_plugin.viewer.figures.overlays import Overlay, overlays_from
from mmf_plugin.viewer.figures.tiles import Colour

Value = TypeVar("Value")
ByName: TypeAlias = Mapping[str | None, Value]
"""A setting for each named variable. The one under None is for whatever the figure is mainly of."""

TRACED_FACES = 250_000
"""On a larger mesh, tracing would take about as long as the decomposition, so arrows are drawn by default."""
_SIDES = (200, 8000)
"""The least side in pixels at which text can still be drawn, and the most that common OpenGL drivers render."""


@dataclass(frozen=True)
class Style:
    """`show` explains those members that are its keywords. The others are the window's controls."""

    streamlines: bool = True
    arrows: bool = False
    critical_points: bool = True
    density: float = 1.0
    """Of streamlines and arrows, as a multiple of the usual one."""
    least_strength: float = 0.0
    """Critical points are drawn from this share of the strongest one's strength."""
    fixed_scale: bool = False
    """Whether a series keeps one scale through all its steps."""

    limits: ByName[tuple[float, float]] = field(default_factory=dict)
    units: ByName[str] = field(default_factory=dict)
    colormap: ByName[tuple[Colour, ...]] = field(default_factory=dict)
    isolines: ByName[float] = field(default_factory=dict)
    size: tuple[int, ...] = ()
    """The width, or the width and the height, if they were chosen."""
    title: str | None = None
    significance: float | None = None
    symmetry: int | None = None
    overlays: tuple[Overlay, ...] = ()

    @classmethod
    def from_keywords(
        cls,
        *,
        limits: Any = None,
        units: Any = None,
        colormap: Any = None,
        isolines: Any = None,
        size: Any = None,
        title: Any = None,
        significance: Any = None,
        symmetry: Any = None,
        overlay: Any = None,
    ) -> "Style":
        """The style that `show` was asked for, or a `ValueError` that says what is allowed."""
        if symmetry is not None:
            check_choice("symmetry", symmetry, (1, 2, 4))
        return cls(
            limits=_by_name("limits", limits, _limits),
            units=_by_name("units", units, _text),
            colormap=_by_name("colormap", colormap, _colours),
            isolines=_by_name("isolines", isolines, lambda keyword, step: checks.number(keyword, step, 0)),
            size=() if size is None else _size(size),
            title=None if title is None else _text("title", title),
            significance=None if significance is None else checks.positive("significance", significance),
            symmetry=symmetry,
            overlays=overlays_from(overlay),
        )

    def for_mesh(self, surface: Surface) -> "Style":
        """This style, but with arrows alone if the mesh is large."""
        if len(curved_mesh_of(surface).domain.mesh.faces) <= TRACED_FACES:
            return self
        return replace(self, streamlines=False, arrows=True, critical_points=False)


def _by_name(keyword: str, given: Any, checked: Callable[[str, Any], Value]) -> ByName[Value]:
    if isinstance(given, Mapping):
        return {str(name): checked(keyword, value) for name, value in given.items()}
    return {} if given is None else {None: checked(keyword, given)}


def _limits(keyword: str, given: Any) -> tuple[float, float]:
    try:
        low, high = np.asarray(given, float).tolist()
        is_range = -np.inf < low < high < np.inf
    except (TypeError, ValueError):
        is_range = False
    if not is_range:
        raise ValueError(f"{keyword} must be two finite numbers (low, high) with low < high, not {given!r}")
    return low, high


def _colours(keyword: str, given: Any) -> tuple[Colour, ...]:
    if not isinstance(given, str) or given not in colormaps:
        raise ValueError(f'{keyword} must be the name of a matplotlib colour map, such as "viridis", not {given!r}')
    return tuple(map(tuple, colormaps[given](np.linspace(0, 1, 256))[:, :3].tolist()))


def _size(given: Any) -> tuple[int, ...]:
    sides = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
    if len(sides) not in (1, 2):
        raise ValueError(f"size must be a width, or (width, height), in pixels, not {given!r}")
    return tuple(checks.whole_number("size", side, *_SIDES) for side in sides)


def _text(keyword: str, given: Any) -> str:
    if not isinstance(given, str):
        raise ValueError(f"{keyword} must be text, not {given!r}")
    return given
