import atexit
import gc

# Collecting garbage among the libraries' many objects would take a quarter of a short job.
gc.set_threshold(100_000)
atexit.register(gc.freeze)

from lnrreg.evaluation.jobs import run  # noqa: E402

run(snakemake)
