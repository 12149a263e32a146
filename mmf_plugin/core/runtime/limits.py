"""The memory and the cores that this process's own control group allows, as under Slurm, systemd or Docker.

The group is named in /proc/self/cgroup, and its folder is found through /proc/self/mountinfo. A limit on any of its
ancestors binds too. Both versions of Linux's control groups are read; elsewhere there are no limits.
"""

import math
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")


def memory_room(process: Path = _PROCESS) -> float:
    """The bytes that the group can still use, counting file caches as free, since the kernel gives them back."""
    room = math.inf
    for folder in _folders("memory", process):
        for limit, usage, caches in (
            ("memory.max", "memory.current", ("active_file", "inactive_file")),
            ("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")),
        ):
            if (most := _first_number(folder / limit)) is not None:
                words = _words(folder / "memory.stat")
                statistics = dict(zip(words[::2], words[1::2], strict=False))
                used = (_first_number(folder / usage) or 0) - sum(int(statistics.get(name, 0)) for name in caches)
                room = min(room, most - max(used, 0))
    return room


def core_quota(process: Path = _PROCESS) -> float:
    """How many cores' worth of time the group may use. Pinning to cores is separate, and shows in the affinity."""
    cores = math.inf
    for folder in _folders("cpu", process):
        words = _words(folder / "cpu.max") or _words(folder / "cpu.cfs_quota_us") + _words(folder / "cpu.cfs_period_us")
        if len(words) == 2 and all(word.isdecimal() and int(word) for word in words):  # not "max" or -1
            cores = min(cores, int(words[0]) / int(words[1]))
    return cores


def _folders(controller: str, process: Path) -> Iterator[Path]:
    """The folders of the process's group and of its ancestors, in each hierarchy that may hold this controller."""
    groups = {}
    for line in _text(process / "cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        groups.update(dict.fromkeys(controllers.split(","), PurePosixPath(group)))  # version 2 has the name ""
    for line in _text(process / "mountinfo").splitlines():
        mount, _, system = (part.split() for part in line.partition(" - "))
        if system[:1] == ["cgroup2"]:
            own = groups.get("")
        elif system[:1] == ["cgroup"] and controller in system[-1].split(","):
            own = groups.get(controller)
        else:
            continue
        root, top = mount[3], Path(mount[4])
        # A container mounts only its own part of the hierarchy.
        inside = own.relative_to(root) if own is not None and own.is_relative_to(root) else PurePosixPath()
        yield from (top / ancestor for ancestor in (inside, *inside.parents) if ".." not in ancestor.parts)


def _first_number(path: Path) -> int | None:
    words = _words(path)
    return int(words[0]) if words and words[0].isdecimal() else None


def _words(path: Path) -> list[str]:
    return _text(path).split()


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
