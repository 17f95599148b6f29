"""The agreement tests in the simulator, which must be chosen before Numba is imported."""

import os
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize("group", ["not fuse", "fuse"])
def test_the_simulated_gpu_agrees_with_the_cpu(group):
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "--tb=short",
        Path(__file__).with_name("agreement.py"),
        "-k",
        group,
    ]
    done = subprocess.run(command, env=os.environ | {"NUMBA_ENABLE_CUDASIM": "1"}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
