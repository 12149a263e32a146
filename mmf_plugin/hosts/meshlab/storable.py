"""Fit arrays and names to PyMeshLab, whose attributes are scalars and 3D vectors in double precision."""

import re
import unicodedata
from collections.abc import Callable

import numpy as np

from mmf_plugin.errors import FieldError, listed, warn
from mmf_plugin.hosts.base import BOOKKEEPING, Arrays, Attributes, Key, is_scalar_or_vector
from mmf_plugin.hosts.meshlab.layer import IDENTIFIER

LIMITS = "PyMeshLab holds only real scalars and 3D vectors"


def as_storable(attributes: Attributes, exists: Callable[[Key], bool]) -> Arrays:
    """The attributes as float64 scalars and points, new ones under names that expression filters accept."""
    arrays: Arrays = {}
    renamed = []
    for (on, name), given in attributes.items():
        values = np.asarray(given)
        if not is_scalar_or_vector(values):
            raise FieldError(
                f"{LIMITS}, but {name!r} is {values.dtype} with shape {values.shape}; "
                "store its columns one by one, or use a Trimesh"
            )
        if (safe := identifier(name)) != name and not exists((on, name)):
            while (on, safe) in attributes or (on, safe) in arrays:
                safe += "_"
            renamed.append(f"{name!r} as {safe!r}")
            name = safe
        values = values[:, 0] if values.shape[1:] == (1,) else values
        arrays[on, name] = np.ascontiguousarray(values, dtype=np.float64)
    if renamed:
        warn(f"some names would break PyMeshLab's filters or be hidden; storing {listed(renamed)}")
    return arrays


def in_columns(attributes: Attributes) -> Arrays:
    """The attributes with other arrays of numbers split into their columns, and text left out."""
    fitted: Arrays = {}
    changes = []
    for (on, name), values in attributes.items():
        if values.dtype.kind in "iu" and np.abs(values.astype(float)).max(initial=0) >= 2.0**53:
            changes.append(f"{name!r} is rounded")
        if is_scalar_or_vector(values):
            fitted[on, name] = values
        elif is_scalar_or_vector(values.ravel()):
            parts = []
            for number, column in enumerate(values.reshape(len(values), -1).T):
                part = f"{name}_{number}"
                while (on, part) in attributes or (on, part) in fitted:
                    part += "_"
                fitted[on, part] = column
                parts.append(part)
            changes.append(f"{name!r} becomes {parts[0]!r} to {parts[-1]!r}")
        else:
            changes.append(f"{name!r} is left out")
    if changes:
        warn(f"PyMeshLab holds only scalars and 3D vectors in double precision, so {listed(changes)}")
    return fitted


def identifier(name: str) -> str:
    """The name itself if PyMeshLab's expressions accept it, and otherwise the nearest one that they do."""
    if not IDENTIFIER.fullmatch(name):
        plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        name = re.sub(r"[^A-Za-z0-9]+", "_", plain).strip("_") or "field"
    hidden = name.lower().startswith(BOOKKEEPING)
    return name if name[0].isalpha() and not hidden else f"field_{name}"
