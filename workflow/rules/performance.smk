# These rules benchmark lnrreg itself. Each name in `BENCHMARKS` is a table.
BENCHMARKS = ["command", "threads", "merge_over_fuse", "stages", "growth_with_size"]


rule benchmarks:
    """Benchmark the whole command, threads, growth and the dense stages."""
    input:
        scenes=expand(rules.timing_scene.output, size=CONFIG["performance"]["megapixels"]),
        kernels=ancient(rules.kernels.output),
    output:
        f"{OUT}/performance/measurements.csv",
    log:
        f"{OUT}/logs/benchmarks.log",
    conda:
        "../envs/lnrreg.yaml"
    threads: workflow.cores
    resources:
        mem_mb=12000,
        runtime=60,
    params:
        settings=lambda w: CONFIG["performance"],
        seed=SEED,
        code=[TIMERS, code_digest("evaluation/measures/cost/performance", "io", "cli")],
    script:
        "../scripts/job.py"


rule benchmark_table:
    """Typeset the table of one benchmark."""
    input:
        measurements=rules.benchmarks.output[0],
    output:
        html=report(
            f"{OUT}/performance/{{benchmark}}.html",
            caption="../report/benchmark.rst",
            category="Performance",
            labels={"table": "{benchmark}", "format": "HTML"},
        ),
        md=report(
            f"{OUT}/performance/{{benchmark}}.md",
            caption="../report/benchmark.rst",
            category="Performance",
            labels={"table": "{benchmark}", "format": "Markdown"},
        ),
        tex=report(
            f"{OUT}/performance/{{benchmark}}.tex",
            caption="../report/benchmark.rst",
            category="Performance",
            labels={"table": "{benchmark}", "format": "LaTeX"},
        ),
    log:
        f"{OUT}/logs/benchmark_table/{{benchmark}}.log",
    conda:
        "../envs/lnrreg.yaml"
    resources:
        mem_mb=2000,
        runtime=10,
    params:
        config=lambda w: CONFIG,
        code=PRESENTING,
    script:
        "../scripts/job.py"


rule performance:
    """Run the benchmarks, and make all their tables."""
    input:
        expand(rules.benchmark_table.output, benchmark=BENCHMARKS),


rule publish_performance:
    """Copy the values and the tables of the benchmarks to the folder that is committed."""
    input:
        measurements=rules.benchmarks.output[0],
    log:
        f"{OUT}/logs/publish_performance.log",
    localrule: True
    conda:
        "../envs/lnrreg.yaml"
    params:
        folder=lambda w: f"{CONFIG['publish_to']}/performance",
        tables=BENCHMARKS,
        config=lambda w: CONFIG,
    script:
        "../scripts/job.py"
