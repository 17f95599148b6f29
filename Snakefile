include: "workflow/Snakefile"


# Snakemake takes its default target from this file only.
rule all:
    input:
        rules.compare.output,
    default_target: True
