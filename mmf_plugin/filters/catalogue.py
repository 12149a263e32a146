"""Each filter, described once.

The `MeshSet` methods, the subcommands and the viewer's buttons are all derived from `FILTERS`.
This module imports no numerics, so that `mmf --help` stays quick.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import mmf_plugin

MAX_ORDER = 12
CREASE_ANGLE = 40.0
BOUNDARIES = ("dirichlet", "tangential", "normal", "neumann")
GALERKINS = ("continuous", "discontinuous")
FRAMES = ("local", "spherical")
DERIVATIVES = ("exact", "nodal")


@dataclass(frozen=True)
class Option:
    """A keyword that can be typed on a command line. Its default is the function's own."""

    name: str
    kind: type
    help: str
    choices: tuple[str, ...] = ()


@dataclass(frozen=True)
class Filter:
    """A filter's names in each place where it appears, and what it takes."""

    function: str
    title: str
    method: str
    command: str
    takes: Literal["vector", "scalar"] | None
    """What the argument after the mesh holds; it is named `field` or `scalar`."""
    options: tuple[Option, ...]

    def load(self) -> Callable[..., Any]:
        """The function itself."""
        return getattr(mmf_plugin, self.function)


_SURFACE = (
    Option("order", int, f"polynomial degree, 1 to {MAX_ORDER} (default 4)"),
    Option("crease_angle", float, f"sharper edges are creases (degrees; default {CREASE_ANGLE:g})"),
    Option("weld", bool, "join seams and hairline cracks (default: yes)"),
)
_FIELD = (
    Option("on", str, "where the values live, if that is ambiguous", ("vertices", "faces")),
    Option("name", str, "prefix of the stored attributes (default: the field's name)"),
    Option("smoothing", float, "radius of the field's fit in mesh units, for noisy data"),
)
_VECTOR = (*_FIELD, Option("normalize", bool, "analyse the direction only"))
_SCHEME = (
    Option("frames", str, "moving frames (default local)", FRAMES),
    Option("derivatives", str, "by the chain rule (default exact) or as in the paper", DERIVATIVES),
)

FILTERS = (
    Filter(
        "compute_local_frames",
        "Compute LOCAL frames",
        "compute_local_frames",
        "frames",
        None,
        (*_SURFACE, *_SCHEME),
    ),
    Filter(
        "covariant_div_curl",
        "Covariant div/curl",
        "compute_covariant_div_curl",
        "div-curl",
        "vector",
        (*_VECTOR, *_SURFACE, *_SCHEME),
    ),
    Filter(
        "helmholtz_hodge_decomposition",
        "Helmholtz-Hodge decomposition",
        "compute_helmholtz_hodge_decomposition",
        "hhd",
        "vector",
        (
            Option("boundary", str, "boundary condition (default dirichlet)", BOUNDARIES),
            Option("galerkin", str, "kind of elements (default continuous)", GALERKINS),
            Option("five_term", bool, "split the harmonic part in three"),
            *_VECTOR,
            *_SURFACE,
            *_SCHEME,
        ),
    ),
    Filter(
        "covariant_gradient",
        "Covariant gradient",
        "compute_covariant_gradient",
        "gradient",
        "scalar",
        (Option("period", float, "the scalar is a phase with this period"), *_FIELD, *_SURFACE, *_SCHEME),
    ),
    Filter(
        "covariant_derivative",
        "Covariant derivative",
        "compute_covariant_derivative",
        "derivative",
        "vector",
        (Option("along", str, "vector attribute to differentiate along"), *_VECTOR, *_SURFACE, *_SCHEME),
    ),
    Filter(
        "conduction_velocity",
        "Conduction velocity",
        "compute_conduction_velocity",
        "velocity",
        "scalar",
        (*_FIELD, *_SURFACE),
    ),
    Filter(
        "propagate_wave",
        "Propagate wave",
        "compute_wave_propagation",
        "wave",
        None,
        (
            Option("source", int, "the vertex where the wave starts"),
            Option("diffusivity", float, "squared mesh units per unit of time (default: from the mesh)"),
            Option("threshold", float, "the excitation threshold a of the Aliev-Panfilov model"),
            *_SURFACE,
        ),
    ),
)
