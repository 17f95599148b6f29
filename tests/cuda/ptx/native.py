"""Builds and loads small C libraries, with the system's compiler."""

import ctypes
import hashlib
import os
import subprocess
from pathlib import Path

HERE = Path(__file__).parent
_BUILT = HERE / "__pycache__"
# Each operation is to round and to wrap just as it is written.
_FLAGS = "-shared", "-fPIC", "-w", "-fwrapv", "-fno-strict-aliasing", "-ffp-contract=off", "-fno-math-errno"


def library(source, *flags, mode=ctypes.DEFAULT_MODE):
    """Compile a C `source`, unless it is built already, and return the loaded library. It may include machine.h."""
    digest = hashlib.sha256(f"{source}{flags}{(HERE / 'machine.h').read_text()}".encode()).hexdigest()
    path = _BUILT / f"{digest[:24]}.so"
    if not path.exists():
        _BUILT.mkdir(exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}")
        command = [os.environ.get("CC", "cc"), *_FLAGS, *flags, "-I", HERE, "-x", "c", "-", "-o", partial, "-lm"]
        subprocess.run(command, input=source, text=True, check=True)
        partial.replace(path)
    return ctypes.CDLL(str(path), mode)
