"""Telling the user how far long work has come."""

import sys

from tqdm import tqdm


def progress(label: str | None, total: int | None) -> tqdm:
    """A bar that appears only in a terminal, and only once the work has taken a second."""
    shown = label is not None and getattr(sys.stderr, "isatty", bool)()
    return tqdm(desc=label, total=total, delay=1.0, leave=False, disable=not shown)
