from lnrreg.evaluation.first import compare

compare(snakemake.params.folders, snakemake.output.table, snakemake.output.figure)
