include: "workflow/Snakefile"


# This rule must be here, since Snakemake takes its default target from this file only.
rule all:
    """Make every table and figure that this run has data for."""
    default_target: True
    input:
        *EVERYTHING,
