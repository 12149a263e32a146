"""Compressed files and archives."""

import bz2
import gzip
import lzma
import tarfile
import zipfile
from pathlib import Path
from typing import Any

from mmf_plugin.files.formats.libraries import failures_of
from mmf_plugin.files.limits import BINARY_OVERHEAD, check_memory

_STREAMS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
SUFFIXES = (".zip", ".tar", ".tgz", *_STREAMS)


def unpack(path: Path, folder: Path) -> list[Path]:
    """Unpack into a folder, unless the contents could never be loaded, and list them without hidden files."""
    with failures_of("unpacking"):
        if path.suffix.lower() == ".zip":
            with zipfile.ZipFile(path) as archive:
                check_memory(BINARY_OVERHEAD * sum(entry.file_size for entry in archive.infolist()))
                archive.extractall(folder)
        elif tarfile.is_tarfile(path) and (".tar" in path.name.lower() or path.suffix.lower() == ".tgz"):
            with tarfile.open(path) as tar:
                check_memory(BINARY_OVERHEAD * sum(entry.size for entry in tar))
                tar.extractall(folder, filter="data")
        else:
            with _STREAMS[path.suffix.lower()](path, "rb") as stream, (folder / path.stem).open("wb") as file:
                while file.write(stream.read(2**24)):
                    check_memory(BINARY_OVERHEAD * file.tell())
    return sorted(member for member in folder.rglob("[!.]*") if member.is_file())
