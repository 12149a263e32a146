"""Patterns of file names, for shells that do not expand them and for quoted ones."""

import glob
import os
from collections.abc import Iterable
from pathlib import Path

from mmf_plugin.attributes.names import in_natural_order


def expanded(paths: Iterable[str | os.PathLike[str]]) -> list[Path]:
    """Each pattern such as "*.ply" as its files, step_2 before step_10. A file that exists is never a pattern."""
    files: list[str] = []
    for path in [os.fspath(given) for given in paths]:
        if os.path.lexists(path) or not any(sign in path for sign in "*?["):
            files.append(path)
        else:  # like a shell, leave what matches nothing as it is, so that the error names it
            files += in_natural_order(glob.glob(path, recursive=True)) or [path]
    return [Path(file) for file in files]
