# These rules measure time and memory, and check the GPU against the CPU.
# The rule `timing` takes every core, so that no other local job runs beside it.
TIMING = CONFIG["timing"]
# These hashes cover the methods, the library and the code that measures time and memory.
TIMERS = [MEASURING, LIBRARY, code_digest("evaluation/measures/cost/timing", "evaluation/measures/cost/memory")]


rule timing_scene:
    """Render the pair that is timed at one size."""
    output:
        directory(f"{OUT}/timing_scenes/{{size}}"),
    log:
        f"{OUT}/logs/timing_scene/{{size}}.log",
    conda:
        "../envs/lnrreg.yaml"
    resources:
        mem_mb=lambda w: int(1000 + 200 * float(w.size)),
        runtime=30,
    params:
        seed=SEED,
        code=LOADERS,
    script:
        "../scripts/job.py"


rule timing:
    """Time every method at one size."""
    input:
        scene=f"{OUT}/timing_scenes/{{size}}",
        kernels=ancient(rules.kernels.output),
    output:
        f"{OUT}/measurements/timing/{{size}}.csv",
    log:
        f"{OUT}/logs/timing/{{size}}.log",
    conda:
        "../envs/lnrreg.yaml"
    threads: workflow.cores
    resources:
        mem_mb=lambda w: int(3000 + 200 * float(w.size)),
        runtime=60,
        gpu=GPUS,
    params:
        methods=lambda w: CONFIG["methods"],
        repeats=TIMING["repeats"],
        peers_fuse_up_to=TIMING["peers_fuse_up_to"],
        seed=SEED,
        code=TIMERS,
        files=lambda w: own_files(CONFIG["methods"]),
    script:
        "../scripts/job.py"


rule memory:
    """Measure each method's peak memory at one size."""
    input:
        scene=f"{OUT}/timing_scenes/{{size}}",
        kernels=ancient(rules.kernels.output),
    output:
        f"{OUT}/measurements/memory/{{size}}.csv",
    log:
        f"{OUT}/logs/memory/{{size}}.log",
    priority: 1
    conda:
        "../envs/lnrreg.yaml"
    resources:
        mem_mb=lambda w: int(3000 + 200 * float(w.size)),
        runtime=30,
        gpu=GPUS,
    params:
        methods=lambda w: CONFIG["methods"],
        seed=SEED,
        code=TIMERS,
        files=lambda w: own_files(CONFIG["methods"]),
    script:
        "../scripts/job.py"


rule backend_check:
    """Check the GPU's results against the CPU's."""
    input:
        kernels=ancient(rules.kernels.output),
    output:
        f"{OUT}/measurements/backends.csv",
    log:
        f"{OUT}/logs/backend_check.log",
    conda:
        "../envs/lnrreg.yaml"
    resources:
        mem_mb=4000,
        runtime=20,
        gpu=1,
    params:
        seed=SEED,
        code=[LIBRARY, code_digest("evaluation/measures/backends")],
    script:
        "../scripts/job.py"
