from lnrreg.evaluation.jobs import run

run(snakemake)
