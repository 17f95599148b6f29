# A killed run picks up where it stopped.
rerun-incomplete: true
keep-going: true
