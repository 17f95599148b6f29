# These rules join the measurements, and make the tables and figures from them.
PLOTS = ["scaling", "error_time", "sweeps", "sparsification"]
PICTURES = {**CONFIG["figures"], "controls": []}  # The figure `controls` makes its own scene.
# The tables are listed under their categories in Snakemake's report.
TABLES = {
    "Claims": ["claims"],
    "Flow": ["matches", "registration", "registration_details", "residual_shift", "flow_protocol"],
    "Pictures and radiance": ["fusion", "fusion_details", "radiance", "kalantari", "metering"],
    "Worst cases": ["tails", "failures"],
    "Comparisons": ["flow_by_merge", "leaderboard"],
    "Ablations": ["ablations_paper", "ablations_balanced", "ablations", "sweeps"],
    "Speed": ["table1_vga", "table2_stages", "speed"],
}
CATEGORIES = {table: category for category, tables in TABLES.items() for table in tables}
# This hash covers the code that makes the tables and figures.
PRESENTING = code_digest("evaluation/catalogue", "evaluation/report", without=WHOLE_LIBRARY)
# These are the files of all that a run measures. Memory is measured only at the timed size nearest to 5 MP.
MEASUREMENTS = [
    expand(rules.evaluate.output, dataset=DATASETS, method=METHODS),
    ablation_tables(DATASETS),
    expand(rules.cross.output, dataset=DATASETS if CONFIG["crossed_flows"] else []),
    expand(rules.leaderboard.output, dataset=RANKED),
    expand(rules.sweep.output, sweep=SWEEPS),
    expand(rules.timing.output, size=TIMING["megapixels"]),
    expand(rules.memory.output, size=sorted(TIMING["megapixels"], key=lambda size: abs(size - 5))[:1]),
    rules.metering.output if CONFIG["metering"] else [],
    rules.backend_check.output if GPUS else [],
]


wildcard_constraints:
    plot="|".join(PLOTS),
    picture="|".join(PICTURES),
    table="|".join(CATEGORIES),


rule collect:
    """Join the measurements, and summarize them over scenes."""
    input:
        tables=flatten(MEASUREMENTS),
    output:
        measurements=report(
            f"{OUT}/measurements.csv",
            caption="../report/measurements.rst",
            category="Data",
            labels={"file": "measurements"},
        ),
        summary=report(
            f"{OUT}/summary.csv", caption="../report/summary.rst", category="Data", labels={"file": "summary"}
        ),
    log:
        f"{OUT}/logs/collect.log",
    conda:
        "../envs/lnrreg.yaml"
    resources:
        mem_mb=2000,
        runtime=10,
    params:
        config=lambda w: {key: CONFIG[key] for key in ("ablations", "compare_with")},
        code=code_digest("evaluation/records", "evaluation/report/summary", without=WHOLE_LIBRARY),
    script:
        "../scripts/job.py"


checkpoint contents:
    """List the tables and plots that this run has data for."""
    input:
        measurements=rules.collect.output.measurements,
    output:
        f"{OUT}/logs/contents.json",
    log:
        f"{OUT}/logs/contents.log",
    conda:
        "../envs/lnrreg.yaml"
    resources:
        mem_mb=2000,
        runtime=10,
    params:
        tables=list(CATEGORIES),
        plots=PLOTS,
        config=lambda w: CONFIG,
        code=PRESENTING,
    script:
        "../scripts/job.py"


rule table:
    """Typeset one table."""
    input:
        measurements=rules.collect.output.measurements,
    output:
        html=report(
            f"{OUT}/tables/{{table}}.html",
            caption="../report/table.rst",
            category=lambda wildcards: CATEGORIES[wildcards.table],
            labels={"table": "{table}", "format": "HTML"},
        ),
        md=report(
            f"{OUT}/tables/{{table}}.md",
            caption="../report/table.rst",
            category=lambda wildcards: CATEGORIES[wildcards.table],
            labels={"table": "{table}", "format": "Markdown"},
        ),
        tex=report(
            f"{OUT}/tables/{{table}}.tex",
            caption="../report/table.rst",
            category=lambda wildcards: CATEGORIES[wildcards.table],
            labels={"table": "{table}", "format": "LaTeX"},
        ),
    log:
        f"{OUT}/logs/table/{{table}}.log",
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


rule drawn_table:
    """Draw a table as a picture. This runs only when that file is asked for by name."""
    input:
        measurements=measurements_behind,
    output:
        png=f"{OUT}/{{folder,tables|downloaded|performance|stress}}/{{name,(?!worst)\\w+}}.png",
        pdf=f"{OUT}/{{folder,tables|downloaded|performance|stress}}/{{name,(?!worst)\\w+}}.pdf",
    log:
        f"{OUT}/logs/drawn_table/{{folder}}/{{name}}.log",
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


rule plot:
    """Plot stored measurements."""
    input:
        measurements=rules.collect.output.measurements,
    output:
        png=report(
            f"{OUT}/figures/{{plot}}.png",
            caption="../report/figure.rst",
            category="Plots",
            labels={"figure": "{plot}", "format": "PNG"},
        ),
        pdf=report(
            f"{OUT}/figures/{{plot}}.pdf",
            caption="../report/figure.rst",
            category="Plots",
            labels={"figure": "{plot}", "format": "PDF"},
        ),
    log:
        f"{OUT}/logs/plot/{{plot}}.log",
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


rule picture:
    """Draw one of the paper's picture figures."""
    input:
        scenes=figure_scenes,
        kernels=ancient(rules.kernels.output),
    output:
        png=report(
            f"{OUT}/figures/{{picture}}.png",
            caption="../report/figure.rst",
            category="Pictures",
            labels={"figure": "{picture}", "format": "PNG"},
        ),
        pdf=report(
            f"{OUT}/figures/{{picture}}.pdf",
            caption="../report/figure.rst",
            category="Pictures",
            labels={"figure": "{picture}", "format": "PDF"},
        ),
    log:
        f"{OUT}/logs/picture/{{picture}}.log",
    conda:
        "../envs/lnrreg.yaml"
    resources:
        mem_mb=8000,
        runtime=30,
    params:
        picks=lambda w: PICTURES[w.picture],
        methods=lambda w: figure_methods(w.picture),
        seed=SEED,
        code=[PRESENTING, MEASURING, LIBRARY],
        files=lambda w: own_files(figure_methods(w.picture)),
    script:
        "../scripts/job.py"


# These are the inputs of the default target. The pictures are listed by name, so that they need not wait for the
# checkpoint as the last entry does.
EVERYTHING = [
    *rules.collect.output,
    *expand(rules.picture.output, picture=[name for name in PICTURES if has_something_to_show(name)]),
    tables_and_plots,
]
