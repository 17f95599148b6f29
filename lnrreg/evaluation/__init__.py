"""Datasets, baselines, measures and figures for the workflow. Internal, and needs `lnrreg[workflow]`."""
