"""What `--field` means: an attribute, a pattern of them, a table, or else the only attribute that fits."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mmf_plugin.arrays import LOCATIONS, Location
from mmf_plugin.attributes.names import prefix
from mmf_plugin.errors import FieldError, listed
from mmf_plugin.files.formats import brain
from mmf_plugin.files.tables import read_table
from mmf_plugin.hosts import Host, adapter
from mmf_plugin.hosts.base import element_counts
from mmf_plugin.hosts.base import places as positions_of
from mmf_plugin.model.default_field import Asking, Candidates
from mmf_plugin.model.fields import Field, quantity_of
from mmf_plugin.model.named import NamedFields
from mmf_plugin.model.values import ROW_SHAPES

_TABLE_SUFFIXES = (".npy", ".csv", ".tsv", ".txt", ".dat")
_ASKING = Asking("--field", "a table or a .npy file")


@dataclass(frozen=True)
class Choice:
    """What to pass to a filter as its field and as `name=`, and how to tell the user about it."""

    field: Any
    name: str | None
    description: str

    is_scalar: bool = False

    @property
    def is_series(self) -> bool:
        """Whether it has several steps."""
        if isinstance(self.field, Field):
            return quantity_of(self.field).steps is not None
        return isinstance(self.field, list) or getattr(self.field, "ndim", 0) == (2 if self.is_scalar else 3)


def choose_field(
    mesh: Any, wanted: str | None, takes: str, on: Location | None = None, columns: Sequence[str] | None = None
) -> Choice:
    """The field that `--field` names, for a filter that `takes` scalars, vectors or either."""
    host = adapter(mesh)
    places = [on] if on else list(LOCATIONS)
    is_attribute = wanted is not None and NamedFields(host, on, takes != "scalar").place_of([wanted]) is not None
    if wanted is not None and not is_attribute:
        if Path(wanted).is_file():
            path = Path(wanted)
            name = brain.overlay_name(path) if brain.is_overlay(path) else path.stem
            return Choice(_table(path, host, takes, places, columns), prefix(None, name), wanted)
        if wanted.lower().endswith(_TABLE_SUFFIXES):
            raise FieldError(f"the table {wanted} does not exist; check its path")
    if columns:
        raise FieldError("--columns applies only when --field is a table")
    if is_attribute:
        return Choice(wanted, None, repr(wanted))
    candidates = Candidates(host, takes, on, _ASKING)
    steps = candidates.only_one() if wanted is None else candidates.matching(wanted)
    if isinstance(steps, str):
        return Choice(steps, None, repr(steps))
    return Choice(steps, None, f"{listed([*map(repr, steps)])} as a series of {len(steps)} steps")


def names_scalars(mesh: Any, wanted: str | None) -> bool:
    """Whether `--field` names a scalar attribute, or a series of them."""
    host = adapter(mesh)
    first = "" if wanted is None else NamedFields(host, None, vectors=True).expanded(wanted)[0]
    found = ((name, on) for name in (first, f"{first}_0") for on in LOCATIONS if host.has(name, on))
    return next((host.read(name, on).shape[1:] in ROW_SHAPES["scalar"] for name, on in found), False)


def _table(path: Path, host: Host, takes: str, places: list[Location], columns: Sequence[str] | None) -> Any:
    """A table's values. For a filter that takes either, they are vectors if they can be read as such."""
    vertices, faces, _ = host.placement()
    counts = {place: element_counts(vertices, faces)[place] for place in places}
    positions = {place: positions_of(vertices, faces, place) for place in places}  # they undo a table's sorting
    if takes != "scalar":
        try:
            return read_table(path, 3, counts, columns, positions)
        except FieldError:
            if takes.startswith("vector"):
                raise
    return read_table(path, 1, counts, columns, positions)
