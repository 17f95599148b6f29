# A killed run picks up where it stopped.
rerun-incomplete: true
keep-going: true
# So that `snakemake --report` needs no --cores.
cores: all
