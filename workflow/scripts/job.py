"""Runs one job of any rule, by calling the function in `lnrreg.evaluation.jobs` that has the rule's name."""

import atexit
import gc

# Garbage is collected seldom, and not at exit. Scanning the libraries' many objects would otherwise take a quarter of a
# short job.
gc.set_threshold(100_000)
atexit.register(gc.freeze)

from lnrreg.evaluation.jobs import run  # noqa: E402

run(snakemake)
