"""The keywords that filters share, each declared once.

From these come the checks, the command's flags, PyMeshLab's parameters, the viewer's controls and the cache's key.
This module imports no numerics, so that `mmf --help` stays quick.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, Self, TypeAlias, TypedDict

from mmf_plugin import checks
from mmf_plugin.errors import check_choice

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from mmf_plugin.arrays import Location
    from mmf_plugin.core.curved.geometry import Projection

MAX_ORDER = 12
CREASE_ANGLE = 40.0

Radius: TypeAlias = float | Literal["auto"] | None
"""A length in the mesh's units, "auto" to choose it from the data, or None for none."""


class _Unasked(str):
    """A default, which is told from the same word passed by the caller."""

    __slots__ = ()


AUTO: Any = _Unasked("auto")
"""The default `Radius`. It does what "auto" does, and warns if that changes a field."""


def is_unasked(radius: object) -> bool:
    """Whether the caller left it at `AUTO`."""
    return isinstance(radius, _Unasked)


@dataclass(frozen=True)
class Option:
    """A keyword of a filter. Its default is the one in the filter's signature."""

    name: str
    kind: type
    """What it is typed as. An `object`, such as a function, cannot be typed and is for Python alone."""
    help: str
    choices: tuple[Any, ...] = ()
    check: Callable[[str, Any], Any] | None = None
    """Given the name and a value, returns the value or raises a `ValueError`."""
    words: tuple[str, ...] = ()
    """What it takes besides values of its kind, such as "auto"."""

    def checked(self, value: Any) -> Any:
        """The value as the package uses it, or a `ValueError` that says what is allowed."""
        if isinstance(value, str) and value in self.words:
            return value
        if self.kind is bool:
            return checks.flag(self.name, value)
        if self.choices:
            check_choice(self.name, value, self.choices)
        try:
            return value if self.check is None else self.check(self.name, value)
        except ValueError as error:
            raise ValueError(str(error).replace(", not ", f"{self._or_words}, not ", 1)) from None

    def parsed(self, text: str) -> Any:
        """The value that a user means by typing `text`."""
        try:
            return text if text in self.words else self.kind(text)
        except ValueError:
            number = "a whole number" if self.kind is int else "a number"
            raise ValueError(f"{self.name} must be {number}{self._or_words}, not {text!r}") from None

    @property
    def _or_words(self) -> str:
        return "".join(f' or "{word}"' for word in self.words)


def _keyword(default: Any, kind: type, help: str, **more: Any) -> Any:
    return field(default=default, metadata={"kind": kind, "help": help, **more})


def _function(option: str, value: object) -> object:
    if not callable(value):
        raise ValueError(f"{option} must be a function from (n, 3) points to points on the surface")
    return value


@dataclass(frozen=True)
class _Options:
    """Keywords that belong together. Each is checked as it is set; None passes where it or `AUTO` is the default."""

    def __post_init__(self) -> None:
        for member, option in zip(fields(self), self.declared(), strict=True):
            value = getattr(self, member.name)
            if value is not None or not (member.default is None or is_unasked(member.default)):
                object.__setattr__(self, member.name, option.checked(value))

    @classmethod
    def declared(cls) -> tuple[Option, ...]:
        """The description of each keyword."""
        return tuple(Option(member.name, **member.metadata) for member in fields(cls))

    @classmethod
    def among(cls, keywords: Mapping[str, Any]) -> Self:
        """These options, from keywords that may include others."""
        return cls(**{member.name: keywords[member.name] for member in fields(cls) if member.name in keywords})


_RADIUS: dict[str, Any] = {"check": partial(checks.number, least=0), "words": ("auto",)}


@dataclass(frozen=True)
class GeometryOptions(_Options):
    """How the curved surface is made. With the mesh's arrays, they are the cache's key."""

    order: int = _keyword(
        4,
        int,
        f"polynomial degree, 1 to {MAX_ORDER} (default 4)",
        check=partial(checks.whole_number, least=1, most=MAX_ORDER),
    )
    crease_angle: float = _keyword(
        CREASE_ANGLE,
        float,
        f"sharper edges are creases (degrees; default {CREASE_ANGLE:g})",
        check=partial(checks.number, least=0, most=180),
    )
    weld: bool = _keyword(True, bool, "join seams and hairline cracks (default: yes)")
    fairing: Radius = _keyword(
        AUTO, float, "remove noise from the vertices: auto, a radius in mesh units, or 0", **_RADIUS
    )
    projection: Projection | None = _keyword(None, object, "puts points on a surface known exactly", check=_function)


@dataclass(frozen=True)
class SchemeOptions(_Options):
    """How fields on the curved surface are differentiated."""

    frames: str = _keyword("local", str, "moving frames (default local)", choices=("local", "spherical"))
    derivatives: str = _keyword(
        "exact", str, "by the chain rule (default exact) or as in the paper", choices=("exact", "nodal")
    )


@dataclass(frozen=True)
class FieldOptions(_Options):
    """How a field is read and fitted. A filter has those that its signature names."""

    on: Location | None = _keyword(
        None, str, "where the values live, if that is ambiguous", choices=("vertices", "faces")
    )
    smoothing: Radius = _keyword(
        None, float, "remove noise from the field: auto, a radius in mesh units, or 0", **_RADIUS
    )
    normalize: bool = _keyword(False, bool, "analyse the direction only")
    period: float | None = _keyword(None, float, "the scalar wraps round with this period", check=checks.positive)
    symmetry: int = _keyword(1, int, "2 for a line field, 4 for a cross field (default 1)", choices=(1, 2, 4))
    times: ArrayLike | None = _keyword(None, object, "the time of each step of a series")


@dataclass(frozen=True)
class ResultOptions(_Options):
    """What a filter gives, and where it goes."""

    name: str | None = _keyword(None, str, "prefix of the stored attributes (default: the field's name)")
    store: bool = _keyword(True, object, "store the results on the mesh", check=checks.flag)
    errors: bool = _keyword(False, bool, "add the standard error of each result")


class SurfaceOptions(TypedDict, total=False):
    """For type checkers: the keywords of `Surface`, which the filters take too."""

    order: int
    projection: Projection | None
    weld: bool
    crease_angle: float
    fairing: Radius
    frames: str
    derivatives: str
