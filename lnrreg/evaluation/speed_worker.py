"""Times tasks for the speed gate, with whichever version of lnrreg is on its path.

It is run as a script, also with another commit's library, so it uses only the public interface.
"""

from __future__ import annotations

import json
import sys
import time
import warnings

import numpy as np

import lnrreg


def serve(frames_file: str, clock_name: str) -> None:
    """Read a JSON `[task, method]` from each line of standard input, run the task, and print its time in seconds."""
    frames, clock = list(np.load(frames_file)), getattr(time, clock_name)
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        task, spec = json.loads(line)
        preset = lnrreg.PRESETS[spec["preset"]].replace(**spec.get("params", {}))
        options = {} if spec.get("align", True) else {"align": False}
        start = clock()
        if task == "register":
            lnrreg.register(frames[0], frames[1], preset=preset)
        else:
            lnrreg.fuse(frames, preset=preset, reference=0, **options)  # type: ignore[arg-type]
        print(clock() - start, flush=True)


if __name__ == "__main__":
    serve(*sys.argv[1:])
