# These rules run the regression gate and renew its baseline.
# Neither rule has an output, so each runs whenever it is asked for.


rule regression:
    """Fail if quality or speed is worse than in the baseline."""
    log:
        f"{OUT}/logs/regression.log",
    conda:
        "../envs/lnrreg.yaml"
    threads: workflow.cores
    resources:
        mem_mb=4000,
        runtime=30,
    params:
        settings=regression_settings,
        baseline=lambda w: CONFIG["regression"]["baseline"],
    script:
        "../scripts/job.py"


rule baseline:
    """Renew the baseline from the code as it stands."""
    log:
        f"{OUT}/logs/baseline.log",
    conda:
        "../envs/lnrreg.yaml"
    threads: workflow.cores
    resources:
        mem_mb=4000,
        runtime=30,
    params:
        settings=regression_settings,
        baseline=lambda w: CONFIG["regression"]["baseline"],
    script:
        "../scripts/job.py"
