"""High-order div, curl and Helmholtz-Hodge decomposition on ordinary triangle meshes.

The names in `__all__` are the whole public interface. Each is imported on first use, so that importing
the package is quick, patches nothing and loads neither PyMeshLab nor Polyscope.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from mmf_plugin.errors import FieldError, MeshError, MeshWarning

if TYPE_CHECKING:
    from mmf_plugin.batching import batch
    from mmf_plugin.cache import clear_cache
    from mmf_plugin.chaining import keeping_attributes, transfer_attributes
    from mmf_plugin.core.runtime import set_threads
    from mmf_plugin.features import CriticalPoint, critical_points, streamlines
    from mmf_plugin.fields import Field
    from mmf_plugin.files import load, save
    from mmf_plugin.filters import (
        compute_local_frames,
        conduction_velocity,
        covariant_derivative,
        covariant_div_curl,
        covariant_gradient,
        harmonic_basis,
        helmholtz_hodge_decomposition,
    )
    from mmf_plugin.globe import from_east_north, to_east_north
    from mmf_plugin.hosts.registration import register
    from mmf_plugin.surface import Surface
    from mmf_plugin.viewer import show
    from mmf_plugin.wave import propagate_wave

_HOMES = {
    "CriticalPoint": "features",
    "Field": "fields",
    "Surface": "surface",
    "batch": "batching",
    "clear_cache": "cache",
    "compute_local_frames": "filters",
    "conduction_velocity": "filters",
    "covariant_derivative": "filters",
    "covariant_div_curl": "filters",
    "covariant_gradient": "filters",
    "critical_points": "features",
    "from_east_north": "globe",
    "harmonic_basis": "filters",
    "helmholtz_hodge_decomposition": "filters",
    "keeping_attributes": "chaining",
    "load": "files",
    "propagate_wave": "wave",
    "register": "hosts.registration",
    "save": "files",
    "set_threads": "core.runtime",
    "show": "viewer",
    "streamlines": "features",
    "to_east_north": "globe",
    "transfer_attributes": "chaining",
}

__all__ = [
    "CriticalPoint",
    "Field",
    "FieldError",
    "MeshError",
    "MeshWarning",
    "Surface",
    "batch",
    "clear_cache",
    "compute_local_frames",
    "conduction_velocity",
    "covariant_derivative",
    "covariant_div_curl",
    "covariant_gradient",
    "critical_points",
    "from_east_north",
    "harmonic_basis",
    "helmholtz_hodge_decomposition",
    "keeping_attributes",
    "load",
    "propagate_wave",
    "register",
    "save",
    "set_threads",
    "show",
    "streamlines",
    "to_east_north",
    "transfer_attributes",
]


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
