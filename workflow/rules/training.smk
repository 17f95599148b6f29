# These rules train and validate the network that compares two exposures.
TRAINING = CONFIG["training"]
# This hash covers the code that makes the training examples.
DRAWING = code_digest("evaluation/training/examples")


rule download_still_brackets:
    """Fetch, verify and unpack one set of real still brackets."""
    output:
        directory(f"{DOWNLOAD_FOLDER}/still/{{dataset}}"),
    log:
        f"{OUT}/logs/download/still/{{dataset}}.log",
    localrule: True
    conda:
        "../envs/lnrreg.yaml"
    params:
        name=still_download_name,
        spec=lambda w: CONFIG["still_brackets"]["downloads"][still_download_name(w)],
        archives=lambda w, output: f"{output[0]}.archives",
    script:
        "../scripts/job.py"


rule training_examples:
    """Make one part of the labelled examples, by adding known motion to still pairs."""
    input:
        still_inputs,
    output:
        temp(f"{OUT}/training/examples/{{part,[0-9]+|validation}}.npz"),
    log:
        f"{OUT}/logs/training/examples/{{part}}.log",
    conda:
        "../envs/lnrreg.yaml"
    resources:
        mem_mb=2000,
        runtime=10,
    params:
        folders=lambda w: CONFIG["still_brackets"]["folders"],
        downloads=lambda w: still_downloads(),
        scenes=lambda w: TRAINING["validation" if w.part == "validation" else "scenes"],
        pairs=TRAINING["pairs"],
        seed=SEED,
        files=still_files,
        code=DRAWING,
    script:
        "../scripts/job.py"


rule fit_network:
    """Train the network that compares two exposures. This needs PyTorch."""
    input:
        expand(rules.training_examples.output, part=range(TRAINING["parts"])),
    output:
        f"{OUT}/training/weights.npz",
    log:
        f"{OUT}/logs/training/fit.log",
    conda:
        "../envs/lnrreg.yaml"
    resources:
        mem_mb=6000,
        runtime=60,
    params:
        scenes=lambda w: TRAINING["scenes"],
        steps=TRAINING["steps"],
        seed=SEED,
        code=code_digest("evaluation/training/fit"),
    script:
        "../scripts/job.py"


rule validate_network:
    """Score the weights on scenes that they were trained on, and on others."""
    input:
        weights=rules.fit_network.output[0],
        training=f"{OUT}/training/examples/0.npz",
        validation=f"{OUT}/training/examples/validation.npz",
    output:
        multiext(f"{OUT}/training/validation", ".md", ".tex", ".pdf", ".png"),
    log:
        f"{OUT}/logs/training/validation.log",
    conda:
        "../envs/lnrreg.yaml"
    resources:
        mem_mb=2000,
        runtime=10,
    params:
        code=code_digest("evaluation/training/validation"),
    script:
        "../scripts/job.py"


rule train:
    """Train the network, and validate its weights."""
    input:
        rules.validate_network.output,


rule publish_network:
    """Score the shipped weights on the held-out scenes, into the folder that is committed. It needs no PyTorch."""
    input:
        f"{OUT}/training/examples/validation.npz",
    log:
        f"{OUT}/logs/publish_network.log",
    localrule: True
    conda:
        "../envs/lnrreg.yaml"
    params:
        folder=lambda w: f"{CONFIG['publish_to']}/network",
        seed=SEED,
        config=lambda w: CONFIG,
    script:
        "../scripts/job.py"
