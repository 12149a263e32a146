"""Compressed files and archives, which are never inflated beyond a stated limit."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
from pathlib import Path
from typing import IO, Any

from mmf_plugin.errors import MeshError
from mmf_plugin.files.formats.libraries import failures_of
from mmf_plugin.files.limits import BINARY_OVERHEAD, MAX_MEMBERS, check_memory, declared, most_inflated

_STREAMS: dict[str, Any] = {".gz": gzip.open, ".mgz": gzip.open, ".tgz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
SUFFIXES = (".zip", ".tar", ".tgz", ".gz", ".bz2", ".xz")


def inflated(path: Path) -> bytes:
    """The bytes of a file that is compressed as one stream, or of any other file as they are."""
    opener = _STREAMS.get(path.suffix.lower())
    if opener is None:
        return path.read_bytes()
    limit = most_inflated(path.stat().st_size)
    parts: list[bytes] = []
    size = 0
    with failures_of("decompression"), opener(path, "rb") as stream:
        while part := stream.read(2**24):
            parts.append(part)
            size += len(part)
            _check_size(size, limit)
    return b"".join(parts)


def members(path: Path) -> dict[str, bytes]:
    """The files in an archive, or the one in a compressed file, by name."""
    limit = most_inflated(path.stat().st_size)
    with failures_of("unpacking"):
        if zipfile.is_zipfile(path):
            found = _zip_members(path, limit)
        elif ".tar" in path.name.lower()[-8:] or path.suffix.lower() == ".tgz":
            found = _tar_members(io.BytesIO(inflated(path)), limit)
        elif path.suffix.lower() in _STREAMS:
            found = {path.stem: inflated(path)}
        else:
            raise MeshError("it is not a whole ZIP archive; copy or export it again")
    if any(Path(name).suffix.lower() in (*SUFFIXES, ".3mf", ".3dxml", ".zae") for name in found):
        raise MeshError("it is an archive that holds another archive; unpack it first")
    return found


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise MeshError(f"it inflates beyond the limit of {limit:,} bytes for an archive of its size; unpack it first")
    check_memory(BINARY_OVERHEAD * size)


def _zip_members(path: Path, limit: int) -> dict[str, bytes]:
    with zipfile.ZipFile(path) as archive:
        entries = [entry for entry in archive.infolist() if not entry.is_dir()]
        declared(len(entries), "files", MAX_MEMBERS)
        _check_size(sum(entry.file_size for entry in entries), limit)
        if any(entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for entry in entries):
            raise MeshError("it uses a compression whose size cannot be checked in advance; unpack it first")
        found = {}
        for entry in entries:
            with archive.open(entry) as member:
                found[entry.filename] = member.read(entry.file_size)
        return found


def _tar_members(stream: IO[bytes], limit: int) -> dict[str, bytes]:
    found = {}
    size = 0
    with tarfile.open(fileobj=stream, mode="r:") as archive:
        for count, entry in enumerate(archive):
            declared(count, "files", MAX_MEMBERS)
            if entry.isfile() and (member := archive.extractfile(entry)):
                size += entry.size
                _check_size(size, limit)  # a sparse member can be far larger than the archive
                found[entry.name] = member.read()
    return found
