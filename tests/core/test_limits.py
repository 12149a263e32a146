"""Limits are read from the process's own control group, here from made-up copies of the kernel's files."""

import math

import pytest

from mmf_plugin.core.runtime import limits, memory


def write(top, files):
    for name, text in files.items():
        (top / name).parent.mkdir(parents=True, exist_ok=True)
        (top / name).write_text(text)
    return top / "self"


def test_a_slurm_job_under_version_2(tmp_path):
    process = write(
        tmp_path,
        {
            "self/cgroup": "0::/slurm/job_7/step_0\n",
            "self/mountinfo": "1 0 8:1 / / rw - ext4 /dev/a rw\n"
            f"2 1 0:2 / {tmp_path}/groups rw shared:4 - cgroup2 cgroup2 rw\n",
            "groups/slurm/job_7/step_0/memory.max": "max\n",
            "groups/slurm/job_7/step_0/cpu.max": "max 100000\n",
            "groups/slurm/job_7/memory.max": "8000\n",
            "groups/slurm/job_7/memory.current": "5000\n",
            "groups/slurm/job_7/memory.stat": "anon 1000\nactive_file 1500\ninactive_file 2500\n",
            "groups/slurm/job_7/cpu.max": "250000 100000\n",
            "groups/slurm/job_8/memory.max": "1\n",
        },
    )
    assert (limits.memory_room(process), limits.core_quota(process)) == (7000, 2.5)


def test_a_container_under_version_1(tmp_path):
    process = write(
        tmp_path,
        {
            "self/cgroup": "4:memory:/docker/abc/inner\n2:cpu,cpuacct:/docker/abc\n",
            "self/mountinfo": f"2 1 0:2 /docker/abc {tmp_path}/memory rw - cgroup cgroup rw,memory\n"
            f"3 1 0:3 /docker/abc {tmp_path}/cpu rw - cgroup cgroup rw,cpu,cpuacct\n",
            "memory/memory.limit_in_bytes": "9223372036854771712\n",
            "memory/inner/memory.limit_in_bytes": "4000\n",
            "memory/inner/memory.usage_in_bytes": "1000\n",
            "cpu/cpu.cfs_quota_us": "50000\n",
            "cpu/cpu.cfs_period_us": "100000\n",
        },
    )
    assert (limits.memory_room(process), limits.core_quota(process)) == (3000, 0.5)


def test_no_control_groups_are_no_limit(tmp_path):
    assert limits.memory_room(tmp_path) == limits.core_quota(tmp_path) == math.inf


def test_a_worker_keeps_to_its_share():
    memory.set_share(10**8)
    try:
        with pytest.raises(ValueError, match="fewer jobs"):
            memory.require(2 * 10**8, "the test", 1, 1)
    finally:
        memory.set_share(None)
    memory.require(2 * 10**8, "the test", 1, 1)
