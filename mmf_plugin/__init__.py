"""High-order div, curl and Helmholtz-Hodge decomposition on ordinary triangle meshes.

The names in `__all__` are the whole public interface. Each is imported on first use, so that importing
the package is quick, patches nothing and loads neither PyMeshLab nor Polyscope.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from mmf_plugin.errors import FieldError, MeshError, MeshWarning

if TYPE_CHECKING:
    from mmf_plugin.chaining import keeping_attributes, transfer_attributes
    from mmf_plugin.command.batching import batch
    from mmf_plugin.core.runtime.threads import set_threads
    from mmf_plugin.files import load, save
    from mmf_plugin.filters.analysis import (
        compute_local_frames,
        conduction_velocity,
        covariant_derivative,
        covariant_div_curl,
        covariant_gradient,
        harmonic_basis,
        helmholtz_hodge_decomposition,
    )
    from mmf_plugin.filters.features import CriticalPoint, critical_points, streamlines
    from mmf_plugin.filters.registration import register
    from mmf_plugin.filters.wave import propagate_wave
    from mmf_plugin.model.cache import clear_cache
    from mmf_plugin.model.fields import Field
    from mmf_plugin.model.globe import from_east_north, to_east_north
    from mmf_plugin.model.surface import Surface
    from mmf_plugin.viewer import show

_HOMES = {
    "CriticalPoint": "filters.features",
    "Field": "model.fields",
    "Surface": "model.surface",
    "batch": "command.batching",
    "clear_cache": "model.cache",
    "compute_local_frames": "filters.analysis",
    "conduction_velocity": "filters.analysis",
    "covariant_derivative": "filters.analysis",
    "covariant_div_curl": "filters.analysis",
    "covariant_gradient": "filters.analysis",
    "critical_points": "filters.features",
    "from_east_north": "model.globe",
    "harmonic_basis": "filters.analysis",
    "helmholtz_hodge_decomposition": "filters.analysis",
    "keeping_attributes": "chaining",
    "load": "files",
    "propagate_wave": "filters.wave",
    "register": "filters.registration",
    "save": "files",
    "set_threads": "core.runtime.threads",
    "show": "viewer",
    "streamlines": "filters.features",
    "to_east_north": "model.globe",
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
