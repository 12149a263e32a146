"""One warm call of a filter in a process that holds no peer, so that its peak memory is the plugin's. It needs Linux.

`common.in_fresh_process` runs it as: python alone.py FILTER CASE.npz
"""

import re
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import trimesh

import mmf_plugin as mmf

if __name__ == "__main__":
    warnings.simplefilter("ignore", mmf.MeshWarning)
    run, case = getattr(mmf, sys.argv[1]), np.load(sys.argv[2])
    ball = trimesh.creation.icosphere(5)
    run(ball, np.cross([1, 2, 3], ball.vertices))
    mmf.clear_cache()
    mesh, field = trimesh.Trimesh(case["vertices"], case["faces"], process=False), case["field"]
    start = time.perf_counter()
    run(mesh, field)
    seconds = time.perf_counter() - start
    print(seconds, int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e9)
