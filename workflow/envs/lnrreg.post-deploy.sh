#!/usr/bin/env bash
# Snakemake runs this in the new environment, from the repository's root.
set -euo pipefail
python -m pip install --constraint constraints.txt --editable ".[workflow]"
