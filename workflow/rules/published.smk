# These tables are made of the downloaded datasets. Only the target `published` needs those downloads, so no other run
# fetches them.
DOWNLOADED = [
    "kalantari",
    "registration",
    "residual_shift",
    "flow_protocol",
    "fusion",
    "radiance",
    "tails",
    "matches",
    "claims",
    "failures",
    "flow_by_merge",
    "leaderboard",
]
# These are the pictures that `publish` copies. It leaves out any of a dataset on disk, since those are private or
# someone else's.
SHOWN = [
    name
    for name, picks in PICTURES.items()
    if name in ("before_after", "teaser", "controls")
    and not any("path" in CONFIG["datasets"][pick["dataset"]] for pick in picks)
]


rule download:
    """Fetch, verify and unpack one published dataset."""
    output:
        directory(f"{DOWNLOAD_FOLDER}/{{dataset}}"),
    log:
        f"{OUT}/logs/download/{{dataset}}.log",
    localrule: True
    conda:
        "../envs/lnrreg.yaml"
    params:
        name=lambda w: DOWNLOADS[w.dataset],
        spec=lambda w: CONFIG["downloads"][DOWNLOADS[w.dataset]],
        archives=lambda w, output: f"{output[0]}.archives",
    script:
        "../scripts/job.py"


rule published_tables:
    """Join and typeset what was measured on the downloaded datasets."""
    input:
        tables=[
            *expand(rules.evaluate.output, dataset=DOWNLOADS, method=METHODS),
            *expand(rules.cross.output, dataset=DOWNLOADS),
            *expand(rules.leaderboard.output, dataset=RANKED_DOWNLOADS),
            *ablation_tables(DOWNLOADS),
        ],
    output:
        measurements=f"{OUT}/downloaded/measurements.csv",
        summary=f"{OUT}/downloaded/summary.csv",
        tables=expand(f"{OUT}/downloaded/{{table}}.{{suffix}}", table=DOWNLOADED, suffix=["md", "tex"]),
    log:
        f"{OUT}/logs/published_tables.log",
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


rule published:
    """Download the published datasets, evaluate the methods on them, and make the tables."""
    input:
        rules.published_tables.output,


rule publish:
    """Copy this run's values, its tables and a few small figures to the folder that is committed."""
    input:
        measurements=rules.collect.output.measurements,
        figures=published_figures,
    log:
        f"{OUT}/logs/publish.log",
    localrule: True
    conda:
        "../envs/lnrreg.yaml"
    params:
        folder=lambda w: CONFIG["publish_to"],
        tables=list(CATEGORIES),
        config=lambda w: CONFIG,
    script:
        "../scripts/job.py"
