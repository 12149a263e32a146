"""What a batch remembers, so that a rerun skips what is done and gives each input the same name again.

Beside the results, a hidden folder holds one small record for each: whose it is and, once it is finished, a digest
of all that went into it. Each record has one writer, so workers share nothing but the disk.
"""

import hashlib
import json
import os
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from mmf_plugin.command.jobs import Job
from mmf_plugin.errors import quietly
from mmf_plugin.files import load
from mmf_plugin.files.atomic import replacing
from mmf_plugin.files.formats.vtk.listings import own_step_files
from mmf_plugin.hosts import adapter

SUMMARY = "summary.csv"
_RECORDS = ".mmf-batch"
_SELF_CONTAINED = (".ply", ".vtk", ".vtp", ".vtu", ".obj", ".off", ".stl", ".glb", ".csv")
"""Other formats, such as .pvd and .xdmf, may keep their data in further files."""


def without_results(sources: list[Path], folder: Path) -> list[Path]:
    """The inputs less what batches have written into the folder: results, the files of their steps, the summary."""
    names = [path.stem for path in (folder / _RECORDS).glob("*.json")]
    results = {folder / name for name in (*names, SUMMARY)}
    results.update(step for name in names if name.endswith(".pvd") for step in own_step_files(folder / name))
    real = set(map(os.path.realpath, results))
    return [source for source in sources if os.path.realpath(source) not in real]


def claim_targets(suffixes: Mapping[Path, str], folder: Path) -> dict[Path, Path]:
    """For each input, a result's name with its suffix: the one it had before, or one that no file or input has."""
    (folder / _RECORDS).mkdir(parents=True, exist_ok=True)
    records = (folder / _RECORDS).glob("*.json")
    owners = {path.stem: _read_record(folder / path.stem).get("input") for path in records}
    earlier = {(owner, Path(name).suffix): name for name, owner in owners.items() if name != SUMMARY}
    taken = {name.casefold() for name in (*owners, *os.listdir(folder), SUMMARY)}
    taken |= {f"{name}.pvd" for name in taken}  # a collection keeps its steps in a folder of its own name
    stems = Counter(source.stem.casefold() for source in suffixes)
    targets = {}
    for source, suffix in suffixes.items():
        name = earlier.get((str(source), suffix))
        if name is None:
            name = source.stem[:80] + suffix
            number = 1
            longer = f"{source.parent.name[:40]}_{source.stem[:80]}"
            if stems[source.stem.casefold()] > 1 or name.casefold() in taken:
                name = longer + suffix
            while name.casefold() in taken:
                number += 1
                name = f"{longer}_{number}{suffix}"
            taken.add(name.casefold())
            _write_record(folder / name, {"input": str(source)})
        targets[source] = folder / name
    return targets


def finished(job: Job, digest: str) -> dict[str, Any] | None:
    """The record of an earlier run with this digest, if its result is still as it was written."""
    record = _read_record(job.target)
    with suppress(ValueError, OSError):  # a result that has been damaged or removed since
        if record.get("digest") == digest and record["result"] == _contents_sha(job.target):
            return record
    return None


def record_finished(job: Job, digest: str, summary: dict[str, Any], warnings: list[str]) -> None:
    """Note that a job's result has been written."""
    record = {"input": str(job.sources[0]), "digest": digest, "result": _contents_sha(job.target)}
    _write_record(job.target, record | {"summary": summary, "warnings": warnings})


def digest_of(job: Job) -> str:
    """A fingerprint of everything that decides a job's result."""
    table = _sha(Path(job.field_name)) if job.field_name and os.path.isfile(job.field_name) else None
    settings = [
        version("mmf_plugin"),
        job.filter.command,
        job.field_name,
        job.columns,
        job.curved,
        job.options,
    ]
    text = json.dumps(
        [*map(_contents_sha, job.sources), table, settings], sort_keys=True, default=lambda value: value.item()
    )
    return hashlib.sha256(text.encode()).hexdigest()


def _contents_sha(path: Path) -> str:
    """A fingerprint of a mesh file, with whatever other files it refers to."""
    if path.suffix.lower() in _SELF_CONTAINED:
        return _sha(path)
    with quietly():
        host = adapter(load(path))
    fingerprint = hashlib.sha256(_sha(path).encode())
    for array in (*host.geometry(), *host.read_many().values()):
        fingerprint.update(array.tobytes())
    return fingerprint.hexdigest()


def _sha(path: Path) -> str:
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not an ordinary file; give the names of mesh files")
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _record_path(target: Path) -> Path:
    return target.parent / _RECORDS / f"{target.name}.json"


def _read_record(target: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        return dict(json.loads(_record_path(target).read_bytes()))
    return {}


def _write_record(target: Path, record: dict[str, Any]) -> None:
    with replacing(_record_path(target)) as file:
        file.write(json.dumps(record).encode())
