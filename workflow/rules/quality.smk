# These rules prepare the scenes and measure the methods' quality on them.
# Long jobs have a higher priority, so that none is left to run alone at the end.


# This rule must have no parameters: once it is due to rerun, Snakemake stops checking those of the jobs after it.
rule kernels:
    """Compile the kernels once, before the jobs that need them start in parallel."""
    output:
        touch(f"{OUT}/logs/kernels.done"),
    log:
        f"{OUT}/logs/kernels.log",
    priority: 1
    conda:
        "../envs/lnrreg.yaml"
    resources:
        mem_mb=2000,
        runtime=10,
    script:
        "../scripts/job.py"


rule scenes:
    """Render or load one dataset, and store its scenes."""
    input:
        downloaded,
    output:
        directory(f"{OUT}/scenes/{{dataset}}"),
    log:
        f"{OUT}/logs/scenes/{{dataset}}.log",
    conda:
        "../envs/lnrreg.yaml"
    resources:
        mem_mb=4000,
        runtime=30,
    params:
        spec=dataset_spec,
        files=dataset_files,
        seed=SEED,
        code=LOADERS,
    script:
        "../scripts/job.py"


rule evaluate:
    """Measure one method on one dataset."""
    input:
        scenes=rules.scenes.output[0],
        kernels=ancient(kernels_for),
    output:
        f"{OUT}/measurements/quality/{{dataset}}/{{method}}.csv",
    log:
        f"{OUT}/logs/evaluate/{{dataset}}/{{method}}.log",
    conda:
        "../envs/lnrreg.yaml"
    resources:
        mem_mb=8000,
        runtime=120,
        gpu=gpus_for,
    params:
        dataset=lambda w: ALL_DATASETS[w.dataset],
        methods=lambda w: methods_named([METHODS[w.method]]),
        seed=SEED,
        code=lambda w: method_code(CONFIG["methods"][METHODS[w.method]]),
    script:
        "../scripts/job.py"


rule ablate:
    """Measure every ablation of a preset on one dataset."""
    input:
        scenes=rules.scenes.output[0],
        kernels=ancient(rules.kernels.output),
    output:
        f"{OUT}/measurements/ablation/{{dataset}}.csv",
    log:
        f"{OUT}/logs/ablate/{{dataset}}.log",
    priority: 1
    conda:
        "../envs/lnrreg.yaml"
    resources:
        mem_mb=8000,
        runtime=240,
    params:
        dataset=lambda w: ALL_DATASETS[w.dataset],
        methods=ablation_methods,
        seed=SEED,
        code=[MEASURING, LIBRARY],
    script:
        "../scripts/job.py"


rule ablate_method:
    """Measure one ablation of any method on one dataset."""
    input:
        scenes=rules.scenes.output[0],
        kernels=ancient(rules.kernels.output),
    output:
        f"{OUT}/measurements/ablation/{{dataset}}/{{method}}.csv",
    log:
        f"{OUT}/logs/ablate/{{dataset}}/{{method}}.log",
    conda:
        "../envs/lnrreg.yaml"
    resources:
        mem_mb=8000,
        runtime=120,
    params:
        dataset=lambda w: ALL_DATASETS[w.dataset],
        methods=ablated_method,
        seed=SEED,
        code=lambda w: [method_code(spec) for spec in ablated_method(w).values()],
    script:
        "../scripts/job.py"


rule cross:
    """Score every flow with every merge on one dataset."""
    input:
        scenes=rules.scenes.output[0],
        kernels=ancient(rules.kernels.output),
    output:
        f"{OUT}/measurements/crossing/{{dataset}}.csv",
    log:
        f"{OUT}/logs/cross/{{dataset}}.log",
    conda:
        "../envs/lnrreg.yaml"
    resources:
        mem_mb=8000,
        runtime=120,
    params:
        dataset=lambda w: ALL_DATASETS[w.dataset],
        flows=lambda w: methods_named(CONFIG["crossed_flows"]),
        seed=SEED,
        code=[LIBRARY, code_digest("evaluation/measures/crossing")],
        files=lambda w: [method_code(CONFIG["methods"][name]) for name in CONFIG["crossed_flows"]],
    script:
        "../scripts/job.py"


rule leaderboard:
    """Score pictures as MEFB does, and read its published scores."""
    input:
        scenes=rules.scenes.output[0],
        kernels=ancient(rules.kernels.output),
    output:
        measured=f"{OUT}/measurements/leaderboard/{{dataset}}.csv",
        quoted=f"{OUT}/measurements/quoted/{{dataset}}.csv",
    log:
        f"{OUT}/logs/leaderboard/{{dataset}}.log",
    conda:
        "../envs/lnrreg.yaml"
    resources:
        mem_mb=4000,
        runtime=60,
    params:
        dataset=lambda w: ALL_DATASETS[w.dataset],
        spec=dataset_spec,
        methods=lambda w: CONFIG["leaderboard"],
        seed=SEED,
        code=[LOADERS, code_digest("evaluation/measures/leaderboard", without=WHOLE_LIBRARY)],
        files=lambda w: [method_code(spec) for spec in CONFIG["leaderboard"].values()],
    script:
        "../scripts/job.py"


rule sweep:
    """Measure methods at each value of one parameter, of the exposure gap or of the noise."""
    input:
        scenes=sweep_scenes,
        kernels=ancient(rules.kernels.output),
    output:
        f"{OUT}/measurements/sweep/{{sweep}}.csv",
    log:
        f"{OUT}/logs/sweep/{{sweep}}.log",
    priority: 1
    conda:
        "../envs/lnrreg.yaml"
    resources:
        mem_mb=8000,
        runtime=120,
    params:
        name=lambda w: SWEEPS[w.sweep],
        spec=sweep_spec,
        methods=lambda w: methods_named(sweep_spec(w)["methods"]),
        seed=SEED,
        code=sweep_code,
    script:
        "../scripts/job.py"


rule metering:
    """Compare the metered exposure gap with fixed gaps."""
    input:
        kernels=ancient(rules.kernels.output),
    output:
        f"{OUT}/measurements/metering.csv",
    log:
        f"{OUT}/logs/metering.log",
    conda:
        "../envs/lnrreg.yaml"
    resources:
        mem_mb=2000,
        runtime=20,
    params:
        scenes=CONFIG["metering_scenes"],
        seed=SEED,
        code=[LIBRARY, LOADERS, code_digest("evaluation/measures/metering")],
    script:
        "../scripts/job.py"
