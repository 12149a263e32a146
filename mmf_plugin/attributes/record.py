"""Which of a mesh's attributes the filters stored, and what each one is.

The record is one string of JSON in the mesh's field data, so it goes wherever field data does: into copies, through
edits and into files. It describes each output in full, so reading it needs no filter. An attribute that it does not
list is the user's, whatever it is called. Files outlive releases: keys may be added, but never changed.
"""

import json
from collections.abc import Mapping
from dataclasses import fields
from functools import lru_cache
from types import MappingProxyType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.attributes.outputs import Output

RECORD = "mmf_results"
"""Its name among the field data."""

Record: TypeAlias = Mapping[str, Output]
"""By the attribute's name."""


def record_in(field_data: Mapping[str, Any]) -> Record:
    """The record among a mesh's field data. It is empty if there is none, or if another program has garbled it."""
    return _parsed(str(np.ravel(field_data[RECORD])[0]) if RECORD in field_data else "[]")


def as_field_data(record: Record) -> NDArray[np.str_]:
    """The array that holds a record: each kind of output once, with the attributes that are one."""
    attributes: dict[str, list[str]] = {}
    for name, output in record.items():
        chosen = {key.name: value for key in fields(Output) if (value := getattr(output, key.name)) != key.default}
        attributes.setdefault(json.dumps(chosen), []).append(name)
    entries = [{**json.loads(output), "attributes": names} for output, names in attributes.items()]
    return np.array([json.dumps(entries, separators=(",", ":"))])


@lru_cache(maxsize=8)
def _parsed(text: str) -> Record:
    record: dict[str, Output] = {}
    try:
        for entry in json.loads(text):
            output = Output(**{key.name: entry[key.name] for key in fields(Output) if key.name in entry})
            record |= dict.fromkeys(entry["attributes"], output)
    except (ValueError, TypeError, KeyError):
        record = {}
    return MappingProxyType(record)
