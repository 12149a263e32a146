"""High-order div, curl and Helmholtz-Hodge decomposition on ordinary triangle meshes.

The names below are the whole public interface. Each is imported on first use, so that importing the
package is quick, patches nothing and loads neither PyMeshLab nor Polyscope.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from mmf_plugin.errors import FieldError, MeshError, MeshWarning

if TYPE_CHECKING:
    pass

_HOMES = {
    "Surface": "surface",
    "load": "files",
    "save": "files",
    "batch": "batching",
    "register": "hosts.registration",
    "keeping_attributes": "chaining",
    "transfer_attributes": "chaining",
}

__all__ = ["FieldError", "MeshError", "MeshWarning"]


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
