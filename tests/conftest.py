import os
import signal
from pathlib import Path

import pytest

# A shell's background jobs ignore Ctrl-C, and would pass that on to the tests of it.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def data():
    """The folder of real meshes, which are other people's and so not in the repository."""
    folder = os.environ.get("MMF_DATA")
    if not folder:
        pytest.skip("set MMF_DATA to the folder of real meshes")
    return Path(folder)
