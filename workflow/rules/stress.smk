# These rules search for brackets on which our own methods fail.
STRESS = CONFIG["stress"]
STRESS_SEEDS = range(SEED, SEED + STRESS["brackets"])
SEEDS_PER_JOB = 50
STRESS_DATASETS = {slug(name): name for name in STRESS.get("datasets", {})}
# These hashes cover the library and the code of the search.
STRESSING = [LIBRARY, code_digest("evaluation/stress")]


rule stress_search:
    """Check the brackets of a range of seeds."""
    input:
        kernels=ancient(rules.kernels.output),
    output:
        f"{OUT}/stress/parts/{{first}}-{{last}}.csv",
    log:
        f"{OUT}/logs/stress/{{first}}-{{last}}.log",
    conda:
        "../envs/lnrreg.yaml"
    resources:
        mem_mb=2000,
        runtime=30,
    params:
        maps=lambda w: STRESS.get("radiance_maps"),
        still=still_on_disk,
        methods=lambda w: STRESS["methods"],
        files=stress_files,
        code=STRESSING,
    script:
        "../scripts/job.py"


rule stress_flow:
    """Score our flow and DIS medium's on one hard dataset."""
    input:
        kernels=ancient(rules.kernels.output),
    output:
        f"{OUT}/stress/flows/{{dataset}}.csv",
    log:
        f"{OUT}/logs/stress/flows/{{dataset}}.log",
    conda:
        "../envs/lnrreg.yaml"
    resources:
        mem_mb=4000,
        runtime=30,
    params:
        name=lambda w: STRESS_DATASETS[w.dataset],
        spec=lambda w: STRESS["datasets"][STRESS_DATASETS[w.dataset]],
        methods=lambda w: STRESS["methods"],
        seed=SEED,
        code=STRESSING,
    script:
        "../scripts/job.py"


rule stress_report:
    """Make the tables of the failed checks and of the hard flows, and draw the worst brackets."""
    input:
        checks=[
            f"{OUT}/stress/parts/{first}-{min(first + SEEDS_PER_JOB, STRESS_SEEDS.stop) - 1}.csv"
            for first in STRESS_SEEDS[::SEEDS_PER_JOB]
        ],
        flows=expand(rules.stress_flow.output, dataset=STRESS_DATASETS),
    output:
        measurements=f"{OUT}/stress/measurements.csv",
        table=multiext(f"{OUT}/stress/failures", ".md", ".tex"),
        flows=multiext(f"{OUT}/stress/hard_flow", ".md", ".tex"),
        pdf=f"{OUT}/stress/worst.pdf",
        png=report(f"{OUT}/stress/worst.png", caption="../report/stress.rst", category="Stress"),
    log:
        f"{OUT}/logs/stress/report.log",
    conda:
        "../envs/lnrreg.yaml"
    resources:
        mem_mb=2000,
        runtime=10,
    params:
        maps=lambda w: STRESS.get("radiance_maps"),
        still=still_on_disk,
        methods=lambda w: STRESS["methods"],
        config=lambda w: {"compare_with": CONFIG["compare_with"]},
        code=PRESENTING,
    script:
        "../scripts/job.py"


rule stress_bracket:
    """Write one seed's frames, and each method's picture of them."""
    output:
        directory(f"{OUT}/stress/seeds/{{seed,[0-9]+}}"),
    log:
        f"{OUT}/logs/stress/seeds/{{seed}}.log",
    conda:
        "../envs/lnrreg.yaml"
    resources:
        mem_mb=2000,
        runtime=10,
    params:
        maps=lambda w: STRESS.get("radiance_maps"),
        still=still_on_disk,
        methods=lambda w: STRESS["methods"],
        files=stress_files,
        code=STRESSING,
    script:
        "../scripts/job.py"


rule stress:
    """Run the whole search for failures, and report on it."""
    input:
        rules.stress_report.output,


rule publish_stress:
    """Copy the values and the tables of the search to the folder that is committed."""
    input:
        measurements=rules.stress_report.output.measurements,
    log:
        f"{OUT}/logs/publish_stress.log",
    localrule: True
    conda:
        "../envs/lnrreg.yaml"
    params:
        folder=lambda w: f"{CONFIG['publish_to']}/stress",
        tables=["failures", "hard_flow"],
        config=lambda w: CONFIG,
    script:
        "../scripts/job.py"
